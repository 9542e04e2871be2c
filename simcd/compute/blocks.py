"""Passes over all cells, a block at a time: in memory, from a file, or through Dask."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np
from scipy import sparse

from simcd.compute.workers import SERIAL, Workers, slices

BLOCKS_WANTED = 16
LEAST_BLOCK_CELLS = 256
MOST_BLOCK_CELLS = 2048  # The memory of larger arrays is not used again, but asked for anew.
MOST_SUMMED_CELLS = 8192  # A block's sums cost as much as its counts if it has many labels.
DASK_BLOCKS_AT_ONCE = 64
CACHED_ENTRIES = 1 << 18

Result = TypeVar("Result")
Counts = Any  # A CSR matrix of cells by genes, or `LazyCounts`.


class Margins(NamedTuple):
    cell_detected: np.ndarray
    cell_totals: np.ndarray
    gene_detected: np.ndarray
    gene_totals: np.ndarray
    gene_squares: np.ndarray


@dataclass(frozen=True, eq=False)
class LazyCounts:
    """Chosen cells and genes of a matrix that is not in memory.

    ``source`` is a Dask array, or anything else that has a shape and gives rows by slice; if it
    has a ``check``, that runs before each pass.
    """

    source: Any
    cells: np.ndarray  # increasing row numbers
    genes: np.ndarray

    @classmethod
    def of(cls, source: Any) -> "LazyCounts":
        return cls(source, np.arange(source.shape[0]), np.arange(source.shape[1]))

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.cells), len(self.genes)

    def __getitem__(self, key: Any) -> "LazyCounts":
        """``counts[cells]`` and ``counts[:, genes]``, by masks."""
        cells, genes = key if isinstance(key, tuple) else (key, slice(None))
        return replace(self, cells=self.cells[cells], genes=self.genes[genes])


def is_dask(values: Any) -> bool:
    return hasattr(values, "__dask_graph__")


def as_csr(values: Any, workers: Workers = SERIAL, *, copy: bool = True) -> sparse.csr_array:
    """In float32, with sorted, unique entries and no stored zeros."""
    with np.errstate(over="ignore"):  # What becomes infinite is refused by name.
        matrix = sparse.csr_array(values, dtype=np.float32, copy=copy)
    if not matrix.has_sorted_indices:  # As joined studies often are. Each block sorts in place.
        list(map_blocks(sparse.csr_array.sort_indices, matrix, workers=workers))
        matrix.has_sorted_indices = True
    matrix.sum_duplicates()
    if not matrix.data.all():
        matrix.eliminate_zeros()
    return with_narrow_indices(matrix)


def with_narrow_indices(matrix: sparse.csr_array) -> sparse.csr_array:
    """32-bit indices take half the memory, and kernels are compiled once for each width."""
    with suppress(ValueError):  # It has too many entries for them.
        matrix.indices, matrix.indptr = sparse.safely_cast_index_arrays(matrix, np.int32)
    return matrix


def map_blocks(
    function: Callable[..., Result],
    counts: Counts,
    *by_cell: np.ndarray,
    workers: Workers,
    stage: str = "",
    order: np.ndarray | None = None,
    most_cells: int = MOST_BLOCK_CELLS,
) -> Iterator[Result]:
    """``function(block of counts, *its rows of by_cell)`` for each block.

    Of counts in memory only the cells in ``order`` are visited, in that order, if it is given.
    """
    size = int(np.clip(counts.shape[0] // BLOCKS_WANTED, LEAST_BLOCK_CELLS, most_cells))
    if not isinstance(counts, LazyCounts):
        n_cells = counts.shape[0] if order is None else len(order)
        parts = [p if order is None else order[p] for p in slices(n_cells, size)]
        yield from workers.map(
            lambda p: function(rows_of(counts, p), *(a[p] for a in by_cell)), parts, stage
        )
        return

    def call(span: slice) -> Callable[[Any], Result]:
        part = slice(*np.searchsorted(counts.cells, [span.start, span.stop]))
        cells = counts.cells[part] - span.start
        rows = [array[part] for array in by_cell]
        return partial(_on_block, function, cells, counts.genes, rows)

    source = counts.source
    occupied = set((counts.cells // size).tolist())
    if hasattr(source, "check"):
        source.check()
    spans = [s for n, s in enumerate(slices(source.shape[0], size)) if n in occupied]
    if not is_dask(source):
        yield from workers.map(lambda span: call(span)(source[span]), spans, stage)
        return

    import dask

    pieces = source.rechunk((size, -1)).to_delayed().ravel()
    with workers.bar(stage, len(spans)) as bar:
        for batch in slices(len(spans), DASK_BLOCKS_AT_ONCE):
            tasks = [dask.delayed(call(span))(pieces[span.start // size]) for span in spans[batch]]
            yield from dask.compute(*tasks)
            bar.update(len(tasks))


def _on_block(
    function: Callable[..., Result], cells: np.ndarray, genes: np.ndarray, rows: list, values: Any
) -> Result:
    if len(cells) < values.shape[0]:
        values = (values if isinstance(values, np.ndarray) else sparse.csr_array(values))[cells]
    is_clean = isinstance(values, sparse.csr_array) and values.dtype == np.float32
    is_clean = is_clean and values.has_canonical_format and values.data.all()
    block = with_narrow_indices(values) if is_clean else as_csr(values)
    return function(columns_of(block, genes), *rows)


def rows_of(counts: sparse.csr_array, cells: slice | np.ndarray) -> sparse.csr_array:
    """A run of rows shares the matrix's memory, where SciPy would copy it entry by entry."""
    if not isinstance(cells, slice):
        return counts[cells]
    start, stop, _ = cells.indices(counts.shape[0])
    starts = counts.indptr[start : stop + 1]
    block = sparse.csr_array((len(starts) - 1, counts.shape[1]), dtype=counts.dtype)
    block.data, block.indices = (a[starts[0] : starts[-1]] for a in (counts.data, counts.indices))
    block.indptr = starts - starts[0]
    return block


def columns_of(counts: Counts, genes: np.ndarray, workers: Workers = SERIAL) -> Counts:
    """``genes`` increase. If the others have no counts, the entries only need new numbers."""
    if len(genes) == counts.shape[1]:
        return counts
    if isinstance(counts, LazyCounts) or 2 * len(genes) < counts.shape[1]:
        return counts[:, genes]
    places = np.full(counts.shape[1], -1, counts.indices.dtype)
    places[genes] = np.arange(len(genes))
    indices = np.empty_like(counts.indices)

    def renumber(part: slice) -> int:
        return places.take(counts.indices[part], out=indices[part], mode="wrap").min()

    if any(least < 0 for least in workers.map(renumber, slices(len(indices), CACHED_ENTRIES))):
        return counts[:, genes]
    return sparse.csr_array((counts.data, indices, counts.indptr), (counts.shape[0], len(genes)))


def load(counts: Counts, workers: Workers = SERIAL) -> sparse.csr_array:
    if not isinstance(counts, LazyCounts):
        return counts
    blocks = map_blocks(sparse.csr_array, counts, workers=workers, stage="Reading")
    return sparse.vstack(list(blocks), format="csr")


def margins(counts: Counts, workers: Workers = SERIAL) -> Margins:
    by_cell = []
    by_gene = np.zeros((3, counts.shape[1]))
    for own in map_blocks(_block_margins, counts, workers=workers, stage="Adding up counts"):
        by_cell.append(own[:2])
        by_gene += own[2:]
    return Margins(*map(np.concatenate, zip(*by_cell, strict=True)), *by_gene)


def _block_margins(block: sparse.csr_array) -> Margins:
    ones = np.ones(block.shape[0])
    floats = with_values(block, block.data.astype(float))
    cell_totals, gene_totals = floats @ np.ones(block.shape[1]), ones @ floats
    floats.data **= 2
    squares = ones @ floats
    floats.data[:] = 1
    return Margins(np.diff(block.indptr), cell_totals, ones @ floats, gene_totals, squares)


def sums_by(
    labels: np.ndarray,
    shape: tuple[int, int],
    add: Callable[..., None],
    counts: Counts,
    *by_cell: np.ndarray,
    workers: Workers,
    stage: str,
) -> np.ndarray:
    """(labels, kinds, genes), whose first two sizes are ``shape``. A label of -1 is left out.

    ``add(indptr, indices, data, labels, sums, *by_cell)`` adds a block's cells to such an array.
    """
    totals = np.zeros((*shape, counts.shape[1]), np.float32)
    if isinstance(counts, LazyCounts):  # Blocks without such a cell are then not read.
        is_inside = labels >= 0
        counts, labels = counts[is_inside], labels[is_inside]
        by_cell = tuple(values[is_inside] for values in by_cell)
    inside = np.flatnonzero(labels >= 0)
    for present, sums in map_blocks(
        partial(_block_sums, add, shape[1]), counts, labels, *by_cell, workers=workers, stage=stage,
        order=inside[np.argsort(labels[inside], kind="stable")], most_cells=MOST_SUMMED_CELLS,
    ):  # fmt: skip
        for label, own in zip(present, sums, strict=True):
            totals[label] += own
    return totals


def plain_sums(labels: np.ndarray, n_labels: int, counts: Counts, workers: Workers) -> np.ndarray:
    """(labels, genes)"""
    stage = "Summing cells"
    return sums_by(labels, (n_labels, 1), _add_rows, counts, workers=workers, stage=stage)[:, 0]


def detections(labels: np.ndarray, n_labels: int, counts: Counts, workers: Workers) -> np.ndarray:
    """(labels, genes): the cells that have a count."""

    def add(indptr: np.ndarray, genes: np.ndarray, values: np.ndarray, *rest: np.ndarray) -> None:
        _add_rows(indptr, genes, np.ones_like(values), *rest)

    return sums_by(labels, (n_labels, 1), add, counts, workers=workers, stage="Summing cells")[:, 0]


def _add_rows(
    indptr: np.ndarray, genes: np.ndarray, counts: np.ndarray, labels: np.ndarray, sums: np.ndarray
) -> None:
    # Rows of one label are joined into one, whose repeated entries add up as it is made dense.
    block = sparse.csr_array((counts, genes, indptr), (len(labels), sums.shape[2]))
    block = block[np.argsort(labels, kind="stable")] if np.any(np.diff(labels) < 0) else block
    starts = block.indptr[np.append(0, np.cumsum(np.bincount(labels)))]
    sparse.csr_array((block.data, block.indices, starts), sums[:, 0].shape).toarray(out=sums[:, 0])


def _block_sums(
    add: Callable[..., None],
    n_kinds: int,
    block: sparse.csr_array,
    labels: np.ndarray,
    *by_cell: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    present, local = np.unique(labels, return_inverse=True)
    sums = np.zeros((len(present), n_kinds, block.shape[1]), np.float32)
    add(block.indptr, block.indices, block.data, local, sums, *by_cell)
    return present, sums


def by_entry(block: sparse.csr_array, by_cell: np.ndarray) -> np.ndarray:
    """A cell's value for each of its stored counts."""
    return np.repeat(by_cell, np.diff(block.indptr))


def with_values(block: sparse.csr_array, values: np.ndarray) -> sparse.csr_array:
    """Other values in the places of the block's entries."""
    return sparse.csr_array((values, block.indices, block.indptr), block.shape)


def indicators(labels: np.ndarray, n_labels: int | None = None) -> sparse.csr_array:
    """(items, labels): one 1 a row."""
    shape = None if n_labels is None else (len(labels), n_labels)
    return sparse.csr_array((np.ones(len(labels)), labels, np.arange(len(labels) + 1)), shape)
