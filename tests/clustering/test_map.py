"""The map, its clusters and their markers."""

import numpy as np
import pandas as pd
import pytest
from conftest import make_study, short_fit, study_fit, thin
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import cdist
from sklearn.metrics import adjusted_rand_score

import simcd
from simcd.clustering.cluster import Graph, cluster
from simcd.clustering.layout import layout
from simcd.clustering.neighbours import nearest
from simcd.workers import Workers


def test_clusters_are_the_cell_types_not_the_conditions(by_engine, adata):
    for labels in (by_engine.cluster(), by_engine.cluster(3)):
        assert adjusted_rand_score(adata.obs["label"], labels) == 1
    assert by_engine.cluster(5).nunique() == 5


def test_rsec_keeps_the_types_apart(fitted, adata):
    stable = fitted.cluster(method="rsec")[lambda labels: labels != "unassigned"]
    assert (adata.obs["label"].groupby(stable, observed=True).nunique() == 1).all()


@pytest.mark.parametrize("shape", [(100, 3), (1500, 10)])
def test_one_cloud_is_one_cluster(shape):
    assert set(cluster(Graph(np.random.default_rng(0).normal(size=shape)))) == {0}


def test_a_higher_resolution_gives_finer_clusters(fitted):
    counts = [fitted.cluster(resolution=r).nunique() for r in (0.001, 1, 30)]
    assert counts[0] <= counts[1] == 3 < counts[2]
    with pytest.raises(simcd.InputError, match="not both"):
        fitted.cluster(4, resolution=2)


def test_cells_beyond_the_sample_join_their_own_cluster(monkeypatch):
    monkeypatch.setattr("simcd.clustering.cluster.MOST_CELLS", 200)
    monkeypatch.setattr("simcd.clustering.layout.MOST_CELLS", 200)
    truth = np.arange(900) % 3
    points = np.random.default_rng(0).normal(size=(900, 5)) + 12 * np.eye(5)[truth]
    assert adjusted_rand_score(truth, cluster(Graph(points))) == 1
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
    plain = simcd.fit(data).embedding
    for design, sample in (("~ coin", None), ("~ 1", "die"), ("~ coin", "die")):
        pd.testing.assert_frame_equal(
            simcd.fit(data, design, sample=sample).embedding.abs(), plain.abs(), atol=1e-6
        )


def test_a_samplers_strata_make_no_islands():
    rng = np.random.default_rng(0)
    counts = rng.poisson(np.exp(-1.5 + rng.normal(size=(500, 2)) @ rng.normal(0, 0.4, (2, 150))))
    cells = pd.DataFrame({"condition": rng.choice(["a", "b"], 500)})
    assert short_fit(counts, cells=cells, n_factors=5).cluster().nunique() == 1


@pytest.mark.parametrize("options", [{}, {"warmup": 40, "draws": 60, "n_factors": 6}])
def test_types_line_up_when_one_responds_in_its_own_way(options):
    data = make_study(paired=True, cells=40)
    is_stim = data.obs["condition"] == "stim"
    thin(data, is_stim, range(20), 0.3)
    thin(data, is_stim & (data.obs["label"] == "B"), range(20, 50), 0.2)
    assert adjusted_rand_score(study_fit(data, **options).cluster(), data.obs["label"]) > 0.97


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
