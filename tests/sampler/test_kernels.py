"""The vector arithmetic against SciPy in float64."""

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse, special, stats

from simcd.sampler import simd
from simcd.sampler import special as vector
from simcd.sampler.likelihood import Likelihood
from simcd.sampler.model import Model
from simcd.sampler.polya_gamma import polya_gamma
from simcd.sampler.state import State


@numba.njit
def terms(values, out):
    count, size, logit = simd.load(values, 0, 0), simd.load(values, 1, 0), simd.load(values, 2, 0)
    results = vector.nb_terms(count, size, logit, vector.exp_minus_abs(logit))
    for i in range(3):
        simd.store(out, i, 0, results[i])
    simd.store(out, 3, 0, vector.log_rising_ratio(count, size))


@given(st.integers(0, 20_000), st.floats(-6, 12), st.floats(-25, 25))
def test_negative_binomial_terms(count, log_size, logit):
    values = np.repeat(np.float32([[count], [np.exp(log_size)], [logit]]), simd.LANES, axis=1)
    out = np.empty((4, simd.LANES))
    terms(values, out)
    y, r, psi = values[:, 0].astype(float)
    p, q = special.expit(psi), special.expit(-psi)
    assert out[0, 0] == pytest.approx(
        y * special.log_expit(psi) + r * special.log_expit(-psi), 5e-6
    )
    assert out[1, 0] == pytest.approx(y * q - r * p, abs=5e-6 * (y * q + r * p + min(y, r)))
    assert out[2, 0] == pytest.approx((y + r) * p * q, 5e-6)
    assert out[3, 0] == pytest.approx(np.log1p(np.arange(count) / r).sum(), 2e-6, 1e-6 * (y + 5))


@numba.njit
def random_draws(out):
    for block in range(len(out) // 4):
        stream = vector.random_stream(7, block)
        for i in range(4):
            simd.store(out, 4 * block + i, 0, vector.normal(stream))


def test_normal_draws_are_independent_and_normal():
    draws = np.empty((20_000, simd.LANES))
    random_draws(draws)
    assert stats.kstest(draws.ravel(), "norm").pvalue > 0.001
    neighbours = np.hstack([draws[:-4], draws[1:-3], draws[4:]])
    assert np.abs(np.corrcoef(neighbours.T) - np.eye(3 * simd.LANES)).max() < 0.035


def test_size_gain_is_the_change_in_log_likelihood():
    rng = np.random.default_rng(0)
    counts = rng.negative_binomial(1, 0.1, (37, 150))
    model = Model(sparse.csr_matrix(counts), np.ones((37, 1)), np.ones((150, 1)), 3)
    state = State(model)
    for block in (state.effects, state.loadings, state.scores, state.cell_log_size):
        block[...] = rng.normal(0.5, 0.5, block.shape)
    mean = np.exp(state.log_mean(np.arange(37)))
    shift = rng.normal(size=37)
    sizes = [np.exp(state.cell_log_size + s) for s in (shift, 0)]
    after, before = (stats.nbinom.logpmf(counts.T, r, r / (r + mean)).sum(0) for r in sizes)
    gain = Likelihood(model).size_gain(state, shift)
    np.testing.assert_allclose(gain, after - before, atol=2e-3)


@pytest.mark.parametrize(
    ("shape", "tilt"),
    [
        (0.3, 0),
        (1.5, 0.5),
        (2.5, 2),
        (3.7, 0.1),
        (6.5, 6),
        (9, 1),
        (50, 30),
        (80, 3),
        (2e4, 8),
        (2, 90),
    ],
)
def test_polya_gamma_has_the_closed_form_moments(shape, tilt):
    n, z = 150_000, max(tilt, 1e-3)
    draws = polya_gamma(
        np.full(n, float(shape)), np.full(n, -float(tilt)), np.random.default_rng(0)
    )
    variance = shape * (np.sinh(z) - z) / (4 * z**3 * np.cosh(z / 2) ** 2)
    assert abs(draws.mean() - shape * np.tanh(z / 2) / (2 * z)) < 4 * np.sqrt(variance / n)
    assert abs(draws.var() - variance) < 4 * stats.sem((draws - draws.mean()) ** 2)


def test_polya_gamma_takes_vanishing_shapes():
    draws = polya_gamma(np.array([1e-30, 1e-5, 2 + 1e-9]), np.ones(3), np.random.default_rng(0))
    assert np.all(draws[:2] < 1e-3)
    assert draws[2] > 0
