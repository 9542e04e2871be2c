"""Exact nearest neighbours, by matrix products over threads."""

import numpy as np

from simcd.model.kmeans import squared_distances
from simcd.workers import Workers, slices

TILE_ENTRIES = 2_000_000
BUCKET = 32


def nearest(
    queries: np.ndarray, points: np.ndarray, k: int, workers: Workers
) -> tuple[np.ndarray, np.ndarray]:
    """The indices (queries, k) of the nearest ``points``, the nearest first, and their distances."""
    queries, n_points = queries.astype(np.float32), len(points)
    n_buckets = max(-(-n_points // BUCKET), min(k, n_points))
    depth = -(-n_points // n_buckets)
    padded = np.full((depth * n_buckets, points.shape[1]), 1e15, np.float32)
    padded[:n_points] = points

    def search(part: slice) -> tuple[np.ndarray, np.ndarray]:
        distances = squared_distances(queries[part], padded)
        # The k nearest points lie in the k buckets with the nearest best, so few need sorting.
        best = distances.reshape(-1, depth, n_buckets).min(axis=1)
        buckets = best.argpartition(k - 1, axis=1)[:, :k]
        candidates = (buckets[:, :, None] + n_buckets * np.arange(depth)).reshape(len(best), -1)
        values = np.take_along_axis(distances, candidates, axis=1)
        order = values.argsort(axis=1)[:, :k] if k > 1 else values.argmin(axis=1)[:, None]
        squares = np.take_along_axis(values, order, axis=1)
        squares += np.vecdot(queries[part], queries[part])[:, None]
        return np.take_along_axis(candidates, order, axis=1), np.sqrt(np.maximum(squares, 0))

    parts = slices(len(queries), max(32, TILE_ENTRIES // len(padded)))
    indices, distances = zip(*workers.map(search, parts, "Finding neighbours"), strict=True)
    return np.vstack(indices), np.vstack(distances)


def representatives(n: int, most: int) -> np.ndarray:
    """All of ``n`` cells, or ``most`` of them at random."""
    return np.sort(np.random.default_rng(0).permutation(n)[:most])
