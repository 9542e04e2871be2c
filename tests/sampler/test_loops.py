"""The default engine's compiled loops, against NumPy, SciPy and scikit-learn."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats
from scipy.spatial.distance import cdist
from sklearn.manifold import trustworthiness

from simcd.clustering.layout import layout
from simcd.compute import elementary, jit, kmeans, variances
from simcd.compute.neighbours import nearest
from simcd.compute.workers import SERIAL
from simcd.effects import probabilities


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("exp", np.linspace(-40, 40, 999)),
        ("log", np.geomspace(1e-30, 1e30, 1000)),
        ("log1p", np.append(np.geomspace(1e-20, 1e20, 500), -np.geomspace(1e-20, 0.99, 500))),
    ],
)
def test_elementary_functions_are_right_to_rounding(name, values):
    values = values.astype(np.float32)
    found = _apply[name](values)
    np.testing.assert_allclose(found, getattr(np, name)(values.astype(float)), rtol=5e-6)


def _mapped(function):
    return jit.numba.njit(lambda values: np.array([function(x) for x in values]), fastmath=True)


_apply = {name: _mapped(getattr(elementary, name)) for name in ("exp", "log", "log1p")}


@given(st.integers(1, 300), st.integers(1, 12), st.integers(0, 99))
def test_nearest_neighbours_are_exact(n, k, seed):
    points, queries = (np.random.default_rng(seed + i).normal(size=(n + 11, 4)) for i in (0, 1))
    indices, distances = nearest(queries, points, k, SERIAL)
    every = cdist(queries, points)
    np.testing.assert_allclose(distances, np.sort(every)[:, :k], atol=2e-3)
    np.testing.assert_allclose(distances, np.take_along_axis(every, indices, 1), atol=2e-3)


@given(st.integers(0, 99))
def test_k_means_finds_groups_that_are_far_apart(seed):
    rng, truth = np.random.default_rng(seed), np.arange(200) % 5
    found = kmeans.neighbourhoods(rng.normal(size=(200, 5)) + 300 * np.eye(5)[truth], 5, rng)
    assert len(set(zip(found, truth, strict=True))) == len(set(found)) == 5


def test_the_umap_keeps_neighbours_and_parts_types(monkeypatch):
    monkeypatch.setattr("simcd.clustering.layout.MOST_CELLS", 700)
    rng, truth = np.random.default_rng(0), np.arange(900) % 6
    points = rng.normal(size=(900, 8)) + 8 * np.eye(8)[truth]
    places = layout(points, SERIAL)
    assert np.mean(truth[nearest(places, places, 6, SERIAL)[0]] == truth[:, None]) > 0.99
    assert trustworthiness(points, places) > trustworthiness(points, points[:, :2]) + 0.1


def test_the_prior_of_variances_is_that_of_the_closed_form():
    rng, grid = np.random.default_rng(0), np.geomspace(1e-3, 30, 120)
    seen = 0.2 * 8 / rng.chisquare(8, 3000) * rng.chisquare(6, 3000) / 6
    log_likelihood = -3 * (np.log(grid) + seen[:, None] / grid)
    weights = variances.posterior(log_likelihood, grid, np.zeros((3000, 1)), np.arange(3000), 1)
    # Smyth's (2004) moderated variance.
    np.testing.assert_allclose(1 / (weights @ (1 / grid)), (8 * 0.2 + 6 * seen) / 14, rtol=0.15)


def test_prob_de_is_that_of_the_true_prior_and_spares_a_change_beyond_all_teachers():
    rng = np.random.default_rng(0)
    estimate, se = rng.normal(0, np.hypot(1, 0.5), 6000), np.full(6000, 0.5)
    exact = sum(special.ndtr((s * 0.8 * estimate - 0.7) / np.sqrt(0.2)) for s in (-1, 1))
    np.testing.assert_allclose(
        probabilities.shrunk_probability_beyond(
            estimate, se, 0.7, probabilities.learnt_prior(estimate, se)
        ),
        exact,
        atol=0.08,
    )
    estimate, se = np.append(rng.normal(0, 0.1, 2000), 5), np.append(np.full(2000, 0.1), 0.7)
    prior = probabilities.learnt_prior(estimate, se, np.arange(2000))
    assert probabilities.shrunk_probability_beyond(estimate, se, 0.35, prior)[-1] > 0.999


@pytest.mark.parametrize("df", [1, 7, 5000])
def test_interpolated_t_scores_have_the_t_tail(df):
    t = np.linspace(0, 25, 1000)
    np.testing.assert_allclose(
        probabilities.t_as_normal(t, df), stats.norm.isf(stats.t.sf(t, df)), atol=1e-3
    )


def test_compiling_is_announced_once(capsys):
    with jit.compile_notice(True):
        for _ in range(2):
            jit.numba.njit(lambda: 0)()
    assert capsys.readouterr().err == jit.COMPILING_NOTE + "\n"
