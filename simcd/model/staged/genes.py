"""The second stage: each gene's regression on the design and the cells' states."""

from dataclasses import dataclass

import numpy as np

from simcd.model import variances
from simcd.model.staged import newton
from simcd.model.staged.newton import Regressors

MOST_ROUNDS = 8
TOLERANCE = 0.5  # A gene has settled when a step gains less than this much chi-squared.
DISPERSIONS = np.geomspace(0.003, 50, 36)


@dataclass(frozen=True)
class GeneProblem:
    """What all genes share. The cells are in the order of the regressors' bins."""

    regressors: Regressors  # the design, then the states
    precision: np.ndarray
    cell_effects: np.ndarray  # (cells, M): the log depth, and the gene design's coefficients
    traced: int  # the coefficient whose path is kept


def fit_genes(
    problem: GeneProblem, counts: np.ndarray, gene_design: np.ndarray
) -> dict[str, np.ndarray]:
    """Arrays with a row for each of the genes of ``counts`` (genes, cells)."""
    regressors, n = problem.regressors, len(counts)
    depth = np.exp(problem.cell_effects[:, 0]).sum()
    coefficients = np.zeros((n, len(problem.precision)))
    coefficients[:, 0] = np.log((counts.sum(axis=1) + 0.1) / depth)
    size = np.full((n, 1), 2, np.float32)
    level = (coefficients[:, :1] - np.log(size)).astype(np.float32)
    logit = level + problem.cell_effects[:, 0]
    if gene_design.shape[1] > 1:
        logit += gene_design[:, 1:].astype(np.float32) @ problem.cell_effects[:, 1:].T

    found = {
        "coefficients": coefficients,
        "evidence": np.empty((n, 4)),
        "settled": np.zeros(n, bool),
    }
    found["path"] = np.tile(coefficients[:, problem.traced, None], MOST_ROUNDS + 1).astype(
        np.float32
    )
    active = np.arange(n)
    for round_ in range(1, MOST_ROUNDS + 1):
        own = coefficients[active]
        variance, gain = newton.newton_steps(
            counts, size, logit, regressors, own, problem.precision, 2
        )
        evidence = newton.dispersion_evidence(counts, size, logit)
        # Each coefficient that the data decide takes one counting cell's worth of the residuals.
        fitted = np.sum(1 - variance * problem.precision, axis=1)
        evidence[0] /= np.maximum(1 - fitted / evidence[3], 0.5)
        coefficients[active], found["evidence"][active] = own, evidence.T
        found["path"][active, round_:] = own[:, problem.traced, None]
        new_size = newton.rough_size(evidence)[:, None]
        # The size matters only to a gene whose means come near it.
        misweighted = np.abs(np.log(new_size / size))[:, 0] * np.minimum(
            evidence[2] / evidence[1] / new_size[:, 0], 1
        )
        moving = (gain > TOLERANCE) | (misweighted > 0.25)
        found["settled"][active] = ~moving
        if not moving.any():
            break
        logit = logit[moving] + np.log(size / new_size)[moving]
        active, counts, size = active[moving], counts[moving], new_size[moving]
    return found


def log_sizes(evidence: np.ndarray, totals: np.ndarray) -> np.ndarray:
    """Shrink the dispersions along a trend, taking squared residuals as scaled chi-squared."""
    squares, means, mean_squares, df = evidence.T[..., None]
    expected = means + DISPERSIONS * mean_squares
    log_likelihood = -0.5 * df * (squares / expected + np.log(expected / means))
    weights = variances.posterior(
        log_likelihood, DISPERSIONS, np.log(totals)[:, None], totals, typical=0.3
    )
    return -np.log(weights @ DISPERSIONS)
