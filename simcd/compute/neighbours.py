"""Exact nearest neighbours, by matrix products over threads.

scikit-learn's search would take 7% of the analysis of 6,000 nuclei, where this takes 3%. Its
import would add another fifth.
"""

import numpy as np

from simcd.compute.jit import vectorised
from simcd.compute.workers import Workers, slices

TILE_ENTRIES = 500_000
RUN = 64  # distances that are looked over at once


def nearest(
    queries: np.ndarray, points: np.ndarray, k: int, workers: Workers
) -> tuple[np.ndarray, np.ndarray]:
    """The indices (queries, k) of the nearest ``points``, in order, and their distances."""
    # One product then gives the squared distances, less the query's own squared length.
    by_axis = np.vstack([-2 * points.T, np.vecdot(points, points)], dtype=np.float32)
    queries = np.hstack([queries, np.ones((len(queries), 1))], dtype=np.float32)
    indices = np.zeros((len(queries), k), int)
    squares = np.full(indices.shape, np.finfo(np.float32).max)

    def search(part: slice) -> None:
        _smallest(queries[part] @ by_axis, indices[part], squares[part])

    parts = slices(len(queries), max(64, TILE_ENTRIES // len(points)))
    list(workers.map(search, parts, "Finding neighbours"))
    squares += np.vecdot(queries[:, :-1], queries[:, :-1])[:, None]
    return indices, np.sqrt(np.maximum(squares, 0))


@vectorised
def _smallest(values: np.ndarray, indices: np.ndarray, least: np.ndarray) -> None:
    """An insertion sort of each row, which skips the runs that hold nothing small enough."""
    last = least.shape[1] - 1
    for row in range(len(values)):
        own = least[row]
        places = indices[row]
        for start in range(0, values.shape[1], RUN):
            run = values[row, start : start + RUN]
            limit = own[last]
            any_below = False
            for j in range(len(run)):
                any_below |= run[j] < limit
            for j in range(len(run) if any_below else 0):
                if run[j] < own[last]:
                    rank = last
                    while rank and run[j] < own[rank - 1]:
                        own[rank] = own[rank - 1]
                        places[rank] = places[rank - 1]
                        rank -= 1
                    own[rank] = run[j]
                    places[rank] = start + j


def representatives(n: int, most: int) -> np.ndarray:
    """All of ``n`` cells, or ``most`` of them at random."""
    return np.sort(np.random.default_rng(0).permutation(n)[:most])
