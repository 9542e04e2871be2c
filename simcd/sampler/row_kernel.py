"""One Metropolis-Hastings step on all the coefficients of each row.

With H a fixed estimate of a row's posterior precision and g its gradient, the proposal is
N(a + h H^-1 g, h (2 - h) H^-1). For a normal posterior and h = 1 that is an independent draw.
Any H leaves the posterior exact, so the Hessians are computed during warm-up only.
"""

from typing import NamedTuple

import numpy as np

from simcd.compute.jit import helper, inlined, kernel
from simcd.sampler import simd, special, tiles
from simcd.sampler.simd import LANES, Vec
from simcd.sampler.tiles import View

CHUNK = 64  # Columns whose intermediate values stay in the first-level cache.
SHORT_STEP_SHARE = 0.15  # Occasional short steps free a row from a tail where H is wrong.
SHORT_STEP = 0.15
DRIFT_LIMIT = 4.0  # Standard deviations past the typical sqrt(terms), so steep walls do no harm.


class RowPrior(NamedTuple):
    """Row i has log prior ``linear[:, i] . a - a' precision a / 2``."""

    precision: np.ndarray  # (free terms, free terms)
    linear: np.ndarray  # (free terms, rows)


class RowTuning(NamedTuple):
    information: np.ndarray  # (blocks, lower triangle, LANES): minus the likelihood's Hessian
    step: np.ndarray  # (1, rows): h
    accepted: np.ndarray  # (1, rows): 1 where the last proposal was taken


@inlined
def _lower(i: int, j: int) -> int:
    return i * (i + 1) // 2 + j


@helper
def _evaluate(
    view: View,
    block: int,
    first_term: int,
    move: np.ndarray,
    counts: np.ndarray,
    logits: np.ndarray,
    scratch: np.ndarray,
    total: np.ndarray,
    gradient: np.ndarray,
) -> None:
    """Add the log-likelihood and its gradient at the current coefficients plus ``move``."""
    row_size = simd.load(view.row_size, 0, block * LANES)
    columns = view.columns
    column_size = view.column_size
    for start in range(0, view.n_columns, CHUNK):
        width = min(CHUNK, view.n_columns - start)
        for j in range(0, width, 4):
            quad = tiles.load_quad(logits, start + j)
            quad = tiles.add_products(quad, move, 0, columns, first_term, start + j)
            for i in range(4):
                simd.store(scratch, j + i, 0, quad[i])
        for j in range(width):
            simd.store(scratch, CHUNK + j, 0, special.exp_minus_abs(simd.load(scratch, j, 0)))
        partial = simd.splat(0.0)
        for j in range(width):
            size = row_size * column_size[0, np.uint64(start + j)]
            count = simd.load(counts, start + j, 0)
            logit = simd.load(scratch, j, 0)
            tail = simd.load(scratch, CHUNK + j, 0)
            value, slope, _ = special.nb_terms(count, size, logit, tail)
            partial += value
            simd.store(scratch, j, 0, slope)
        simd.add_to(total, 0, 0, partial)
        for j in range(0, width, 4):
            quad = tiles.load_quad(scratch, j)
            for term in range(len(gradient)):
                slope = tiles.dot_quad(quad, columns, first_term + term, start + j)
                simd.add_to(gradient, term, 0, slope)


@helper
def _refresh_information(
    view: View,
    block: int,
    first_term: int,
    n_free: int,
    counts: np.ndarray,
    logits: np.ndarray,
    scratch: np.ndarray,
    information: np.ndarray,
    share: float,
) -> None:
    """Replace ``share`` of the stored information by its value at the current state."""
    row_size = simd.load(view.row_size, 0, block * LANES)
    columns = view.columns
    column_size = view.column_size
    for entry in range(len(information)):
        simd.store(information, entry, 0, simd.load(information, entry, 0) * (1 - share))
    for j in range(0, view.n_columns, 4):
        for i in range(4):
            count = simd.load(counts, j + i, 0)
            logit = simd.load(logits, j + i, 0)
            size = row_size * column_size[0, j + i]
            _, _, weight = special.nb_terms(count, size, logit, special.exp_minus_abs(logit))
            simd.store(scratch, i, 0, weight * share)
        a, b, c, d = tiles.load_quad(scratch, 0)
        for p in range(n_free):
            x = first_term + p
            quad = (
                a * columns[x, j],
                b * columns[x, j + 1],
                c * columns[x, j + 2],
                d * columns[x, j + 3],
            )
            for q in range(p + 1):
                product = tiles.dot_quad(quad, columns, first_term + q, j)
                simd.add_to(information, _lower(p, q), 0, product)


@helper
def _load_prior(prior: RowPrior, precision: np.ndarray) -> None:
    for p in range(len(prior.linear)):
        for q in range(p + 1):
            simd.store(precision, _lower(p, q), 0, simd.splat(prior.precision[p, q]))


@helper
def _subtract_product(precision: np.ndarray, x: np.ndarray, start: int, out: np.ndarray) -> None:
    for p in range(len(out)):
        value = simd.load(out, p, 0)
        for q in range(len(out)):
            entry = _lower(max(p, q), min(p, q))
            value -= simd.load(precision, entry, 0) * simd.load(x, q, start)
        simd.store(out, p, 0, value)


@helper
def _cholesky(information: np.ndarray, precision: np.ndarray, n: int, factor: np.ndarray) -> None:
    """Factor ``information + precision``; the diagonal of ``factor`` holds reciprocals."""
    for p in range(n):
        for q in range(p + 1):
            entry = _lower(p, q)
            whole = simd.load(information, entry, 0) + simd.load(precision, entry, 0)
            value = whole
            for k in range(q):
                value -= simd.load(factor, _lower(p, k), 0) * simd.load(factor, _lower(q, k), 0)
            if q < p:
                value *= simd.load(factor, _lower(q, q), 0)
            else:  # Rounding must not make a pivot negative.
                value = 1.0 / simd.sqrt(simd.maximum(value, whole * 1e-5))
            simd.store(factor, entry, 0, value)


@helper
def _whiten(factor: np.ndarray, gradient: np.ndarray, limit: float) -> None:
    """Replace the gradient by L^-1 g, shortened to a length of at most ``limit``."""
    squared = simd.splat(1e-20)
    for p in range(len(gradient)):
        value = simd.load(gradient, p, 0)
        for q in range(p):
            value -= simd.load(factor, _lower(p, q), 0) * simd.load(gradient, q, 0)
        value *= simd.load(factor, _lower(p, p), 0)
        simd.store(gradient, p, 0, value)
        squared += value * value
    scale = simd.minimum(limit / simd.sqrt(squared), 1.0)
    for p in range(len(gradient)):
        simd.store(gradient, p, 0, simd.load(gradient, p, 0) * scale)


@helper
def _unwhiten(factor: np.ndarray, white: np.ndarray, move: np.ndarray) -> None:
    for p in range(len(move) - 1, -1, -1):
        value = simd.load(white, p, 0)
        for q in range(p + 1, len(move)):
            value -= simd.load(factor, _lower(q, p), 0) * simd.load(move, q, 0)
        simd.store(move, p, 0, value * simd.load(factor, _lower(p, p), 0))


@inlined
def _copy(source: np.ndarray, start: int, target: np.ndarray) -> None:
    for p in range(len(target)):
        simd.store(target, p, 0, simd.load(source, p, start))


@inlined
def _dot(a: np.ndarray, b: np.ndarray) -> Vec:
    total = simd.splat(0.0)
    for p in range(len(a)):
        total += simd.load(a, p, 0) * simd.load(b, p, 0)
    return total


@inlined
def jittered(step: Vec, stream: tuple) -> Vec:
    return simd.if_less(special.uniform(stream), SHORT_STEP_SHARE, step * SHORT_STEP, step)


@kernel
def update_rows(
    blocks: np.ndarray,
    view: View,
    first_term: int,
    prior: RowPrior,
    tuning: RowTuning,
    refresh: float,
    climb: bool,
    key: int,
) -> None:
    """Update terms ``first_term`` onwards of the rows in ``blocks``, in place.

    With ``climb`` the step is a damped Newton step, taken if it raises the posterior.
    """
    n_free = len(prior.linear)
    free = view.rows[first_term : first_term + n_free]
    counts = tiles.new_tile(view.n_columns)
    logits = tiles.new_tile(view.n_columns)
    scratch = tiles.new_tile(2 * CHUNK)
    precision = tiles.new_tile(_lower(n_free, 0))
    factor = tiles.new_tile(_lower(n_free, 0))
    prior_slope = tiles.new_tile(n_free)
    gradient = tiles.new_tile(n_free)
    white = tiles.new_tile(n_free)
    move = tiles.new_tile(n_free)
    gain = np.empty((1, LANES), np.float64)
    limit = 1e18 if climb else np.sqrt(n_free) + DRIFT_LIMIT

    for block in blocks:
        start = block * LANES
        stream = special.random_stream(key, block)
        information = tuning.information[block]
        tiles.load_tiles(view, block, counts, logits)
        if refresh > 0:
            _refresh_information(
                view, block, first_term, n_free, counts, logits, scratch, information, refresh
            )
        _load_prior(prior, precision)
        _cholesky(information, precision, n_free, factor)

        _copy(prior.linear, start, prior_slope)
        _subtract_product(precision, free, start, prior_slope)
        _copy(prior_slope, 0, gradient)
        simd.store(gain, 0, 0, 0.0)
        _evaluate(view, block, first_term, move[:0], counts, logits, scratch, gain, gradient)
        for lane in range(LANES):
            gain[0, lane] = -gain[0, lane]
        _whiten(factor, gradient, limit)

        step = simd.load(tuning.step, 0, start)
        if not climb:
            step = jittered(step, stream)
        variance = step * (2.0 - step)
        forward = simd.splat(0.0)
        for p in range(n_free):
            noise = simd.splat(0.0) if climb else special.normal(stream)
            forward += noise * noise
            drift = step * simd.load(gradient, p, 0)
            simd.store(white, p, 0, drift + simd.sqrt(variance) * noise)
        _unwhiten(factor, white, move)

        # A quadratic changes by the move times the mean of its slopes at the two ends.
        _copy(prior_slope, 0, gradient)
        _subtract_product(precision, move, np.int64(0), gradient)
        prior_gain = (_dot(move, prior_slope) + _dot(move, gradient)) * 0.5
        _evaluate(view, block, first_term, move, counts, logits, scratch, gain, gradient)
        log_ratio = simd.load(gain, 0, 0) + prior_gain

        threshold = simd.splat(-1e-3)
        if not climb:
            _whiten(factor, gradient, limit)
            backward = simd.splat(0.0)
            for p in range(n_free):
                miss = simd.load(white, p, 0) + step * simd.load(gradient, p, 0)
                backward += miss * miss
            log_ratio += (forward - backward / variance) * 0.5
            threshold = special.log(special.uniform(stream))
        # Padding rows have size 0 and must keep their zeros.
        threshold = simd.if_less(0.0, simd.load(view.row_size, 0, start), threshold, np.inf)
        for p in range(n_free):
            taken = simd.if_less(threshold, log_ratio, simd.load(move, p, 0), 0.0)
            simd.add_to(free, p, start, taken)
        simd.store(tuning.accepted, 0, start, simd.if_less(threshold, log_ratio, 1.0, 0.0))
