"""Finds a cell type that batches hold in different places, as when it alone responds strongly.

Its parts are neighbours that complete each other: each lacks batches that the other has, and
together they have all. A type that some batches simply lack has no such neighbour.
"""

import numpy as np
from scipy.cluster import hierarchy

from simcd.compute import kmeans

LACKING = 0.2  # A part lacks a batch that has under this share of the cells expected of it.
LEAST_LACK = 0.15  # of all cells, in the batches that one part lacks and the other has
LEAST_CELLS = 10
MOST_SPREAD_RATIO = 3.0


def brought_together(
    points: np.ndarray, places: np.ndarray, batch: np.ndarray, samples: np.ndarray
) -> np.ndarray:
    """``points``, with each batch of such a type moved to the type's mean.

    ``places`` label small neighbourhoods, which are joined from the nearest pair up.
    ``samples`` are the finest batches, most of which must hold the type.
    """
    shares = np.bincount(batch) / len(batch)
    if len(shares) < 2 or places.max() < 2:
        return points
    counts = np.zeros((places.max() + 1, len(shares)))
    np.add.at(counts, (places, batch), 1)
    branches = [[place] for place in range(len(counts))]
    points = points.copy()

    def lacked(branch: list[int]) -> np.ndarray:
        held = counts[branch].sum(axis=0)
        return held < LACKING * held.sum() * shares

    # The last join is of all cells, whose shift is the shared one.
    for pair in hierarchy.linkage(kmeans.means(points, places), "average")[:-1, :2].astype(int):
        first, second = (branches[number] for number in pair)
        branches.append(first + second)
        gaps = [shares @ (lacked(a) & ~lacked(b)) for a, b in ((first, second), (second, first))]
        is_whole = shares @ lacked(branches[-1]) < LEAST_LACK
        if (
            is_whole
            and min(gaps) > LEAST_LACK
            and min(counts[first].sum(), counts[second].sum()) >= LEAST_CELLS
        ):
            parts = [points[np.isin(places, branch)] for branch in (first, second)]
            spreads = [part.var(axis=0).sum() for part in parts]
            inside = np.isin(places, branches[-1])
            is_held = np.isin(samples, samples[inside])
            if max(spreads) < MOST_SPREAD_RATIO * min(spreads) and is_held.mean() > 1 / 2:
                own = np.unique(batch[inside], return_inverse=True)[1]
                points[inside] += (
                    points[inside].mean(axis=0) - kmeans.means(points[inside], own)[own]
                )
    return points
