"""The map, its clusters and their markers."""

import copy
import gc
import weakref

import numpy as np
import pandas as pd
import pytest
from conftest import make_study, rng_of, short_fit, study_fit, thin
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.spatial.distance import cdist
from sklearn.metrics import adjusted_rand_score

import simcd
from simcd.clustering.distinction import GroupSums
from simcd.clustering.halves import halves_joined
from simcd.clustering.layout import layout
from simcd.compute.neighbours import nearest
from simcd.compute.workers import Workers
from simcd.embedding.batches import Batches
from simcd.output.example import TYPES, write_example
from simcd.result import analysis_of


def test_clusters_are_the_cell_types_not_the_conditions(by_engine, adata):
    for labels in (by_engine.cluster(), by_engine.cluster(3)):
        assert adjusted_rand_score(adata.obs["label"], labels) == 1
    assert by_engine.cluster(5).nunique() == 5


def test_rsec_keeps_the_types_apart(fitted, adata):
    stable = fitted.cluster(method="rsec")[lambda labels: labels != "unassigned"]
    assert (adata.obs["label"].groupby(stable, observed=True).nunique() == 1).all()


def counts_from(states, rng, n_genes=300, loading=0.4):
    log_mean = rng.normal(-0.3, 1, n_genes) + rng.normal(0, 0.3, (len(states), 1))
    log_mean += states @ rng.normal(0, loading, (states.shape[1], n_genes))
    return rng.poisson(np.exp(log_mean) * rng.gamma(8, 1 / 8, log_mean.shape))


@pytest.mark.parametrize("n", [150, 1500])
@pytest.mark.parametrize("shape", ["cloud", "even"])
def test_one_cloud_or_gradient_is_one_broad_cluster(shape, n):
    rng = rng_of(n)
    along = rng.uniform(-2, 2, (n, 1))
    states = {"cloud": rng.normal(0, 0.5, (n, 3)), "even": along}
    assert set(simcd.fit(counts_from(states[shape], rng)).cluster(broad=True)) == {"0"}


@pytest.mark.parametrize("shape", ["cloud", "even"])
def test_lining_up_many_donors_makes_no_clumps(shape):
    rng, donor = rng_of(0), np.arange(3000) % 100
    cells = pd.DataFrame({"donor": donor, "condition": donor % 2}).astype(str)

    def n_clusters():
        states = {"cloud": rng.normal(0, 0.5, (3000, 3)), "even": rng.uniform(-2, 2, (3000, 1))}
        counts = counts_from(np.hstack([states[shape], rng.normal(0, 0.2, (100, 5))[donor]]), rng)
        return study_fit(counts, cells=cells).cluster(broad=True).nunique()

    assert np.median([n_clusters() for _ in range(3)]) == 1  # A few in a hundred are cut by chance.


def test_a_strong_response_in_small_samples_makes_no_second_type():
    data = make_study(cells=50)
    thin(data, (data.obs["condition"] == "stim") & (data.obs["label"] == "B"), range(20), 0.15)
    assert adjusted_rand_score(data.obs["label"], study_fit(data).cluster()) > 0.95


def test_a_type_of_one_cell_in_two_hundred_gets_a_cluster():
    types = np.repeat([0, 1, 2], [1800, 1185, 15])
    found = simcd.fit(counts_from(np.eye(3)[types], rng_of(0), loading=0.6)).cluster()
    assert adjusted_rand_score(types == 2, found == found.iloc[-1]) > 0.9


@pytest.fixture(scope="module")
def subtypes():
    """Half of the T cells have ten genes lower. The map of all cells has no room for that."""
    data = make_study(cells=120, paired=True, donors=4)
    is_subtype = (data.obs["label"] == "T") & (rng_of(5).random(data.n_obs) < 0.5)
    thin(data, is_subtype, range(25), 0.15)
    thin(data, data.obs["condition"] == "stim", range(50, 70), 0.5)
    data.obs["subtype"] = data.obs["label"].mask(is_subtype, "T2")
    return data, study_fit(data, n_factors=2)


def test_fine_clusters_nest_in_broad_ones_and_both_answer_questions(subtypes):
    data, fit = subtypes
    fine, broad = fit.cluster(), fit.cluster(broad=True)
    assert adjusted_rand_score(data.obs["label"], broad) > 0.98
    assert adjusted_rand_score(data.obs["subtype"], fine) > 0.9
    assert fine.astype(int).value_counts().sort_index().is_monotonic_decreasing
    assert list(fine.cat.categories) == [str(number) for number in range(fine.nunique())]
    assert (broad.groupby(fine, observed=True).nunique() == 1).all()
    for word, labels in (("cluster", fine), ("broad_cluster", broad)):
        tables = fit.de("condition", within=word), fit.markers(word)
        assert all(set(table["group"]) == set(labels) for table in tables)
        assert list(tables[1]["group"].unique()) == list(labels.cat.categories)
        assert set(fit.abundance("condition", by=word).index) == set(labels)
    with pytest.raises(simcd.InputError, match="two levels"):
        fit.cluster(3, broad=True)


def test_no_order_and_no_name_changes_a_cluster_or_a_call(subtypes):
    (data, fit), rng = subtypes, rng_of(0)
    other = data[rng.permutation(data.n_obs)][:, rng.permutation(data.n_vars)].copy()
    other.obs["condition"] = other.obs["condition"].map({"ctrl": "z", "stim": "a"}).astype(str)
    other.obs["donor"] = other.obs["donor"].map({"D0": "w", "D1": "c", "D2": "k", "D3": "b"})
    names, other.obs_names = other.obs_names, [f"x{i}" for i in range(data.n_obs)]
    again = study_fit(other, n_factors=2)
    np.testing.assert_array_equal(again.cluster(), fit.cluster().loc[names])
    np.testing.assert_allclose(again.embedding.abs(), fit.embedding.loc[names].abs(), atol=1e-9)
    first, second = (
        f.de("condition", within="cluster").set_index("group", append=True).sort_index()
        for f in (fit, again)
    )
    np.testing.assert_allclose(first["fdr"], second["fdr"], atol=2e-3)


def test_another_seed_gives_nearly_the_same_clusters(subtypes):
    data, fit = subtypes
    assert adjusted_rand_score(fit.cluster(), study_fit(data, n_factors=2, seed=1).cluster()) > 0.9


@pytest.mark.parametrize("design", ["~ 1", "~ condition"])
def test_each_donors_tumour_stays_apart_and_their_normal_cells_together(design, tmp_path):
    rng, donor = rng_of(0), np.repeat(np.arange(4), 200)
    types = np.where(rng.random(800) < 0.3, 4, donor)
    cells = pd.DataFrame({"donor": donor.astype(str), "condition": np.where(donor < 2, "a", "b")})
    fit = study_fit(counts_from(np.eye(5)[types], rng, loading=0.6), design, cells=cells)
    assert adjusted_rand_score(types, fit.cluster()) > 0.98
    fit.report(tmp_path / "page.html")
    assert (tmp_path / "page.html").read_text().count("Nearly all from") == 4


def test_batches_that_share_every_type_mix_however_far_apart():
    rng, batch, types = rng_of(0), np.arange(600) // 300, np.arange(600) % 3
    counts = counts_from(np.hstack([np.eye(3)[types], 2 * batch[:, None]]), rng)
    fit = simcd.fit(counts, sample="batch", cells=pd.DataFrame({"batch": batch.astype(str)}))
    assert adjusted_rand_score(types, fit.cluster()) > 0.95


def test_a_higher_resolution_gives_finer_clusters(fitted):
    fit = study_fit(make_study(cells=150))
    counts = [fit.cluster(resolution=r).nunique() for r in (0.001, 1, 30)]
    assert counts[0] <= counts[1] == 3 < counts[2]
    with pytest.raises(simcd.InputError, match="not both"):
        fitted.cluster(4, resolution=2)


def test_a_high_resolution_cuts_even_a_large_gradient():
    rng = rng_of(0)
    fit = simcd.fit(counts_from(rng.uniform(-2, 2, (3000, 1)), rng))
    assert fit.cluster(resolution=30).nunique() > 4


def test_cells_beyond_the_sample_join_their_own_cluster(monkeypatch):
    monkeypatch.setattr("simcd.embedding.order.MOST_CELLS", 200)
    monkeypatch.setattr("simcd.clustering.layout.MOST_CELLS", 200)
    truth = np.arange(900) % 3
    fit = simcd.fit(counts_from(np.eye(3)[truth], rng_of(0), loading=0.6))
    assert adjusted_rand_score(truth, fit.cluster(broad=True)) == 1
    points = fit.embedding.to_numpy()
    places = layout(points, Workers())
    assert np.mean(truth[nearest(places, places, 5, Workers())[0]] == truth[:, None]) > 0.99


@given(st.integers(1, 300), st.integers(1, 20))
def test_neighbours_are_the_exact_ones(n, k):
    points = np.random.default_rng(n).normal(size=(n, 4))
    found = nearest(points[:50] + 0.1, points, min(k, n), Workers(2))[1]
    np.testing.assert_allclose(found, np.sort(cdist(points[:50] + 0.1, points))[:, :k], atol=1e-4)


def test_a_random_label_or_sample_leaves_the_map_as_it_was():
    data, rng = make_study(), np.random.default_rng(0)
    data.obs["coin"], data.obs["die"] = rng.choice(list("ab"), 480), rng.choice(list("abcdef"), 480)
    plain = simcd.fit(data, sample=False).embedding
    for design, sample in (("~ coin", False), ("~ 1", "die"), ("~ coin", "die")):
        pd.testing.assert_frame_equal(
            simcd.fit(data, design, sample=sample).embedding.abs(), plain.abs(), atol=1e-6
        )


def test_a_samplers_strata_make_no_islands():
    rng = np.random.default_rng(0)
    counts = rng.poisson(np.exp(-1.5 + rng.normal(size=(500, 2)) @ rng.normal(0, 0.4, (2, 150))))
    cells = pd.DataFrame({"condition": rng.choice(["a", "b"], 500)})
    assert short_fit(counts, cells=cells, n_factors=5).cluster(broad=True).nunique() == 1


def test_types_line_up_when_one_responds_in_its_own_way():
    data = make_study(paired=True, cells=40)
    is_stim = data.obs["condition"] == "stim"
    thin(data, is_stim, range(20), 0.3)
    thin(data, is_stim & (data.obs["label"] == "B"), range(20, 50), 0.2)
    assert adjusted_rand_score(study_fit(data).cluster(), data.obs["label"]) > 0.97


@pytest.mark.parametrize("alone", [False, True])
def test_a_type_that_only_some_samples_hold_stays_apart(alone):
    data = make_study(cells=150)
    is_nk, first = data.obs["label"] == "NK", data.obs["donor"].isin(["D0", "D1"])
    data = data[is_nk == first if alone else ~is_nk | first].copy()
    assert adjusted_rand_score(study_fit(data, "~ 1").cluster(), data.obs["label"]) > 0.97


def test_markers_are_a_types_genes_and_not_one_donors():
    data = make_study()
    is_b = (data.obs["label"] == "B").to_numpy()
    data.X[:, 0] = 200 * (is_b & data.obs["donor"].eq("D0"))
    data.X[:, 1] += 300 + 100 * is_b  # Abundant everywhere, as ribosomal genes are.
    table = study_fit(data).markers("label").query("group == 'B'")
    assert set(table.index[:15]) == {f"g{g}" for g in range(115, 130)}
    levels = 1e4 * data.X[:, 115] / data.X.sum(axis=1)
    expected = [
        f(v[s]) for f, v in ((np.mean, levels > 0), (np.mean, levels)) for s in (is_b, ~is_b)
    ]
    found = table.loc["g115", ["share_in", "share_out", "mean_in", "mean_out"]]
    np.testing.assert_allclose(found.astype(float), expected, rtol=1e-4)


def test_types_that_each_respond_in_their_own_genes_stay_whole():
    """Sixteenfold changes in 30 genes of each type would pass for markers."""
    data = make_study(donors=10, cells=150, n_genes=600)
    for number, label in enumerate(["T", "B", "NK"]):
        own = data.obs["label"] == label
        for start, level in ((200, "ctrl"), (400, "stim")):
            genes = range(start + 30 * number, start + 30 * (number + 1))
            thin(data, own & (data.obs["condition"] == level), genes, 1 / 16)
    fit = study_fit(data)
    assert adjusted_rand_score(data.obs["label"], fit.cluster()) > 0.98


def test_halves_of_one_type_are_joined_and_two_donors_tumours_are_not():
    donor = np.arange(600) % 6
    is_second_type = np.arange(600) >= 300
    means = np.where((np.arange(40) < 20) == is_second_type[:, None], 5, 0.1)
    counts = sparse.csr_array(rng_of(0).poisson(means).astype("f"))
    batches = Batches(np.arange(600), np.column_stack([np.ones(600), donor % 2]), donor)

    def joined(labels):
        sums = GroupSums.of(counts, np.ones(600), 1, donor % 2, labels)
        return halves_joined(labels, sums, batches).tolist()

    assert joined(np.where(is_second_type, 1 + donor % 2, 0)) == [0, 1, 1]
    assert joined(np.where(is_second_type & (donor < 2), 1 + donor, 0)) == [0, 1, 2]


@pytest.fixture(scope="module")
def example(tmp_path_factory):
    write_example(folder := tmp_path_factory.mktemp("example"))
    return folder


@pytest.mark.parametrize("seed", range(6))
def test_responding_cells_that_the_map_left_on_an_island_join_their_type(example, seed):
    given = {"sheet": example / "samples.csv", "seed": seed, "progress": False}
    assert simcd.fit(example / "runs", "~ condition", **given).cluster().nunique() == len(TYPES)


def test_a_dropped_fit_frees_its_counts_at_once(adata):
    fit = study_fit(adata)
    fit.de("condition", within="cluster")
    counts = weakref.ref(analysis_of(fit).study.data.counts)
    gc.disable()
    try:
        del fit
        assert counts() is None
    finally:
        gc.enable()


@pytest.mark.filterwarnings("ignore::simcd.SimcdWarning")
def test_a_copy_of_a_fit_outlives_the_original(adata):
    fit = study_fit(adata)
    fit.names()
    twin = copy.deepcopy(fit)
    del fit
    assert len(twin.review("condition").clusters) == twin.cluster().nunique()
