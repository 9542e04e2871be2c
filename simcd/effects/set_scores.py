"""Tests of gene sets, on one score for each set and sample.

A set's genes rise and fall together between donors. That is in the spread of its scores, so the
error rate comes from the samples, as it does in limma's fry. As in camera, a set must also stand
out from sets drawn at random, which one changed gene would else carry.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from simcd.compute import variances
from simcd.effects.likelihood_ratios import Estimate
from simcd.effects.normal_model import MixedModel

GRID = np.geomspace(1e-6, 1, 30)  # of the variance that a set's genes share between samples
TYPICAL_VARIANCE = 0.03**2  # where its search starts
# Sets overlap, so their likeness to each other says little. The prior on their variances gets the
# weight of one sample, which is the least that a proper prior can have.
PRIOR_DF = (1, 0.01)


def set_scores(
    members: sparse.csr_array, observed: np.ndarray, expected: np.ndarray, dispersion: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The scores and their counting noise (units, sets), and the weighted counts that are due.

    ``observed`` and ``expected`` are (units, genes), and agree in each gene's total. A score is
    the log of their ratio, over the set's genes and against that over all other genes. A gene's
    weight is its mean over its variance, so the sum's own noise is that of a Poisson count.
    """
    weights = 1 / (1 + dispersion * expected)
    own = np.vstack([observed * weights, expected * weights])
    inside = (members @ own.T).T.astype(float)
    outside = np.maximum(own.sum(axis=1, dtype=float)[:, None] - inside, 0)
    (seen, due) = np.split(inside + 0.5, 2)
    (rest_seen, rest_due) = np.split(outside + 0.5, 2)
    return np.log(seen / due * rest_due / rest_seen), 1 / due + 1 / rest_due, own[len(seen) :]


def score_tests(
    members: sparse.csr_array,
    observed: np.ndarray,
    expected: np.ndarray,
    dispersion: np.ndarray,
    model: MixedModel,
    hypotheses: Sequence[tuple[np.ndarray, Estimate]],
) -> list[np.ndarray]:
    """For each hypothesis and its genes' estimates, (3, sets): the change, its sd, and z."""
    scores, noise, due = set_scores(members, observed, expected, dispersion)
    by_gene = due.sum(axis=0, dtype=float)
    grid = GRID if model.is_replicated else GRID[:1]
    fit = model.fit(scores, noise, grid)
    posterior = np.ones((scores.shape[1], 1))
    if model.is_replicated:
        totals = members @ by_gene + len(due) / 2
        trend = np.log(totals)[:, None]
        posterior = variances.posterior(
            fit.log_likelihood, grid, trend, totals, TYPICAL_VARIANCE, PRIOR_DF
        )
    concentration = (members @ by_gene**2) / (members @ by_gene) ** 2
    found = []
    for contrasts, genes in hypotheses:
        spread = max(np.average(genes.mean**2 - genes.sd**2, weights=by_gene), 0)
        found.append(fit.test(contrasts, posterior, spread * concentration))
    return found
