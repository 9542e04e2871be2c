"""Coarse cell types, found once before sampling.

The counts cannot tell a change in the cell types' shares from a change within the types: both
move the mean score. Strata draw that line. Cells are compared within their stratum, so a change
between strata is composition and a shift common to all strata is differential expression.
"""

import warnings

import numpy as np
from scipy import sparse
from sklearn.cluster import KMeans
from sklearn.exceptions import ConvergenceWarning

from simcd.compute.blocks import indicators

MAX_STRATA = 20
MIN_CELLS_PER_STRATUM = 15
MAX_TRAINING_CELLS = 5000
PATIENCE = 4


def find_strata(
    scores: np.ndarray, shift_design: sparse.csr_array, rng: np.random.Generator
) -> np.ndarray:
    """Label ``scores`` (cells, K), allowing for shifts with the columns of ``shift_design``.

    The search goes from coarse to fine, each step starting from the last one's shifts, so a
    condition's shift is removed before it could be taken for a cell type.
    """
    labels = best_labels = np.zeros(len(scores), np.int64)
    corrected, best = _remove_shifts(scores, shift_design, labels)
    best_count = 1
    training = rng.permutation(len(scores))[:MAX_TRAINING_CELLS]
    for count in range(2, min(MAX_STRATA, len(scores) // MIN_CELLS_PER_STRATUM) + 1):
        for _ in range(3):
            means = KMeans(count, n_init=3, random_state=int(rng.integers(2**31)))
            with warnings.catch_warnings():  # Duplicate cells only mean fewer strata.
                warnings.simplefilter("ignore", ConvergenceWarning)
                labels = means.fit(corrected[training]).predict(corrected)
            labels = np.unique(labels, return_inverse=True)[1]
            corrected, evidence = _remove_shifts(scores, shift_design, labels)
        if evidence > best:
            best = evidence
            best_labels = labels
            best_count = count
        elif count >= best_count + PATIENCE:
            break
    return best_labels


def _remove_shifts(
    scores: np.ndarray, shift_design: sparse.csr_array, labels: np.ndarray
) -> tuple[np.ndarray, float]:
    """The scores less their shifts within strata, and the strata's ICL criterion.

    The integrated completed likelihood of a normal mixture with one covariance rewards gaps
    between groups, and does not split a single cloud.
    """
    n_cells, n_factors = scores.shape
    n_shifts = shift_design.shape[1]
    sizes = np.bincount(labels)
    design = sparse.hstack([shift_design, indicators(labels)], format="csr")
    ridge = np.diag(np.repeat([1e-2, 0], [n_shifts, len(sizes)]))
    coefficients = np.linalg.solve((design.T @ design).toarray() + ridge, design.T @ scores)
    residuals = scores - design @ coefficients
    covariance = residuals.T @ residuals / n_cells + 1e-6 * np.eye(n_factors)
    evidence = -n_cells * np.linalg.slogdet(covariance)[1] / 2 + sizes @ np.log(sizes / n_cells)
    evidence -= len(sizes) * (n_factors + 1) * np.log(n_cells) / 2
    return scores - shift_design @ coefficients[:n_shifts], float(evidence)
