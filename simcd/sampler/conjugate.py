"""Conjugate draws, and the paper's updates of its precisions, which both engines use."""

import numpy as np
from numpy.random import Generator

from simcd.sampler.state import State


def gaussian(rng: Generator, precision: np.ndarray, linear: np.ndarray) -> np.ndarray:
    """Draw from N(precision^-1 linear, precision^-1), over any leading axes."""
    noise = np.linalg.cholesky(precision) @ rng.standard_normal(linear.shape)[..., None]
    return np.linalg.solve(precision, linear[..., None] + noise)[..., 0]


def precision_of(rng: Generator, prior: tuple[float, float], values: np.ndarray) -> np.ndarray:
    """Draw the precision of each row of zero-mean normal ``values``."""
    squares = np.einsum("...i,...i->...", values, values, dtype=float)
    return rng.gamma(prior[0] + values.shape[-1] / 2, 1 / (prior[1] + squares / 2))


def update_precisions(state: State, rng: Generator) -> None:
    """alpha, eta, gamma and nu, as in appendix A.1."""
    model = state.model
    priors = state.model.priors
    state.effect_precision[:] = precision_of(rng, priors.effect_precision, state.effects)
    residuals = state.cell_effect_residuals()
    state.cell_effect_precision[:] = precision_of(rng, priors.effect_precision, residuals)
    state.score_precision[:] = precision_of(rng, priors.score_precision, state.scores)
    shape, rate = priors.size_rate
    total_size = np.exp(state.cell_log_size).sum()
    state.size_rate[0] = rng.gamma(shape + model.n_cells * priors.size_shape) / (rate + total_size)
