"""What a reader needs to judge each cluster: its quality, and what sets it apart."""

import numpy as np
import pandas as pd

from simcd.clustering.cluster import Clusterer
from simcd.clustering.distinction import closest_rivals
from simcd.clustering.groups import cell_counts
from simcd.design.contrasts import main_term
from simcd.design.study import Study

DECIDING_MARKERS = 3  # that are shown for each side
NEARLY_ALL = 0.9  # of a cluster's cells


def quality(groups: pd.Categorical, measures: pd.DataFrame) -> pd.DataFrame:
    """The median cell's ``counts``, ``genes`` and ``mitochondrial_share``, by group."""
    medians = measures.groupby(groups, observed=False).median()
    return medians.set_axis(groups.categories)


def distinction(study: Study, groups: pd.Categorical, clusterer: Clusterer) -> pd.DataFrame:
    """By group: the most ``similar`` one, and the markers that each has against the other."""
    table = pd.DataFrame("", groups.categories, ["similar", "higher", "lower"], object)
    codes = groups.codes[clusterer.sample.cells]
    cells = np.flatnonzero(codes >= 0)
    present, labels = np.unique(codes[cells], return_inverse=True)
    if len(present) < 2:
        return table
    names = groups.categories[present]
    symbols = study.gene_labels.to_numpy(str)[clusterer.marker_genes]
    rivals = closest_rivals(clusterer.sums(labels, cells), DECIDING_MARKERS)
    for name, (rival, higher, lower) in zip(names, rivals, strict=True):
        table.loc[name] = names[rival], ", ".join(symbols[higher]), ", ".join(symbols[lower])
    return table


def one_condition(study: Study, groups: pd.Categorical, similar: pd.Series) -> pd.Series:
    """By group: the level that nearly all its cells have, if the ``similar`` group lacks it.

    Two such clusters may be one type, which responds so strongly that it gains markers. Each
    level counts alike, however many cells it has.
    """
    found = pd.Series("", groups.categories, object)
    term = main_term(study.design, sample=study.settings.sample)
    covariate = next((c for c in study.design.covariates if c.name == term and c.levels), None)
    if covariate is None:
        return found
    levels = pd.Categorical(covariate.values(study.data.cells), covariate.levels)
    counts = cell_counts(levels.codes, groups)
    shares = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)
    shares = pd.DataFrame(shares / shares.sum(axis=0), covariate.levels, groups.categories)
    for group, rival in similar[similar != ""].items():
        level = shares[group].idxmax()
        is_lacking = shares.loc[level, rival] < 1 / len(covariate.levels)
        if shares.loc[level, group] >= NEARLY_ALL and is_lacking:
            found[group] = level
    return found


def one_condition_notes(table: pd.DataFrame) -> list[str]:
    """From a table with the columns of `distinction`, and ``one_condition``."""
    flagged = table[table["one_condition"] != ""]
    return [
        f"Cluster {row.Index} is nearly all {row.one_condition!r}, which the most similar cluster, "
        f"{row.similar}, is short of. They may be one type that responds. If so, its share has "
        "not changed: give the two one name, and test by name."
        for row in flagged.itertuples()
    ]
