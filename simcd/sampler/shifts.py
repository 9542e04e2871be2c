"""The means of the factor scores in the extended model.

A condition or a donor may move cells along the factors. Left in the scores, such a move would
hide a real effect, or pass a donor's quirk off as the evidence of thousands of cells. So a
shift v is kept with the genes: their effects have the prior mean ``loadings . v``, and the scores
vary about the centre of their stratum only.
"""

import numpy as np
from numpy.random import Generator

from simcd.sampler.conjugate import gaussian, precision_of
from simcd.sampler.state import State


def update(state: State, rng: Generator) -> None:
    if not state.score_means.size:
        return
    _draw_given_scores(state, rng)
    _draw_given_effects(state, rng)
    groups = state.model.score_groups
    for group, prior in enumerate(state.model.shift_priors.T):
        state.shift_precision[:, group] = precision_of(
            rng, prior, state.score_means[:, groups == group]
        )


def _draw_given_scores(state: State, rng: Generator) -> None:
    """Regress the shifted scores on the design, then hand the new shifts to the genes."""
    model = state.model
    old = state.shifts.copy()
    shifted = state.scores.T + model.shift_design @ old.T
    precision = state.score_precision[:, None, None] * model.score_gram
    diagonal = np.arange(len(model.score_groups))
    precision[:, diagonal, diagonal] += state.shift_precision[:, model.score_groups]
    linear = (model.score_design.T @ shifted).T * state.score_precision[:, None]
    state.score_means[:] = gaussian(rng, precision, linear)
    state.scores[:] = (shifted - model.shift_design @ state.shifts.T).T
    state.add_shifts((state.shifts - old).T @ state.loadings)


def _draw_given_effects(state: State, rng: Generator) -> None:
    """Regress each column of effects on the loadings."""
    model = state.model
    loadings = state.loadings.astype(float)
    effects: list[np.ndarray] = [row[None] for row in state.effects]
    effects += [state.sample_effects[rows] for rows in model.level_slices]
    precisions = [*state.effect_precision, *state.sample_precision]
    for group, (values, gene_precision) in enumerate(zip(effects, precisions, strict=True)):
        weighted = loadings * gene_precision
        precision = weighted @ loadings.T + np.diag(state.shift_precision[:, group])
        columns = model.score_groups == group
        state.score_means[:, columns] = gaussian(rng, precision, values @ weighted.T).T
