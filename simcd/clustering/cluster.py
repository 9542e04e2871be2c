"""Clusters of an embedding."""

import random
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from numbers import Real

import igraph
import numpy as np
from threadpoolctl import threadpool_limits

from simcd.clustering.labels import number_by_size
from simcd.clustering.neighbours import nearest, representatives
from simcd.errors import InputError, unknown
from simcd.model import kmeans
from simcd.settings import CLUSTER_METHODS, RESOLUTION, whole_number
from simcd.workers import SERIAL, Workers

NEIGHBOURS = 15
MOST_CELLS = 20_000  # are clustered; the others join their nearest one
# Standard deviations between the means. At 4, two normal groups overlap by 2%; the halves of one
# normal cloud are 2.7 apart, and those of an even gradient 3.5.
MIN_SEPARATION = 4.0
LEIDEN_RESOLUTION = 0.3  # at our resolution of 1
SPREAD_CELLS = 5000


@dataclass(eq=False)
class Graph:
    """The cells' neighbours, found once for clusters at any resolution."""

    points: np.ndarray  # (cells, K)
    workers: Workers = SERIAL

    @cached_property
    def sample(self) -> np.ndarray:
        return self.points[representatives(len(self.points), MOST_CELLS)]

    @cached_property
    def edges(self) -> igraph.Graph:
        n = len(self.sample)
        found = nearest(
            self.sample, self.sample, 1 + min(NEIGHBOURS, max(2, n // 5)), self.workers
        )[0]
        pairs = np.column_stack([np.repeat(np.arange(n), found.shape[1]), found.ravel()])
        return igraph.Graph(n, pairs[pairs[:, 0] != pairs[:, 1]])

    @cached_property
    def stand_ins(self) -> np.ndarray:
        """For each cell, its nearest in the sample."""
        if len(self.sample) == len(self.points):
            return np.arange(len(self.points))
        found = np.full(len(self.points), -1)
        found[representatives(len(found), MOST_CELLS)] = np.arange(MOST_CELLS)
        found[found < 0] = nearest(self.points[found < 0], self.sample, 1, self.workers)[0][:, 0]
        return found


def cluster(
    graph: Graph,
    n_clusters: int | None = None,
    method: str | None = None,
    seed: int = 0,
    resolution: float | None = None,
) -> np.ndarray:
    """Label the cells from 0 by decreasing size; RSEC's unassigned cells are -1."""
    method, points = method or ("leiden" if n_clusters is None else "kmeans"), graph.points
    check_request(len(points), n_clusters, method, resolution)
    if not points.shape[1]:
        return np.zeros(len(points), int)
    with threadpool_limits(1):  # Sums over threads would make the labels depend on their number.
        if method == "leiden":
            return number_by_size(_leiden(graph, resolution or RESOLUTION, seed)[graph.stand_ins])
    if method == "rsec":
        from simcd.clustering.rsec import rsec  # It loads Numba.

        with threadpool_limits(1):
            return rsec(points, seed, graph.workers.threads)
    from sklearn.cluster import KMeans

    with threadpool_limits(1):
        return number_by_size(KMeans(n_clusters, n_init=10, random_state=seed).fit_predict(points))


def check_request(
    n_cells: int, n_clusters: int | None, method: str, resolution: float | None
) -> None:
    if method not in CLUSTER_METHODS:
        raise unknown("clustering method", method, CLUSTER_METHODS)
    if (method == "kmeans") != (n_clusters is not None):
        raise InputError("kmeans needs a number of clusters; leiden and rsec find their own.")
    if n_clusters is not None and whole_number("n_clusters", n_clusters, 1) > n_cells:
        raise InputError(f"{n_clusters} clusters were asked for, but there are {n_cells} cells.")
    if resolution is not None and method != "leiden":
        raise InputError("Give a resolution or a number of clusters, not both; rsec takes neither.")
    if resolution is not None and not (
        isinstance(resolution, Real) and 0 < float(resolution) < np.inf
    ):
        raise InputError(f"resolution is {resolution!r}. Give a number above 0, such as 0.5 or 2.")


def spread_within_types(points: np.ndarray) -> np.ndarray:
    """(K, K): the covariance within the groups that have a gap between them."""
    if not points.shape[1]:
        return np.zeros((0, 0))
    sample = points[representatives(len(points), SPREAD_CELLS)]
    parts = kmeans.neighbourhoods(
        sample, int(np.clip(len(sample) // 15, 1, 20)), np.random.default_rng(0)
    )
    labels = np.unique(_merge_unseparated(sample, parts, MIN_SEPARATION), return_inverse=True)[1]
    residuals = sample - kmeans.means(sample, labels)[labels]
    return residuals.T @ residuals / len(sample)


@contextmanager
def seeded_igraph(seed: int) -> Iterator[None]:
    igraph.set_random_number_generator(random.Random(seed))
    try:
        yield
    finally:
        igraph.set_random_number_generator(random)


def _leiden(graph: Graph, resolution: float, seed: int) -> np.ndarray:
    """A higher resolution makes smaller communities, and asks for less of a gap between them."""
    with seeded_igraph(seed):
        found = graph.edges.community_leiden(
            "modularity", resolution=LEIDEN_RESOLUTION * resolution, n_iterations=2
        )
    return _merge_unseparated(
        graph.sample, np.array(found.membership), MIN_SEPARATION / resolution**0.3
    )


def _merge_unseparated(points: np.ndarray, labels: np.ndarray, least: float) -> np.ndarray:
    """Leiden cuts even a single cloud into parts, so join the pairs with no gap between them."""
    members = {label: points[labels == label] for label in np.unique(labels)}
    gaps = {(a, b): _separation(members[a], members[b]) for a, b in combinations(members, 2)}
    while gaps and min(gaps.values()) < least:
        kept, absorbed = min(gaps, key=lambda pair: gaps[pair])
        labels = np.where(labels == absorbed, kept, labels)
        members[kept] = points[labels == kept]
        gaps = {
            (a, b): _separation(members[a], members[b]) if kept in (a, b) else gap
            for (a, b), gap in gaps.items()
            if absorbed not in (a, b)
        }
    return labels


def _separation(first: np.ndarray, second: np.ndarray) -> float:
    """The distance between the means on the best axis, in the mean of the two spreads there."""
    residuals = np.vstack([first - first.mean(axis=0), second - second.mean(axis=0)])
    n, dimension = residuals.shape
    covariance = residuals.T @ residuals / n
    # The ridge keeps few cells in many dimensions from showing a gap that is not there.
    ridge = (np.trace(covariance) * 3 / n + 1e-12) * np.eye(dimension)
    difference = first.mean(axis=0) - second.mean(axis=0)
    axis = np.linalg.solve(covariance + ridge, difference)
    spreads = [np.sqrt((part @ axis).var() + axis @ ridge @ axis / 3) for part in (first, second)]
    return float(difference @ axis / max(np.mean(spreads), 1e-300))
