"""A few rounds of k-means, for neighbourhoods that need not be the best ones.

scikit-learn's would do, but its set-up costs more than these rounds, and fits call this often.
"""

import numpy as np

from simcd.blocks import indicators

ROUNDS = 6
CELLS_PER_CENTRE = 150  # to learn from


def squared_distances(points: np.ndarray, centres: np.ndarray) -> np.ndarray:
    """(points, centres), less each point's own squared length."""
    distances = points @ (-2 * centres.T)
    distances += np.vecdot(centres, centres)
    return distances


def neighbourhoods(points: np.ndarray, n: int, rng: np.random.Generator) -> np.ndarray:
    """A label from 0 for each point; at most ``n`` labels."""
    points = np.asarray(points, np.float32)
    sample = points[rng.permutation(len(points))[: CELLS_PER_CENTRE * n]]
    centres = _far_apart(sample, n, rng)
    for _ in range(ROUNDS):
        centres = means(sample, squared_distances(sample, centres).argmin(axis=1))
    return np.unique(squared_distances(points, centres).argmin(axis=1), return_inverse=True)[1]


def means(points: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """A row for each label in use."""
    sizes = np.bincount(labels)
    return ((indicators(labels).T @ points)[sizes > 0] / sizes[sizes > 0, None]).astype(
        points.dtype
    )


def _far_apart(points: np.ndarray, n: int, rng: np.random.Generator) -> np.ndarray:
    """k-means++ (Arthur and Vassilvitskii 2007)."""
    lengths = np.vecdot(points, points)
    chosen, nearest = [0], np.full(len(points), np.inf)
    for _ in range(n - 1):
        last = points[chosen[-1]]
        nearest = np.minimum(nearest, np.maximum(lengths - 2 * points @ last + last @ last, 0))
        chosen.append(int(np.searchsorted(np.cumsum(nearest), rng.random() * nearest.sum())))
    return points[np.minimum(chosen, len(points) - 1)]
