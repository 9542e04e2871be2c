"""Cases cut from a prepared data set: all of it for clustering, or two groups for a contrast."""

from typing import Any

import numpy as np
import pandas as pd

from simcd.bench import store
from simcd.bench.case import Case, with_groups
from simcd.bench.contract import GROUP, SAMPLE
from simcd.bench.data import planting
from simcd.bench.data.prepare import compared_levels
from simcd.design.covariates import describe
from simcd.design.formula import Reference
from simcd.io.dataset import Dataset, Filters, as_labels, select


def make_case(dataset: store.PathLike, parameters: dict[str, Any], seed: int) -> Case:
    data = Dataset(**store.load(dataset))
    if "contrast" in parameters:
        return _contrast_case(data, parameters, np.random.default_rng(seed))
    labels = _labels(data.cells, parameters)
    return Case(data.counts, data.genes.index.tolist(), _visible(data.cells, parameters), labels)


def _labels(cells: pd.DataFrame, parameters: dict[str, Any]) -> np.ndarray | None:
    return as_labels(cells[parameters["label"]]).to_numpy(str) if parameters["label"] else None


def _visible(cells: pd.DataFrame, parameters: dict[str, Any]) -> pd.DataFrame:
    """The columns that methods may see, each settled as groups or a quantity."""
    visible = pd.DataFrame(index=cells.index)
    for name in parameters["covariates"]:
        if cells[name].nunique() > 1:
            covariate = describe(Reference(name), cells, "cell", [])
            values = covariate.values(cells)
            free_name = f"{name}_" if name in (GROUP, SAMPLE) else name
            visible[free_name] = (
                pd.Categorical(values, covariate.levels) if covariate.levels else values
            )
    if parameters["sample"]:
        visible[SAMPLE] = pd.Categorical(as_labels(cells[parameters["sample"]]))
    return visible


def _contrast_case(data: Dataset, parameters: dict[str, Any], rng: np.random.Generator) -> Case:
    contrast = parameters["contrast"]
    if contrast["truth"]:
        data = data.take_genes(data.genes["in_truth"].to_numpy())
    data = select(data, Filters(**contrast["filters"])).data
    groups, names = _groups(data.cells, contrast, parameters["sample"], rng)

    chosen, notes = np.zeros(len(groups), bool), []
    for group, name in enumerate(names):
        members, wanted = np.flatnonzero(groups == group), contrast["cells_per_group"]
        chosen[rng.permutation(members)[:wanted]] = True
        if wanted and len(members) < wanted:
            notes.append(f"all {len(members)} cells of {name} are used, short of {wanted}")
    labels, depleted = _labels(data.cells, parameters), []
    if contrast["deplete"] and labels is not None:
        depleted = planting.depleted_labels(labels, contrast["deplete"], rng)
        at_risk = np.isin(labels, depleted) & (groups == 1)
        chosen &= ~at_risk | (rng.random(len(groups)) < contrast["deplete"]["keep"])
    data, treated = data.take_cells(chosen), groups[chosen] == 1

    truth, thin = None, contrast["thin"]
    strength = planting.cell_strength(data.cells, _labels(data.cells, parameters), thin or {})
    if contrast["truth"]:
        truth = _table_truth(data.genes, contrast["truth"])
    elif contrast["split"]:
        log2fc = planting.gene_effects(len(data.genes), thin, rng)
        truth = pd.DataFrame({"de": 1.0 * (log2fc != 0), "log2fc": log2fc}, index=data.genes.index)
        side, depth = (
            np.where(treated, strength, -strength),
            np.where(treated, contrast["depth"], 1),
        )
        data = planting.thinned(data, side, log2fc, depth, rng)
    occupied = data.counts.getnnz(axis=1) > 0
    data, treated = data.take_cells(occupied), treated[occupied]
    return Case(
        data.counts,
        data.genes.index.tolist(),
        with_groups(_visible(data.cells, parameters), treated),
        labels=_labels(data.cells, parameters),
        gene_truth=truth,
        exact_nulls=bool(contrast["split"]),
        note="; ".join(notes),
        strength=strength[occupied],
        depleted=depleted,
    )


def _groups(
    cells: pd.DataFrame, contrast: dict[str, Any], sample: str | None, rng: np.random.Generator
) -> tuple[np.ndarray, tuple[str, str]]:
    """0 for the reference, 1 for the other group and -1 for neither, and the groups' names."""
    if contrast["split"]:
        units = pd.factorize(cells[sample] if contrast["split"] == "samples" else cells.index)[0]
        place = rng.permutation(units.max() + 1)[units]
        drawn = place < 2 * (contrast["samples_per_group"] or len(place))
        return np.where(drawn, place % 2, -1), ("one half", "the other half")
    names = compared_levels(cells, contrast)
    return pd.Index(names).get_indexer(as_labels(cells[contrast["column"]])), names


def _table_truth(genes: pd.DataFrame, rule: dict[str, Any]) -> pd.DataFrame:
    values = genes[f"truth:{rule['column']}"]
    if rule.get("below") is not None:
        is_de = values.astype(float) < rule["below"]
    else:
        is_de = as_labels(values).str.lower().isin(["1", "true", "yes"])
    return is_de.astype(float).where(values.notna()).to_frame("de")
