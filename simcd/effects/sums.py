"""One pass over the cells: each gene's counts, and what the model expects, summed by label.

These are pseudobulk sums with an offset for each gene, which knows the cells' states.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from simcd.blocks import Counts, map_blocks
from simcd.model.posterior import Posterior
from simcd.model.staged.newton import odds_of
from simcd.workers import Workers, slices

TILE_ENTRIES = 1_000_000


class Sums(NamedTuple):
    """(labels, genes). The weights, 1 / (1 + mean / size), make ``observed`` Poisson-like."""

    observed: np.ndarray
    expected: np.ndarray
    counts: np.ndarray  # unweighted
    detected: np.ndarray  # cells with a count


def sum_by(
    labels: np.ndarray,
    n_labels: int,
    counts: Counts,
    designs: tuple[np.ndarray, np.ndarray],
    posterior: Posterior,
    workers: Workers,
) -> Sums:
    """``designs`` are those of the cells and of the genes. A label of -1 is left out."""
    by_cell = [
        designs[0],
        posterior.states,
        posterior.cell_effects,
        -posterior.cell_log_size[:, None],
    ]
    by_gene = [posterior.coefficients.T, posterior.state_loadings, designs[1]]
    genes = np.hstack([*by_gene, np.ones((counts.shape[1], 1))], dtype=np.float32)
    genes[:, 0] -= posterior.gene_log_size
    parts = map_blocks(
        partial(
            _block_sums,
            np.ascontiguousarray(genes.T),
            np.exp(posterior.gene_log_size, dtype=np.float32),
        ),
        counts,
        np.hstack(by_cell, dtype=np.float32),
        labels,
        workers=workers,
        stage="Summing cells",
        order=np.argsort(labels, kind="stable")[np.sum(labels < 0) :],
    )
    totals = np.zeros((len(Sums._fields), n_labels, counts.shape[1]), np.float32)
    for present, sums in parts:
        totals[:, present] += sums
    return Sums(*totals)


def _block_sums(
    genes: np.ndarray,
    gene_size: np.ndarray,
    block: sparse.csr_matrix,
    cells: np.ndarray,
    labels: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    order = np.argsort(labels, kind="stable")[np.sum(labels < 0) :]
    if len(order) < len(labels) or np.any(np.diff(order) != 1):
        block, cells, labels = block[order], cells[order], labels[order]
    present, local = np.unique(labels, return_inverse=True)
    n_genes = block.shape[1]
    sums = np.zeros((len(Sums._fields), len(present), n_genes), np.float32)
    height = max(16, TILE_ENTRIES // n_genes)
    buffer = np.empty((2, height, n_genes), np.float32)
    for part in slices(len(labels), height):
        odds, divisor = buffer[:, : part.stop - part.start]
        np.matmul(cells[part], genes, out=odds)
        odds_of(odds, odds)
        odds /= np.add(odds, 1, out=divisor)

        starts = block.indptr[part.start : part.stop + 1]
        values, columns = (a[starts[0] : starts[-1]] for a in (block.data, block.indices))
        lengths, starts = np.diff(starts), starts - starts[0]
        weighted = values / divisor.take(
            np.repeat(np.arange(len(odds)) * n_genes, lengths) + columns
        )
        # Each cell's depth is set again from all its genes, with no say for a few abundant ones.
        totals = np.add.reduceat(weighted, starts[:-1])  # No fitted cell is empty.
        depth = (totals / np.maximum(odds @ gene_size, 1e-20)).astype(np.float32)

        span = slice(local[part.start], local[part.stop - 1] + 1)
        own = local[part] - span.start
        sums[1, span] += ((own == np.arange(own[-1] + 1)[:, None]) * depth) @ odds
        slots = np.repeat(own * n_genes, lengths) + columns
        for total, entries in ((sums[0], weighted), (sums[2], values), (sums[3], np.float32(1))):
            np.add.at(total[span].reshape(-1), slots, entries)
    sums[1] *= gene_size
    return present, sums
