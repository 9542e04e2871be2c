"""The cold sampler, the ceiling and the reranking."""

import numpy as np
import pandas as pd
import pytest
from conftest import ROOT, make_adata
from polyagamma import random_polyagamma
from scipy import stats
from scipy.special import expit

from simcd import fit
from simcd.bench.contract import Task
from simcd.bench.data.case import with_groups
from simcd.bench.methods import ceiling, simcd_cold
from simcd.bench.running.rerank import rerank
from simcd.bench.simulate.jobs import simulate


def task_of(counts, cells, oracle=None):
    genes = pd.RangeIndex(counts.shape[1]).astype(str)
    return Task(counts.T, genes, cells, frozenset({"de"}), 2, oracle=oracle or {})


@pytest.mark.parametrize(("shape", "tilt"), [(1, 0), (2, 0), (3, -1.5), (12, 6)])
def test_matched_draws_have_the_moments_of_polya_gamma(shape, tilt):
    rng, n = np.random.default_rng(0), 200_000
    exact = random_polyagamma(shape, tilt, size=n, method="devroye", random_state=rng)
    matched = simcd_cold.matched_gamma(*(np.full(n, v, np.float32) for v in (shape, tilt)), rng)
    assert matched.mean() == pytest.approx(exact.mean(), rel=0.01)
    assert matched.var() == pytest.approx(exact.var(), rel=0.03)


def test_on_a_small_study_the_cold_sampler_reaches_the_exact_posterior():
    data = make_adata(n_cells=72, n_genes=50)
    cells = with_groups(data.obs[[]], (data.obs["condition"] == "stim").to_numpy())
    cold = simcd_cold.run(task_of(data.X.astype(int), cells), warmup=500).genes
    exact = fit(data, "~ condition", engine="fast", sample=False, n_factors=2, progress=False).de(
        "condition"
    )
    exact = exact.loc[data.var_names]
    gaps = (cold["log2fc"].to_numpy() - exact["log2fc"]) / exact["sd"]
    assert np.abs(gaps).max() < 0.6
    sd = cold["log2fc"].abs() / cold["score_z"]
    assert np.median(sd.to_numpy() / exact["sd"]) == pytest.approx(1, abs=0.12)


@pytest.mark.parametrize("exact_nulls", [False, True])
def test_the_ceilings_odds_are_those_of_a_direct_integral(exact_nulls):
    given = {"genes": 40, "cells": 20, "zeros": 60, "log2fc": 0.848, "exact_nulls": exact_nulls}
    case = simulate("hgnb", given, 0, ROOT / "config/calibration/hgnb.json")
    counts, truth = case.counts.toarray(), case.oracle
    found = ceiling.run(task_of(counts, case.cells, truth)).genes["score"]

    effects = stats.norm.ppf((np.arange(4000) + 0.5) / 4000) * truth["sd"]
    beyond = np.abs(effects) > truth["threshold"]
    effects = effects * beyond if exact_nulls else effects
    failure = expit(-truth["gene_logit"] - effects[:, None, None])
    likelihood = stats.nbinom.pmf(counts[10:].T, truth["size"], failure).prod(axis=2)
    expected = np.log(likelihood[beyond].sum(axis=0) / likelihood[~beyond].sum(axis=0))
    np.testing.assert_allclose(found, expected, atol=0.05)


def test_a_reranking_puts_large_changes_before_sure_small_ones_and_pays_for_both_steps():
    rng = np.random.default_rng(0)
    change, error = rng.normal(0, 0.5, 500), np.full(500, 0.2)
    change[:3], error[:2] = [0.2, -1.5, np.nan], [0.01, 0.2]
    genes = pd.DataFrame({"log2fc": change, "score": (change / error) ** 2})
    record = {"status": "ok", "version": "1", "note": "", "peak_mb": 1e6}
    record |= {"wall_seconds": 50.0, "cpu_seconds": 40.0}
    result = rerank("prob_de", {}, {"genes": genes, "record": record})
    score = result["genes"]["score"]
    assert genes["score"][0] > genes["score"][1]
    assert score[0] < score.median() < score[1]
    assert score.isna().tolist() == np.isnan(change).tolist()
    assert result["record"]["cpu_seconds"] > 40
    assert result["record"]["peak_mb"] == 1e6

    failed = {"genes": None, "record": record | {"status": "failed: x"}}
    assert rerank("prob_de", {}, failed)["record"]["status"] == "failed: x"
