"""Kernels for the parameters that move one at a time: dispersions and sample effects."""

import numpy as np

from simcd.compute.jit import helper, inlined, kernel
from simcd.sampler import simd, special, tiles
from simcd.sampler.row_kernel import CHUNK, DRIFT_LIMIT, jittered
from simcd.sampler.simd import LANES, Vec
from simcd.sampler.tiles import View


@helper
def _sized_log_likelihood(
    view: View,
    first: int,
    row_size: Vec,
    shift: Vec,
    counts: np.ndarray,
    logits: np.ndarray,
    tails: np.ndarray,
) -> Vec:
    """The part of a chunk's log-likelihood that changes when log sizes move by ``shift``."""
    column_size = view.column_size
    last = min(first + CHUNK, view.n_columns)
    for j in range(first, last):
        simd.store(tails, j - first, 0, special.exp_minus_abs(simd.load(logits, j, 0) - shift))
    total = simd.splat(0.0)
    for j in range(first, last):
        count = simd.load(counts, j, 0)
        size = row_size * column_size[0, np.uint64(j)]
        logit = simd.load(logits, j, 0) - shift
        tail = simd.load(tails, j - first, 0)
        total += special.nb_terms(count, size, logit, tail)[0] + count * shift
    for j in range(first, last):
        count = simd.load(counts, j, 0)
        if simd.any_less(1.0, count):
            total += special.log_rising_ratio(count, row_size * column_size[0, np.uint64(j)])
    return total


@kernel
def size_gain(blocks: np.ndarray, view: View, change: np.ndarray, gain: np.ndarray) -> None:
    """Add to ``gain`` (1, rows) the change in log-likelihood when sizes move and means do not.

    ``change`` (2, rows) holds each row's factor on its size, and the logarithm of that factor.
    """
    counts = tiles.new_tile(view.n_columns)
    logits = tiles.new_tile(view.n_columns)
    tails = tiles.new_tile(CHUNK)
    for block in blocks:
        start = block * LANES
        tiles.load_tiles(view, block, counts, logits)
        old = simd.load(view.row_size, 0, start)
        new = old * simd.load(change, 0, start)
        shift = simd.load(change, 1, start)
        for first in range(0, view.n_columns, CHUNK):
            after = _sized_log_likelihood(view, first, new, shift, counts, logits, tails)
            before = _sized_log_likelihood(view, first, old, simd.splat(0.0), counts, logits, tails)
            simd.add_to(gain, 0, start, after - before)


@helper
def _sum_by_level(
    view: View,
    block: int,
    counts: np.ndarray,
    logits: np.ndarray,
    level_of_cell: np.ndarray,
    move: np.ndarray,
    total: np.ndarray,
    slope: np.ndarray,
    weight: np.ndarray,
) -> None:
    """Add each level's log-likelihood to ``total``, and set its slope and information."""
    row_size = simd.load(view.row_size, 0, block * LANES)
    column_size = view.column_size
    for level in range(len(move)):
        simd.store(slope, level, 0, 0.0)
        simd.store(weight, level, 0, 0.0)
    for j in range(view.n_columns):
        level = level_of_cell[j]
        logit = simd.load(logits, j, 0) + simd.load(move, level, 0)
        count = simd.load(counts, j, 0)
        size = row_size * column_size[0, j]
        terms = special.nb_terms(count, size, logit, special.exp_minus_abs(logit))
        simd.add_to(total, level, 0, terms[0])
        simd.add_to(slope, level, 0, terms[1])
        simd.add_to(weight, level, 0, terms[2])


@inlined
def _newton_proposal(slope: Vec, precision: Vec, step: Vec) -> tuple[Vec, Vec]:
    """The mean and variance of a move, with the drift limited as in ``update_rows``."""
    limit = (1.0 + DRIFT_LIMIT) / simd.sqrt(precision)
    drift = simd.maximum(simd.minimum(slope / precision, limit), 0.0 - limit)
    return step * drift, step * (2.0 - step) / precision


@kernel
def update_level_effects(
    blocks: np.ndarray,
    view: View,
    level_of_cell: np.ndarray,
    effects: np.ndarray,
    prior_mean: np.ndarray,
    prior_precision: np.ndarray,
    slopes: np.ndarray,
    weights: np.ndarray,
    key: int,
) -> None:
    """One Metropolis-Hastings Newton step on each of ``effects`` (levels, genes), in place.

    ``slopes`` and ``weights`` receive the likelihood's slope and information before the step.
    """
    n_levels = len(effects)
    counts = tiles.new_tile(view.n_columns)
    logits = tiles.new_tile(view.n_columns)
    move = tiles.new_tile(n_levels)
    forward = tiles.new_tile(n_levels)
    slope = tiles.new_tile(n_levels)
    weight = tiles.new_tile(n_levels)
    gain = np.empty((n_levels, LANES), np.float64)
    for block in blocks:
        start = block * LANES
        stream = special.random_stream(key, block)
        precision = simd.load(prior_precision, 0, start)
        step = jittered(simd.splat(1.0), stream)
        tiles.load_tiles(view, block, counts, logits)
        for level in range(n_levels):
            simd.store(move, level, 0, 0.0)
            simd.store(gain, level, 0, 0.0)
        _sum_by_level(view, block, counts, logits, level_of_cell, move, gain, slope, weight)

        for level in range(n_levels):
            for lane in range(LANES):
                gain[level, lane] = -gain[level, lane]
            simd.store(slopes, level, start, simd.load(slope, level, 0))
            simd.store(weights, level, start, simd.load(weight, level, 0))
            old = simd.load(effects, level, start) - simd.load(prior_mean, level, start)
            drift, variance = _newton_proposal(
                simd.load(slope, level, 0) - precision * old,
                simd.load(weight, level, 0) + precision,
                step,
            )
            noise = special.normal(stream)
            simd.store(move, level, 0, drift + simd.sqrt(variance) * noise)
            simd.store(forward, level, 0, noise * noise + special.log(variance))
        _sum_by_level(view, block, counts, logits, level_of_cell, move, gain, slope, weight)

        for level in range(n_levels):
            change = simd.load(move, level, 0)
            old = simd.load(effects, level, start) - simd.load(prior_mean, level, start)
            drift, variance = _newton_proposal(
                simd.load(slope, level, 0) - precision * (old + change),
                simd.load(weight, level, 0) + precision,
                step,
            )
            backward = (change + drift) * (change + drift) / variance + special.log(variance)
            log_ratio = simd.load(gain, level, 0) - precision * change * (old + change * 0.5)
            log_ratio += (simd.load(forward, level, 0) - backward) * 0.5
            threshold = special.log(special.uniform(stream))
            threshold = simd.if_less(0.0, simd.load(view.row_size, 0, start), threshold, np.inf)
            simd.add_to(effects, level, start, simd.if_less(threshold, log_ratio, change, 0.0))
