"""Empirical Bayes for a variance that each gene has: a prior learnt from all genes, on a grid."""

import numpy as np
from scipy import optimize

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
    log_likelihood = log_likelihood - log_likelihood.max(axis=1, keepdims=True)
    likelihood = np.exp(np.maximum(log_likelihood, -60), dtype=np.float32)
    # Only a likelihood that rules out part of the grid teaches anything.
    useful = np.flatnonzero(log_likelihood.min(axis=1) < -2)
    chosen = useful[np.rint(totals[useful]) % (1 + len(useful) // LEARNING_GENES) == 0]
    useful = chosen if len(chosen) else np.arange(len(totals))
    centre, spread = covariates[useful].mean(axis=0), covariates[useful].std(axis=0) + 1e-6
    features = np.column_stack(
        [np.ones(len(covariates)), np.clip((covariates - centre) / spread, -3, 3)]
    )
    logs, inverses = np.log(grid).astype(np.float32), (1 / grid).astype(np.float32)

    def prior(parameters: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        scale = np.exp(np.clip(rows @ parameters[1:], logs[0], logs[-1]), dtype=np.float32)[:, None]
        ratio = scale * inverses
        density = np.exp(
            -0.5 * float(np.exp(parameters[0])) * np.minimum(ratio + logs - np.log(scale) - 1, 30)
        )
        return density / density.sum(axis=1, keepdims=True), ratio

    means = np.array([np.log(df[0]), np.log(typical), *np.zeros(covariates.shape[1])])
    sds = np.array([df[1], 1.5, *np.full(covariates.shape[1], TREND_SD)])
    rows, evidence = features[useful], likelihood[useful].astype(float)

    def loss(parameters: np.ndarray) -> tuple[float, np.ndarray]:
        density, ratio = prior(parameters, rows)
        joint = density * evidence + 1e-300
        total = joint.sum(axis=1, keepdims=True)
        pull = (joint / total - density) * (0.5 * np.exp(parameters[0]))
        by_gene = np.vecdot(pull, ratio)
        slope = np.append(by_gene.sum() + pull.sum(axis=0) @ logs, by_gene @ rows)
        apart = (parameters - means) / sds
        return apart @ apart / 2 - np.log(total).sum(), slope + apart / sds

    bounds = [(0, np.log(30)), (logs[0], logs[-1]), *[(-3, 3)] * covariates.shape[1]]
    options = {"ftol": 1e-5, "maxfun": 40}
    best = optimize.minimize(loss, means, jac=True, bounds=bounds, options=options).x
    joint = prior(best, features)[0] * likelihood + np.float32(1e-37)
    return joint / joint.sum(axis=1, keepdims=True)
