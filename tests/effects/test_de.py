"""Contrasts, error rates and replicates."""

import numpy as np
import pandas as pd
import pytest
from conftest import (
    called,
    is_quiet,
    make_adata,
    make_study,
    plainly_called,
    rng_of,
    short_fit,
    study_fit,
    thin,
)
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import simcd
from simcd.bench.simulate import donors
from simcd.effects import error_rates, probabilities

CHANGED = [f"g{g}" for g in range(10)]


@pytest.mark.parametrize("engine", ["staged", "fast"])
def test_planted_genes_are_called_with_their_size(engine):
    fit = simcd.fit(
        make_adata(n_cells=600), "~ condition", sample=False, n_factors=4, engine=engine
    )
    table = fit.de("condition")
    assert set(table.index[:10]) == set(CHANGED)
    np.testing.assert_allclose(table.loc[CHANGED, "log2fc"], 2 * (-1) ** np.arange(10), atol=0.45)
    assert np.maximum(called(table)["lower"], -called(table)["upper"]).is_monotonic_decreasing
    assert set(plainly_called(table).index) == set(CHANGED)
    assert table["prob_de"].iloc[:10].min() > 0.99 > 0.1 > table["prob_de"].iloc[12:].max()
    assert set(table["reference"]) == {"ctrl"}
    assert set(table["replicates"]) == {"independent cells"}
    assert "replicate" in table.attrs["notes"][0]


def test_swapping_the_reference_flips_the_signs_only(by_engine):
    forward, backward = by_engine.de("condition"), by_engine.de("condition", reference="stim")
    backward = backward.loc[forward.index]
    np.testing.assert_allclose(forward["log2fc"], -backward["log2fc"], atol=1e-4)
    np.testing.assert_allclose(forward["fdr"], backward["fdr"], atol=5e-3)


@pytest.mark.parametrize("options", [{}, {"engine": "fast", "warmup": 40, "draws": 80}])
def test_levels_interactions_and_weights_are_consistent(adata, options):
    fit = simcd.fit(adata, "~ label * condition + age", sample=False, n_factors=2, **options)

    def effect(*arguments, **options):
        return fit.de(*arguments, **options)["log2fc"].sort_index()

    assert fit.de("label")["contrast"].unique().tolist() == ["label: NK vs B", "label: T vs B"]
    by_label = {label: effect("condition", at={"label": label}) for label in ("B", "NK", "T")}
    interaction = fit.de("label:condition").query("contrast.str.contains('NK')")["log2fc"]
    pairs = [
        (effect("label", "T", "NK"), effect("label", "T") - effect("label", "NK")),
        (effect("condition"), sum(by_label.values()) / 3),
        (interaction.sort_index(), by_label["NK"] - by_label["B"]),
        (effect({"condition[stim]": 1, "label[T]:condition[stim]": 1}), by_label["T"]),
        (effect({"age": 1}), effect("age")),
    ]
    for found, expected in pairs:
        np.testing.assert_allclose(found, expected, atol=1e-4)


@pytest.mark.parametrize("fit", [short_fit, simcd.fit])
def test_a_quantitys_units_change_only_the_unit_of_its_effect(adata, fit):
    adata.obs["days"] = adata.obs["age"] * 365 + 1000
    years, days = (fit(adata, f"~ {name}").de(name).sort_index() for name in ("age", "days"))
    np.testing.assert_allclose(years["log2fc"], 365 * days["log2fc"], atol=1e-4)
    np.testing.assert_allclose(years[["fdr", "prob_de"]], days[["fdr", "prob_de"]], atol=0.02)


@pytest.mark.parametrize("paired", [False, True])
def test_samples_keep_donor_and_composition_differences_out_of_the_calls(paired):
    case = donors.simulate(rng_of(1), genes=1000, cells=640, donors=8, paired=paired, up=100)
    tables = {
        sample: simcd.fit(
            case.counts, "~ group", cells=case.cells, genes=case.gene_truth, sample=sample,
            n_factors=6, engine="fast", warmup=60, draws=100,
        ).de("group")
        for sample in ("sample", False)
    }  # fmt: skip
    truth = set(case.gene_truth.query("de == 1").index)
    found = set(called(tables["sample"]).index)
    ours, naive = (np.mean(table["z"].drop(list(truth)) ** 2) for table in tables.values())
    assert ours < 1.25 < naive
    assert len(found & truth) >= 0.6 * len(truth)
    assert set(tables["sample"]["replicates"]) == {"sample x group" if paired else "sample"}


@pytest.mark.parametrize("fit", [short_fit, simcd.fit])
def test_a_condition_with_a_single_sample_is_named(adata, fit):
    adata.obs["mouse"] = adata.obs["condition"].map({"ctrl": "m1", "stim": "m2"})
    with pytest.warns(simcd.SimcdWarning, match="'(ctrl|stim)' of 'condition' has a single sample"):
        fit = fit(adata, "~ condition", sample="mouse")
    with pytest.warns(simcd.SimcdWarning, match="too few samples"):
        table = fit.de("condition")
    assert table["fdr"].isna().all()
    assert set(table["status"]) == {"no replicates"}


def test_effects_within_types_find_a_change_in_one_type_only():
    data = make_adata(n_cells=720)
    data.X[(data.obs["label"] == "T") & (data.obs["condition"] == "stim"), 20] *= 6
    data.obs.loc[data.obs_names[:5], "label"] = "rare"
    fit = short_fit(data, sample="donor", draws=200)
    with pytest.warns(simcd.SimcdWarning, match="'rare' was not tested"):
        table = fit.de("condition", within="label")
    gene = table.loc["g20"].set_index("group")
    assert gene.loc["T", "fdr"] < 0.01 < gene.loc[["B", "NK"], "fdr"].min()
    assert (table.groupby("group").size() == data.n_vars).all()
    assert fit.de("condition", within=fit.cluster())["group"].nunique() == 3


@pytest.mark.parametrize("n_factors", [2, 12])
def test_spare_factors_do_no_harm_and_are_counted(adata, n_factors):
    fit = short_fit(adata, n_factors=n_factors, warmup=200, draws=300)
    assert fit.n_active_factors == 2
    assert pd.crosstab(fit.cluster(), adata.obs["label"]).gt(0).to_numpy().sum() == 3
    assert set(fit.de("condition").index[:10]) == set(CHANGED)


def test_fdr_holds_with_wrong_signs_counted():
    rng = np.random.default_rng(0)
    for truth in (rng.normal(0, 1.5, 50_000), 6 * (rng.random(50_000) < 0.02)):
        z = truth + rng.standard_normal(len(truth))
        chosen = error_rates.false_discovery_rates(z[None], np.ones((1, len(z))))[0] <= 0.1
        assert 0.005 < np.mean(np.sign(z[chosen]) != np.sign(truth[chosen])) < 0.115


def test_prob_de_is_calibrated_when_a_few_genes_change_a_great_deal():
    rng = np.random.default_rng(0)
    truth = rng.normal(0, 4, 20_000) * (rng.random(20_000) < 0.03)
    se = rng.uniform(0.1, 1, len(truth))
    estimate = rng.normal(truth, se)
    prior = probabilities.learnt_prior(estimate, se)
    probability = probabilities.shrunk_probability_beyond(estimate, se, 0.5, prior)
    assert probability.sum() == pytest.approx(np.sum(np.abs(truth) > 0.5), rel=0.08)
    assert np.mean(np.abs(truth[probability > 0.9]) > 0.5) > 0.95


@given(st.floats(0.1, 30), st.floats(4.5, 300))
def test_z_has_the_tail_of_its_t_posterior(t, df):
    z = probabilities.normal_equivalent(np.array([-t / stats.t.std(df)]), np.array([df]))
    assert stats.norm.logcdf(z[0]) == pytest.approx(stats.t.logsf(t, df), rel=1e-6)


@pytest.mark.parametrize("options", [{}, {"engine": "fast", "warmup": 60, "draws": 100}])
def test_genes_that_are_switched_off_come_first_and_are_called(options):
    data = make_study(donors=6, cells=30)
    thin(data, data.obs["condition"] == "stim", range(10), 0)
    table = study_fit(data, **options).de("condition")
    assert set(table.index[:10]) == set(CHANGED)
    assert table["fdr"].iloc[:10].max() < 1e-3
    assert (table.loc[CHANGED, ["mean_level", "share_level"]] == 0).all(axis=None)


def test_two_donors_against_two_find_twofold_changes():
    data = make_study(donors=4, cells=200, n_genes=6000)
    thin(data, data.obs["condition"] == "stim", range(600), 0.5)
    found = called(study_fit(data).de("condition")).index.str[1:].astype(int)
    assert np.sum(found < 600) >= 400
    assert np.mean(found >= 600) <= 0.09


@pytest.mark.parametrize("paired", [False, True])
def test_other_shares_of_types_and_other_depths_are_no_change(paired):
    data = make_study(paired=paired, shares=[[0.7, 0.2, 0.1], [0.3, 0.3, 0.4]])
    thin(data, data.obs["condition"] == "stim", range(300), 0.4)
    assert is_quiet(study_fit(data).de("condition"))


def test_each_sides_mean_agrees_with_the_change_and_its_share_with_its_cells(fitted, adata):
    table, counts = fitted.de("condition").loc[adata.var_names], adata.to_df()
    ratios = np.log2(table["mean_level"] / table["mean_reference"])
    np.testing.assert_allclose(ratios, table["log2fc"], atol=0.03)
    for side, level in (("reference", "ctrl"), ("level", "stim")):
        own = counts[adata.obs["condition"] == level]
        plain = 1e4 * own.sum() / own.sum().sum()
        assert np.log(table[f"mean_{side}"] / plain).std() < 0.05, "one factor parts the two scales"
        np.testing.assert_allclose(table[f"share_{side}"], (own > 0).mean(), rtol=1e-5)


def test_a_spline_finds_a_rise_and_fall_that_a_slope_misses():
    data = make_study(donors=24, cells=40)
    age = data.obs["age"] = 20 + 2 * data.obs["donor"].str[1:].astype(float)
    thin(data, (age - 43).abs() > 12, range(10), 0.3)
    curve = study_fit(data, "~ bs(age, df=3)")
    assert set(plainly_called(curve.de("age")).index) == set(CHANGED)
    assert curve.de("bs(age, df=3)")["z"].equals(curve.de("age")["z"])
    assert curve.de("age", 43, 22).loc[CHANGED, "log2fc"].min() > 1
    assert is_quiet(study_fit(data, "~ age").de("age"))


@pytest.fixture(scope="module")
def time_course():
    """Every donor at three times. At T2 the first ten genes fall in the responders."""
    data = make_study(cells=240, n_genes=1500)
    obs = data.obs
    obs["response"] = obs.pop("condition").map({"ctrl": "NR", "stim": "R"})
    obs["time"] = np.resize(["T0", "T1", "T2"], len(obs))
    thin(data, (obs["response"] == "R") & (obs["time"] == "T2"), range(10), 0.25)
    return study_fit(data, "~ response * time")


def test_an_interaction_between_two_chosen_levels(time_course):
    table = time_course.de("response:time", "T2", "T1")
    assert set(table["contrast"]) == {"response: R vs NR x time: T2 vs T1"}
    assert set(plainly_called(table).index) == set(CHANGED)
    np.testing.assert_allclose(table.loc[CHANGED, "log2fc"].mean(), -2, atol=0.2)
    assert is_quiet(time_course.de("time:response", "T1", "T0"))


def test_one_test_of_all_times_together(time_course):
    table = time_course.de("time", at={"response": "R"}, joint=True)
    assert len(table) == 1500
    assert set(plainly_called(table).index) == set(CHANGED)
    assert is_quiet(time_course.de("time", at={"response": "NR"}, joint=True))


def test_donors_measured_thrice_count_once_between_groups(time_course):
    assert is_quiet(time_course.de("response", at={"time": "T0"}))
    unchanged = time_course.de("response").drop(CHANGED)
    assert unchanged["z"].std() < 1.1


def test_fdr_holds_for_a_screens_whole_table():
    data = make_study(donors=1, cells=1900, n_genes=200)
    data.obs["guide"] = ["control"] * 300 + [f"sg{i}" for i in range(40) for _ in range(40)]
    for guide in range(5):
        thin(data, data.obs["guide"] == f"sg{guide}", [guide], 0.02)
    found = plainly_called(simcd.fit(data, "~ guide", sample=False).de("guide"))
    is_right = found.index == "g" + found["contrast"].str.extract(r"sg(\d+) ")[0]
    assert is_right.sum() >= 4
    assert is_right.all()
