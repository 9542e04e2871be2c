"""Clusters, AnnData, plots and the report."""

import os
import shutil

import anndata
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from conftest import make_adata, need, short_fit
from scipy import sparse
from selenium import webdriver
from sklearn.metrics import adjusted_rand_score

import simcd
from simcd.clustering.cluster import cluster


def test_clusters_are_the_cell_types_not_the_conditions(fitted, adata):
    for labels in (fitted.cluster(), fitted.cluster(3)):
        assert adjusted_rand_score(adata.obs["label"], labels) == 1
    assert fitted.cluster(5).nunique() == 5
    stable = fitted.cluster(method="rsec")[lambda labels: labels != "unassigned"]
    assert (adata.obs["label"].groupby(stable, observed=True).nunique() == 1).all()


@pytest.mark.parametrize("shape", [(100, 3), (1500, 10)])
def test_one_cloud_is_one_cluster(shape):
    assert set(cluster(np.random.default_rng(0).normal(size=shape))) == {0}


def test_fitting_leaves_the_callers_data_alone(adata):
    adata.X = sparse.csr_matrix(adata.X)
    adata.X.data[0] = 0
    before = adata.copy()
    short_fit(adata, sample="donor")
    np.testing.assert_array_equal(adata.X.data, before.X.data)
    pd.testing.assert_frame_equal(adata.obs, before.obs)
    assert not adata.uns


def test_annotate_matches_by_name_and_still_saves(adata, tmp_path):
    fit = short_fit(adata, subset={"label": ["B", "T"]}, top_genes=50)
    shuffled = adata[::-1, ::-1].copy()
    fit.annotate(shuffled)
    shuffled.write_h5ad(tmp_path / "data.h5ad")
    saved = anndata.read_h5ad(tmp_path / "data.h5ad")
    cells, genes = fit.embedding.index, fit.loadings.index
    np.testing.assert_allclose(saved[cells].obsm["X_simcd"], fit.embedding, rtol=1e-6)
    np.testing.assert_allclose(saved[:, genes].varm["simcd_loadings"], fit.loadings, rtol=1e-6)
    assert saved.obs["simcd_cluster"].isna().equals(saved.obs["label"] == "NK")
    assert saved.uns["simcd"]["params"]["design"] == "~ condition"


def test_plots_show_the_fit(fitted):
    table = fitted.de("condition")
    called = simcd.plot.volcano(table).axes[0].collections[1].get_offsets()
    np.testing.assert_allclose(called[:, 0], table.query("fdr <= 0.05")["log2fc"])
    ticks = simcd.plot.effects(table, ["g3", "g50"]).axes[0].get_yticklabels()
    assert [tick.get_text() for tick in ticks] == ["g3", "g50"]
    for colour in (None, "label", "age"):
        assert len(simcd.plot.embedding(fitted, colour).axes[0].collections[0].get_offsets()) == 120
    assert [len(line.get_ydata()) for line in simcd.plot.traces(fitted).axes[1].lines] == [500, 500]
    predicted, observed = simcd.plot.predictive_check(fitted).axes[1].collections[0].get_offsets().T
    assert np.ma.median(predicted / observed) == pytest.approx(1, abs=0.15)
    plt.close("all")


@pytest.fixture
def browser():
    need(shutil.which("chromium") and shutil.which("chromedriver"), "Chromium and its driver")
    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium")
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking"
    flags += " disable-component-update disable-sync" + " no-sandbox" * (os.geteuid() == 0)
    for flag in flags.split():
        options.add_argument(f"--{flag}")
    with webdriver.Chrome(options, webdriver.ChromeService(shutil.which("chromedriver"))) as driver:
        yield driver


def test_the_report_sorts_searches_and_keeps_names_as_text(browser, tmp_path):
    markup = "</script><b id=made>$\\frac$"
    data = make_adata()
    data.var_names = [markup, *data.var_names[1:]]
    data.obs["condition"] = data.obs["condition"].replace("stim", "z<i id=made>$x^$")
    fit = short_fit(data)
    table = fit.de("condition")
    fit.report(tmp_path / "report.html", table)
    browser.get((tmp_path / "report.html").as_uri())

    def genes():
        return [
            cell.text for cell in browser.find_elements("css selector", "#genes td:first-child")
        ]

    assert genes() == table.index[:25].tolist()
    assert not browser.find_elements("id", "made")
    browser.find_element("xpath", "//th/button[.='log2fc']").click()
    assert genes()[0] == table["log2fc"].idxmin()
    browser.find_element("id", "search").send_keys("SCRIPT")
    assert genes() == [markup]
    assert browser.find_element("id", "convergence").text == str(fit.convergence)
    images = browser.execute_script("return [...document.images].map(i => i.naturalWidth)")
    assert len(images) == 6
    assert all(images)
    assert browser.execute_script("return performance.getEntriesByType('resource').length") == 0
    assert browser.get_log("browser") == []
