"""The graph of the cells' nearest neighbours, and Leiden's communities in it."""

import random
from collections.abc import Iterator
from contextlib import contextmanager
from threading import Lock
from types import ModuleType

import numpy as np

from simcd.compute.jit import kernel
from simcd.compute.neighbours import nearest
from simcd.compute.workers import Workers

NEIGHBOURS = 15  # as in scanpy
_IGRAPH = Lock()  # It has one random number generator for all threads.


@contextmanager
def seeded_igraph(seed: int) -> Iterator[ModuleType]:
    import igraph  # It imports Matplotlib, and most commands need neither.

    with _IGRAPH:
        igraph.set_random_number_generator(random.Random(seed))
        try:
            yield igraph
        finally:
            igraph.set_random_number_generator(random)


def neighbour_pairs(found: np.ndarray) -> np.ndarray:
    """(pairs, 2), from each cell's nearest (cells, k), itself among them."""
    pairs = np.column_stack([np.repeat(np.arange(len(found)), found.shape[1]), found.ravel()])
    return pairs[pairs[:, 0] != pairs[:, 1]]


class Graph:
    """Each cell is linked to its nearest, with the Jaccard overlap of their neighbourhoods."""

    def __init__(self, points: np.ndarray, workers: Workers) -> None:
        self.n_cells = len(points)
        k = min(NEIGHBOURS, max(2, len(points) // 5))  # Few cells still need room for groups.
        weights = _jaccard(found := nearest(points, points, k, workers)[0])
        cells, ranks = np.nonzero(weights)
        self.pairs = np.column_stack([cells, found[cells, ranks]])
        self.weights = weights[cells, ranks]

    def communities(self, resolution: float, seed: int) -> np.ndarray:
        """Labels from 0, by Leiden's method on modularity (Traag et al. 2019)."""
        with seeded_igraph(seed) as igraph:
            # From an array igraph makes a list for each link, which sets off Python's collector.
            graph = igraph.Graph(self.n_cells, zip(*self.pairs.T.tolist(), strict=True))
            found = graph.community_leiden(
                "modularity", self.weights.tolist(), resolution=resolution, n_iterations=2
            )
        return np.array(found.membership)

    def links(self, labels: np.ndarray) -> np.ndarray:
        """(groups, groups): the weight between each two. A row sums to its cells' whole weight."""
        n = labels.max() + 1
        first, second = labels[self.pairs.T]
        one_way = np.bincount(first * n + second, self.weights, n * n).reshape(n, n)
        return one_way + one_way.T


@kernel
def _jaccard(found: np.ndarray) -> np.ndarray:
    """(cells, k): each link's weight. It is 0 for a cell itself, and for a link's second way."""
    n_cells, k = found.shape
    weights = np.zeros((n_cells, k))
    last_seen_by = np.full(n_cells, -1)
    for cell in range(n_cells):
        for neighbour in found[cell]:
            last_seen_by[neighbour] = cell
        for rank in range(k):
            other = found[cell, rank]
            shared = 0
            is_mutual = False
            for neighbour in found[other]:
                shared += last_seen_by[neighbour] == cell
                is_mutual |= neighbour == cell
            if other > cell or (other < cell and not is_mutual):
                weights[cell, rank] = shared / (2 * k - shared)
    return weights
