"""The change in each cell's log-likelihood when its size moves."""

import numpy as np

from simcd.compute.jit import helper, kernel
from simcd.sampler import simd, special, tiles
from simcd.sampler.row_kernel import CHUNK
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
