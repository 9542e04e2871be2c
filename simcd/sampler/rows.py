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
    """Loadings are N(0, I), and every effect is normal about ``loadings . shift``."""
    model = state.model
    p = model.n_covariates
    k = model.n_factors
    matrices = np.zeros((1 + len(model.groupings), p + k, p + k), np.float32)
    weights = np.ones((len(matrices), state.genes.shape[1]), np.float32)
    linear = np.zeros((p + k, state.genes.shape[1]), np.float32)

    to_residuals = np.hstack([np.eye(p), -state.covariate_shifts.T])
    matrices[0] = to_residuals.T @ (state.effect_precision[:, None] * to_residuals)
    matrices[0, p:, p:] += np.eye(k)
    for index, rows in enumerate(model.level_slices):
        shifts = state.level_shifts[:, rows]
        precision = state.sample_precision[index]
        matrices[1 + index, p:, p:] = shifts @ shifts.T
        weights[1 + index, : model.n_genes] = precision
        linear[p:, : model.n_genes] += (shifts @ state.sample_effects[rows]) * precision
    return RowPrior(matrices, weights, linear)


def _cell_prior(state: State) -> RowPrior:
    precision = np.concatenate([state.score_precision, state.cell_effect_precision])
    mean = np.vstack([state.score_prior_mean(), state.cell_effects - state.cell_effect_residuals()])
    return RowPrior(
        matrices=np.diag(precision).astype(np.float32)[None],
        weights=np.ones((1, state.cells.shape[1]), np.float32),
        linear=pad(precision[:, None] * mean),
    )
