"""The Python forms against stored outputs of the original R programs."""

import numpy as np
import pytest
from scipy import stats
from scipy.linalg import subspace_angles

from simcd.bench.methods.reimplemented.desingle import desingle, normalise
from simcd.bench.methods.reimplemented.sigemd import screen, sigemd
from simcd.bench.methods.reimplemented.zinbwave import ZinbFit, objective, zinbwave


@pytest.fixture
def counts(original):
    return original("input/counts").drop("g293").to_numpy()


@pytest.fixture
def treated(original):
    return original("input/cells")["condition"].to_numpy() == 1


def test_desingle_statistic_agrees_on_every_gene(original, counts, treated):
    expected = original("DEsingle/results")
    normalised_mean = normalise(counts)[:, treated].mean(axis=1)
    np.testing.assert_allclose(normalised_mean, expected["norm_total_mean_2"])
    result = desingle(counts, treated)
    np.testing.assert_allclose(result["statistic"], expected["chi2LR1"], atol=0.05)
    np.testing.assert_allclose(result["pvalue"], expected["pvalue"], atol=0.005)


def test_sigemd_screen_agrees(original, counts, treated):
    expected = original("SigEMD/log2cpm/logistic")
    coefficients, pvalues = screen(counts > 0, treated)
    np.testing.assert_allclose(coefficients, expected.iloc[:, :3], atol=1e-8)
    np.testing.assert_allclose(pvalues, expected["wald_p"], atol=1e-8)


def test_sigemd_scores_agree_and_pvalues_are_within_monte_carlo_error(original, counts, treated):
    expected = original("SigEMD/log2cpm/results")
    result = sigemd(counts, treated, 5000, np.arange(len(counts)))
    np.testing.assert_allclose(result["emd"], expected["emd"], atol=1e-4)
    np.testing.assert_array_equal(result["zeros_kept"], expected["zeros_kept"])
    low, high = stats.binom.interval(1 - 1e-4, 100, np.clip(result["pvalue"], 1e-3, 1 - 1e-3))
    assert np.all((low <= (expected["pvalue"] * 100).round()) & (expected["pvalue"] <= high / 100))


def stored_fit(original, run):
    genes, cells = original(f"zinbwave/{run}/genes"), original(f"zinbwave/{run}/cells")
    beta, alpha = (
        np.stack([genes.filter(like=f"{name}_{part}") for part in ("mu", "pi")])
        for name in ("beta", "alpha")
    )
    gamma = cells[["gamma_mu", "gamma_pi"]].to_numpy().T
    summary = original(f"zinbwave/{run}/summary")["value"].astype(float)
    fit = ZinbFit(beta, alpha, gamma, cells.filter(like="W_").to_numpy(), genes["zeta"].iloc[0])
    return fit, summary["loglik"] - summary["penalty"]


@pytest.mark.parametrize("run", ["condition", "condition_tight", "intercept"])
def test_zinbwave_has_the_same_objective_and_no_worse_an_optimum(original, counts, treated, run):
    theirs, their_objective = stored_fit(original, run)
    design = np.column_stack([np.ones(len(treated)), treated])[:, : theirs.beta.shape[2]]
    assert objective(theirs, counts, design) == pytest.approx(their_objective, abs=1e-6)
    ours = zinbwave(counts, design, 2)
    assert objective(ours, counts, design) >= their_objective
    angles = subspace_angles(ours.w - ours.w.mean(axis=0), theirs.w - theirs.w.mean(axis=0))
    assert np.cos(angles).min() >= 0.99
