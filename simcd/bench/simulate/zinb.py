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
    even_inflation: bool = False,
    drawn_zeros_are_real: bool = False,
    depth_sd: float | None = None,
    inflation_sd: float | None = None,
    normal_loadings: bool = False,
) -> Case:
    """``zeros`` and ``inflated`` are percentages of all entries; by default half are inflated.

    ``ratio`` is that of within- to between-cluster squares; by default the calibration's.
    config/README.md describes the rest.
    """
    by_gene = mixture.draw(calibration["genes"], genes, rng)[0].reshape(genes, 2, -1)
    by_cell = mixture.draw(calibration["cells"], cells, rng)[0]
    scores, clusters = mixture.draw(calibration["scores"], cells, rng)
    if ratio is not None:
        scores = common.with_ratio(scores, clusters, ratio)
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
    size = np.exp(calibration["log_size"]) * size_times
    counts, facts = draw_counts(rng, log_mean, logit, size, zeros, inflated, drawn_zeros_are_real)
    return common.paper_case(counts, treated, effects, threshold, scores, clusters, facts=facts)


def draw_counts(
    rng: np.random.Generator,
    log_mean: np.ndarray,
    logit: np.ndarray,
    size: np.ndarray,
    zeros: float,
    inflated: float | None,
    drawn_zeros_are_real: bool,
) -> tuple[np.ndarray, dict[str, float]]:
    """(genes, cells), with both predictors shifted to give these percentages of zeros.

    An entry can be a zero of the negative binomial and be dropped as well. That counts as an
    inflated zero, or with ``drawn_zeros_are_real`` as a real one.
    """
    inflated = zeros / 2 if inflated is None else inflated

    def probability(shift: float) -> np.ndarray:
        return size / (size + np.minimum(np.exp(log_mean + shift), common.LARGEST_MEAN))

    def inflation_among(entries: np.ndarray | float) -> np.ndarray:
        return expit(
            logit + common.shift_for(lambda s: (entries * expit(logit + s)).mean(), inflated)
        )

    def shift_among(entries: np.ndarray | float) -> float:
        return common.shift_for(
            lambda s: (entries * probability(s) ** size).mean(), zeros - inflated
        )

    if drawn_zeros_are_real:
        shift = shift_among(1)
        inflation = inflation_among(1 - probability(shift) ** size)
    else:
        inflation = inflation_among(1)
        shift = shift_among(1 - inflation)
    dropped = rng.random(inflation.shape) < inflation
    drawn = rng.negative_binomial(size, probability(shift))
    is_inflated = dropped & (drawn > 0) if drawn_zeros_are_real else dropped
    return drawn * ~dropped, {"inflated": float(is_inflated.mean())}
