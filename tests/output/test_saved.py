import itertools
import shutil

import h5py
import numpy as np
import pandas as pd
import pytest
from conftest import DATA, short_fit

import simcd
from simcd.compute.atomic import atomic
from simcd.sampler import checkpoint, run

FORMAT_1 = DATA / "fit_format_1.h5"


STAGED = {"warmup": None, "draws": None}


@pytest.mark.parametrize(
    "options",
    [
        {"sample": "donor"},
        {"engine": "gibbs"},
        {"n_factors": 0},
        STAGED | {"sample": "donor"},
        STAGED | {"n_factors": 0},
    ],
)
def test_a_loaded_fit_answers_as_the_saved_one(adata, tmp_path, options):
    adata.obs["odd/name"] = [None, "é", 3] * 40
    fit = short_fit(
        adata, "~ condition * sex + log(age)", gene_design="~ gc", top_genes=70, **options
    )
    fit.save(tmp_path / "fit.h5")
    loaded = simcd.load(tmp_path / "fit.h5")
    assert repr(loaded) == repr(fit)
    pd.testing.assert_frame_equal(loaded.embedding, fit.embedding)
    pd.testing.assert_series_equal(loaded.cluster(), fit.cluster())
    for term in ("condition", "condition:sex"):
        pd.testing.assert_frame_equal(loaded.de(term), fit.de(term))
    pd.testing.assert_frame_equal(loaded.markers("label"), fit.markers("label"))
    with pytest.raises(simcd.InputError, match="overwrite=True"):
        fit.save(tmp_path / "fit.h5")


def test_format_1_opens_whole():
    fit, expected = (
        simcd.load(FORMAT_1),
        pd.read_csv(DATA / "fit_format_1.tsv", sep="\t", index_col=0),
    )
    table = fit.de("condition").loc[expected.index]
    # It has samples, so its table is that of today's test. Its draws are as they were.
    assert table["log2fc"].corr(expected["log2fc"]) > 0.95
    drawn = fit.gene_parameters["condition[stim]"].loc[expected.index] / np.log(2)
    np.testing.assert_allclose(drawn, expected["log2fc"], atol=1e-4)
    assert fit.embedding.shape == (47, 2)
    assert fit.empty_cells == ["cell0"]
    assert fit.settings["sample"] == "donor"
    assert fit.cell_parameters.columns.tolist() == ["Intercept", "gc", "log_size"]
    assert set(fit.de("condition", within="sex")["group"]) == {"F", "M"}
    assert set(fit.markers("sex")["group"]) == set(fit.abundance("condition", by="sex").index)
    assert fit.cell_effects("condition", genes="g8")["log2fc", "g8"].mean() > 1


def test_format_2_opens_whole():
    fit, expected = (
        simcd.load(DATA / "fit_format_2.h5"),
        pd.read_csv(DATA / "fit_format_2.tsv", sep="\t", index_col=0),
    )
    # The file holds counts and no tables, so its answers are those of today's test.
    table = fit.de("condition").loc[expected.index]
    assert ((table["log2fc"] - expected["log2fc"]).abs() < 3 * table["sd"]).all()
    assert table["log2fc"].corr(expected["log2fc"]) > 0.97
    assert fit.settings["engine"] == "staged"
    assert fit.cluster().nunique() == 4, "the command's own clusters are kept"
    assert fit.coefficients == ["condition[stim]", "age[1]", "age[2]", "age[3]"]


def test_an_old_fit_says_that_its_clusters_are_new():
    assert "computed anew" in repr(simcd.load(FORMAT_1, threads=1))


def test_format_3_keeps_its_clusters_whatever_the_rule_is_now(monkeypatch):
    monkeypatch.setattr("simcd.analysis.Clusterer", None)
    fit = simcd.load(DATA / "fit_format_3.h5")
    expected = pd.read_csv(DATA / "fit_format_3.tsv", sep="\t", index_col=0, dtype=str)
    assert fit.cluster().tolist() == expected["cluster"].tolist()
    assert fit.cluster(broad=True).tolist() == expected["broad_cluster"].tolist()
    assert set(fit.de("condition", within="cluster")["group"]) == {"0a", "0b", "1", "2"}


def test_other_files_are_refused(tmp_path):
    shutil.copy(FORMAT_1, tmp_path / "newer.h5")
    with h5py.File(tmp_path / "newer.h5", "r+") as file:
        file.attrs["format_version"] = 99
    (tmp_path / "cut.h5").write_bytes(FORMAT_1.read_bytes()[:5000])
    for name, message in {"newer.h5": "Upgrade", "cut.h5": "damaged", "no.h5": "not exist"}.items():
        with pytest.raises(simcd.InputError, match=message):
            simcd.load(tmp_path / name)


def test_a_failed_write_keeps_the_earlier_file(tmp_path):
    def write_half():
        with atomic(tmp_path / "table") as partial:
            partial.write_text("half")
            raise OSError("disk full")

    (tmp_path / "table").write_text("whole")
    with pytest.raises(OSError, match="disk full"):
        write_half()
    assert [path.read_text() for path in tmp_path.iterdir()] == ["whole"]


@pytest.mark.parametrize(("options", "stop_at"), [({}, 2), ({}, 8), (STAGED, 2), (STAGED, 3)])
def test_an_interrupted_fit_resumes_to_the_same_result(
    adata, tmp_path, monkeypatch, caplog, options, stop_at
):
    keep, n_kept = checkpoint.Checkpoint.keep, itertools.count()

    def interrupting(self, items):
        keep(self, items)
        if next(n_kept) == stop_at:
            raise KeyboardInterrupt

    def fit(data, **more):
        return short_fit(data, sample="donor", **options, **more)

    monkeypatch.setattr("simcd.embedding.order.MOST_CELLS", 100)
    with monkeypatch.context() as patch:
        patch.setattr(run, "ENTRIES_PER_LEG", 1e6)
        patch.setattr(checkpoint.Checkpoint, "keep", interrupting)
        with pytest.raises(KeyboardInterrupt):
            fit(adata, checkpoint=tmp_path)

    other = adata.copy()
    other.X[0, 0] += 1
    fit(other, checkpoint=tmp_path)
    fit(adata, checkpoint=tmp_path, seed=1)
    assert "Resuming" not in caplog.text
    resumed, unbroken = (fit(adata, checkpoint=c) for c in (tmp_path, None))
    assert "Resuming" in caplog.text
    pd.testing.assert_frame_equal(
        resumed.de("condition"), unbroken.de("condition"), check_exact=True
    )
    pd.testing.assert_frame_equal(resumed.embedding, unbroken.embedding, check_exact=True)
    assert not list(tmp_path.iterdir())


def test_format_4_keeps_its_corrections_names_and_reference(monkeypatch):
    monkeypatch.setattr("simcd.analysis.Clusterer.by_markers", None)
    fit = simcd.load(DATA / "fit_format_4.h5")
    expected = pd.read_csv(DATA / "fit_format_4.tsv", sep="\t", index_col=0, dtype=str)
    assert fit.cluster().tolist() == expected["cluster"].tolist()
    assert fit.cluster(broad=True).tolist() == expected["broad_cluster"].tolist()
    np.testing.assert_allclose(fit.embedding["factor_1"], expected["factor_1"].astype(float), 1e-5)
    table = fit.de("condition", within="name")
    assert set(table["group"]) == {"first", "merged"}
    assert set(table["reference"]) == {"stim"}


def test_format_5_keeps_its_question_and_its_review(tmp_path):
    simcd.load(DATA / "fit_format_5.h5").write(tmp_path)
    expected, found = (
        pd.read_table(p, index_col=0) for p in (DATA / "fit_format_5.tsv", tmp_path / "cells.tsv")
    )
    assert found[["cluster", "name"]].equals(expected)
    assert set(pd.read_table(tmp_path / "de.tsv")["reference"]) == {"stim"}
    page = (tmp_path / "report.html").read_text()
    assert 'id="reply"' in page
    assert 'id="map"' not in page


def test_a_fit_of_the_extended_sampler_opens_with_its_draws():
    fit = simcd.load(DATA / "fit_format_4_extended.h5")
    expected = pd.read_table(DATA / "fit_format_4_extended.tsv", index_col=0)
    np.testing.assert_allclose(
        fit.de("condition")["log2fc"][expected.index], expected["log2fc"], atol=0.02
    )
    assert simcd.plot.traces(fit).axes
