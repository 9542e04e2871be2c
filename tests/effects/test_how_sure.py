"""Responses, power, the review and the samples' sex, against what was planted and real refits."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from conftest import called, make_study, rng_of, study_fit, thin

import simcd
from simcd.design.contrasts import Question
from simcd.result import analysis_of

pytestmark = pytest.mark.filterwarnings("ignore::simcd.SimcdWarning")


def responding(sizes, **options):
    """Half of the genes of each type fall by its log2 size."""
    data = make_study(**options)
    for label, size in sizes.items():
        thin(
            data,
            (data.obs["condition"] == "stim") & (data.obs["label"] == label),
            range(0, 90),
            2.0**-size,
        )
    return data


@pytest.mark.parametrize("paired", [False, True])
def test_types_rank_by_their_response_and_not_by_their_cells(paired):
    data = responding({"NK": 2, "B": 1}, paired=paired)
    table = study_fit(data, labels="label").responses("condition")
    assert list(table.index) == ["NK", "B", "T"]
    assert (table["fdr"][["NK", "B"]] < 0.05).all()
    assert table["fdr"]["T"] > 0.002
    assert (table["lower"] <= table["size"]).all()
    assert (table["size"] <= table["upper"]).all()


def test_a_fifth_of_a_type_has_the_size_of_the_rest():
    data = responding({"T": 1.5}, cells=200)
    data.obs.loc[(data.obs["label"] == "T") & (rng_of(3).random(data.n_obs) < 0.2), "label"] = (
        "part"
    )
    sizes = study_fit(data, labels="label").responses("condition")["size"]
    assert sizes["part"] == pytest.approx(sizes["T"], rel=0.25)


def test_a_pilot_foretells_what_a_larger_study_finds():
    def sparse_study(donors, seed):
        data = make_study(donors=donors, cells=30, n_genes=2000, seed=seed)
        thin(data, np.ones(data.n_obs, bool), range(2000), np.geomspace(0.005, 0.3, 2000))
        return data

    thin(pilot := sparse_study(8, 0), np.ones(240, bool), range(2000), 0.5)
    plans = study_fit(pilot, labels="label").power("condition", samples=[4, 12], cells=[30, 300])
    power = plans.reset_index().set_index(["samples", "cells"])["power"]
    assert power[4, 30] < power[12, 30] < power[12, 300]
    study = sparse_study(24, 1)
    folds = np.resize([2, *[1] * 9, 0.5, *[1] * 9], 2000)
    thin(
        study,
        np.ones(720, bool),
        range(2000),
        folds ** (study.obs[["condition"]] == "stim").values / 2,
    )
    table = study_fit(study, labels="label").de("condition").loc[study.var_names[::10]]
    assert (table["fdr"].dropna() <= 0.05).mean() == pytest.approx(power[12, 30], abs=0.15)


@pytest.fixture(scope="module")
def reviewed():
    """All treated donors have less of g0 to g29. One has far more of g30 to g59."""
    data = make_study(donors=6, cells=400)
    thin(data, data.obs["condition"] == "stim", range(30), 0.25)
    thin(data, data.obs["donor"] != "D3", range(30, 60), 0.1)
    fit = study_fit(data, labels="label")
    return data, fit, fit.review("condition")


def test_the_least_change_is_that_of_real_refits(reviewed, monkeypatch):
    data = reviewed[0]
    monkeypatch.setattr("simcd.review.FDR", 1)  # One donor's change is seldom called.
    genes = study_fit(data, labels="label").review("condition").genes
    calls = genes.query("group == ''").loc[data.var_names[:60]]
    refits = {
        donor: study_fit(data[data.obs["donor"] != donor], labels="label").de("condition")["log2fc"]
        for donor in data.obs["donor"].unique()
    }
    left = pd.DataFrame(refits).loc[calls.index].div(calls["log2fc"], axis=0)
    np.testing.assert_allclose(calls["least_log2fc"] / calls["log2fc"], left.min(axis=1), atol=0.15)
    is_plain = (left.min(axis=1) - 0.5).abs() > 0.15
    expected = left.idxmin(axis=1).where(left.min(axis=1) < 0.5, "")
    assert calls["hinges_on"][is_plain].tolist() == expected[is_plain].tolist()
    assert calls["hinges_on"].tolist() == [""] * 30 + ["D3"] * 30


def test_shuffles_find_less_and_a_saved_fit_keeps_its_review(reviewed, tmp_path):
    _, fit, review = reviewed
    assert review.shuffles["real_calls"].iloc[0] == len(called(fit.de("condition")))
    assert review.shuffles["calls"].max() < review.shuffles["real_calls"].iloc[0] / 2
    assert review.shuffles["status"].str.startswith("too few samples").all()
    fit.save(tmp_path / "fit.h5")
    simcd.load(tmp_path / "fit.h5").report(tmp_path / "page.html")
    assert 'id="reply"' in (tmp_path / "page.html").read_text()


def test_a_shuffles_bare_tests_make_the_calls_of_the_whole_ones(reviewed):
    tests = analysis_of(reviewed[1]).test(Question("condition"), "cluster")
    bare = replace(tests.tester, is_bare=True)
    sums = bare.sums(tests.hypotheses, tests.groups.codes.astype(int))
    assert tests.again(bare, sums).n_calls == tests.n_calls > 0


def test_plain_clusters_return_when_cells_are_left_out():
    assert study_fit(make_study()).review("condition").clusters["stability"].min() > 0.9


@pytest.mark.parametrize("call", ["responses", "power", "review"])
def test_each_needs_replicates(fitted, call):
    with pytest.raises(simcd.InputError, match="replicates"):
        getattr(fitted, call)("condition")


@pytest.mark.parametrize("genes", [("XIST", "RPS4Y1"), ("Xist", "Ddx3y")])
def test_sex_is_inferred_and_a_swap_or_a_confounding_is_named(genes):
    data = make_study()
    data.var_names = [*genes, *data.var_names[2:]]
    is_female = data.obs["condition"] == "stim"
    thin(data, ~is_female, [0], 0.002)
    thin(data, is_female, [1], 0.002)
    data.obs["Gender"] = np.where(is_female ^ (data.obs["donor"] == "D4"), "Female", "M")
    fit = study_fit(data, labels="label")
    assert fit.samples["sex"].tolist() == ["male", "female"] * 4
    notes = " ".join(fit.notes)
    assert "'D4' is male, but the sheet" in notes
    assert "Sex goes with 'condition'" in notes
