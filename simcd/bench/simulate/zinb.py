"""Counts from ZINB-WaVE's model, calibrated on real cells."""

from typing import Any

import numpy as np
from scipy.special import expit

from simcd.bench.data.case import Case
from simcd.bench.simulate import common, mixture


def calibrate(counts: np.ndarray, threads: int) -> dict[str, Any]:
    """Fit ``counts`` (genes, cells), and summarise the parameters by normal mixtures."""
    from simcd.bench.methods.reimplemented.zinbwave import zinbwave  # It loads Numba.

    result = zinbwave(counts, np.ones((counts.shape[1], 1)), common.N_FACTORS)
    genes = np.hstack([result.beta[0], result.alpha[0], result.beta[1], result.alpha[1]])
    return {
        "genes": mixture.fit(genes, common.GENE_COMPONENTS),
        "cells": mixture.fit(result.gamma.T, 1),
        "scores": mixture.fit(result.w, common.N_CLUSTERS),
        "log_size": round(float(result.zeta), 6),
    }


def simulate(
    rng: np.random.Generator,
    calibration: dict[str, Any],
    *,
    genes: int,
    cells: int,
    zeros: float,
    log2fc: float,
    inflated: float | None = None,
    ratio: float | None = None,
    exact_nulls: bool = False,
    size_times: float = 1,
    level_sd: float | None = None,
    factor_sd: float | None = None,
    ratio_multiplies: bool = False,
    even_inflation: bool = False,
    size_sd: float = 0,
    depth_sd: float | None = None,
    inflation_sd: float | None = None,
    normal_loadings: bool = False,
    ratio_times: float = 1,
) -> Case:
    """``zeros`` and ``inflated`` are percentages of all entries; by default half are inflated.

    ``ratio`` is that of within- to between-cluster squares; by default the calibration's.
    config/README.md describes the rest.
    """
    by_gene = mixture.draw(calibration["genes"], genes, rng)[0].reshape(genes, 2, -1)
    by_cell = mixture.draw(calibration["cells"], cells, rng)[0]
    scores, clusters = mixture.draw(calibration["scores"], cells, rng)
    if ratio is not None:
        rescaled = common.with_spread_times if ratio_multiplies else common.with_ratio
        scores = rescaled(scores, clusters, ratio * ratio_times)
    threshold, sd = common.effect_scale(log2fc)
    effects = common.draw_effects(rng, genes, threshold, sd, exact_nulls=exact_nulls)
    treated = np.arange(cells) >= cells // 2
    log_depth = common.redrawn(by_cell[:, 0], depth_sd, rng)
    cell_logit = common.redrawn(by_cell[:, 1], inflation_sd, rng)
    if normal_loadings:
        by_gene[:, 0] = common.with_normal_loadings(by_gene[:, 0], rng)

    log_mean = common.log_means(by_gene[:, 0], scores, level_sd, factor_sd) + log_depth
    logit = common.log_means(by_gene[:, 1] * (not even_inflation), scores, None, None)
    logit += cell_logit
    log_mean += np.outer(effects, treated)
    inflated = zeros / 2 if inflated is None else inflated
    inflation = expit(logit + common.shift_for(lambda s: expit(logit + s).mean(), inflated))
    size = np.exp(calibration["log_size"]) * size_times
    if size_sd:
        size = size * rng.lognormal(0, size_sd, (genes, 1))

    def probability(shift: float) -> np.ndarray:
        return size / (size + np.minimum(np.exp(log_mean + shift), common.LARGEST_MEAN))

    shift = common.shift_for(
        lambda s: ((1 - inflation) * probability(s) ** size).mean(), zeros - inflated
    )
    dropped = rng.random(inflation.shape) < inflation
    counts = rng.negative_binomial(size, probability(shift)) * ~dropped
    facts = {"inflated": float(dropped.mean())}
    seen = counts.any(axis=0)  # A cell without a count would never have been sequenced.
    return common.paper_case(
        counts[:, seen],
        treated[seen],
        effects,
        threshold,
        scores[seen],
        clusters[seen],
        facts=facts,
    )
