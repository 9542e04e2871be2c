"""Empirical Bayes for a variance that each gene has: a prior learnt from all genes, on a grid."""

import numpy as np
from scipy import optimize

from simcd.compute.elementary import F, exp
from simcd.compute.jit import vectorised

LEARNING_GENES = 1000
TREND_SD = 1.0


def posterior(
    log_likelihood: np.ndarray,
    grid: np.ndarray,
    covariates: np.ndarray,
    totals: np.ndarray,
    typical: float,
    df: tuple[float, float] = (4, 0.6),
) -> np.ndarray:
    """(genes, grid): the posterior under a scaled inverse chi-squared prior.

    The prior's log scale is linear in ``covariates`` (genes, n), and near ``typical`` if the genes
    say little. ``df`` is the median and the log sd of the prior on its degrees of freedom.
    ``grid`` is evenly spaced in logs. The genes' ``totals`` choose those that teach the prior, so
    that their order does not.
    """
    by_point = np.ascontiguousarray(log_likelihood.T)
    by_point = (by_point - by_point.max(axis=0)).astype(F, copy=False)
    # Only a likelihood that rules out part of the grid teaches anything.
    useful = np.flatnonzero(by_point.min(axis=0) < -2)
    chosen = useful[np.rint(totals[useful]) % (1 + len(useful) // LEARNING_GENES) == 0]
    useful = chosen if len(chosen) else np.arange(len(totals))
    centre = covariates[useful].mean(axis=0)
    spread = covariates[useful].std(axis=0) + 1e-6
    features = np.column_stack(
        [np.ones(len(covariates)), np.clip((covariates - centre) / spread, -3, 3)]
    )
    logs = np.log(grid, dtype=F)
    rows = features[useful]
    evidence = by_point.take(useful, axis=1)
    means = np.array([np.log(df[0]), np.log(typical), *np.zeros(covariates.shape[1])])
    sds = np.array([df[1], 1.5, *np.full(covariates.shape[1], TREND_SD)])

    def update(parameters: np.ndarray, rows: np.ndarray, evidence: np.ndarray) -> tuple:
        log_scale = np.clip(rows @ parameters[1:], logs[0], logs[-1]).astype(F)
        return _bayes(evidence, logs, log_scale, F(np.exp(parameters[0]) / 2))

    def loss(parameters: np.ndarray) -> tuple[float, np.ndarray]:
        sums = update(parameters, rows, evidence)[1].astype(float)
        by_scale, by_df = sums[1, 1:] / sums[1, 0] - sums[0, 1:] / sums[0, 0]
        slope = np.append(by_df.sum(), by_scale @ rows) * np.exp(parameters[0]) / 2
        apart = (parameters - means) / sds
        return apart @ apart / 2 - np.log(sums[1, 0] / sums[0, 0]).sum(), slope + apart / sds

    bounds = [(0, np.log(30)), (logs[0], logs[-1]), *[(-3, 3)] * covariates.shape[1]]
    options = {"ftol": 1e-5, "maxfun": 40}
    best = optimize.minimize(loss, means, jac=True, bounds=bounds, options=options).x
    joint, sums = update(best, features, by_point)
    joint /= sums[1, 0]
    return joint.T


@vectorised
def _bayes(
    log_likelihood: np.ndarray, logs: np.ndarray, log_scale: np.ndarray, half_df: F
) -> tuple[np.ndarray, np.ndarray]:
    """The prior times the likelihood (grid, genes), and sums over the grid (2, 3, genes).

    They are of the prior and of that product: alone, times the scale over the variance, and times
    the prior's exponent.
    """
    n_genes = len(log_scale)
    joint = np.empty(log_likelihood.shape, F)
    sums = np.zeros((2, 3, n_genes), F)
    prior = np.empty(n_genes, F)
    ratio = np.empty(n_genes, F)
    exponent = np.empty(n_genes, F)
    for point in range(len(logs)):
        own = log_likelihood[point]
        product = joint[point]
        at = logs[point]
        for g in range(n_genes):
            ratio[g] = exp(log_scale[g] - at)
        for g in range(n_genes):
            exponent[g] = min(ratio[g] + at - log_scale[g] - F(1), F(30))
        for g in range(n_genes):
            prior[g] = exp(-half_df * exponent[g])
        for g in range(n_genes):  # Where the two disagree, neither may underflow.
            root = exp((max(own[g], F(-60)) - half_df * exponent[g]) / F(2))
            product[g] = root * root
        for kind in range(2):
            weight = product if kind else prior
            plain = sums[kind, 0]
            by_ratio = sums[kind, 1]
            by_exponent = sums[kind, 2]
            for g in range(n_genes):
                plain[g] += weight[g]
                by_ratio[g] += weight[g] * ratio[g]
                by_exponent[g] += weight[g] * exponent[g]
    return joint, sums
