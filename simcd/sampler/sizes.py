"""Random-walk updates of the negative binomial sizes (inverse dispersions) at fixed means."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from simcd.sampler.conjugate import gaussian, precision_of
from simcd.sampler.likelihood import Likelihood, Side
from simcd.sampler.state import State

LOG_SIZE_LIMIT = 18.0  # Keeps float32 finite. Far before it, the counts are Poisson.


@dataclass
class SizeBlock:
    """Views of one side's log sizes and of their normal prior in the extended model."""

    log_size: np.ndarray
    features: np.ndarray
    trend: np.ndarray
    precision: np.ndarray

    @classmethod
    def of(cls, state: State, side: Side) -> "SizeBlock":
        s = state
        model = state.model
        if side == "genes":
            return cls(s.gene_log_size, model.gene_trend, s.gene_size_trend, s.gene_size_precision)
        return cls(s.cell_log_size, model.cell_trend, s.cell_size_trend, s.cell_size_precision)

    def residuals(self) -> np.ndarray:
        return self.log_size - self.features @ self.trend


def accept(rng: Generator, log_ratio: np.ndarray | float) -> np.ndarray:
    """The Metropolis test. A NaN rejects."""
    return np.asarray(-rng.standard_exponential(np.shape(log_ratio)) < log_ratio)


def update_each(
    state: State, likelihood: Likelihood, side: Side, step: np.ndarray, rng: Generator
) -> np.ndarray:
    """Move every size of one side on its own, and return which moved."""
    block = SizeBlock.of(state, side)
    shift = step * rng.standard_normal(len(step))
    log_ratio = likelihood.size_gain(state, side, shift)
    if state.model.gene_dispersion:
        log_ratio -= block.precision * shift * (block.residuals() + shift / 2)
    else:
        intercepts = state.cell_effect_residuals()[0]
        log_ratio += state.cell_effect_precision[0] * shift * (intercepts - shift / 2)
        log_ratio += state.model.priors.size_shape * shift
        log_ratio -= state.size_rate * np.exp(block.log_size) * np.expm1(shift)
    accepted = accept(rng, log_ratio) & (np.abs(block.log_size + shift) < LOG_SIZE_LIMIT)
    block.log_size += shift * accepted
    return accepted


def update_together(
    state: State, likelihood: Likelihood, step: np.ndarray, rng: Generator
) -> np.ndarray:
    """The paper's model: all r_j times e^u, nu over e^u, and the genes' intercepts minus u."""
    shift = float(step[0] * rng.standard_normal())
    shape, rate = state.model.priors.size_rate
    log_ratio = likelihood.size_gain(state, "cells", np.full(state.model.n_cells, shift)).sum()
    log_ratio += state.effect_precision[0] * shift * (state.effects[0] - shift / 2).sum(dtype=float)
    log_ratio -= shape * shift + rate * state.size_rate[0] * np.expm1(-shift)
    accepted = accept(rng, log_ratio)
    accepted &= np.abs(state.cell_log_size + shift).max() < LOG_SIZE_LIMIT
    if accepted:
        state.cell_log_size += shift
        state.cell_effects[0] += shift
        state.effects[0] -= shift
        state.size_rate *= np.exp(-shift)
    return accepted


def move_gene_trend(
    state: State, likelihood: Likelihood, step: np.ndarray, rng: Generator
) -> np.ndarray:
    """The extended model: move the trend and all genes' sizes with it. ``step`` is (2, 2).

    Sparse genes say little about their size, and would otherwise hold the trend in place.
    """
    change = step @ rng.standard_normal(2)
    shift = state.model.gene_trend @ change
    log_ratio = likelihood.size_gain(state, "genes", shift).sum()
    log_ratio -= change @ (state.gene_size_trend + change / 2) / state.model.priors.trend_sd**2
    accepted = accept(rng, log_ratio) & (np.abs(state.gene_log_size + shift).max() < LOG_SIZE_LIMIT)
    if accepted:
        state.gene_log_size += shift
        state.gene_size_trend += change
    return accepted


def update_trends(state: State, rng: Generator) -> None:
    """The extended model: both sides' priors, then the level that the two sides share."""
    priors = state.model.priors
    genes = SizeBlock.of(state, "genes")
    cells = SizeBlock.of(state, "cells")
    for block in (genes, cells):
        precision = block.precision * (block.features.T @ block.features)
        precision += np.eye(len(block.trend)) / priors.trend_sd**2
        block.trend[:] = gaussian(
            rng, precision, block.precision * (block.log_size @ block.features)
        )
        block.precision[:] = precision_of(rng, priors.log_size_precision, block.residuals())

    level_precision = cells.precision * len(cells.log_size) + priors.trend_sd**-2
    linear = cells.precision * cells.residuals().sum() - genes.trend[0] / priors.trend_sd**2
    level = gaussian(rng, level_precision[None], linear)[0]
    genes.log_size += level
    genes.trend[0] += level
    cells.log_size -= level
