"""A starting point near the posterior's mode, and the first tuning of the proposals."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.random import Generator
from scipy import sparse

from simcd.sampler import gauge, rows
from simcd.sampler.fast import SIDES, FastEngine
from simcd.sampler.likelihood import Side
from simcd.sampler.model import Model
from simcd.sampler.sizes import SizeBlock
from simcd.sampler.state import State
from simcd.sampler.strata import find_strata

NEWTON_ROUNDS = 14
SIZE_PROBE = 0.3  # Half-width of the finite difference in log size.


def find_start(engine: FastEngine, rng: Generator, on_round: Callable[[], object]) -> State:
    """Climb from principal components. The state's model gains strata if it needs them."""
    model = engine.likelihood.model
    state = _rough_state(model, rng)
    for round_ in range(NEWTON_ROUNDS):
        for side in SIDES:
            tuning = engine.row_tuning[side]
            rows.update(state, engine.likelihood, side, tuning, rng, refresh=1.0, climb=True)
            tuning.step[:] = np.minimum(tuning.step * np.where(tuning.accepted, 2, 0.3), 1)
        if round_ % 2:
            for side in SIDES if model.gene_dispersion else SIDES[1:]:
                _climb_sizes(state, engine, side)
        _rebalance(state)
        on_round()

    if model.shift_design.shape[1] > 1 and model.n_factors:
        state = _with_strata(state, rng)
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
    if model.gene_dispersion:
        state.gene_log_size[:] = state.gene_size_trend[0] = 1.0
    else:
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


def _climb_sizes(state: State, engine: FastEngine, side: Side) -> None:
    """One Newton step on the log sizes, under a normal prior that is re-estimated with them."""
    block = SizeBlock.of(state, side)
    n = len(block.log_size)
    if state.model.gene_dispersion:
        features = block.features
        residuals = block.residuals()
        precision = block.precision
    else:  # In the paper's model the prior of a cell's intercept ties its size to its depth.
        features = np.ones((n, 1))
        residuals = -state.cell_effect_residuals()[0]
        residuals -= residuals.mean()
        precision = state.cell_effect_precision[:1]

    up, down = (
        engine.likelihood.size_gain(state, side, np.full(n, probe))
        for probe in (SIZE_PROBE, -SIZE_PROBE)
    )
    slope = (up - down) / (2 * SIZE_PROBE)
    information = np.maximum(-(up + down) / SIZE_PROBE**2, 0.5 * np.abs(slope))
    shrink = precision / (information + precision)
    trend_information = (features.T * (information * shrink)) @ features + np.eye(features.shape[1])
    trend_slope = (shrink * (slope + information * residuals)) @ features
    trend_step = np.clip(np.linalg.solve(trend_information, trend_slope), -1, 1)
    residuals = residuals - features @ trend_step
    step = np.clip((slope - precision * residuals) / (information + precision), -1.5, 1.5)

    block.log_size += step
    if state.model.gene_dispersion:
        block.trend += trend_step
    # MacKay's fixed point for a precision, which is much quicker than EM's.
    precision[:] = (1 + (1 - shrink).sum()) / (0.1 + ((residuals + step) ** 2).sum())
    engine.size_steps[side][:] = 2.4 / np.sqrt(information + precision)
    engine.size_steps["together"][:] = 2.4 / np.sqrt(information.sum() + 4)
    if side == "genes":
        whole = (features.T * information) @ features + 4 * np.eye(2)
        engine.size_steps["trend"][:] = 1.7 * np.linalg.cholesky(np.linalg.inv(whole))


def _with_strata(state: State, rng: Generator) -> State:
    model = state.model
    strata = find_strata(state.scores.T.astype(float), model.shift_design[:, 1:], rng)
    stratified = State(replace(model, strata=strata if strata.any() else None))
    for name, value in stratified.arrays().items():
        if value.shape == getattr(state, name).shape:
            value[...] = getattr(state, name)

    # Hand the scores' shifts to the genes, as every sweep will.
    model = stratified.model
    gram = model.score_gram + np.eye(len(model.score_gram))
    stratified.score_means[:] = np.linalg.solve(gram, model.score_design.T @ state.scores.T).T
    stratified.scores -= (model.shift_design @ stratified.shifts.T).T
    stratified.add_shifts(stratified.shifts.T @ stratified.loadings)
    residuals = stratified.scores - stratified.score_prior_mean()
    stratified.score_precision[:] = 1 / (residuals.var(axis=1) + 1e-4)
    return stratified
