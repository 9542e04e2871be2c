"""Merging, splitting, other clusters, new fits of some cells, and the user's own steps."""

import numpy as np
import pandas as pd
import pytest
from conftest import make_study, rng_of, study_fit, thin
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse, stats
from sklearn.metrics import adjusted_rand_score

import simcd
from simcd.clustering.distinction import FOLD, LEAST_T, GroupSums, joined

pytestmark = pytest.mark.filterwarnings("ignore:None of the panel")


@pytest.fixture(scope="module")
def data():
    """Half of the T cells have 25 genes lower, by too little to be markers."""
    data = make_study(cells=100)
    is_subtype = (data.obs["label"] == "T") & (rng_of(5).random(data.n_obs) < 0.4)
    thin(data, is_subtype, range(25), 0.25)
    data.obs["subtype"] = data.obs["label"].mask(is_subtype, "T2")
    return data


@pytest.fixture
def fit(data):
    return study_fit(data)


def test_a_markers_strength_is_students_t_and_the_fold_of_the_rates():
    counts = rng_of(0).poisson([[3, 0.05, 2]] * 30 + [[0.2, 1, 2]] * 50).astype("f")
    depth = rng_of(1).uniform(50, 200, 80)
    labels = np.repeat([0, 1], [30, 50])
    sums = GroupSums.of(sparse.csr_array(counts), depth, 100, np.zeros(80, int), labels)
    logs = np.log1p(100 * counts / depth[:, None])
    t = stats.ttest_ind(logs[:30], logs[30:]).statistic
    prior = 1 / depth[:30].sum()
    rates = [counts[labels == k].sum(axis=0) / depth[labels == k].sum() + prior for k in (0, 1)]
    parts = np.abs([t / LEAST_T, np.log(rates[0] / rates[1]) / np.log(FOLD)])
    found = sums.strengths(0, np.array([1]), FOLD)[0]
    np.testing.assert_allclose(found[:2], [1, -1] * parts.min(axis=0)[:2], rtol=1e-4)
    assert abs(found[2]) < 1


@given(st.integers(0, 99))
def test_a_lower_bar_never_gives_fewer_groups(seed):
    rng = np.random.default_rng(seed)
    labels = np.arange(120) % 6
    counts = sparse.csr_array(rng.poisson(rng.lognormal(0, 1.2, (6, 15))[labels]).astype("f"))
    is_linked = rng.random((6, 6)) < 0.5

    def n_groups(least):
        sums = GroupSums.of(counts, np.ones(120), 1, np.zeros(120, int), labels)
        return joined(sums, is_linked | is_linked.T, GroupSums.each_has_markers, least).max()

    assert np.all(np.diff([n_groups(least) for least in (3, 1.3, 1, 0.7, 0.2)]) >= 0)


def test_a_higher_resolution_never_gives_fewer_clusters(fit):
    sizes = [fit.cluster(resolution=r).nunique() for r in (0.01, 0.5, 1, 1.5, 4, 30)]
    assert sizes == sorted(sizes)
    assert sizes[0] < sizes[-1]


def test_the_table_of_clusters_has_their_quality_and_deciding_markers(fit, data):
    table = fit.names()
    totals = pd.Series(data.X.sum(axis=1), data.obs_names)
    np.testing.assert_allclose(
        table["counts"], totals.groupby(fit.cluster(), observed=True).median()
    )
    assert set(table.loc["1", "higher"].split(", ")) <= {f"g{g}" for g in range(115, 130)}


def test_clusters_of_one_name_are_tested_together_and_unknown_ones_apart(fit, tmp_path):
    assert fit.markers("name")["group"].nunique() == 3
    fit.set_names({"1": "rare", "2": "rare"})
    fit.save(tmp_path / "fit.h5")
    merged = fit.cluster().astype(str).replace({"0": "unknown 0", "1": "rare", "2": "rare"})
    pd.testing.assert_frame_equal(
        simcd.load(tmp_path / "fit.h5").de("condition", within="name"),
        fit.de("condition", within=merged.rename("merged")),
    )


@pytest.mark.filterwarnings("ignore:Not all the parts")
def test_a_split_finds_a_subtype_and_spares_the_other_clusters(fit, data, tmp_path):
    before = fit.cluster()
    fit.set_names({"1": "B"})
    assert fit.split("0", 2) == ["0", "3"]
    fit.save(tmp_path / "fit.h5")
    loaded = simcd.load(tmp_path / "fit.h5")
    after = loaded.cluster()
    assert (after[before != "0"].astype(str) == before[before != "0"].astype(str)).all()
    assert adjusted_rand_score(data.obs["subtype"], after) > 0.9
    assert loaded.names().loc["1", "name"] == "B"
    assert set(loaded.abundance("condition").index) == {"0", "1", "2", "3"}
    assert len(fit.split("1", 4)) == 4


def test_a_split_without_markers_says_so(fit):
    with pytest.warns(simcd.SimcdWarning, match="markers against each other"):
        assert len(fit.split("2")) == 2


def test_names_go_to_the_current_clusters_until_others_are_set(fit):
    other = fit.cluster(5)
    fit.set_names({"0": "first"})
    assert list(fit.names().index[fit.names()["name"] == "first"]) == ["0"]
    fit.set_clusters(other)
    fit.set_names({"4": "last"})
    assert fit.cluster().equals(other)
    assert fit.names().loc["4", "name"] == "last"


def test_markers_of_a_pair_are_those_of_its_cells_alone(fit, data):
    labels = fit.cluster().astype(object).mask(fit.cluster() == "0")
    pair = fit.markers(group="1", against="2")
    pd.testing.assert_frame_equal(pair, fit.markers(labels).query("group == '1'"))
    is_other = (fit.cluster() == "2").to_numpy()
    assert pair.loc["g130", "share_out"] == pytest.approx((data.X[is_other, 130] > 0).mean())


def test_a_refit_is_the_fit_of_those_cells_and_keeps_the_names(fit, data):
    fit.set_names({"0": "T cell", "1": "B cell"})
    again = fit.refit(drop={"donor": "D3"})
    direct = study_fit(data[data.obs["donor"] != "D3"].copy())
    pd.testing.assert_frame_equal(again.de("condition"), direct.de("condition"))
    assert list(again.names()["name"][:2]) == ["T cell", "B cell"]
    zoomed = fit.refit(keep={"name": "T cell"}, design="~ 1")
    assert zoomed.embedding.index.equals(fit.cluster().index[fit.cluster() == "0"])
    assert (zoomed.to_anndata().obs["earlier_name"] == "T cell").all()
    with pytest.raises(simcd.InputError, match="Did you mean 'T cell'"):
        fit.refit(keep={"name": "T cel"})


def test_labels_need_no_map_until_one_is_asked_for(data, fit, tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("simcd.embedding.run.fit_map", None)
        own = study_fit(data, labels="label")
        table = own.de("condition", within="cluster")
        assert list(own.names()["name"]) == ["T", "B", "NK"]
        assert len(own.de("condition")) == data.n_vars
        own.save(tmp_path / "fit.h5")
    pd.testing.assert_frame_equal(table, fit.de("condition", within="label"))
    pd.testing.assert_frame_equal(simcd.load(tmp_path / "fit.h5").embedding, fit.embedding)


@pytest.mark.parametrize("form", ["key", "array", "table", "file"])
def test_a_map_of_ones_own_is_the_map(data, form, tmp_path, monkeypatch):
    monkeypatch.setattr("simcd.embedding.factors.start", None)
    own = data.copy()
    places = 5 * pd.get_dummies(own.obs["label"]) + rng_of(0).normal(size=(own.n_obs, 3))
    own.obsm["X_mine"] = places.to_numpy()
    own.write_h5ad(tmp_path / "own.h5ad")
    given = {"array": places.to_numpy(), "table": places[::-1]}.get(form, "X_mine")
    source = tmp_path / "own.h5ad" if form == "file" else own
    fit = study_fit(source, embedding=given, subset={"label": ["T", "B"]})
    np.testing.assert_allclose(fit.embedding, places[own.obs["label"] != "NK"])
    assert fit.cluster().nunique() == 2
    with pytest.raises(simcd.InputError, match="Did you mean 'X_mine'"):
        study_fit(source, embedding="X_min")


def test_a_batch_is_taken_out_of_the_map_and_is_no_term():
    data = make_study()
    data.obs["run"] = rng_of(0).choice(["first", "second"], data.n_obs)
    thin(data, data.obs["run"] == "second", range(60), 0.03)
    plain, corrected = (simcd.fit(data, batch=batch) for batch in (None, "run"))
    assert adjusted_rand_score(data.obs["label"], corrected.cluster()) > 0.95
    assert plain.embedding.corrwith(data.obs["run"] == "first").abs().max() > 0.9
    assert (corrected.coefficients, corrected.settings["sample"]) == ([], "donor")


@pytest.mark.parametrize("reference", ["stim", {"condition": "stim"}])
def test_the_reference_holds_for_every_test(data, fit, reference):
    turned = study_fit(data, reference=reference)
    ours, asked = turned.de("condition"), fit.de("condition", reference="stim")
    assert set(ours["contrast"]) == {"condition: ctrl vs stim"}
    np.testing.assert_allclose(ours["z"], asked.loc[ours.index, "z"], atol=0.02)
    assert turned.notes == []


def test_a_fit_that_is_cut_short_says_so(data, monkeypatch):
    monkeypatch.setattr("simcd.embedding.run.MOST_ROUNDS", 1)
    monkeypatch.setattr("simcd.embedding.factors.FIRST_GENE_STEPS", 1)
    with pytest.warns(simcd.ConvergenceWarning, match="not converged"):
        assert not study_fit(data).convergence.converged


def test_the_default_records_no_draws_and_the_tests_prior_starts_no_sampler(data):
    settings = study_fit(data, priors=simcd.Priors(effect_sd=3)).settings
    assert [settings[name] for name in ("engine", "draws", "chains")] == ["staged", None, None]


def test_a_type_that_its_response_divides_is_flagged():
    data = make_study(cells=100)
    is_b = data.obs["label"] == "B"
    labels = data.obs["label"].mask(is_b & (data.obs["condition"] == "stim"), "B2")
    flags = study_fit(data, labels=labels).names()["one_condition"]
    assert flags.to_dict() == {"T": "", "NK": "", "B": "ctrl", "B2": "stim"}


def test_names_from_a_reference_and_unknown_for_what_it_lacks(fit, data, tmp_path):
    atlas = make_study(cells=100)
    assert list(fit.names(reference=atlas, labels="label")["name"]) == ["T", "B", "NK"]
    atlas[atlas.obs["label"] != "NK"].copy().write_h5ad(tmp_path / "atlas.h5ad")
    table = fit.names(reference=tmp_path / "atlas.h5ad", labels="label")
    assert list(table["name"]) == ["T", "B", "unknown"]
    earlier = study_fit(atlas, labels="label")
    assert list(fit.names(reference=earlier)["name"]) == ["T", "B", "NK"]
