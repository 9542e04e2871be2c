"""The paper's score: the symmetric Kullback-Leibler divergence of two sets of draws."""

import numpy as np

BINS = 99
EPSILON = 1e-10


def kl_of_change(baseline: np.ndarray, change: np.ndarray) -> np.ndarray:
    """The score from draws (draws, genes) of a log level and of its change."""
    return symmetric_kl(np.exp(baseline), np.exp(np.minimum(baseline + change, 700)))


def symmetric_kl(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """For two arrays (draws, genes), the score of each gene.

    The paper states no bins; these are its program's. They span the pooled quartiles widened by
    1.5 times their distance, and are closed on the right. Empty bins dominate the sum, so it
    depends on the number of draws and saturates near 41.
    """
    q1, q3 = np.quantile(np.concatenate([first, second]), [0.25, 0.75], axis=0)
    low = np.maximum(q1 - 1.5 * (q3 - q1), 0)
    high = q3 + 1.5 * (q3 - q1)
    width = np.where(high > low, high - low, 1) / BINS
    n_genes = first.shape[1]

    def shares(draws: np.ndarray) -> np.ndarray:
        bins = np.ceil((draws - low) / width) - 1
        inside = (bins >= 0) & (bins < BINS)
        slots = (bins + BINS * np.arange(n_genes))[inside].astype(int)
        counts = np.bincount(slots, minlength=BINS * n_genes).reshape(n_genes, BINS)
        return counts / np.maximum(counts.sum(axis=1, keepdims=True), 1) + EPSILON

    f1 = shares(first)
    f2 = shares(second)
    return ((f1 - f2) * np.log(f1 / f2)).sum(axis=1)
