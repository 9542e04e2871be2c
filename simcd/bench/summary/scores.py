"""The tidy table of scores: a row per study, scenario, replicate, method and metric."""

import json
from collections.abc import Iterable, Mapping
from functools import reduce
from operator import and_
from pathlib import Path
from typing import Any

import pandas as pd

KEYS = ["study", "scenario", "replicate", "method", "metric"]
# A sensitivity study has so many runs that its tables keep only their accuracy.
OF_READINGS = ("auc_roc", "asw", "label_recall", "observed_fdr", "power")


def study_scores(
    name: str, study: Mapping[str, Any], scored: Iterable[str]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The study's scores, and the realised properties of each of its data sets.

    ``scored`` has a file for each method of each member, in their order.
    """
    rows = []
    facts = {}
    paths = iter(scored)
    for member in study["members"]:
        place = {"study": name, "scenario": member["scenario"], "replicate": member["replicate"]}
        task = member["task"]
        files = {name: json.loads(Path(next(paths)).read_text()) for name in member["methods"]}
        _add_common_power([kept["runs"][0] for kept in files.values()], task)
        for method, kept in files.items():
            facts[member["case"]] = place | kept["facts"]
            data = "; ".join(filter(None, [study["caveat"], member.get("caveat"), kept["note"]]))
            rows += [
                place | run | {"method": method, "metric": metric, "value": value, "data": data}
                for run in kept["runs"]
                for metric, value in run["values"].get(task, {}).items()
                if not study["readings"] or metric.startswith(OF_READINGS)
            ]
    table = pd.DataFrame(rows, columns=[*KEYS, "value", "status", "note", "data"])
    return table.astype({"value": float}), pd.DataFrame(facts.values())


def _add_common_power(runs: list[dict[str, Any]], task: str) -> None:
    """Each method's power on the changed genes that every one of them tested."""
    masks = [run.get("changed_genes", {}).get(task) for run in runs]
    if not all(mask and mask["tested"] for mask in masks):
        return
    if common := reduce(and_, (int(mask["tested"], 16) for mask in masks)):
        for run, mask in zip(runs, masks, strict=True):
            found = int(mask["found"], 16) & common
            run["values"][task]["common_power"] = found.bit_count() / common.bit_count()


def run_records(scored: Iterable[str]) -> pd.DataFrame:
    """A row for each run of a method or a clusterer."""
    files = (json.loads(Path(path).read_text()) for path in scored)
    return pd.DataFrame(
        [run | {"commit": kept["commit"]} for kept in files for run in kept["runs"]]
    )


def read_scores(paths: Iterable[str]) -> pd.DataFrame:
    options: dict[str, Any] = {"keep_default_na": False, "na_values": {"value": ""}}
    tables = [pd.read_csv(path, sep="\t", dtype={"scenario": str}, **options) for path in paths]
    return pd.concat(tables, ignore_index=True)


def split_readings(scores: pd.DataFrame) -> pd.DataFrame:
    """A sensitivity study's scores, with the ``reading`` taken out of the scenario's name."""
    parts = scores["scenario"].str.extract(r"^reading=(?P<reading>[^;]*);(?P<scenario>.*)$")
    return scores.assign(reading=parts["reading"], scenario=parts["scenario"])
