"""A map of one cluster by itself, in which its own differences choose the genes and the factors."""

import numpy as np
from scipy import sparse

from simcd.model import align
from simcd.model.batches import Batches
from simcd.model.staged import factors
from simcd.workers import Workers

# Half of what all cells get, since one cluster has far fewer ways to differ.
GENES, ROUNDS = factors.INFORMATIVE_GENES // 2, factors.ROUNDS // 2


def submap(
    counts: sparse.csr_matrix, depth: np.ndarray, batches: Batches, seed: int, workers: Workers
) -> np.ndarray:
    """(cells, K), by the same steps as the map of all cells."""
    depth = depth / depth.mean()
    genes = factors.informative_genes(counts, depth, workers, GENES)
    dense, by_gene = factors.dense_columns(counts, genes, workers)
    rng, intercept = np.random.default_rng(seed), np.ones((len(genes), 1))
    state = factors.start(dense, depth, intercept, None, rng, workers)
    for round_ in range(ROUNDS):
        state = factors.improve(state, dense, by_gene, depth, 1, round_ == 0, workers)
    return align.without_response(align.aligned(state.cells[:, 1:], batches, seed), batches.design)
