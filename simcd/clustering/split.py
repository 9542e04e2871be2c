"""Cuts one map into the groups that have gaps between them."""

import random
from collections.abc import Iterator
from contextlib import contextmanager

import igraph
import numpy as np

from simcd.clustering.gaps import FOLDS, gap_evidence
from simcd.clustering.neighbours import nearest
from simcd.workers import Workers

NEIGHBOURS = 10
LEAST_EVIDENCE = 3.0  # z of a gap. Simulated clouds and gradients seldom reach it by chance.
LEAST_CELLS = 2 * FOLDS


@contextmanager
def seeded_igraph(seed: int) -> Iterator[None]:
    igraph.set_random_number_generator(random.Random(seed))
    try:
        yield
    finally:
        igraph.set_random_number_generator(random)


def communities(
    points: np.ndarray, neighbours: int, resolution: float, seed: int, workers: Workers
) -> tuple[np.ndarray, np.ndarray]:
    """Leiden's labels, and the pairs of neighbours (pairs, 2) that they come from."""
    n = len(points)
    found = nearest(points, points, 1 + min(neighbours, max(2, n // 5)), workers)[0]
    pairs = np.column_stack([np.repeat(np.arange(n), found.shape[1]), found.ravel()])
    pairs = pairs[pairs[:, 0] != pairs[:, 1]]
    with seeded_igraph(seed):
        graph = igraph.Graph(n, pairs.tolist())
        labels = graph.community_leiden("modularity", resolution=resolution, n_iterations=2)
    return np.array(labels.membership), pairs


class Pieces:
    """Leiden's communities, which cut even one cloud into several."""

    def __init__(self, points: np.ndarray, seed: int, workers: Workers) -> None:
        self.points = points
        self.labels, self.pairs = communities(points, NEIGHBOURS, 1, seed, workers)

    def joined(self, dip: float) -> tuple[np.ndarray, np.ndarray]:
        """Join the most strongly linked pair without a gap, until there is none.

        Returns labels from 0, and for each the evidence of its weakest gap.
        """
        labels, n = self.labels.copy(), self.labels.max() + 1
        links, sizes = np.zeros((n, n)), np.bincount(labels)
        np.add.at(links, tuple(labels[self.pairs].T), 1)
        links += links.T
        np.fill_diagonal(links, 0)
        evidence = np.full((n, n), np.nan)
        while (strength := np.isnan(evidence) * links / np.minimum.outer(sizes, sizes)).any():
            a, b = np.unravel_index(strength.argmax(), strength.shape)
            z = -np.inf
            if min(sizes[a], sizes[b]) >= LEAST_CELLS:
                z = gap_evidence(self.points[labels == a], self.points[labels == b], dip)
            evidence[a, b] = evidence[b, a] = z
            if z < LEAST_EVIDENCE:
                labels[labels == b], sizes[a] = a, sizes[a] + sizes[b]
                links[a] = links[:, a] = links[a] + links[b]
                links[b] = links[:, b] = links[a, a] = 0
                evidence[[a, b]] = evidence[:, [a, b]] = np.nan
        kept, labels = np.unique(labels, return_inverse=True)
        return labels, np.nan_to_num(evidence[kept], nan=np.inf).min(axis=1)
