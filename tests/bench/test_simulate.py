import json

import numpy as np
import pytest
from conftest import ROOT
from hypothesis import given, settings
from hypothesis import strategies as st

from simcd.bench.simulate import common, hgnb
from simcd.bench.simulate.jobs import simulate

SIZE = {"genes": 3000, "cells": 100, "log2fc": 0.848}


def draw(name, seed=0, **parameters):
    return simulate(name, SIZE | parameters, seed, ROOT / f"config/calibration/{name}.json")


def zeros(case):
    return 100 - 100 * case.counts.nnz / np.prod(case.counts.shape)


@settings(max_examples=8)
@given(st.integers(20, 80), st.floats(0.4, 1.1), st.integers(0, 99))
def test_hgnb_meets_its_zeros_and_its_share_of_de(target, log2fc, seed):
    case = draw("hgnb", seed, zeros=target, log2fc=log2fc)
    assert zeros(case) == pytest.approx(target, abs=1)
    assert case.gene_truth["de"].mean() == pytest.approx(0.1, abs=0.02)
    assert (case.gene_truth["de"] == (case.gene_truth["log2fc"].abs() > log2fc)).all()
    assert "stand-in" in case.note


@pytest.mark.parametrize(("target", "inflated", "ratio"), [(20, 15, 1), (60, 30, 5), (80, 60, 10)])
def test_zinb_meets_both_kinds_of_zeros_and_its_ratio(target, inflated, ratio):
    case = draw("zinb", zeros=target, inflated=inflated, ratio=ratio)
    assert zeros(case) == pytest.approx(target, abs=1)
    assert 100 * case.facts["inflated"] == pytest.approx(inflated, abs=1)
    assert case.facts["ratio"] == pytest.approx(ratio)


@pytest.mark.parametrize("name", ["hgnb", "zinb"])
def test_the_counts_carry_the_true_effects(name):
    case = draw(name, zeros=20)
    counts = case.counts.toarray() + 0.01
    observed = np.log2(counts[50:].mean(axis=0) / counts[:50].mean(axis=0))
    assert np.polyfit(case.gene_truth["log2fc"], observed, 1)[0] == pytest.approx(1, abs=0.1)
    assert case.cells.columns.tolist() == ["group"]


@pytest.mark.parametrize("name", ["hgnb", "zinb"])
def test_exact_nulls_keep_the_same_de_genes_and_clusters(name):
    usual, exact = draw(name, zeros=20), draw(name, zeros=20, exact_nulls=True)
    expected = usual.gene_truth["log2fc"] * usual.gene_truth["de"]
    np.testing.assert_array_equal(exact.gene_truth["log2fc"], expected)
    np.testing.assert_array_equal(exact.oracle["scores"], usual.oracle["scores"])
    assert (usual.exact_nulls, exact.exact_nulls) == (False, True)


@pytest.mark.parametrize("name", ["hgnb", "zinb"])
@pytest.mark.parametrize("calibration", ["", "cortex", "pbmc"])
def test_larger_sizes_give_less_noise_at_the_same_zeros(name, calibration):
    file = ROOT / "config/calibration" / calibration / f"{name}.json"
    given = SIZE | {"genes": 500, "zeros": 40}
    usual, larger = (simulate(name, given | {"size_times": n}, 0, file) for n in (1, 5))
    assert (zeros(usual), zeros(larger)) == pytest.approx((40, 40), abs=1.5)
    # With less noise, fewer counts of a well-expressed gene are zero, so lower means suffice.
    assert larger.counts.sum() < usual.counts.sum()


def test_calibrating_on_simulated_counts_recovers_their_dispersion():
    stored = json.loads((ROOT / "config/calibration/hgnb.json").read_text())
    found = hgnb.calibrate(draw("hgnb", genes=250, zeros=20, log2fc=0.01).counts.T.toarray(), 1)
    assert found["cells"]["means"][0][1] == pytest.approx(stored["cells"]["means"][0][1], abs=0.15)


@given(st.floats(0.1, 2), st.floats(0.1, 1.2))
def test_levels_and_factors_have_the_spreads_that_were_asked_for(level_sd, factor_sd):
    rng = np.random.default_rng(0)
    means = common.log_means(
        rng.normal(size=(200, 4)), rng.normal(1, 2, (50, 3)), level_sd, factor_sd
    )
    assert means.mean(axis=1).std() == pytest.approx(level_sd)
    assert np.median(means.std(axis=1)) == pytest.approx(factor_sd)


def test_a_multiplier_scales_each_axiss_ratio_and_keeps_its_variance():
    clusters = np.arange(90) % 3
    scores = np.random.default_rng(0).normal(size=(90, 2)) + clusters[:, None] * [3, 1]
    spread = common.with_spread_times(scores, clusters, 5)
    before, after = (
        np.divide(*np.var(common.within_and_between(s, clusters), axis=1)) for s in (scores, spread)
    )
    np.testing.assert_allclose(after, 5 * before)
    np.testing.assert_allclose(spread.var(axis=0), scores.var(axis=0))


def test_even_inflation_reaches_abundant_genes():
    def zeros_of_abundant(**options):
        counts = draw("zinb", zeros=60, inflated=45, **options).counts.toarray()
        ranked = np.argsort(counts.sum(axis=0) / np.maximum((counts > 0).sum(axis=0), 1))
        return np.mean(counts[:, ranked[-300:]] == 0)

    assert zeros_of_abundant() < 0.35
    assert zeros_of_abundant(even_inflation=True) == pytest.approx(0.45, abs=0.02)
    # 15% of all entries are drawn as zeros, and the inflated 45% are among the other 85%.
    found = zeros_of_abundant(even_inflation=True, drawn_zeros_are_real=True)
    assert found == pytest.approx(0.45 / 0.85, abs=0.03)


def test_rissos_replicates_share_their_cells_and_the_ratio_multiplies_their_spread():
    given = {"zeros": 60, "least_ratio": 0.2}
    first, second, wider = (draw("risso", n, ratio=r, **given) for n, r in ((0, 1), (1, 1), (0, 5)))
    np.testing.assert_array_equal(first.oracle["scores"], second.oracle["scores"])
    assert (first.counts != second.counts).nnz > first.counts.nnz / 2
    assert (zeros(first), 100 * first.facts["inflated"]) == pytest.approx((60, 30), abs=1)
    assert first.facts["ratio"] == pytest.approx(0.2)
    assert 0.6 < wider.facts["ratio"] <= 1
