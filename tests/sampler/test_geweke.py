"""Geweke's test of the joint distribution, in its paired form.

Draw parameters from the prior and counts from them. The parameters are then a draw from the
posterior, and an exact sampler keeps them so: no function of (parameters, counts) may drift.
The prior and likelihood here are written from docs/model.md, apart from the sampler's code.
"""

import inspect
from dataclasses import replace

import numba
import numpy as np
import pytest
from scipy import sparse, stats

from simcd import Priors
from simcd.sampler import row_kernel, rows
from simcd.sampler.fast import FastEngine
from simcd.sampler.gibbs import GibbsEngine
from simcd.sampler.likelihood import Likelihood
from simcd.sampler.model import Model
from simcd.sampler.state import State

N_CELLS, N_GENES, SWEEPS = 12, 9, 8
LIMIT = 4.0  # On about 25 z-scores, a right sampler passes 99.8% of seeds.
PRIORS = Priors(
    effect_precision=(6, 2),
    score_precision=(6, 2),
    size_shape=5,
    size_rate=(8, 6),
)


def make_model():
    rng = np.random.default_rng(0)
    condition = np.arange(N_CELLS) % 2
    return Model(
        counts=sparse.csr_matrix((N_CELLS, N_GENES), dtype=np.float32),
        cell_design=np.column_stack([np.ones(N_CELLS), condition, rng.normal(0, 0.5, N_CELLS)]),
        gene_design=np.column_stack([np.ones(N_GENES), rng.normal(0, 0.7, N_GENES)]),
        n_factors=2,
        priors=PRIORS,
    )


def draw_prior(model, rng):
    s, p = State(model), model.priors

    def gamma(target, prior):
        target[...] = rng.gamma(prior[0], 1 / prior[1], target.shape)

    def normal(target, precision):
        target[...] = rng.standard_normal(target.shape) / np.sqrt(precision)

    gamma(s.effect_precision, p.effect_precision)
    gamma(s.cell_effect_precision, p.effect_precision)
    gamma(s.score_precision, p.score_precision)
    normal(s.loadings, 1)
    normal(s.scores, s.score_precision[:, None])
    normal(s.effects, s.effect_precision[:, None])
    normal(s.cell_effects, s.cell_effect_precision[:, None])
    gamma(s.size_rate, p.size_rate)
    s.cell_log_size[:] = np.log(rng.gamma(p.size_shape, 1 / s.size_rate, N_CELLS))
    s.cell_effects[0] += s.cell_log_size
    return s


def size_and_probability(state):
    size = np.exp(state.cell_log_size)
    return size, size / (size + np.exp(state.log_mean(np.arange(N_CELLS))))


def statistics(s, counts):
    blocks = {
        "effects": s.effects,
        "loadings": s.loadings,
        "scores": s.scores,
        "cell_effects": s.cell_effects,
        "cell_log_size": s.cell_log_size,
        "effect_precision": np.log(s.effect_precision),
        "cell_effect_precision": np.log(s.cell_effect_precision),
        "score_precision": np.log(s.score_precision),
        "standard_effects": s.effects * np.sqrt(s.effect_precision[:, None]),
        "standard_scores": s.scores * np.sqrt(s.score_precision[:, None]),
        "size_rate": np.log(s.size_rate),
    }
    values = {"log_likelihood": stats.nbinom.logpmf(counts, *size_and_probability(s)).sum()}
    for name, block in blocks.items():
        values |= {name: np.mean(block), f"{name}^2": np.mean(np.square(block))}
    return values


def drift(engine_name, n_replicates):
    """The z-score of each statistic's mean change."""
    template, rng = make_model(), np.random.default_rng(1)
    changes = []
    for _ in range(n_replicates):
        state = draw_prior(template, rng)
        counts = rng.negative_binomial(*size_and_probability(state))
        state.model = replace(template, counts=sparse.csr_matrix(counts.T, dtype=np.float32))
        if engine_name == "gibbs":
            engine = GibbsEngine(state.model)
        else:
            engine = FastEngine(Likelihood(state.model))
            # The proposals may depend on the counts but not on the state, so they are tuned on
            # another draw. That they fit badly makes the acceptance ratios matter.
            other = draw_prior(state.model, rng)
            for side, tuning in engine.row_tuning.items():
                rows.update(other, engine.likelihood, side, tuning, rng, refresh=1.0)
                tuning.step[:] = 0.4
        before = statistics(state, counts)
        for index in range(SWEEPS):
            engine.sweep(state, rng, index, warming=False)
        after = statistics(state, counts)
        changes.append([after[name] - before[name] for name in before])
    changes = np.array(changes)
    assert (changes != 0).mean(axis=0).min() > 0.5, "a block of parameters does not move"
    z = changes.mean(axis=0) / stats.sem(changes, axis=0)
    return dict(zip(before, z.round(1).tolist(), strict=True))


def drifting(z_scores):
    return {name: z for name, z in z_scores.items() if not abs(z) < LIMIT}


@pytest.mark.parametrize("engine", ["gibbs", "fast"])
def test_sweeps_keep_the_joint_distribution(engine):
    assert drifting(drift(engine, 600)) == {}


def mutated(module, name, old, new):
    """A kernel compiled from its own source with one piece replaced."""
    source = inspect.getsource(getattr(module, name).py_func)
    assert old in source
    namespace = {**vars(module), "kernel": lambda function: function}
    exec(source.replace(old, new), namespace)
    return numba.njit(namespace[name], error_model="numpy")


def test_a_row_step_without_its_hastings_term_is_caught(monkeypatch):
    broken = mutated(row_kernel, "update_rows", "(forward - backward / variance) * 0.5", "0.0")
    monkeypatch.setattr(rows, "update_rows", broken)
    assert drifting(drift("fast", 100))


def test_a_size_step_that_ignores_the_counts_is_caught(monkeypatch):
    monkeypatch.setattr(Likelihood, "size_gain", lambda self, state, shift: 0 * shift)
    assert drifting(drift("fast", 2400))
