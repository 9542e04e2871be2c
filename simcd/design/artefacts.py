"""Genes and cells that would decide a test for no reason of biology."""

import numpy as np
import pandas as pd

from simcd.compute.blocks import Counts, detections
from simcd.compute.workers import Workers
from simcd.design.sex import is_of_one_sex

CLEARLY_DUE = 10  # cells. A gene that is due in so many is not missed by chance.
LEAST_DUE = 3  # Once a list is known to lack genes, a gene that is due in so many is one of them.
MOST_SWITCHED_GENES = 10
GLANCED_CELLS = 2000
FAR_LOWER = 1 / 5
OUTSIZED = 10  # times the depth of nineteen in twenty cells
FEW_CELLS = 20
FEW_OF_MANY = 0.002


def unlisted_genes(
    counts: Counts, depth: np.ndarray, sides: np.ndarray, names: pd.Series, workers: Workers
) -> np.ndarray:
    """(genes,): those that one side was not counted for, as its zeros show.

    Biology takes more genes nearly to zero than exactly there. Joining two gene lists does not.
    """
    if len(sides) > GLANCED_CELLS * (sides.max() + 2):  # A side's first cells show it already.
        is_first = pd.Series(sides).groupby(sides).cumcount().to_numpy() < GLANCED_CELLS
        if not _unlisted(counts, depth, np.where(is_first, sides, -1), names, workers).any():
            return np.zeros(len(names), bool)
    return _unlisted(counts, depth, sides, names, workers)


def _unlisted(
    counts: Counts, depth: np.ndarray, sides: np.ndarray, names: pd.Series, workers: Workers
) -> np.ndarray:
    """A cell whose side is -1 takes no part."""
    seen = detections(sides, sides.max() + 1, counts, workers)
    cells, totals = np.bincount(sides + 1)[1:], np.bincount(sides + 1, depth)[1:]
    size = np.minimum(cells / (cells.sum() - cells), totals / (totals.sum() - totals))
    due = (seen.sum(axis=0) - seen) * size[:, None]
    is_clear = (due >= CLEARLY_DUE) & ~is_of_one_sex(names)
    n_absent = np.sum(is_clear & (seen == 0), axis=1)
    n_low = np.sum(is_clear & (seen > 0) & (seen < FAR_LOWER * due), axis=1)
    lacks_genes = n_absent > np.maximum(MOST_SWITCHED_GENES, 2 * n_low)
    return ((seen == 0) & (due >= LEAST_DUE))[lacks_genes].any(axis=0)


def outsized_cells(depth: np.ndarray) -> np.ndarray:
    """(cells,): a few that hold a tenth of all counts, as clumps of cells can. More are a type."""
    is_deep = depth > OUTSIZED * np.quantile(depth, 0.95, method="lower")
    are_few = is_deep.sum() < max(FEW_CELLS, FEW_OF_MANY * len(depth))
    return is_deep & are_few & (OUTSIZED * depth[is_deep].sum() > depth.sum())
