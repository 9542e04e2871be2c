"""Clusters of cells, as ZINB-WaVE's authors simulate them (Risso et al. 2018).

Real genes keep their fitted parameters and their own dispersions. The cells are drawn once, so
replicates differ only in their counts, and ``ratio`` multiplies the clusters' spread.
"""

from typing import Any

import numpy as np
from scipy import stats
from scipy.special import log_expit

from simcd.bench.data.case import Case
from simcd.bench.simulate import common, mixture, zinb

LEAST_COUNT = LEAST_CELLS = 5  # A gene needs over five counts in five cells.
LOG_SIZES = np.linspace(-2, 5, 36)  # among which each gene's is chosen


def calibrate(counts: np.ndarray, threads: int) -> dict[str, Any]:
    """Fit ``counts`` (genes, cells). A gene's size is the likeliest, given the rest of the fit."""
    from simcd.bench.methods.reimplemented.zinbwave import zinbwave  # It loads Numba.

    counts = counts[(counts > LEAST_COUNT).sum(axis=1) >= LEAST_CELLS]
    counts = counts[:, counts.any(axis=0)]
    intercept = np.ones((counts.shape[1], 1))
    result = zinbwave(counts, intercept, common.N_FACTORS)
    log_mean, logit = result.predictors(intercept)

    def log_likelihood(size: float) -> np.ndarray:
        drawn = stats.nbinom.logpmf(counts, size, size / (size + np.exp(log_mean)))
        dropped = np.where(counts == 0, log_expit(logit), -np.inf)
        return np.logaddexp(drawn + log_expit(-logit), dropped).sum(axis=1)

    best = np.argmax([log_likelihood(size) for size in np.exp(LOG_SIZES)], axis=0)
    genes = np.hstack([result.beta[0], result.alpha[0], result.beta[1], result.alpha[1]])
    return {
        "genes": np.round(genes, 3).tolist(),
        "log_sizes": np.round(LOG_SIZES[best], 3).tolist(),
        "cells": mixture.fit(result.gamma.T, 1),
        "scores": mixture.fit(result.w, common.N_CLUSTERS),
    }


def simulate(
    rng: np.random.Generator,
    calibration: dict[str, Any],
    *,
    genes: int,
    cells: int,
    zeros: float,
    log2fc: float,
    ratio: float = 1,
    inflated_share: float = 0.5,
    least_ratio: float | None = None,
    factor_sd: float | None = None,
    even_inflation: bool = False,
) -> Case:
    """``least_ratio`` is that of within- to between-cluster squares, which ``ratio`` multiplies."""
    once = np.random.default_rng(0)
    n_real = len(calibration["genes"])
    chosen = once.choice(n_real, genes, replace=genes > n_real)
    by_gene = np.array(calibration["genes"])[chosen].reshape(genes, 2, -1)
    size = np.exp(calibration["log_sizes"])[chosen, None]
    log_depth, cell_logit = mixture.draw(calibration["cells"], cells, once)[0].T
    scores, clusters = mixture.draw(calibration["scores"], cells, once)
    if least_ratio is not None:
        scores = common.with_ratio(scores, clusters, least_ratio)
    scores = common.with_spread_times(scores, clusters, ratio)
    threshold, sd = common.effect_scale(log2fc)
    effects = common.draw_effects(once, genes, threshold, sd, exact_nulls=False)
    treated = np.arange(cells) >= cells // 2

    log_mean = common.log_means(by_gene[:, 0], scores, None, factor_sd) + log_depth
    log_mean += np.outer(effects, treated)
    logit = common.log_means(by_gene[:, 1] * (not even_inflation), scores, None, None) + cell_logit
    counts, facts = zinb.draw_counts(
        rng, log_mean, logit, size, zeros, zeros * inflated_share, True
    )
    return common.paper_case(counts, treated, effects, threshold, scores, clusters, facts=facts)
