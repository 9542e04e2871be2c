"""The count matrix as the kernels see it: ``LANES`` rows at a time, dense only while in use.

The model is symmetric in genes and cells, so one set of kernels serves both. "Rows" are whichever
of the two is being updated, and "columns" the other.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from simcd.compute.jit import helper, inlined, kernel
from simcd.sampler import simd
from simcd.sampler.simd import LANES


class PackedCounts(NamedTuple):
    """Non-zero counts, grouped by block of rows."""

    starts: np.ndarray  # (blocks + 1,)
    positions: np.ndarray  # column * LANES + lane
    values: np.ndarray


class View(NamedTuple):
    """One orientation of the likelihood. Both axes are padded to a multiple of ``LANES``.

    Entry (i, j) has size ``row_size[i] * column_size[j]``, which is 0 in the padding, and log mean
    ``rows[:, i] . columns[:, j]``.
    """

    counts: PackedCounts
    rows: np.ndarray  # (terms, rows)
    columns: np.ndarray  # (terms, columns)
    row_size: np.ndarray  # (2, rows): the size and its logarithm
    column_size: np.ndarray  # (2, columns)
    n_columns: int  # real columns, rounded up to the 4 that a loop takes at once


def padded(n: int, multiple: int = LANES) -> int:
    return -(-n // multiple) * multiple


def pack(by_column: sparse.csr_array) -> PackedCounts:
    """Pack a (columns, rows) matrix."""
    n_blocks = padded(by_column.shape[1]) // LANES
    values = by_column.data.astype(np.float32, copy=False)
    indices = by_column.indices.astype(np.int32, copy=False)
    return PackedCounts(*_pack(by_column.indptr.astype(np.int64), indices, values, n_blocks))


@kernel
def _pack(
    indptr: np.ndarray, indices: np.ndarray, data: np.ndarray, n_blocks: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    # A counting sort by block keeps the columns in order, so tiles fill front to back.
    starts = np.zeros(n_blocks + 1, np.int64)
    for row in indices:
        starts[row // LANES + 1] += 1
    for block in range(n_blocks):
        starts[block + 1] += starts[block]
    cursor = starts.copy()
    positions = np.empty(len(data), np.uint32)
    values = np.empty(len(data), np.float32)
    for column in range(len(indptr) - 1):
        for entry in range(indptr[column], indptr[column + 1]):
            block, lane = divmod(indices[entry], LANES)
            positions[cursor[block]] = column * LANES + lane
            values[cursor[block]] = data[entry]
            cursor[block] += 1
    return starts, positions, values


@helper
def new_tile(height: int) -> np.ndarray:
    """An uninitialised (height, LANES) array whose rows lie on cache lines."""
    flat = np.empty((height + 1) * LANES, np.float32)
    skip = np.int64(-np.int64(flat.ctypes.data) % 64) // 4
    return flat[skip : skip + height * LANES].reshape(height, LANES)


@helper
def load_tiles(view: View, block: int, counts: np.ndarray, logits: np.ndarray) -> None:
    """Fill the (columns, LANES) tiles of counts and current logits for one block of rows."""
    start = block * LANES
    row_log_size = simd.load(view.row_size, 1, start)
    column_size = view.column_size
    for j in range(0, view.n_columns, 4):
        quad = (
            (0.0 - column_size[1, j]) - row_log_size,
            (0.0 - column_size[1, j + 1]) - row_log_size,
            (0.0 - column_size[1, j + 2]) - row_log_size,
            (0.0 - column_size[1, j + 3]) - row_log_size,
        )
        quad = add_products(quad, view.rows, start, view.columns, 0, j)
        for i in range(4):
            simd.store(logits, j + i, 0, quad[i])
            simd.store(counts, j + i, 0, 0.0)

    flat = counts.reshape(-1)
    starts, positions, values = view.counts
    for entry in range(np.uint64(starts[block]), np.uint64(starts[block + 1])):
        flat[positions[entry]] = values[entry]


@inlined
def add_products(
    quad: tuple, weights: np.ndarray, start: int, columns: np.ndarray, first_term: int, j: int
) -> tuple:
    """Add ``weights . columns`` to the vectors of columns j to j + 3.

    Four columns at once keep the multiply-add units busy with one load of each weight.
    """
    a, b, c, d = quad
    at = np.uint64(j)  # Unsigned indices skip Numba's test for negative ones.
    for term in range(len(weights)):
        weight = simd.load(weights, term, start)
        row = np.uint64(first_term + term)
        a += weight * columns[row, at]
        b += weight * columns[row, at + np.uint64(1)]
        c += weight * columns[row, at + np.uint64(2)]
        d += weight * columns[row, at + np.uint64(3)]
    return a, b, c, d


@inlined
def load_quad(tile: np.ndarray, j: int) -> tuple:
    return (
        simd.load(tile, j, 0),
        simd.load(tile, j + 1, 0),
        simd.load(tile, j + 2, 0),
        simd.load(tile, j + 3, 0),
    )


@inlined
def dot_quad(quad: tuple, columns: np.ndarray, term: int, j: int) -> simd.Vec:
    """The sum over columns j to j + 3 of each one's vector times its value of ``term``."""
    row = np.uint64(term)
    at = np.uint64(j)
    return (
        quad[0] * columns[row, at]
        + quad[1] * columns[row, at + np.uint64(1)]
        + quad[2] * columns[row, at + np.uint64(2)]
        + quad[3] * columns[row, at + np.uint64(3)]
    )
