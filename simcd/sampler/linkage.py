"""Trees of cells from many labelings of them."""

import numpy as np

from simcd.compute.jit import helper, kernel


@kernel
def disagreement(labelings: np.ndarray) -> np.ndarray:
    """(cells, cells): the share of labelings that part two cells, of those that place both."""
    n, n_labelings = labelings.shape
    distances = np.zeros((n, n))
    for i in range(n):
        first = labelings[i]
        for j in range(i + 1, n):
            second = labelings[j]
            placed = np.int32(0)
            together = np.int32(0)
            for run in range(n_labelings):
                both = (first[run] >= 0) & (second[run] >= 0)
                placed = np.int32(placed + both)
                together = np.int32(together + (both & (first[run] == second[run])))
            distances[i, j] = distances[j, i] = 1 - together / max(int(placed), 1)
    return distances


@kernel
def mismatches(by_run: np.ndarray) -> np.ndarray:
    """(cells, cells): how many of at most 255 labelings, which place every cell, part two cells."""
    n = by_run.shape[1]
    counts = np.zeros((n, n), np.uint8)
    for i in range(n):
        row = counts[i]
        for run in range(len(by_run)):
            labels = by_run[run]
            own = by_run[run, i]
            for j in range(n):
                row[j] += np.uint8(labels[j] != own)
    return counts


@kernel
def complete_linkage(distances: np.ndarray, limit: float) -> np.ndarray:
    """The pairs of nodes merged up to ``limit``, numbered as in SciPy. Overwrites ``distances``.

    Shares of a few labelings tie all the time. SciPy breaks ties in another order than R's
    hclust, which changes RSEC's clusters, so this always merges the first closest pair as R does.
    """
    n = len(distances)
    tree = np.empty((n - 1, 2), np.int64)
    node = np.arange(n)
    gone = np.zeros(n, np.bool_)
    neighbour = np.zeros(n, np.int64)
    gap = np.empty(n)
    for i in range(n):
        neighbour[i], gap[i] = _next_neighbour(distances, gone, i, 0.0)
    for step in range(n - 1):
        i = int(gap.argmin())
        if gap[i] > limit:
            return tree[:step]
        j = neighbour[i]
        tree[step, 0] = node[i]
        tree[step, 1] = node[j]
        node[i] = n + step
        gone[j] = True
        gap[j] = np.inf
        for k in range(n):
            if distances[j, k] > distances[i, k]:
                distances[i, k] = distances[k, i] = distances[j, k]
        for k in range(j):
            if not gone[k] and (neighbour[k] == i or neighbour[k] == j):
                neighbour[k], gap[k] = _next_neighbour(distances, gone, k, gap[k])
    return tree


@helper
def _next_neighbour(
    distances: np.ndarray, gone: np.ndarray, i: int, floor: float
) -> tuple[int, float]:
    """The first closest later cluster. Distances only grow, so none can be below ``floor``."""
    nearest = -1
    least = np.inf
    for j in range(i + 1, len(gone)):
        if distances[i, j] < least and not gone[j]:
            nearest = j
            least = float(distances[i, j])
            if least <= floor:
                break
    return nearest, least
