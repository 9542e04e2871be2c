"""Random-walk updates of the negative binomial sizes (inverse dispersions) at fixed means."""

import numpy as np
from numpy.random import Generator

from simcd.sampler.likelihood import Likelihood
from simcd.sampler.state import State

LOG_SIZE_LIMIT = 18.0  # Keeps float32 finite. Far before it, the counts are Poisson.


def accept(rng: Generator, log_ratio: np.ndarray | float) -> np.ndarray:
    """The Metropolis test. A NaN rejects."""
    return np.asarray(-rng.standard_exponential(np.shape(log_ratio)) < log_ratio)


def update_each(
    state: State, likelihood: Likelihood, step: np.ndarray, rng: Generator
) -> np.ndarray:
    """Move every cell's size on its own, and return which moved."""
    shift = step * rng.standard_normal(len(step))
    log_ratio = likelihood.size_gain(state, shift)
    intercepts = state.cell_effect_residuals()[0]
    log_ratio += state.cell_effect_precision[0] * shift * (intercepts - shift / 2)
    log_ratio += state.model.priors.size_shape * shift
    log_ratio -= state.size_rate * np.exp(state.cell_log_size) * np.expm1(shift)
    accepted = accept(rng, log_ratio) & (np.abs(state.cell_log_size + shift) < LOG_SIZE_LIMIT)
    state.cell_log_size += shift * accepted
    return accepted


def update_together(
    state: State, likelihood: Likelihood, step: np.ndarray, rng: Generator
) -> np.ndarray:
    """All r_j times e^u, nu over e^u, and the genes' intercepts minus u."""
    shift = float(step[0] * rng.standard_normal())
    shape, rate = state.model.priors.size_rate
    log_ratio = likelihood.size_gain(state, np.full(state.model.n_cells, shift)).sum()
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
