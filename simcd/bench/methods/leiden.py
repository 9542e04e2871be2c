"""The one clusterer that every map is also judged under: Leiden, then joining close communities.

It needs only a map, and stays as it is when SimCD's own clustering changes.
"""

from itertools import combinations

import igraph
import numpy as np

from simcd import __version__
from simcd.clustering.graph import neighbour_pairs, seeded_igraph
from simcd.compute.kmeans import number_by_size
from simcd.compute.neighbours import nearest
from simcd.compute.workers import SERIAL

VERSION = __version__
NEIGHBOURS = 15
RESOLUTION = 0.3
# Standard deviations between the means. At 4, two normal groups overlap by 2%; the halves of one
# normal cloud are 2.7 apart, and those of an even gradient 3.5.
MIN_SEPARATION = 4.0


def run(embedding: np.ndarray, seed: int) -> np.ndarray:
    n = len(embedding)
    found = nearest(embedding, embedding, 1 + min(NEIGHBOURS, max(2, n // 5)), SERIAL)[0]
    with seeded_igraph(seed):
        graph = igraph.Graph(n, neighbour_pairs(found))
        communities = graph.community_leiden("modularity", resolution=RESOLUTION, n_iterations=2)
    labels = np.array(communities.membership)
    return number_by_size(_merge_unseparated(embedding, labels, MIN_SEPARATION))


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
