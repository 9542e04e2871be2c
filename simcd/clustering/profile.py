"""What a reader needs to judge each cluster: its quality, and what sets it apart."""

import numpy as np
import pandas as pd

from simcd.clustering.cluster import Clusterer
from simcd.clustering.distinction import closest_rivals
from simcd.clustering.groups import cell_counts
from simcd.clustering.mixtures import parents
from simcd.design.contrasts import main_covariate
from simcd.design.samples import combinations
from simcd.design.study import Study

DECIDING_MARKERS = 3  # that are shown for each side
NEARLY_ALL = 0.9  # of a cluster's cells
LEAST_CELLS = 5  # of a sample in the two clusters, for it to have a say
LEAST_DONORS = 3
MOST_DONORS = 0.75


def quality(groups: pd.Categorical, measures: pd.DataFrame) -> pd.DataFrame:
    """The median cell's ``counts``, ``genes`` and ``mitochondrial_share``, by group."""
    medians = measures.groupby(groups, observed=False).median()
    return medians.set_axis(groups.categories)


def distinction(study: Study, groups: pd.Categorical, clusterer: Clusterer) -> pd.DataFrame:
    """By group: the most ``similar`` one, and the markers that each has against the other.

    A group that is the sum of two others is ``doublets_of`` them.
    """
    table = pd.DataFrame(
        "", groups.categories, ["similar", "higher", "lower", "doublets_of"], object
    )
    codes = groups.codes[clusterer.sample.cells]
    cells = np.flatnonzero(codes >= 0)
    present, labels = np.unique(codes[cells], return_inverse=True)
    if len(present) < 2:
        return table
    names = groups.categories[present]
    symbols = study.gene_labels.to_numpy(str)[clusterer.marker_genes]
    sums = clusterer.sums(labels, cells)
    rivals = closest_rivals(sums, DECIDING_MARKERS)
    for name, (rival, higher, lower), pair in zip(names, rivals, parents(sums), strict=True):
        markers = ", ".join(symbols[higher]), ", ".join(symbols[lower])
        table.loc[name] = names[rival], *markers, " and ".join(names[list(pair)])
    return table


def one_condition(
    study: Study, groups: pd.Categorical, similar: pd.Series, kinds: pd.Series
) -> pd.Series:
    """By group: the level that nearly all its cells have, if the ``similar`` group stands in its
    place in the other samples.

    Two such clusters may be one type, which responds so strongly that it gains markers. That takes
    several donors on each side, and markers that do not name two ``kinds`` of cell.
    """
    found = pd.Series("", groups.categories, object)
    sample = study.settings.sample
    covariate = main_covariate(study.design, sample)
    if covariate is None or not covariate.levels or sample is None:
        return found
    cells = study.data.cells
    libraries = combinations(cells, (sample, covariate.column))
    counts = pd.DataFrame(cell_counts(libraries, groups), columns=groups.categories)
    levels = covariate.values(cells.iloc[np.unique(libraries, return_index=True)[1]]).to_numpy()
    for group, rival in similar[similar != ""].items():
        pair = counts[[group, rival]]
        own = (pair[group] / pair.sum(axis=1))[pair.sum(axis=1) >= LEAST_CELLS]
        level = levels[own.index[own.argmax()]] if len(own) else ""
        is_at_level = levels[own.index] == level
        agree = np.sum(own[is_at_level] > 1 / 2), np.sum(own[~is_at_level] <= 1 - NEARLY_ALL)
        is_pure = pair[group][levels == level].sum() >= NEARLY_ALL * pair[group].sum()
        is_shown = min(agree) >= LEAST_DONORS and sum(agree) >= MOST_DONORS * len(own)
        if is_pure and is_shown and kinds[[group, rival]].nunique() < 2:
            found[group] = level
    return found


def one_condition_notes(table: pd.DataFrame) -> list[str]:
    """From a table with the columns of `distinction`, and ``one_condition``."""
    flagged = table[table["one_condition"] != ""]
    return [
        f"Cluster {row.Index} is nearly all {row.one_condition!r}, which the most similar cluster, "
        f"{row.similar}, is short of. Several donors show that, so they may be one type that "
        "responds. If so, its share has not changed: give the two one name, and test by name."
        for row in flagged.itertuples()
    ]
