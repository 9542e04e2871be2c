"""What a fit keeps, in one form for every engine."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from simcd.blocks import margins

CHECKED_CELLS = 500


@dataclass(frozen=True)
class Draws:
    """A sampler's record. Draws have the axes (chains, draws, ...)."""

    effects: np.ndarray  # draws of (P, genes)
    effect_precision: np.ndarray  # draws of (P,)
    log_means: np.ndarray  # draws of a spread of entries of the fitted matrix
    log_size: np.ndarray  # draws of the mean log size in the most abundant tenth of genes
    sample_df: np.ndarray  # draws of (groupings,)
    sample_sd: np.ndarray  # (groupings, genes)
    information: np.ndarray  # (genes,): what one cell tells of the log mean, as a precision


@dataclass(frozen=True)
class Steps:
    """The staged engine's record."""

    movement: np.ndarray  # (rounds,): how far each round moved the informative genes' log means
    settled: np.ndarray  # for a sample of genes, whether their Newton steps came to rest


@dataclass(frozen=True)
class GeneModel:
    """log mean = design . coefficients + scores . loadings + cell_effects . gene design"""

    loadings: np.ndarray  # (genes, K)
    coefficients: np.ndarray  # (P, genes)
    gene_log_size: np.ndarray  # (genes,)
    zeros: np.ndarray  # (2, genes): the share of zeros, observed and predicted
    variance: np.ndarray  # (2, genes): likewise
    path: np.ndarray | None = None  # (genes, rounds): the staged engine's first coefficient


@dataclass(frozen=True)
class Posterior:
    """Posterior means or modes."""

    scores: np.ndarray  # (cells, K), on principal axes
    factor_signal: np.ndarray  # (K,): the share of a factor's variance that is not posterior noise
    cell_effects: np.ndarray  # (cells, M)
    cell_log_size: np.ndarray  # (cells,)
    trace: Draws | Steps
    genes: GeneModel | None  # No test needs it, so the staged engine leaves it until it is wanted.


def principal_axes(scores: np.ndarray) -> np.ndarray:
    """(K, K): the axes as columns, by decreasing variance."""
    return np.linalg.eigh(scores.T @ scores)[1][:, ::-1]


def checked_cells(n_cells: int, rng: np.random.Generator) -> np.ndarray:
    return np.sort(rng.permutation(n_cells)[:CHECKED_CELLS])


def predictions(
    counts: sparse.csr_matrix, fits: list[tuple[np.ndarray, np.ndarray]]
) -> dict[str, np.ndarray]:
    """Each gene's zeros and variance in some cells, beside the mean of what ``fits`` expect.

    A fit is the log means (cells, genes) and the log sizes.
    """
    n_cells, n_genes = counts.shape
    zeros, variance = np.zeros((2, n_genes))
    for log_mean, log_size in fits:
        mean, size = np.exp(log_mean), np.exp(log_size)
        odds = mean / size
        variance += (mean * (1 + odds + mean)).mean(axis=0) - mean.mean(axis=0) ** 2
        zeros += np.exp(-size * np.log1p(odds)).mean(axis=0)
    detected, first, second = (total / n_cells for total in margins(counts)[2:])
    return {
        "zeros": np.stack([1 - detected, zeros / len(fits)]),
        "variance": np.stack([second - first**2, variance / len(fits)]),
    }
