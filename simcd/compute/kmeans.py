"""A few rounds of k-means, for neighbourhoods that need not be the best ones.

A fit calls this dozens of times. scikit-learn's would take 14% of the analysis of 6,000 nuclei,
where this takes 2%.
"""

import numpy as np

from simcd.compute.blocks import indicators
from simcd.compute.jit import helper, vectorised
from simcd.compute.workers import slices

ROUNDS = 6
CELLS_PER_CENTRE = 150  # to learn from
SUMMED_AT_ONCE = 50_000


def squared_distances(points: np.ndarray, centres: np.ndarray) -> np.ndarray:
    """(points, centres), less each point's own squared length."""
    distances = points @ (-2 * centres.T)
    distances += np.vecdot(centres, centres)
    return distances


def neighbourhoods(points: np.ndarray, n: int, rng: np.random.Generator) -> np.ndarray:
    """A label from 0 for each point; at most ``n`` labels."""
    points = np.ascontiguousarray(points, np.float32)
    if not points.shape[1]:
        return np.zeros(len(points), int)
    sample = points[rng.permutation(len(points))[: CELLS_PER_CENTRE * n]]
    centres = sample[_far_apart(sample.T.copy(), rng.random(n - 1))]
    labels = _lloyd(sample, centres, points)
    return (np.cumsum(np.bincount(labels) > 0) - 1)[labels]


def means(points: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """A row for each label in use."""
    sizes = np.bincount(labels)
    # The sums are in double precision, to which SciPy would convert all the points at once.
    parts = slices(len(points), SUMMED_AT_ONCE)
    sums = sum(indicators(labels[part], len(sizes)).T @ points[part] for part in parts)
    return (sums[sizes > 0] / sizes[sizes > 0, None]).astype(points.dtype)  # type: ignore[index]


@vectorised
def _far_apart(by_axis: np.ndarray, uniform: np.ndarray) -> np.ndarray:
    """k-means++ (Arthur and Vassilvitskii 2007): the first point, and one for each number."""
    n = by_axis.shape[1]
    chosen = np.zeros(len(uniform) + 1, np.int64)
    nearest = np.empty(n, np.float32)
    for number in range(len(uniform)):
        distance = np.zeros(n, np.float32)
        total = 0.0
        for k in range(len(by_axis)):
            axis = by_axis[k]
            last = by_axis[k, chosen[number]]
            for i in range(n):
                distance[i] += (axis[i] - last) ** 2
        for i in range(n):
            nearest[i] = min(nearest[i], distance[i]) if number else distance[i]
            total += nearest[i]
        left = uniform[number] * total - nearest[0]
        i = 0
        while left > 0 and i < n - 1:
            i += 1
            left -= nearest[i]
        chosen[number + 1] = i
    return chosen


@vectorised
def _lloyd(sample: np.ndarray, centres: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Moves the centres to fit the sample, and returns each point's nearest."""
    for _ in range(ROUNDS):
        labels = nearest_centres(sample, centres)[0]
        sums = np.zeros(centres.shape, np.float32)
        sizes = np.zeros(len(centres), np.float32)
        for i in range(len(sample)):
            sizes[labels[i]] += 1
            for k in range(sample.shape[1]):
                sums[labels[i], k] += sample[i, k]
        for c in range(len(centres)):
            for k in range(sample.shape[1] if sizes[c] else 0):
                centres[c, k] = sums[c, k] / sizes[c]
    return nearest_centres(points, centres)[0]


@helper
def nearest_centres(points: np.ndarray, centres: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For kernels: each point's nearest, and (centres, points) half of `squared_distances`."""
    distances = np.dot(centres, points.T)
    labels = np.zeros(len(points), np.int32)
    least = np.empty(len(points), np.float32)
    for c in range(len(centres)):
        half_square = np.float32(0)
        row = distances[c]
        for k in range(centres.shape[1]):
            half_square += centres[c, k] ** 2 / np.float32(2)
        for i in range(len(points)):
            row[i] = half_square - row[i]
            is_nearer = (c == 0) | (row[i] < least[i])
            labels[i] = c if is_nearer else labels[i]
            least[i] = row[i] if is_nearer else least[i]
    return labels, distances


def number_by_size(labels: np.ndarray) -> np.ndarray:
    """New labels from 0, by decreasing size, and then by first appearance."""
    _, first, inverse, sizes = np.unique(
        labels, return_index=True, return_inverse=True, return_counts=True
    )
    return np.argsort(np.lexsort((first, -sizes)))[inverse]
