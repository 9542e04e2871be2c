"""Clusters, AnnData, plots and the report."""

import io
import warnings

import anndata
import numpy as np
import openpyxl
import openpyxl.utils.escape
import pandas as pd
import pytest
import scanpy
from conftest import make_study, study_fit, thin
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import simcd
from simcd.output.tables import write_tsv
from simcd.output.workbook import write_workbook


def test_fitting_leaves_the_callers_data_alone(adata):
    adata.X = sparse.csr_matrix(adata.X)
    adata.X.data[0] = 0
    before = adata.copy()
    simcd.fit(adata, "~ condition", sample="donor")
    np.testing.assert_array_equal(adata.X.data, before.X.data)
    pd.testing.assert_frame_equal(adata.obs, before.obs)
    assert not adata.uns


def test_annotate_matches_by_name_and_still_saves(adata, tmp_path):
    fit = simcd.fit(adata, "~ condition", subset={"label": ["B", "T"]}, top_genes=50)
    shuffled = adata[::-1, ::-1].copy()
    fit.annotate(shuffled)
    shuffled.write_h5ad(tmp_path / "data.h5ad")
    saved = anndata.read_h5ad(tmp_path / "data.h5ad")
    cells, genes = fit.embedding.index, fit.loadings.index
    np.testing.assert_allclose(saved[cells].obsm["X_simcd"], fit.embedding, rtol=1e-6)
    np.testing.assert_allclose(saved[:, genes].varm["simcd_loadings"], fit.loadings, rtol=1e-6)
    assert saved.obs["simcd_cluster"].isna().equals(saved.obs["label"] == "NK")
    assert saved.uns["simcd"]["params"]["design"] == "~ condition"


def test_annotate_serves_scanpys_plots_and_spares_the_users_keys(fitted, adata):
    own = adata.copy()
    fitted.annotate(adata)
    fitted.annotate(adata)
    with warnings.catch_warnings():  # scanpy's use of Matplotlib
        warnings.simplefilter("ignore")
        ax = scanpy.pl.umap(adata, color="simcd_cluster", show=False)
    np.testing.assert_allclose(ax.collections[0].get_offsets(), adata.obsm["X_simcd_umap"])
    own.obsm["X_umap"] = np.zeros((120, 2))
    own.obs["simcd_cluster"] = "mine"
    with pytest.raises(simcd.InputError, match=r"obs\[simcd_cluster\].*key="):
        fitted.annotate(own)
    fitted.annotate(own, "other")
    assert not own.obsm["X_umap"].any()
    own.obs_names = "x" + own.obs_names
    with pytest.raises(simcd.InputError, match=r"None of these cells.*'xcell0'"):
        fitted.annotate(own, "other")


def test_maps_name_their_groups_and_show_genes(fitted, adata):
    assert {t.get_text() for t in simcd.plot.embedding(fitted, "label").axes[0].texts} == {
        "B",
        "NK",
        "T",
    }
    assert simcd.plot.embedding(fitted, "condition").axes[0].get_legend(), "mixed groups need one"
    levels = simcd.plot.embedding(fitted, "g3").axes[0].collections[0].get_array()
    expected = np.log1p(1e4 * adata.X[:, 3] / adata.X.sum(axis=1))
    np.testing.assert_allclose(levels, np.sort(expected), rtol=1e-5)
    ticks = simcd.plot.markers(fitted, "label", genes=1).axes[0].get_xticklabels()
    assert [t.get_text() for t in ticks] == fitted.markers("label").groupby(
        "group", sort=False
    ).head(1).index.tolist()
    shares = simcd.plot.abundance(fitted, by="label").axes[0].collections[0].get_offsets()
    np.testing.assert_allclose(shares[:, 1], 1 / 3)
    assert (
        len(simcd.plot.cell_effects(fitted, fitted.cell_effects("condition", genes="g0")).axes) == 4
    )


@pytest.mark.parametrize(
    "name", ["=1+1", "@SUM(A1)", "+cmd|' /C calc'!A0", "-2+3", " =A1", "+IFN", "-/-", "SEPT2", "-1"]
)
def test_names_stay_text_in_tables_and_the_workbook(tmp_path, name):
    table = pd.DataFrame(
        {"group": [name], "log2fc": [-1.5], name: [np.nan]}, pd.Index([name], name="gene")
    )
    write_tsv(table, tmp_path / "t.tsv")
    shown = name if name in ("+IFN", "-/-", "SEPT2", "-1") else f"'{name}"
    assert (
        tmp_path / "t.tsv"
    ).read_text() == f"gene\tgroup\tlog2fc\t{shown}\n{shown}\t{shown}\t-1.5\t\n"
    write_workbook({"de": table}, tmp_path / "t.xlsx")
    row = openpyxl.load_workbook(tmp_path / "t.xlsx")["de"][2]
    assert [(cell.value, cell.data_type) for cell in row[:3]] == [
        (name, "s"),
        (name, "s"),
        (-1.5, "n"),
    ]


@given(st.lists(st.floats() | st.floats(-1e7, 1e7) | st.floats(-1e-3, 1e-3), min_size=1))
def test_estimates_keep_four_digits_and_the_users_numbers_all(numbers):
    table = pd.DataFrame({"ours": numbers, "own": numbers}, pd.RangeIndex(len(numbers), name="n"))
    write_tsv(table, text := io.BytesIO(), exact=["own"])
    found = pd.read_table(io.BytesIO(text.getvalue()), dtype=float, float_precision="round_trip")
    np.testing.assert_allclose(found["ours"], numbers, rtol=5.1e-4, atol=1e-300)
    np.testing.assert_array_equal(found["own"], numbers)


def test_odd_text_and_every_kind_of_value_read_back_from_both_formats(tmp_path):
    texts = ["a\tb", 'say "hi"', "two\nlines", "<&> é 細胞", "_x0041_", "bell\x07"]
    columns = {"flag": [True, False] * 3, "n": 10**7 + np.arange(6), "x": [np.nan, *range(5)]}
    table = pd.DataFrame(columns, pd.Index(texts, name="name"))
    write_tsv(table, tmp_path / "t.tsv")
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "t.tsv", sep="\t", index_col=0), table)
    write_workbook({"t": table}, tmp_path / "t.xlsx")
    found = pd.read_excel(tmp_path / "t.xlsx", index_col=0)
    # openpyxl undoes the escape of an underscore, and not those of control characters.
    found = found.rename(index={"bell_x0007_": "bell\x07"})
    pd.testing.assert_frame_equal(found, table)


@pytest.mark.parametrize("fault", ["none", "swap", "outlier", "outlier that did not respond"])
def test_the_report_names_a_swapped_label_or_an_outlier_and_nothing_else(fault, tmp_path):
    data = make_study(donors=10)
    is_odd = data.obs["donor"] == "D3"
    is_outlier, is_unmoved = "outlier" in fault, fault == "swap" or "not respond" in fault
    thin(data, (data.obs["condition"] == "stim") & ~(is_odd & is_unmoved), range(60), 0.3)
    thin(data, is_odd & is_outlier, range(150, 300, 2), 0.1)
    study_fit(data).report(tmp_path / "report.html")
    cautions = (tmp_path / "report.html").read_text().split('id="types"')[0]
    assert ("D3 is labelled stim, but looks like ctrl" in cautions) == (fault == "swap")
    assert ("D3 is far from" in cautions) == is_outlier
    assert cautions.count("Check its") == (fault != "none")


def test_plots_show_the_fit(by_engine):
    fitted = by_engine
    table = fitted.de("condition")
    risen = simcd.plot.volcano(table).axes[0].collections[1].get_offsets()
    np.testing.assert_allclose(risen[:, 0], table.query("fdr <= 0.05 and log2fc > 0")["log2fc"])
    ticks = simcd.plot.effects(table, ["g3", "g50"]).axes[0].get_yticklabels()
    assert [tick.get_text() for tick in ticks] == ["g3", "g50"]
    for colour in (None, "label", "age"):
        assert len(simcd.plot.embedding(fitted, colour).axes[0].collections[0].get_offsets()) == 120
    if fitted.settings["engine"] == "staged":
        return
    lengths = [len(line.get_ydata()) for line in simcd.plot.traces(fitted).axes[1].lines]
    assert lengths == [500, 500]
    predicted, observed = simcd.plot.predictive_check(fitted).axes[1].collections[0].get_offsets().T
    assert np.ma.median(predicted / observed) == pytest.approx(1, abs=0.15)
