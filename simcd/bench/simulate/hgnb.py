"""Counts from the paper's own model, calibrated on real cells."""

from typing import Any

import numpy as np

import simcd
from simcd.bench.data.case import Case
from simcd.bench.simulate import common, mixture


def calibrate(counts: np.ndarray, threads: int) -> dict[str, Any]:
    """Fit ``counts`` (genes, cells), and summarise the parameters by normal mixtures."""
    result = simcd.fit(
        counts.T,
        n_factors=common.N_FACTORS,
        engine="fast",
        warmup=1000,
        draws=1000,
        threads=threads,
        progress=False,
    )
    genes = np.column_stack([result.gene_parameters["Intercept"], result.loadings])
    return {
        "genes": mixture.fit(genes, common.GENE_COMPONENTS),
        "cells": mixture.fit(result.cell_parameters[["Intercept", "log_size"]].to_numpy(), 1),
        "scores": mixture.fit(result.embedding.to_numpy(), common.N_CLUSTERS),
    }


def simulate(
    rng: np.random.Generator,
    calibration: dict[str, Any],
    *,
    genes: int,
    cells: int,
    zeros: float,
    log2fc: float,
    exact_nulls: bool = False,
    size_times: float = 1,
    level_sd: float | None = None,
    factor_sd: float | None = None,
    depth_sd: float | None = None,
    normal_loadings: bool = False,
    ratio: float | None = None,
) -> Case:
    """``zeros`` is a percentage, and a tenth of the genes change by more than ``log2fc``."""
    by_gene = mixture.draw(calibration["genes"], genes, rng)[0]
    log_depth, log_size = mixture.draw(calibration["cells"], cells, rng)[0].T
    scores, clusters = mixture.draw(calibration["scores"], cells, rng)
    threshold, sd = common.effect_scale(log2fc)
    effects = common.draw_effects(rng, genes, threshold, sd, exact_nulls=exact_nulls)
    treated = np.arange(cells) >= cells // 2
    log_depth = common.redrawn(log_depth, depth_sd, rng)
    if normal_loadings:
        by_gene = common.with_normal_loadings(by_gene, rng)
    if ratio is not None:
        scores = common.with_ratio(scores, clusters, ratio)

    log_size = log_size + np.log(size_times)
    size = np.exp(log_size)
    untreated = common.log_means(by_gene, scores, level_sd, factor_sd) + log_depth - log_size
    logit = untreated + np.outer(effects, treated)
    shift = common.shift_for(lambda s: np.exp(-size * np.logaddexp(0, logit + s)).mean(), zeros)
    mean = np.minimum(size * np.exp(logit + shift), common.LARGEST_MEAN)
    counts = rng.negative_binomial(size, size / (size + mean))
    oracle = {
        "affected_cells": np.flatnonzero(treated),
        "gene_logit": (untreated + shift)[:, treated].astype(np.float32),
        "size": size[treated],
        "threshold": np.array(threshold),
        "sd": np.array(sd),
        "exact_nulls": np.array(exact_nulls),
    }
    return common.paper_case(counts, treated, effects, threshold, scores, clusters, oracle=oracle)
