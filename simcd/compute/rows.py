"""Some cells of the counts, of which only the genes that a step needs are ever copied."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from simcd.compute import blocks
from simcd.compute.blocks import Counts, LazyCounts
from simcd.compute.jit import kernel
from simcd.compute.workers import Workers


@dataclass(frozen=True)
class Rows:
    counts: sparse.csr_array
    cells: np.ndarray  # row numbers, in any order

    @classmethod
    def of(cls, counts: Counts, cells: np.ndarray, workers: Workers) -> "Rows":
        """Counts that are not in memory are read."""
        if not isinstance(counts, LazyCounts):
            return cls(counts, np.ascontiguousarray(cells))
        ordered = np.sort(cells)
        return cls(blocks.load(counts[ordered], workers), np.searchsorted(ordered, cells))

    @classmethod
    def all(cls, counts: sparse.csr_array) -> "Rows":
        return cls(counts, np.arange(counts.shape[0]))

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.cells), self.counts.shape[1]

    def __getitem__(self, chosen: np.ndarray | slice) -> "Rows":
        return Rows(self.counts, self.cells[chosen])

    def of_genes(self, genes: np.ndarray) -> sparse.csr_array:
        """``counts[cells][:, genes]`` for distinct genes, in one pass where SciPy takes three."""
        counts = self.counts
        places = np.full(counts.shape[1], -1, counts.indices.dtype)
        places[genes] = np.arange(len(genes))
        room = np.sum(counts.indptr[self.cells + 1] - counts.indptr[self.cells]) + 1
        data, indices = np.empty(room, counts.dtype), np.empty(room, places.dtype)
        starts = np.zeros(len(self.cells) + 1, counts.indptr.dtype)
        entries = counts.indptr, counts.indices, counts.data
        _take(*entries, self.cells, places, starts, indices, data)
        taken = sparse.csr_array((len(self.cells), len(genes)), dtype=counts.dtype)
        # The room that is left over was never touched, and so takes no memory.
        taken.data, taken.indices, taken.indptr = data[: starts[-1]], indices[: starts[-1]], starts
        return taken


@kernel
def _take(
    indptr: np.ndarray,
    genes: np.ndarray,
    counts: np.ndarray,
    cells: np.ndarray,
    places: np.ndarray,
    new_indptr: np.ndarray,
    new_genes: np.ndarray,
    new_counts: np.ndarray,
) -> None:
    """Every entry is written, and one without a place is overwritten, so no branch is guessed."""
    n = np.uint64(0)
    for row in range(len(cells)):
        for entry in range(np.uint64(indptr[cells[row]]), np.uint64(indptr[cells[row] + 1])):
            place = places[np.uint32(genes[entry])]
            new_genes[n] = place
            new_counts[n] = counts[entry]
            n += np.uint64(place >= 0)
        new_indptr[row + 1] = n
