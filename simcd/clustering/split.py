"""Cuts one map into the groups that have gaps between them."""

import random
from collections.abc import Iterator
from contextlib import contextmanager
from threading import Lock

import igraph
import numpy as np

from simcd.clustering.gaps import FOLDS, gap_evidence
from simcd.model.neighbours import nearest
from simcd.workers import Workers

NEIGHBOURS = 7  # fewer than the cells of the smallest cluster
LEAST_CELLS = 2 * FOLDS
LEAST_EVIDENCE = 3.5  # z of a gap. Many places are tried, between many pairs.
_IGRAPH = Lock()  # It has one random number generator for all threads.


@contextmanager
def seeded_igraph(seed: int) -> Iterator[None]:
    with _IGRAPH:
        igraph.set_random_number_generator(random.Random(seed))
        try:
            yield
        finally:
            igraph.set_random_number_generator(random)


def neighbour_pairs(found: np.ndarray) -> np.ndarray:
    """(pairs, 2), from each cell's nearest (cells, k), itself among them."""
    pairs = np.column_stack([np.repeat(np.arange(len(found)), found.shape[1]), found.ravel()])
    return pairs[pairs[:, 0] != pairs[:, 1]]


class Pieces:
    """Leiden's communities, which cut even one cloud into several."""

    def __init__(self, points: np.ndarray, seed: int, workers: Workers) -> None:
        found = nearest(points, points, 1 + min(NEIGHBOURS, max(2, len(points) // 5)), workers)[0]
        self.points, self.pairs = points, neighbour_pairs(found)
        # Weighing pairs by the neighbours that they share lets a rare type stand alone.
        first, second = found[self.pairs.T]
        shared = np.sum(first[:, :, None] == second[:, None], axis=(1, 2), dtype=float)
        # As lists, the pairs would set off Python's garbage collector.
        graph = igraph.Graph(len(points), zip(*self.pairs.T.tolist(), strict=True))
        with seeded_igraph(seed):
            communities = graph.community_leiden("modularity", (shared**2).tolist(), n_iterations=1)
        self.labels = np.array(communities.membership)

    def joined(self, density: float) -> tuple[np.ndarray, np.ndarray]:
        """Join the most strongly linked pair without a gap, until there is none.

        Strength is the share of their cells' pairs that are linked, so small pieces join each other
        before a large one takes them singly.

        Returns labels from 0, and for each the evidence of its weakest gap.
        """
        labels, n = self.labels.copy(), self.labels.max() + 1
        links, sizes = np.zeros((n, n)), np.bincount(labels)
        np.add.at(links, tuple(labels[self.pairs].T), 1)
        links += links.T
        np.fill_diagonal(links, 0)
        evidence = np.full((n, n), np.nan)
        while (strength := np.isnan(evidence) * links / np.outer(sizes, sizes)).any():
            a, b = np.unravel_index(strength.argmax(), strength.shape)
            z = -np.inf
            if min(sizes[a], sizes[b]) >= LEAST_CELLS:
                z = self._gap(labels == a, labels == b, density)
            evidence[a, b] = evidence[b, a] = z
            if z < LEAST_EVIDENCE:
                labels[labels == b], sizes[a] = a, sizes[a] + sizes[b]
                links[a] = links[:, a] = links[a] + links[b]
                links[b] = links[:, b] = links[a, a] = 0
                evidence[[a, b]] = evidence[:, [a, b]] = np.nan
        kept, labels = np.unique(labels, return_inverse=True)
        return labels, np.nan_to_num(evidence[kept], nan=np.inf).min(axis=1)

    def _gap(self, first: np.ndarray, second: np.ndarray, density: float) -> float:
        starts, ends = self.pairs.T
        across = self.pairs[first[starts] & second[ends] | second[starts] & first[ends]]
        junction = self.points[across.ravel()].mean(axis=0)
        return gap_evidence(self.points[first], self.points[second], junction, density)
