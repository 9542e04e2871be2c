"""The block updates of each gene's (effects, loadings) and each cell's (scores, cell effects)."""

import numpy as np
from numpy.random import Generator

from simcd.sampler.likelihood import Likelihood, Side, pad, random_key
from simcd.sampler.row_kernel import RowPrior, RowTuning, update_rows
from simcd.sampler.simd import LANES
from simcd.sampler.state import State
from simcd.sampler.tiles import padded

TARGET_ACCEPTANCE = 0.65


def new_tuning(n_rows: int, n_free: int) -> RowTuning:
    width = padded(n_rows)
    return RowTuning(
        information=np.zeros((width // LANES, n_free * (n_free + 1) // 2, LANES), np.float32),
        step=np.ones((1, width), np.float32),
        accepted=np.zeros((1, width), np.float32),
    )


def update(
    state: State,
    likelihood: Likelihood,
    side: Side,
    tuning: RowTuning,
    rng: Generator,
    *,
    refresh: float = 0.0,
    climb: bool = False,
) -> None:
    """One step for every row; ``refresh`` is the share of the stored Hessians to renew."""
    first_term = 0 if side == "genes" else state.model.n_covariates
    prior = _gene_prior(state) if side == "genes" else _cell_prior(state)
    view = likelihood.view(state, side)
    likelihood.run(update_rows, view, first_term, prior, tuning, refresh, climb, random_key(rng))


def adapt(tuning: RowTuning, rate: float) -> None:
    step = tuning.step * np.exp(rate * (tuning.accepted - TARGET_ACCEPTANCE))
    np.clip(step, 0.01, 1.0, out=tuning.step)


def _gene_prior(state: State) -> RowPrior:
    """Loadings are N(0, I), and effects are normal about zero."""
    precision = np.concatenate([state.effect_precision, np.ones(state.model.n_factors)])
    linear = np.zeros((len(precision), state.genes.shape[1]), np.float32)
    return RowPrior(np.diag(precision).astype(np.float32), linear)


def _cell_prior(state: State) -> RowPrior:
    precision = np.concatenate([state.score_precision, state.cell_effect_precision])
    mean = np.zeros((len(precision), state.model.n_cells))
    mean[state.model.n_factors] = state.cell_log_size  # The intercept holds it.
    return RowPrior(np.diag(precision).astype(np.float32), pad(precision[:, None] * mean))
