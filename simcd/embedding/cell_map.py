"""The map and the parameters behind it, in one form for every engine."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from simcd.compute.blocks import margins

CHECKED_CELLS = 500


@dataclass(frozen=True)
class Rounds:
    """The course of the factor model's fit."""

    movement: np.ndarray  # (rounds,): how far each moved the informative genes' log means
    settled: np.ndarray  # for each training cell, whether its last step was within its error
    is_judged: bool = True  # Fits of formats 2 and 3 ran a fixed number of rounds.


@dataclass(frozen=True)
class GeneModel:
    """log mean = design . coefficients + scores . loadings + cell_effects . gene design"""

    loadings: np.ndarray  # (genes, K)
    coefficients: np.ndarray  # (P, genes)
    gene_log_size: np.ndarray  # (genes,)
    zeros: np.ndarray  # (2, genes): the share of zeros, observed and predicted
    variance: np.ndarray  # (2, genes): likewise
    path: np.ndarray | None = None  # (genes, rounds): the first coefficient, in each round


@dataclass(frozen=True)
class CellMap:
    """Posterior means or modes."""

    scores: np.ndarray  # (cells, K), on principal axes
    factor_signal: np.ndarray  # (K,): the share of a factor's variance that is not posterior noise
    cell_effects: np.ndarray  # (cells, M)
    cell_log_size: np.ndarray  # (cells,)
    rounds: Rounds | None = None  # None for a sampler's map, and for the user's own
    genes: GeneModel | None = None  # No test needs it, so it is left until it is wanted.


def principal_axes(scores: np.ndarray) -> np.ndarray:
    """(K, K): the axes as columns, by decreasing variance."""
    return np.linalg.eigh(scores.T @ scores)[1][:, ::-1]


def checked_cells(n_cells: int, rng: np.random.Generator) -> np.ndarray:
    return np.sort(rng.permutation(n_cells)[:CHECKED_CELLS])


def predictions(
    counts: sparse.csr_array, fits: list[tuple[np.ndarray, np.ndarray]]
) -> dict[str, np.ndarray]:
    """Each gene's zeros and variance in some cells, beside the mean of what ``fits`` expect.

    A fit is the log means (cells, genes) and the log sizes.
    """
    n_cells, n_genes = counts.shape
    zeros, variance = np.zeros((2, n_genes))
    for log_mean, log_size in fits:
        mean = np.exp(log_mean)
        size = np.exp(log_size)
        odds = mean / size
        variance += (mean * (1 + odds + mean)).mean(axis=0) - mean.mean(axis=0) ** 2
        zeros += np.exp(-size * np.log1p(odds)).mean(axis=0)
    detected, first, second = (total / n_cells for total in margins(counts)[2:])
    return {
        "zeros": np.stack([1 - detected, zeros / len(fits)]),
        "variance": np.stack([second - first**2, variance / len(fits)]),
    }
