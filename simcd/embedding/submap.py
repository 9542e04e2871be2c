"""A map of one cluster by itself, in which its own differences choose the genes and the factors."""

import numpy as np

from simcd.compute.rows import Rows
from simcd.compute.workers import Workers
from simcd.embedding import align, factors
from simcd.embedding.batches import Batches
from simcd.embedding.informative import informative_genes

# Less than all cells get, since one cluster has far fewer ways to differ.
GENES = factors.INFORMATIVE_GENES // 2
GENE_STEPS = (factors.FIRST_GENE_STEPS, 1)  # in each round


def submap(
    rows: Rows,
    depth: np.ndarray,
    batches: Batches | None,
    seed: int,
    workers: Workers,
) -> np.ndarray:
    """(cells, K), by the same steps as the map of all cells."""
    depth = depth / depth.mean()
    counts = rows.of_genes(informative_genes(rows, depth, GENES, workers))
    rng = np.random.default_rng(seed)
    intercept = np.ones((counts.shape[1], 1))
    state = factors.start(counts, depth, intercept, None, rng, workers)
    tiles = factors.Tiles.of(counts, state.cells[:, 1:], workers)
    for n_steps in GENE_STEPS:
        state = factors.improve(state, tiles, depth, 1, n_steps, workers)
    if batches is None:
        return state.cells[:, 1:]
    return align.aligned(state.cells[:, 1:], batches, counts, seed)
