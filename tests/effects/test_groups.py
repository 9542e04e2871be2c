"""What changed in which cells: genes by group, shares, and changes by cell."""

import numpy as np
import pandas as pd
import pytest
from conftest import called, is_quiet, make_study, rng_of, study_fit, thin
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import simcd
from simcd.effects import error_rates, probabilities


def planted_study(n_changed, **size):
    """The first genes fall by half in every type, and as many more by 70% in B cells alone."""
    data = make_study(cells=200, **size)
    is_stim = data.obs["condition"] == "stim"
    thin(data, is_stim, range(n_changed), 0.5)
    thin(data, is_stim & (data.obs["label"] == "B"), range(n_changed, 2 * n_changed), 0.3)
    return data


@pytest.fixture(scope="module")
def planted():
    data = planted_study(20)
    return study_fit(data), data


def test_few_calls_by_group_are_wrong():
    table = study_fit(planted_study(200, n_genes=3000)).de("condition", within="label")
    found = called(table)
    block = found.index.str[1:].astype(int) // 200
    assert len(found) > 700
    assert np.mean((block == 0) | ((block == 1) & (found["group"] == "B"))) >= 0.93


def test_a_private_effect_stays_private_and_a_shared_one_is_found_everywhere(planted):
    table = planted[0].de("condition", within="label")
    number = table.index.str[1:].astype(int)
    is_private = (number // 20 == 1) & (table["group"] == "B")
    is_call = table["fdr"] <= 0.05
    assert is_call[is_private].mean() >= 0.95
    assert is_call[number < 20].mean() >= 0.8
    assert np.mean(table["z"][~is_private & (number >= 20)] ** 2) < 1.3
    assert (table["fdr_vs_others"] <= 0.05)[is_private].mean() >= 0.9
    assert (table["fdr_vs_others"] <= 0.05)[number // 20 != 1].sum() <= 3


def test_the_word_cluster_means_the_found_clusters(planted):
    fit = planted[0]
    for ask in (
        lambda g: fit.de("condition", within=g),
        lambda g: fit.abundance("condition", by=g),
        fit.markers,
    ):
        pd.testing.assert_frame_equal(ask("cluster"), ask(fit.cluster()))


def test_changes_by_cell_follow_the_types(planted):
    fit, data = planted
    table = fit.cell_effects("condition", genes=list(data.var_names[:60]))
    truth = np.log2([[0.5, 0.3, 1], [0.5, 1, 1]])[(data.obs["label"] != "B").astype(int)]
    errors = table["log2fc"] - np.repeat(truth, 20, axis=1)
    assert (
        np.sqrt((errors**2).mean().groupby(np.arange(60) // 20).mean()) < [0.4, 0.35, 0.1]
    ).all()
    assert (errors.abs() <= 2 * table["sd"]).mean(axis=None) > 0.85


def test_null_groups_have_no_calls():
    assert is_quiet(study_fit(make_study(seed=3)).de("condition", within="cluster"))


def test_groups_in_several_passes_give_the_same_table(planted, monkeypatch):
    whole = planted[0].de("condition", within="label")
    monkeypatch.setattr("simcd.effects.pseudobulk.MOST_SUMS", 1)
    parts = planted[0].de("condition", within="label")
    np.testing.assert_allclose(
        *(t.reset_index().sort_values(["group", "gene"])["z"] for t in (whole, parts)), atol=1e-2
    )


def test_a_type_that_one_condition_lacks_points_to_abundance():
    fit = study_fit(make_study(shares=[[0.6, 0.4, 0], [0.45, 0.3, 0.25]]))
    with pytest.warns(simcd.SimcdWarning, match="'NK' was not tested"):
        table = fit.de("condition", within="label").query("group == 'NK'")
    assert table["status"].str.contains(r"no cells where 'condition' is 'ctrl'.*abundance").all()
    assert called(fit.abundance("condition", by="label")).index.tolist() == ["NK"]


@pytest.mark.parametrize("paired", [False, True])
def test_one_types_fall_is_not_the_others_rise(paired):
    data = make_study(
        donors=12, cells=500, n_genes=150, paired=paired, shares=[[0.6, 0.2, 0.2], [0.2, 0.4, 0.4]]
    )
    table = study_fit(data, n_factors=0).abundance("condition", by="label")
    assert table.index[table["fdr"] <= 0.01].tolist() == ["T"]
    assert table.loc[["B", "NK"], "log2fc"].abs().max() < 0.4, "their shares have doubled"
    assert table.loc["T", "log2fc"] == pytest.approx(np.log2(1 / 6), abs=0.25)
    np.testing.assert_allclose(
        table.loc["T", ["share_reference", "share_level"]].astype(float), [0.6, 0.2], atol=0.03
    )


def test_without_replicates_there_are_shares_and_no_fdr(fitted):
    with pytest.warns(simcd.SimcdWarning, match="no fdr"):
        table = fitted.abundance("condition", by="label")
    assert table["fdr"].isna().all()
    np.testing.assert_allclose(table[["share_reference", "share_level"]], 1 / 3)


@given(st.lists(st.floats(1e-12, 1), min_size=1, max_size=40))
def test_the_adjustment_is_benjamini_and_hochbergs(p):
    np.testing.assert_allclose(
        probabilities.step_up(np.array(p), len(p)), stats.false_discovery_control(p)
    )


def test_the_error_rate_of_each_group_when_every_gene_has_its_own_groups():
    rng, responds = rng_of(0), np.array([1, 0.6, 0.6, 0.2, 0.05, 0])[:, None]
    truth = (
        rng.normal(0, 3, 400_000)
        * (rng.random(400_000) < 0.2)
        * (rng.random((6, 400_000)) < responds)
    )
    z = rng.normal(truth)
    pooled = z.sum(axis=0) / np.sqrt(6)
    alone = error_rates.false_discovery_rates(z, np.ones(z.shape))
    others = error_rates.in_other_cells(z, pooled, 1 / np.sqrt(6))
    np.testing.assert_allclose(others[0], z[1:].sum(axis=0) / np.sqrt(5), atol=1e-9)
    chosen = error_rates.with_help_from_others(alone, z, others) <= 0.05
    wrong = np.sum(chosen & (z * truth <= 0), axis=1)
    # A group that seldom responds errs more: see the limits in docs/error-rates.md.
    assert (wrong[:5] / chosen[:5].sum(axis=1) < [0.05, 0.05, 0.05, 0.08, 0.08]).all()
    assert chosen[:5].sum(axis=1).min() > 50
    assert wrong[5] <= 5


@pytest.mark.filterwarnings("ignore:There are too few samples")
@pytest.mark.parametrize(("strays", "status"), [(4, "no replicates"), (8, "tested")])
def test_a_side_that_is_one_donor_and_a_few_strays_has_no_fdr(strays, status):
    data = make_study(cells=200, n_genes=150)
    ranks = data.obs.groupby("donor", observed=True).cumcount()
    is_inside = (data.obs["condition"] == "ctrl") | (data.obs["donor"] == "D1")
    data.obs["label"] = np.where(ranks < np.where(is_inside, 170, strays), "state", "rest")
    table = study_fit(data, labels="label").de("condition", within="cluster")
    assert table.groupby("group")["status"].first().to_dict() == {"state": status, "rest": "tested"}
    assert table.query("group == 'state'")["fdr"].isna().all() == (status != "tested")
