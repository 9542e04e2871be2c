"""Each step of the gene test has a case here that fails without it."""

import numpy as np
import pytest
from conftest import called, make_study, rng_of, study_fit, thin
from scipy import stats

from simcd import SimcdWarning
from simcd.effects import error_rates


def table_of(data, **options):
    table = study_fit(data, labels="label").de("condition", **options)
    return table.assign(number=table.index.str[1:].astype(int))


def with_noise(data, cells, sd, seed=7):
    """These cells' donors get their own log2 effect in each gene."""
    donors = np.unique(data.obs["donor"], return_inverse=True)[1]
    noise = rng_of(seed).normal(0, sd, (donors.max() + 1, data.n_vars)).clip(-2.5 * sd, 2.5 * sd)
    thin(data, cells, range(data.n_vars), 2 ** (noise[donors[cells]] - 2.5 * sd))


def test_the_fdr_is_that_of_the_p_values_where_all_genes_are_measured_alike():
    data = make_study(n_genes=1000)
    data.X = rng_of(0).poisson(3, data.shape).astype("f")
    thin(data, data.obs["condition"] == "stim", range(100), 0.7)
    table = table_of(data)
    np.testing.assert_allclose(table["pvalue"], 2 * stats.norm.sf(table["z"].abs()), rtol=1e-3)
    ratios = table["fdr"] / stats.false_discovery_control(table["pvalue"])
    assert ratios[table["fdr"].between(0.001, 0.5)].median() == pytest.approx(1, abs=0.15)


def test_size_factors_keep_one_donors_abundant_genes_from_costing_power():
    data = make_study(n_genes=600)
    thin(data, data.obs["condition"] == "stim", range(60), 0.5)
    plain = table_of(data).query("number < 60")["sd"].median()
    data.X[:, -3:] *= np.where(data.obs["donor"].isin(["D0", "D1", "D4"]), 300, 1)[:, None]
    assert table_of(data).query("number < 60")["sd"].median() < 1.3 * plain


def test_a_small_side_whose_donors_vary_more_brings_few_wrong_calls():
    data = make_study(donors=12, n_genes=1500)
    data = data[~data.obs["donor"].isin(["D1", "D3", "D5", "D7"])].copy()
    is_patient = (data.obs["condition"] == "stim").to_numpy()
    assert not table_of(data).attrs["notes"]
    with_noise(data, is_patient, 0.7)
    thin(data, is_patient, range(100), 1 / 16)
    with pytest.warns(SimcdWarning, match="samples of a smaller side differ"):
        found = called(table_of(data))
    assert np.sum(found["number"] < 100) > 80
    assert np.mean(found["number"] >= 100) < 0.1


def test_the_unknown_variance_of_two_donors_a_side_is_allowed_for():
    data = make_study(donors=4, cells=150, n_genes=4000)
    donors = np.unique(data.obs["donor"], return_inverse=True)[1]
    sds = 0.15 * np.sqrt(4 / rng_of(1).chisquare(4, 4000))
    effects = rng_of(2).normal(0, sds, (4, 4000))
    data.X = rng_of(3).poisson(3 * np.exp(effects[donors])).astype("f")
    assert np.mean(table_of(data)["pvalue"] < 0.01) < 0.018


def test_a_third_of_the_genes_falling_leaves_the_rest_at_zero():
    data = make_study(n_genes=900)
    thin(data, data.obs["condition"] == "stim", range(300), 0.4)
    assert table_of(data).query("number >= 300")["log2fc"].mean() == pytest.approx(0, abs=0.05)


def test_weights_go_to_the_rows_in_which_a_change_could_be_seen():
    sd = np.repeat([0.1, 2.0], 2000)
    z = rng_of(0).normal(np.log(2) * (np.arange(4000) % 10 == 0) / sd)
    weights = error_rates.power_weights(z[None], sd[None])[0]
    assert weights.mean() == pytest.approx(1)
    assert weights[0] > 1.8


def test_a_sure_and_large_change_has_a_high_chance_among_thousands_of_none():
    data = make_study(n_genes=3000)
    thin(data, data.obs["condition"] == "stim", [0], 1 / 16)
    first = table_of(data).iloc[0]
    assert (first["number"], first["upper"] < -2, first["prob_de"] > 0.95) == (0, True, True)


@pytest.mark.parametrize("within", [None, "label"])
def test_no_fdr_is_over_ten_times_the_unweighted_one(within):
    data = make_study(n_genes=1500)
    thin(data, np.ones(data.n_obs, bool), range(700, 1500), 0.01)
    thin(data, data.obs["condition"] == "stim", [*range(300), *range(700, 705)], 0.7)
    thin(data, data.obs["condition"] == "stim", range(700, 705), 0)
    table = table_of(data, within=within).query("status == 'tested'")
    unweighted = stats.false_discovery_control(table["pvalue"])
    if within:
        by_group = table.groupby("group")["pvalue"].transform(stats.false_discovery_control)
        unweighted = np.maximum(unweighted, by_group)
    assert (table["fdr"] <= 10.01 * unweighted).all()
    assert (table["prob_de"][table["fdr"] > 0.5] < 0.9).all()
