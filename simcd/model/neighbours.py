"""Exact nearest neighbours, by matrix products over threads."""

import numpy as np

from simcd.workers import Workers, slices

TILE_ENTRIES = 2_000_000
BUCKET = 32


def nearest(
    queries: np.ndarray, points: np.ndarray, k: int, workers: Workers
) -> tuple[np.ndarray, np.ndarray]:
    """The indices (queries, k) of the nearest ``points``, in order, and their distances."""
    queries, n_points = queries.astype(np.float32), len(points)
    n_buckets = max(-(-n_points // BUCKET), min(k, n_points))
    depth = -(-n_points // n_buckets)
    # One product then gives the squared distances, less the query's own squared length.
    padded = np.zeros((points.shape[1] + 1, depth * n_buckets), np.float32)
    padded[-1] = 1e30
    padded[:, :n_points] = np.vstack([-2 * points.T, np.vecdot(points, points)])

    def search(part: slice) -> tuple[np.ndarray, np.ndarray]:
        distances = np.pad(queries[part], ((0, 0), (0, 1)), constant_values=1) @ padded
        # The k nearest points lie in the k buckets with the nearest best, so few need sorting.
        best = distances.reshape(-1, depth, n_buckets).min(axis=1)
        buckets = best.argpartition(k - 1, axis=1)[:, :k]
        candidates = (buckets[:, :, None] + n_buckets * np.arange(depth)).reshape(len(best), -1)
        values = np.take_along_axis(distances, candidates, axis=1)
        order = values.argsort(axis=1)[:, :k] if k > 1 else values.argmin(axis=1)[:, None]
        squares = np.take_along_axis(values, order, axis=1)
        squares += np.vecdot(queries[part], queries[part])[:, None]
        return np.take_along_axis(candidates, order, axis=1), np.sqrt(np.maximum(squares, 0))

    parts = slices(len(queries), max(32, TILE_ENTRIES // padded.shape[1]))
    indices, distances = zip(*workers.map(search, parts, "Finding neighbours"), strict=True)
    return np.vstack(indices), np.vstack(distances)


def representatives(n: int, most: int) -> np.ndarray:
    """All of ``n`` cells, or ``most`` of them at random."""
    return np.sort(np.random.default_rng(0).permutation(n)[:most])
