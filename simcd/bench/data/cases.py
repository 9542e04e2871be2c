"""Cases cut from a prepared data set: all of it for clustering, or two groups for a contrast."""

from collections.abc import Sequence
from inspect import getmembers, isfunction, signature
from typing import Any

import pandas as pd

from simcd.bench.data import known, planted
from simcd.bench.data.case import Case, save_replicates
from simcd.bench.data.draft import Draft, labels_of, visible_columns
from simcd.bench.running import store
from simcd.errors import InputError, listing, unknown
from simcd.io.dataset import Dataset, Filters, as_label, as_labels, select

PLANTED = {n: f for n, f in getmembers(planted, isfunction) if f.__module__ == planted.__name__}


def write_cases(
    folder: str, dataset: str, parameters: dict[str, Any], seeds: Sequence[int]
) -> None:
    data = Dataset(**store.load(dataset))
    save_replicates(folder, (make_case(data, parameters, seed) for seed in seeds))


def make_case(data: Dataset, parameters: dict[str, Any], seed: int) -> Case:
    if "contrast" in parameters:
        return _contrast_case(data, parameters, seed)
    cells = visible_columns(data.cells, parameters)
    labels = labels_of(data.cells, parameters)
    pair = [as_label(name) for name in parameters.get("pair") or []]
    return Case(data.counts, data.genes.index.tolist(), cells, labels, pair=pair)


def _contrast_case(data: Dataset, parameters: dict[str, Any], seed: int) -> Case:
    contrast = parameters["contrast"]
    if contrast["truth"]:
        data = data.take_genes(data.genes["in_truth"].to_numpy())
    study = Draft(select(data, Filters(**contrast["filters"])).data, parameters, seed)
    if contrast["known"]:
        study.signs["known"] = known.known_signs(study.data.genes, contrast["known"])
    if contrast["planted"] or contrast["split"]:
        unchanged = "gene_sets" if contrast["task"] == "pathways" else "nothing"
        _plant(study, contrast["planted"] or unchanged, contrast["settings"])
    else:
        study.draw()
    if contrast["truth"]:
        study.truth["gene_truth"] = _table_truth(study.data.genes, contrast["truth"])
    return study.case()


def _plant(study: Draft, name: str, settings: dict[str, Any]) -> None:
    if name not in PLANTED:
        raise unknown("planted study", name, PLANTED)
    parameters = signature(PLANTED[name])
    try:
        parameters.bind(study, **settings)
    except TypeError as error:
        known_settings = listing(list(parameters.parameters)[1:])
        raise InputError(f"The settings of {name} are {known_settings}: {error}.") from None
    PLANTED[name](study, **settings)


def _table_truth(genes: pd.DataFrame, rule: dict[str, Any]) -> pd.DataFrame:
    columns = [name.removeprefix("truth:") for name in genes if name.startswith("truth:")]
    if rule["column"] not in columns:
        raise unknown("column", rule["column"], columns, " in the truth table")
    values = genes[f"truth:{rule['column']}"]
    if rule.get("below") is not None:
        is_de = values.astype(float) < rule["below"]
    else:
        is_de = as_labels(values).str.lower().isin(["1", "true", "yes"])
    return is_de.astype(float).where(values.notna()).to_frame("de")
