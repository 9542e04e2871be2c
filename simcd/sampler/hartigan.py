"""Many small k-means runs on subsamples, which is where RSEC spends its time.

Points are held as (dimension, points), so that a vector takes ``LANES`` of them. Labels are floats
for the same reason.
"""

import numpy as np

from simcd.compute.jit import helper, inlined, kernel
from simcd.sampler import simd
from simcd.sampler.simd import LANES, Vec

STARTS = 10
PASSES = 10


@kernel
def subsampled_kmeans(
    points: np.ndarray, k: int, n_runs: int, share: float, rng: np.random.Generator
) -> np.ndarray:
    """(points, runs): each run clusters a random ``share``, and labels all by nearest centre."""
    n, dimension = points.shape
    size = round(share * n)
    order = np.arange(n)
    everyone = _columns(points, order)
    labels = np.empty((n, n_runs), np.int8)
    centres = np.empty((k, dimension), np.float32)
    best = np.empty((k, dimension), np.float32)
    for run in range(n_runs):
        _shuffle_front(order, size, rng)
        subsample = _columns(points, order[:size])
        seeds = np.arange(size)
        least = np.inf
        for _ in range(STARTS):
            _shuffle_front(seeds, k, rng)
            for c in range(k):
                for d in range(dimension):
                    centres[c, d] = subsample[d, seeds[c]]
            spread = _hartigan(subsample, size, centres)
            if spread < least:
                least = spread
                centres, best = best, centres
        nearest = _nearest(everyone, best)
        for i in range(n):
            labels[i, run] = int(nearest[0, i])
    return labels


@helper
def _columns(points: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    columns = np.zeros((points.shape[1], -(-len(chosen) // LANES) * LANES), np.float32)
    for i in range(len(chosen)):
        for d in range(len(columns)):
            columns[d, i] = points[chosen[i], d]
    return columns


@helper
def _shuffle_front(items: np.ndarray, n: int, rng: np.random.Generator) -> None:
    for i in range(n):
        j = i + int(rng.random() * (len(items) - i))
        items[i], items[j] = items[j], items[i]


@inlined
def _squared_distance(points: np.ndarray, start: int, centres: np.ndarray, c: int) -> Vec:
    total = simd.splat(0.0)
    for d in range(len(points)):
        gap = simd.load(points, d, start) - centres[np.uint64(c), np.uint64(d)]
        total += gap * gap
    return total


@helper
def _nearest(points: np.ndarray, centres: np.ndarray) -> np.ndarray:
    labels = np.empty((1, points.shape[1]), np.float32)
    for start in range(0, points.shape[1], LANES):
        nearest = simd.splat(0.0)
        least = simd.splat(np.inf)
        for c in range(len(centres)):
            distance = _squared_distance(points, start, centres, c)
            nearest = simd.if_less(distance, least, c, nearest)
            least = simd.minimum(distance, least)
        simd.store(labels, 0, start, nearest)
    return labels


@helper
def _hartigan(points: np.ndarray, n: int, centres: np.ndarray) -> float:
    """Move single points while that lowers the within-cluster sum of squares, and return it."""
    labels = _nearest(points, centres)
    sizes = _set_to_means(points, n, labels, centres)
    targets = np.empty((1, LANES), np.float32)
    for _ in range(PASSES):
        moved = False
        for start in range(0, n, LANES):
            if _find_targets(points, start, labels, centres, sizes, targets):
                for i in range(start, min(start + LANES, n)):
                    own = int(labels[0, i])
                    target = int(targets[0, i - start])
                    # An earlier lane's move may have changed the answer.
                    if own != target and _gains(points, i, centres, sizes, own, target):
                        _add_point(points, i, centres, sizes, own, -1.0)
                        _add_point(points, i, centres, sizes, target, 1.0)
                        labels[0, i] = target
                        moved = True
        if not moved:
            break
    spread = 0.0
    for i in range(n):
        spread += _distance_of(points, i, centres, int(labels[0, i]))
    return spread


@helper
def _set_to_means(
    points: np.ndarray, n: int, labels: np.ndarray, centres: np.ndarray
) -> np.ndarray:
    """Returns the clusters' sizes. An empty cluster keeps its centre."""
    sizes = np.zeros(len(centres), np.float32)
    sums = np.zeros(centres.shape)
    for i in range(n):
        c = np.uint64(labels[0, i])
        sizes[c] += 1
        for d in range(len(points)):
            sums[c, np.uint64(d)] += points[np.uint64(d), np.uint64(i)]
    for filled in np.flatnonzero(sizes):
        for d in range(len(points)):
            centres[filled, d] = sums[filled, d] / sizes[filled]
    return sizes


@inlined
def _find_targets(
    points: np.ndarray,
    start: int,
    labels: np.ndarray,
    centres: np.ndarray,
    sizes: np.ndarray,
    targets: np.ndarray,
) -> bool:
    """The cluster in which each of ``LANES`` points costs least, and whether any should move."""
    own = simd.load(labels, 0, start)
    target = own
    least = simd.splat(np.inf)
    for c in range(len(centres)):
        size = sizes[np.uint64(c)]
        staying = size / max(size - 1, 1e-9)
        joining = size / (size + 1)
        cost = _squared_distance(points, start, centres, c)
        cost *= simd.if_less(simd.absolute(own - c), 0.5, staying, joining)
        target = simd.if_less(cost, least, c, target)
        least = simd.minimum(cost, least)
    simd.store(targets, 0, 0, target)
    return simd.any_less(0.5, simd.absolute(target - own))


@inlined
def _distance_of(points: np.ndarray, i: int, centres: np.ndarray, c: int) -> float:
    total = np.float32(0)
    for d in range(len(points)):
        gap = points[np.uint64(d), np.uint64(i)] - centres[np.uint64(c), np.uint64(d)]
        total += gap * gap
    return float(total)


@inlined
def _gains(
    points: np.ndarray, i: int, centres: np.ndarray, sizes: np.ndarray, own: int, target: int
) -> bool:
    saving = _distance_of(points, i, centres, own) * sizes[own] / (sizes[own] - 1)
    cost = _distance_of(points, i, centres, target) * sizes[target] / (sizes[target] + 1)
    return sizes[own] > 1 and cost < saving


@inlined
def _add_point(
    points: np.ndarray, i: int, centres: np.ndarray, sizes: np.ndarray, c: int, sign: float
) -> None:
    sizes[c] += sign
    rate = np.float32(sign / sizes[c])
    row = np.uint64(c)
    for d in range(len(points)):
        at = np.uint64(d)
        centres[row, at] += rate * (points[at, np.uint64(i)] - centres[row, at])
