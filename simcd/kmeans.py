"""Many small k-means runs on subsamples, which is where RSEC spends its time."""

import numpy as np

from simcd._jit import helper, inlined, kernel
from simcd.sampler import simd
from simcd.sampler.simd import LANES

STARTS = 10
PASSES = 10
_FAR = 1e15  # Where the unused lanes' centres lie.


@kernel
def subsampled_kmeans(
    points: np.ndarray, k: int, n_runs: int, share: float, rng: np.random.Generator
) -> np.ndarray:
    """(points, runs): each run clusters a random ``share``, and labels all by nearest centre."""
    n, dimension = points.shape
    width = -(-k // LANES) * LANES
    labels = np.empty((n, n_runs), np.int8)
    centres = np.full((dimension, width), _FAR, np.float32)
    best = centres.copy()
    distances = np.empty((1, width), np.float32)
    subsample = np.empty((round(share * n), dimension), np.float32)
    order = np.arange(n)
    for run in range(n_runs):
        _shuffle_front(order, len(subsample), rng)
        for i in range(len(subsample)):
            for d in range(dimension):
                subsample[i, d] = points[order[i], d]
        seeds = np.arange(len(subsample))
        least = np.inf
        for _ in range(STARTS):
            _shuffle_front(seeds, k, rng)
            for d in range(dimension):
                for c in range(k):
                    centres[d, c] = subsample[seeds[c], d]
            spread = _hartigan(subsample, centres, k, distances)
            if spread < least:
                least = spread
                centres, best = best, centres
        for i in range(n):
            _measure(points, i, best, distances)
            labels[i, run] = _nearest(distances, k)
    return labels


@helper
def _shuffle_front(items: np.ndarray, n: int, rng: np.random.Generator) -> None:
    for i in range(n):
        j = i + int(rng.random() * (len(items) - i))
        items[i], items[j] = items[j], items[i]


@inlined
def _measure(points: np.ndarray, i: int, centres: np.ndarray, distances: np.ndarray) -> None:
    for start in range(0, centres.shape[1], LANES):
        total = simd.splat(0.0)
        for d in range(len(centres)):
            gap = simd.load(centres, d, start) - points[np.uint64(i), np.uint64(d)]
            total += gap * gap
        simd.store(distances, 0, start, total)


@inlined
def _nearest(distances: np.ndarray, k: int) -> int:
    nearest, least = 0, distances[0, 0]
    for c in range(1, k):
        if distances[0, np.uint64(c)] < least:
            nearest, least = c, distances[0, np.uint64(c)]
    return nearest


@helper
def _hartigan(points: np.ndarray, centres: np.ndarray, k: int, distances: np.ndarray) -> float:
    """Move single points while that lowers the within-cluster sum of squares, and return it."""
    n, dimension = points.shape
    labels = np.empty(n, np.int64)
    sizes = np.zeros(centres.shape, np.float32)[:1]
    for i in range(n):
        _measure(points, i, centres, distances)
        labels[i] = _nearest(distances, k)
    for i in range(n):
        _add_point(points, i, centres, sizes, labels[i], 1.0)
    for c in range(k, sizes.shape[1]):
        sizes[0, c] = 1

    spread, since_move = 0.0, 0
    for visit in range(PASSES * n):
        i = visit % n
        own = labels[i]
        _measure(points, i, centres, distances)
        saving = distances[0, own] * sizes[0, own] / max(sizes[0, own] - 1, 1e-9)
        distances[0, own] = np.inf
        improves = False
        for start in range(0, sizes.shape[1], LANES):
            size = simd.load(sizes, 0, start)
            cost = simd.load(distances, 0, start) * size / (size + 1.0)
            simd.store(distances, 0, start, cost)
            improves |= simd.any_less(cost, saving)
        since_move += 1
        if improves and sizes[0, own] > 1:
            labels[i] = _nearest(distances, k)
            _add_point(points, i, centres, sizes, own, -1.0)
            _add_point(points, i, centres, sizes, labels[i], 1.0)
            since_move = 0
        elif since_move == n:
            break
    for i in range(n):
        for d in range(dimension):
            spread += (points[i, d] - centres[d, labels[i]]) ** 2
    return spread


@inlined
def _add_point(
    points: np.ndarray, i: int, centres: np.ndarray, sizes: np.ndarray, c: int, sign: float
) -> None:
    sizes[0, c] += sign
    rate = sign / sizes[0, c]
    for d in range(len(centres)):
        centres[d, c] += rate * (np.float64(points[i, d]) - centres[d, c])
