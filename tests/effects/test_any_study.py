"""A quick case of each kind of study that can mislead a gene test."""

import anndata
import numpy as np
import pandas as pd
import pytest
from conftest import called, is_quiet, make_study, rng_of, study_fit, thin
from scipy import sparse

import simcd
from simcd.bench.data import planting
from simcd.effects import probabilities


def numbers(table):
    return table.index.str[1:].astype(int)


def by_label(data, design="~ condition", groups="label"):
    """The labels are given, so no map is needed."""
    return study_fit(data, design, n_factors=0).de(design[2:], within=groups)


def amplified(data, seed):
    """Reads, whose number for a molecule also differs manyfold between cells."""
    rng = rng_of(seed)
    reads = planting.amplified(sparse.csr_matrix(data.X), 30, rng).toarray()
    data.X = np.rint(reads * rng.lognormal(1, 1, (data.n_obs, 1)))
    return data


def test_read_counts_have_no_calls_until_genes_change():
    found = []
    for seed in range(10):
        data = make_study(donors=6, cells=27, n_genes=600, seed=seed)
        thin(data, np.ones(data.n_obs, bool), range(600), 0.1)
        found.append(len(called(study_fit(amplified(data, seed), n_factors=0).de("condition"))))
    assert np.count_nonzero(found) <= 3
    assert sum(found) <= 5

    data = make_study(donors=6, cells=27)
    thin(data, data.obs["condition"] == "stim", range(30), 1 / 8)
    found = numbers(called(study_fit(amplified(data, 0)).de("condition")))
    assert np.sum(found < 30) >= 27
    assert np.sum(found >= 30) <= 5


def test_a_program_in_a_third_of_a_types_cells_is_a_change_in_that_type():
    data = make_study(cells=200)
    responds = (data.obs["condition"] == "stim") & (rng_of(5).random(data.n_obs) < 0.3)
    thin(data, (data.obs["label"] == "T") & ~responds, range(30), 1 / 8)
    table = study_fit(data).de("condition", within="label").query("group == 'T'")
    program = table[numbers(table) < 30]
    assert program["log2fc"].mean() == pytest.approx(np.log2(3.1), abs=0.25)
    assert len(called(program)) >= 27


def test_a_type_that_does_not_respond_gets_no_calls_from_those_that_do():
    data = make_study(cells=150, n_genes=1500)
    responds = (data.obs["condition"] == "stim") & (data.obs["label"] != "NK")
    thin(data, responds, range(300, 600), 0.4)
    found = called(by_label(data))["group"].value_counts()
    assert found[["T", "B"]].min() > 280
    assert found.get("NK", 0) <= 8


def test_a_donors_quirk_counts_once_however_the_cells_are_cut():
    rows = []
    for seed in range(8):
        data = make_study(cells=150, seed=seed)
        pieces = data.obs["label"] + rng_of(seed).choice(list("abc"), data.n_obs)
        rows.append(len(called(by_label(data, groups=pieces))))
    assert np.count_nonzero(rows) <= 3
    assert np.median(rows) == 0


def test_a_change_in_all_types_is_found_in_a_small_one_that_alone_would_miss_it():
    gains = []
    for seed in range(5):
        data = make_study(cells=60, n_genes=1500, shares=[[0.6, 0.32, 0.08]] * 2, seed=seed)
        thin(data, data.obs["condition"] == "stim", range(200, 300), 0.5)
        with_others = called(by_label(data).query("group == 'NK'"))
        alone = called(by_label(data[data.obs["label"] == "NK"].copy()))
        gains.append(len(with_others) - 2 * len(alone))
        assert (with_others["fdr"] >= probabilities.two_sided(with_others["z"]) / 2).all()
    assert np.median(gains) > 10


def test_estimates_by_group_are_near_the_truth_and_their_intervals_cover_it():
    data = make_study(cells=80, n_genes=1500)
    effects = np.resize([-4, 1, 0, 0, 0, 0, 0, 0, -1, 2, 0, 0, 0, 0, 0, 0], 1500)
    for level, sign in (("ctrl", 1), ("stim", -1)):
        kept = 2.0 ** -np.maximum(sign * effects, 0)
        thin(data, data.obs["condition"] == level, range(1500), kept)
    table = by_label(data).assign(true=lambda t: effects[numbers(t)]).query("true != 0")
    assert (table["log2fc"] / table["true"]).groupby(table["true"]).mean().between(0.9, 1.1).all()
    assert 0.85 < table["true"].between(table["lower"], table["upper"]).mean() < 0.95


@pytest.mark.parametrize("kind", ["one way", "few cells", "a quantity"])
def test_the_error_rate_holds(kind):
    data = make_study(donors=12, cells=[80, 15] if kind == "few cells" else 50, n_genes=2000)
    design, dose = "~ condition", 1.0 * (data.obs["condition"] == "stim")
    if kind == "a quantity":
        data.obs["age"] = 30 + 3.5 * data.obs["donor"].str[1:].astype(int)
        design, dose = "~ age", data.obs["age"].rank(pct=True)
    n_changed = 600 if kind == "one way" else 300
    thin(data, np.ones(data.n_obs, bool), range(n_changed), 0.45 ** dose.to_numpy()[:, None])
    found = called(by_label(data, design))
    is_right = (numbers(found) < n_changed) & (found["log2fc"] < 0)
    assert is_right.sum() > n_changed
    assert 1 - is_right.mean() <= 0.07


@pytest.mark.parametrize(("share", "spread"), [(0.3, 0), (0, 0.35), (0.15, 0.1)])
def test_the_unchanged_genes_are_found_when_many_change_one_way_or_all_a_little(share, spread):
    rng = rng_of(0)
    sd = rng.uniform(0.1, 0.3, 2000)
    estimate = 0.8 + rng.normal(0, np.hypot(sd, spread)) + np.log(2) * (rng.random(2000) < share)
    assert probabilities.unchanged_effect(estimate, sd) == pytest.approx(0.8, abs=0.05)


def test_thousands_of_sparse_genes_cost_the_others_little_power():
    data = make_study(cells=25, n_genes=300)
    thin(data, data.obs["condition"] == "stim", range(60), 0.55)
    rare = rng_of(0).poisson(0.015, (data.n_obs, 6000)).astype(np.float32)
    names = pd.DataFrame(index=[f"g{g}" for g in range(6300)])
    padded = anndata.AnnData(np.hstack([data.X, rare]), data.obs, names)
    alone, among = (len(called(by_label(d, groups=["all"] * 200))) for d in (data, padded))
    assert among >= 0.75 * alone > 10


def test_zero_inflated_cells_without_samples_keep_the_error_rate():
    rng = rng_of(0)
    mean = rng.lognormal(3, 1, 6000) * np.where(
        np.arange(100)[:, None] < 50, 1, np.resize([2.5, 0.4, *[1] * 14], 6000)
    )
    counts = rng.negative_binomial(8, 8 / (8 + mean)) * (rng.random(mean.shape) > 0.15)
    cells = pd.DataFrame({"side": np.repeat(["a", "b"], 50)})
    found = called(simcd.fit(counts, "~ side", cells=cells, sample=False, n_factors=0).de("side"))
    is_right = (found.index.str[5:].astype(int) - 1) % 16 < 2
    assert is_right.sum() > 700
    assert 1 - is_right.mean() < 0.075


def test_a_leak_from_other_cells_is_marked_and_a_real_change_is_not(tmp_path):
    data = make_study(cells=400)
    is_stim = (data.obs["condition"] == "stim").to_numpy()
    thin(data, is_stim, range(40), 0.4)
    samples = pd.factorize(data.obs["donor"])[0]
    data.X = planting.with_ambient(sparse.csr_matrix(data.X), samples, 0.12 * is_stim, rng_of(0))
    table = by_label(data)
    assert table["ambient"].dtype == bool
    found = called(table)
    is_marker = (numbers(found) >= 100) & (numbers(found) < 145)
    assert is_marker.sum() > 20
    assert found["ambient"][is_marker].mean() > 0.8
    assert found["ambient"][numbers(found) < 40].mean() < 0.1
    study_fit(data).report(tmp_path / "page.html")
    assert "may be ambient RNA" in (tmp_path / "page.html").read_text()


def test_a_covariate_that_varies_within_samples_is_adjusted_for():
    data = make_study(cells=100)
    chance = np.where(data.obs["condition"] == "stim", 0.8, 0.2)
    data.obs["phase"] = np.where(rng_of(5).random(data.n_obs) < chance, "S", "G1")
    thin(data, data.obs["phase"] == "G1", range(20), 0.2)
    plain, adjusted = (
        study_fit(data, design, n_factors=0).de("condition").loc[data.var_names[:20]]
        for design in ("~ condition", "~ phase + condition")
    )
    assert plain["log2fc"].mean() > 1
    assert adjusted["log2fc"].mean() == pytest.approx(0, abs=0.15)


def test_a_type_that_one_side_lacks_lends_its_markers_no_evidence():
    data = make_study(cells=150, shares=[[0.6, 0.4, 0], [0.3, 0.3, 0.4]])
    table = study_fit(data).de("condition").loc[data.var_names[130:145]]
    assert table["z"].std() < 1.6
    assert abs(table["log2fc"].mean()) < 0.3


@pytest.mark.parametrize(("n_cells", "fold"), [(1, 2000), (4, 100)])
def test_cells_that_outweigh_all_others_are_named_and_not_tested(n_cells, fold):
    data = make_study(cells=40)
    cells = np.flatnonzero(data.obs["condition"] == "stim")[::40][:n_cells]
    data.X[cells] *= np.where(np.arange(300) < 30, 5 * fold, fold)
    fit = study_fit(data)
    assert any(repr(data.obs_names[cells[0]]) in note for note in fit.notes)
    assert is_quiet(fit.de("condition"))
