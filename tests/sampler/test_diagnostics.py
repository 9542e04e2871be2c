import numpy as np
import pytest
from arviz_stats.base import array_stats
from conftest import short_fit
from scipy.signal import lfilter

import simcd
from simcd.sampler.diagnostics import rhat_and_ess


@pytest.mark.parametrize(("chains", "correlation"), [(1, 0.5), (2, 0.0), (4, 0.9)])
def test_rhat_and_ess_agree_with_arviz(chains, correlation):
    rng = np.random.default_rng(0)
    draws = lfilter([1], [1, -correlation], rng.standard_t(4, (chains, 801, 20)), axis=1).round(1)
    rhat, ess = rhat_and_ess(draws)
    np.testing.assert_allclose(ess, array_stats.ess(draws, chain_axis=0, draw_axis=1), rtol=0.06)
    if chains > 1:
        np.testing.assert_allclose(
            rhat, array_stats.rhat(draws, chain_axis=0, draw_axis=1), atol=1e-3
        )


def test_a_stuck_chain_shows():
    draws = np.random.default_rng(0).normal(size=(2, 200, 1))
    draws[0] = 0.3
    assert rhat_and_ess(draws)[0][0] > 1.1


def test_a_short_fit_says_that_it_has_not_converged_and_what_to_do(adata, fitted):
    with pytest.warns(simcd.ConvergenceWarning, match="warmup=300 and draws=500"):
        short_fit(adata, warmup=5, draws=10)
    assert fitted.convergence.converged
