"""The tidy table of scores: a row per study, scenario, replicate, method and metric."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from simcd.bench import store
from simcd.bench.provenance import commit
from simcd.bench.run import OK
from simcd.bench.summary import metrics

COSTS = ["wall_seconds", "cpu_seconds", "peak_mb"]
KEYS = ["study", "scenario", "replicate", "method", "metric"]


def score_case(
    truth_path: str,
    results: Mapping[str, str],
    wants: Mapping[str, list[str]],
    clusterings: Mapping[str, str],
) -> dict[str, Any]:
    """``rows`` of (task, method, metric, value, status, note), and the ``records`` of the runs."""
    truth = store.load(truth_path)
    rows, records = [], []
    for method, path in results.items():
        result = store.load(path)
        record = result["record"]
        records.append({"method": method, **record})
        for want in wants[method]:
            if record["status"] != OK:
                values = {"auc_roc" if want == "de" else "asw": np.nan}
            elif want == "de":
                values = metrics.gene_metrics(result["genes"], truth["genes"], truth["exact_nulls"])
            else:
                values = metrics.embedding_metrics(result["embedding"], truth["labels"])
            values |= {name: record[name] for name in COSTS if record["status"] == OK}
            rows += _rows("de" if want == "de" else "clustering", method, values, record)
    for clusterer, path in clusterings.items():
        for method, found in store.load(path).items():
            records.append({"method": clusterer, **found["record"]})
            values = {"ari": np.nan}
            if found["labels"] is not None:
                values = metrics.cluster_metrics(np.array(found["labels"]), truth["labels"])
            named = {f"{name}_{clusterer}": value for name, value in values.items()}
            rows += _rows("clustering", method, named, found["record"])
    origin = {"commit": commit()}
    records = [record | origin for record in records]
    return {"rows": rows, "records": records, "facts": truth["facts"], "note": truth["note"]}


def _rows(task: str, method: str, values: dict[str, float], record: dict[str, Any]) -> list[dict]:
    shared = {"task": task, "method": method, "status": record["status"], "note": record["note"]}
    return [shared | {"metric": name, "value": float(value)} for name, value in values.items()]


def study_scores(
    name: str, study: Mapping[str, Any], scored: Iterable[str]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The study's scores, and the realised properties of each of its data sets."""
    rows, facts = [], []
    for member, path in zip(study["members"], scored, strict=True):
        case = store.load(path)
        place = {"study": name, "scenario": member["scenario"], "replicate": member["replicate"]}
        data_note = "; ".join(filter(None, [study["caveat"], case["note"]]))
        facts.append(place | case["facts"])
        rows += [
            place | row | {"data": data_note}
            for method in member["methods"]
            for row in case["rows"]
            if row["task"] == study["task"] and row["method"] == method
        ]
    columns = [*KEYS, "value", "status", "note", "data"]
    return pd.DataFrame(rows, columns=columns), pd.DataFrame(facts)


def read_scores(paths: Iterable[str]) -> pd.DataFrame:
    options: dict[str, Any] = {"keep_default_na": False, "na_values": {"value": ""}}
    tables = [pd.read_csv(path, sep="\t", dtype={"scenario": str}, **options) for path in paths]
    return pd.concat(tables, ignore_index=True)
