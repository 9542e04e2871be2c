"""A map of one cluster by itself, in which its own differences choose the genes and the factors."""

import numpy as np
from scipy import sparse

from simcd.model import align
from simcd.model.batches import Batches
from simcd.model.staged import factors
from simcd.model.staged.informative import informative_genes
from simcd.workers import Workers

# Less than all cells get, since one cluster has far fewer ways to differ.
GENES, GENE_STEPS = factors.INFORMATIVE_GENES // 2, factors.GENE_STEPS[:2]


def submap(
    counts: sparse.csr_matrix, depth: np.ndarray, batches: Batches, seed: int, workers: Workers
) -> np.ndarray:
    """(cells, K), by the same steps as the map of all cells."""
    depth = depth / depth.mean()
    counts = counts[:, informative_genes(counts, depth, GENES)]
    rng, intercept = np.random.default_rng(seed), np.ones((counts.shape[1], 1))
    state = factors.start(counts, depth, intercept, None, rng, workers)
    tiles = factors.Tiles.of(counts, state.cells[:, 1:], workers)
    for n_steps in GENE_STEPS:
        state = factors.improve(state, tiles, depth, 1, n_steps, workers)
    return align.without_response(align.aligned(state.cells[:, 1:], batches, seed), batches.design)
