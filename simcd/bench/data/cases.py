"""Cases cut from a prepared data set: all of it for clustering, or two groups for a contrast."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from simcd.bench.contract import GROUP, SAMPLE, TREATED
from simcd.bench.data import known, planting
from simcd.bench.data.case import Case, with_groups
from simcd.bench.running import store
from simcd.design.covariates import checked_levels, complete_column, describe
from simcd.design.formula import Reference
from simcd.embedding.batches import combined
from simcd.errors import InputError, listing, unknown
from simcd.io.dataset import Dataset, Filters, as_label, as_labels, select
from simcd.io.symbols import gene_symbols
from simcd.io.tables import unique_names


def make_case(dataset: store.PathLike, parameters: dict[str, Any], seed: int) -> Case:
    data = Dataset(**store.load(dataset))
    if "contrast" in parameters:
        return _contrast_case(data, parameters, np.random.default_rng(seed))
    labels = _labels(data.cells, parameters)
    return Case(data.counts, data.genes.index.tolist(), _visible(data.cells, parameters), labels)


def write_case(counts: str, truth: str, *arguments: Any) -> None:
    make_case(*arguments).save(counts, truth)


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
    genes = data.genes.index
    by_gene = None
    by_set = None
    if contrast["task"] == "pathways":  # Sets list symbols.
        symbols = gene_symbols(data.genes)
        genes = genes if symbols is None else unique_names(pd.Index(symbols))
        by_gene, by_set = planting.set_effects(genes, contrast["thin"] or {}, rng)
    groups, names = _groups(data.cells, parameters, rng)
    signs = {"known": known.known_signs(data.genes, contrast["known"])} if contrast["known"] else {}
    if contrast["hold_out"]:
        is_held = known.held_out(data.cells[parameters["sample"]], groups, rng)
        signs["held_out"] = known.plain_signs(data, np.where(is_held, groups, -1))
        groups[is_held] = -1
    chosen, note = _drawn_cells(data.cells, groups, names, parameters, rng)
    labels = _labels(data.cells, parameters)
    depleted = []
    if contrast["deplete"] and labels is not None:
        depleted = planting.depleted_labels(labels, contrast["deplete"], rng)
        at_risk = np.isin(labels, depleted) & (groups == 1)
        chosen &= ~at_risk | (rng.random(len(groups)) < contrast["deplete"]["keep"])
    data = data.take_cells(chosen)
    treated = groups[chosen] == 1

    labels = _labels(data.cells, parameters)
    cells = _visible(data.cells, parameters)
    cells = with_groups(cells, treated)
    counts = data.counts
    truth = None
    strength = planting.cell_strength(data.cells, labels, contrast["thin"] or {})
    if contrast["truth"]:
        truth = _table_truth(data.genes, contrast["truth"])
    elif contrast["quiet_label"]:
        strength = np.where(labels == as_label(contrast["quiet_label"]), 0.0, 1.0)
    elif contrast["split"]:
        counts, cells, log2fc = _planted(counts, cells, strength, contrast, rng, by_gene)
        truth = pd.DataFrame({"de": 1.0 * (log2fc != 0), "log2fc": log2fc}, index=genes)
    if contrast["pieces"] and labels is not None:
        labels = labels + " " + rng.integers(contrast["pieces"], size=len(labels)).astype(str)
    occupied = counts.count_nonzero(axis=1) > 0
    return Case(
        counts[occupied],
        genes.tolist(),
        cells[occupied].apply(_without_unused_levels),
        labels=None if labels is None else labels[occupied],
        gene_truth=truth,
        exact_nulls=bool(contrast["split"]),
        note=note,
        strength=strength[occupied],
        depleted=depleted,
        set_truth=by_set,
        signs=pd.DataFrame(signs) if signs else None,
    )


def _without_unused_levels(values: pd.Series) -> pd.Series:
    return values.cat.remove_unused_categories() if values.dtype == "category" else values


def _groups(
    cells: pd.DataFrame, parameters: dict[str, Any], rng: np.random.Generator
) -> tuple[np.ndarray, tuple[str, str]]:
    """0 for the reference, 1 for the other group and -1 for neither, and the groups' names."""
    contrast = parameters["contrast"]
    if contrast["split"]:
        by_sample = contrast["split"] == "samples"
        units = pd.factorize(cells[parameters["sample"]] if by_sample else cells.index)[0]
        place = rng.permutation(units.max() + 1)[units]
        drawn = place < 2 * (contrast["samples_per_group"] or len(place))
        if contrast["treated_samples"]:
            drawn &= (place % 2 == 0) | (place < 2 * contrast["treated_samples"])
        if contrast["balance"]:  # The sides take turns within each of its levels.
            place = combined([1 * ~drawn, pd.factorize(cells[contrast["balance"]])[0], place])
        return np.where(drawn, place % 2, -1), ("one half", "the other half")
    names = compared_levels(cells, contrast)
    groups = pd.Index(names).get_indexer(as_labels(cells[contrast["column"]]))
    if contrast["quiet_label"]:  # Its reference cells stand on both sides, so it has no change.
        is_quiet = _labels(cells, parameters) == as_label(contrast["quiet_label"])
        groups[is_quiet] = np.where(groups == 0, rng.integers(2, size=len(groups)), -1)[is_quiet]
    return groups, names


def compared_levels(cells: pd.DataFrame, contrast: dict[str, Any]) -> tuple[str, str]:
    """The reference and the other level. With two levels in all, neither needs naming."""
    name = contrast["column"]
    levels = checked_levels(complete_column(cells, name), "cell", min_size=1)
    named = [None if contrast[k] is None else as_label(contrast[k]) for k in ("reference", "level")]
    for level in named:
        if level is not None and level not in levels:
            raise unknown("level", level, levels, f" in column {name!r}")
    others = [level for level in levels if level not in named]
    if (None in named and len(levels) != 2) or (named[0] is not None and named[0] == named[1]):
        raise InputError(
            f"Column {name!r} has the levels {listing(levels)}. Add a contrast that names two of "
            "them as `reference` and `level`."
        )
    return named[0] or others[0], named[1] or others[-1]


def _drawn_cells(
    cells: pd.DataFrame,
    groups: np.ndarray,
    names: tuple[str, str],
    parameters: dict[str, Any],
    rng: np.random.Generator,
) -> tuple[np.ndarray, str]:
    """A mask, and a note on any group that has too few."""
    contrast = parameters["contrast"]
    chosen = np.zeros(len(groups), bool)
    notes = []
    for group, name in enumerate(names):
        members = np.flatnonzero(groups == group)
        wanted = contrast["cells_per_group"]
        chosen[rng.permutation(members)[:wanted]] = True
        if wanted and len(members) < wanted:
            notes.append(f"all {len(members)} cells of {name} are used, short of {wanted}")
    if span := contrast["cells_per_sample"]:
        samples = pd.factorize(cells[parameters["sample"]])[0]
        for sample in np.unique(samples[groups == 1]):
            members = rng.permutation(np.flatnonzero(chosen & (samples == sample)))
            chosen[members[rng.integers(min(span), max(span) + 1) :]] = False
    return chosen, "; ".join(notes)


def _planted(
    counts: sparse.csr_array,
    cells: pd.DataFrame,
    strength: np.ndarray,
    contrast: dict[str, Any],
    rng: np.random.Generator,
    log2fc: np.ndarray | None,
) -> tuple[sparse.csr_array, pd.DataFrame, np.ndarray]:
    """The counts and the cells' table with all that a split plants, and the true log2 changes."""
    thin = contrast["thin"] or {}
    treated = (cells[GROUP] == TREATED).to_numpy()
    samples = cells[SAMPLE].cat.codes.to_numpy(int) if SAMPLE in cells else 1 * treated
    if log2fc is None:
        log2fc = planting.gene_effects(counts, thin, rng)
    true = log2fc
    dose = 1.0 * treated
    if contrast["quantity"]:  # The methods see it standardised, so that they agree on its unit.
        dose = rng.permutation(np.linspace(0, 1, samples.max() + 1))[samples]
        cells = cells.assign(**{GROUP: (dose - dose.mean()) / dose.std(ddof=1)})
        true = log2fc * dose.std(ddof=1)
    elif "responders" in thin:
        dose *= rng.random(len(dose)) < thin["responders"]
        true = np.log2(1 + thin["responders"] * (2.0**log2fc - 1))
    elif "least_response" in thin:
        responses = rng.uniform(thin["least_response"], 1, samples.max() + 1)
        dose *= responses[samples]
        true = log2fc * responses[np.unique(samples[treated])].mean()
    depth = np.where(treated, contrast["depth"], 1)
    counts = planting.thinned(counts, log2fc, dose, strength, depth, rng)
    if contrast["noise"]:
        counts = planting.with_noise(counts, samples, contrast["noise"] * treated, rng)
    if contrast["ambient"]:
        counts = planting.with_ambient(counts, samples, contrast["ambient"] * treated, rng)
    if contrast["reads"]:
        counts = planting.amplified(counts, contrast["reads"], rng)
    return counts, cells, true


def _table_truth(genes: pd.DataFrame, rule: dict[str, Any]) -> pd.DataFrame:
    values = genes[f"truth:{rule['column']}"]
    if rule.get("below") is not None:
        is_de = values.astype(float) < rule["below"]
    else:
        is_de = as_labels(values).str.lower().isin(["1", "true", "yes"])
    return is_de.astype(float).where(values.notna()).to_frame("de")
