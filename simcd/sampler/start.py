"""A starting point near the posterior's mode, and the first tuning of the proposals."""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator
from scipy import sparse

from simcd.sampler import gauge, rows
from simcd.sampler.fast import SIDES, FastEngine
from simcd.sampler.model import Model
from simcd.sampler.state import State

NEWTON_ROUNDS = 14
SIZE_PROBE = 0.3  # Half-width of the finite difference in log size.


def find_start(engine: FastEngine, rng: Generator, on_round: Callable[[], object]) -> State:
    """Newton's steps, from principal components."""
    model = engine.likelihood.model
    state = _rough_state(model, rng)
    for round_ in range(NEWTON_ROUNDS):
        for side in SIDES:
            tuning = engine.row_tuning[side]
            rows.update(state, engine.likelihood, side, tuning, rng, refresh=1.0, climb=True)
            tuning.step[:] = np.minimum(tuning.step * np.where(tuning.accepted, 2, 0.3), 1)
        if round_ % 2:
            _improve_sizes(state, engine)
        _rebalance(state)
        on_round()

    gauge.update(state, rng)
    for side in SIDES:
        engine.row_tuning[side].step[:] = 0.7
        rows.update(state, engine.likelihood, side, engine.row_tuning[side], rng, refresh=1.0)
    return state


def _rough_state(model: Model, rng: Generator) -> State:
    state = State(model)
    totals = np.asarray(model.counts.sum(axis=1, dtype=float)).ravel() + 1
    depth = totals / totals.mean()
    gene_totals = np.asarray(model.counts.sum(axis=0, dtype=float)).ravel()
    state.cell_effects[0] = np.log(depth)
    state.effects[0] = np.log((gene_totals + 0.5) / model.n_cells)
    state.effect_precision[0] = 0.01
    state.cell_log_size[:] = np.log(depth)
    if model.n_factors:
        logs = sparse.diags_array((1 / depth).astype(np.float32)) @ model.counts.astype(np.float32)
        np.log1p(logs.data, out=logs.data)
        known = np.column_stack([model.cell_design, np.log(depth)])
        components = _principal_components(logs, known, model.n_factors, rng)
        state.scores[:] = 0.3 * np.sqrt(model.n_cells) * components.T
    return state


def _principal_components(
    matrix: sparse.csr_array, known: np.ndarray, n: int, rng: Generator
) -> np.ndarray:
    """(cells, n): left singular vectors once ``known`` is projected out, without densifying."""
    removed = np.linalg.qr(known)[0]
    basis = rng.standard_normal((matrix.shape[0], n + 5))
    for _ in range(5):
        basis = (matrix @ (matrix.T @ basis.astype(np.float32))).astype(float)
        basis = np.linalg.qr(basis - removed @ (removed.T @ basis))[0]
    right = np.linalg.svd(matrix.T @ basis.astype(np.float32), full_matrices=False)[2]
    return basis @ right[:n].T


def _rebalance(state: State) -> None:
    """Keep the means, but centre the factors, make them orthogonal and scale as the prior does."""
    model = state.model
    level = state.cell_effect_residuals()[0].mean()
    state.cell_effects[0] -= level
    state.effects[0] += level
    if not model.n_factors:
        return
    centre = state.scores.mean(axis=1, keepdims=True)
    state.scores -= centre
    state.effects[0] += centre[:, 0] @ state.loadings
    centre = state.loadings.mean(axis=1, keepdims=True)
    state.loadings -= centre
    state.cell_effects[0] += centre[:, 0] @ state.scores

    gene_basis, gene_part = np.linalg.qr(state.loadings.T.astype(float))
    cell_basis, cell_part = np.linalg.qr(state.scores.T.astype(float))
    left, strength, right = np.linalg.svd(gene_part @ cell_part.T)
    state.loadings[:] = (gene_basis @ left).T * np.sqrt(model.n_genes)
    state.scores[:] = (cell_basis @ right.T * strength).T / np.sqrt(model.n_genes)
    state.score_precision[:] = 1 / (state.scores.var(axis=1) + 1e-4)


def _improve_sizes(state: State, engine: FastEngine) -> None:
    """One Newton step on the log sizes, which the prior of a cell's intercept ties to its depth."""
    residuals = -state.cell_effect_residuals()[0]
    residuals -= residuals.mean()
    precision = state.cell_effect_precision[:1]
    up, down = (
        engine.likelihood.size_gain(state, np.full(len(residuals), probe))
        for probe in (SIZE_PROBE, -SIZE_PROBE)
    )
    slope = (up - down) / (2 * SIZE_PROBE)
    information = np.maximum(-(up + down) / SIZE_PROBE**2, 0.5 * np.abs(slope))
    shrink = precision / (information + precision)
    shared_step = shrink @ (slope + information * residuals) / (information @ shrink + 1)
    residuals = residuals - np.clip(shared_step, -1, 1)
    step = np.clip((slope - precision * residuals) / (information + precision), -1.5, 1.5)

    state.cell_log_size += step
    # MacKay's fixed point for a precision, which is much quicker than EM's.
    precision[:] = (1 + (1 - shrink).sum()) / (0.1 + ((residuals + step) ** 2).sum())
    engine.size_steps["each"][:] = 2.4 / np.sqrt(information + precision)
    engine.size_steps["together"][:] = 2.4 / np.sqrt(information.sum() + 4)
