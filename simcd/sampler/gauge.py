"""Exact draws along directions that leave the likelihood unchanged.

Only the prior holds these directions, so updates of one gene or one cell crawl along them.
"""

import numpy as np
from numpy.random import Generator

from simcd.sampler.conjugate import gaussian
from simcd.sampler.state import State


def update(state: State, rng: Generator, *, factors: bool = True) -> None:
    _trade_effects_with_cells(state, rng)
    if factors and state.model.n_factors:
        _trade_loadings_with_cell_effects(state, rng)
        _rescale_factors(state, rng)


def _translation(
    rng: Generator,
    gaining: tuple[np.ndarray, np.ndarray, np.ndarray],
    losing: tuple[np.ndarray, np.ndarray, np.ndarray],
) -> np.ndarray:
    """Draw C (a, b) for the move U += C B, V -= C' A, which keeps U'A + B'V.

    ``gaining`` is (U, its rows' precisions, B) and ``losing`` is (V, its rows' precisions, A),
    with U (a, genes) and V (b, cells) measured from their prior means.
    """
    u, u_precision, b = gaining
    v, v_precision, a = losing
    precision = np.einsum("pq,kl->pkql", np.diag(u_precision), b @ b.T)
    precision += np.einsum("pq,kl->pkql", a @ a.T, np.diag(v_precision))
    linear = (a @ v.T) * v_precision - u_precision[:, None] * (u @ b.T)
    return gaussian(rng, precision.reshape(linear.size, -1), linear.ravel()).reshape(linear.shape)


def _trade_effects_with_cells(state: State, rng: Generator) -> None:
    model = state.model
    p = model.n_covariates
    gene_basis = state.genes[p:, : model.n_genes].astype(float)
    residuals = np.vstack([state.scores, state.cell_effect_residuals()])
    precision = np.concatenate([state.score_precision, state.cell_effect_precision])
    move = _translation(
        rng,
        (state.effects.astype(float), state.effect_precision, gene_basis),
        (residuals, precision, model.cell_design.T),
    )
    state.effects += move @ gene_basis
    state.cells[p:, : model.n_cells] -= move.T @ model.cell_design.T


def _trade_loadings_with_cell_effects(state: State, rng: Generator) -> None:
    model = state.model
    scores = state.scores.astype(float)
    move = _translation(
        rng,
        (state.loadings, np.ones(model.n_factors), model.gene_design.T),
        (state.cell_effect_residuals(), state.cell_effect_precision, scores),
    )
    state.loadings += np.dot(move, model.gene_design.T)
    state.cell_effects -= move.T @ scores


def _rescale_factors(state: State, rng: Generator) -> None:
    """Loadings times a, scores over a, their precisions times a^2: a^2 has a gamma conditional."""
    priors = state.model.priors
    shape = state.model.n_genes / 2 + priors.score_precision[0]
    rate = np.einsum("kg,kg->k", state.loadings, state.loadings, dtype=float) / 2
    rate += priors.score_precision[1] * state.score_precision
    scale = np.sqrt(rng.gamma(shape, 1 / rate))[:, None]
    state.loadings *= scale.astype(np.float32)
    state.scores /= scale.astype(np.float32)
    state.score_precision *= scale[:, 0] ** 2
