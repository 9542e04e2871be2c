"""Clusters of an embedding."""

import random
from itertools import combinations

import igraph
import numpy as np
from sklearn.cluster import KMeans
from sklearn.neighbors import kneighbors_graph
from threadpoolctl import threadpool_limits

from simcd.clustering.rsec import number_by_size, rsec
from simcd.errors import InputError, unknown
from simcd.settings import CLUSTER_METHODS, whole_number

NEIGHBOURS = 15
# Standard deviations between the means. At 4, two normal groups overlap by 2%; the halves of one
# normal cloud are 2.7 apart, and those of an even gradient 3.5.
MIN_SEPARATION = 4.0


def cluster(
    points: np.ndarray,
    n_clusters: int | None = None,
    method: str | None = None,
    seed: int = 0,
    threads: int = 1,
) -> np.ndarray:
    """Label ``points`` (cells, K) from 0 by decreasing size; RSEC's unassigned cells are -1."""
    method = method or ("leiden" if n_clusters is None else "kmeans")
    if method not in CLUSTER_METHODS:
        raise unknown("clustering method", method, CLUSTER_METHODS)
    if (method == "kmeans") != (n_clusters is not None):
        raise InputError("kmeans needs a number of clusters; leiden and rsec find their own.")
    if not points.shape[1]:
        return np.zeros(len(points), int)
    with threadpool_limits(1):  # Sums over threads would make the labels depend on their number.
        if method == "rsec":
            return rsec(points, seed, threads)
        if n_clusters is None:
            return number_by_size(_merge_unseparated(points, _leiden(points, seed)))
        if whole_number("n_clusters", n_clusters, 1) > len(points):
            raise InputError(f"n_clusters is {n_clusters}, but there are {len(points)} cells.")
        return number_by_size(KMeans(n_clusters, n_init=10, random_state=seed).fit_predict(points))


def _leiden(points: np.ndarray, seed: int) -> np.ndarray:
    nearest = kneighbors_graph(points, min(NEIGHBOURS, max(2, len(points) // 5))).tocoo()
    graph = igraph.Graph(len(points), np.column_stack([nearest.row, nearest.col]))
    igraph.set_random_number_generator(random.Random(seed))
    try:
        return np.array(graph.community_leiden("modularity", n_iterations=3).membership)
    finally:
        igraph.set_random_number_generator(random)


def _merge_unseparated(points: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Leiden cuts even a single cloud into parts, so join the pairs with no gap between them."""
    members = {label: points[labels == label] for label in np.unique(labels)}
    gaps = {(a, b): _separation(members[a], members[b]) for a, b in combinations(members, 2)}
    while gaps and min(gaps.values()) < MIN_SEPARATION:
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
