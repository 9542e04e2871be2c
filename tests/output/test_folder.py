"""A folder of results loses nothing, and what leaves a fit is whole."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import anndata
import h5py
import numpy as np
import pandas as pd
import pytest
from conftest import DATA, ROOT, make_adata, need, rng_of, study_fit

import simcd
from simcd.cli import main
from simcd.errors import as_argument
from simcd.output.folder import RESULTS


@pytest.fixture(scope="module")
def fits():
    return [study_fit(make_adata(seed=seed), n_factors=3) for seed in (0, 1)]


@pytest.fixture(scope="module")
def first_results(fits, tmp_path_factory):
    fits[0].write(out := tmp_path_factory.mktemp("first"))
    return out


@pytest.fixture
def out(first_results, tmp_path):
    return shutil.copytree(first_results, tmp_path / "out")


def contents(folder):
    return {name: (folder / name).read_bytes() for name in RESULTS if (folder / name).exists()}


def test_only_what_a_run_wrote_is_replaced(fits, out):
    (out / "quality.tsv").write_text("mine")
    fits[1].write(out, overwrite=True)
    assert (out / "quality.tsv").read_text() == "mine"
    (out / "cells.tsv").write_text("my corrections")
    before = contents(out)
    with pytest.raises(simcd.InputError, match=r"'cells.tsv', which SimCD did not write"):
        fits[0].write(out, overwrite=True)
    assert contents(out) == before


def test_a_file_that_windows_holds_open_leaves_the_old_results(fits, out, monkeypatch):
    replace, before = Path.replace, contents(out)

    def locked(path, target):
        if path == out / "results.xlsx":
            raise PermissionError(13, "The file is in use")
        return replace(path, target)

    monkeypatch.setattr(Path, "replace", locked)
    with pytest.raises(simcd.InputError, match=r"results.xlsx.*close it"):
        fits[1].write(out, overwrite=True)
    assert contents(out) == before


def test_a_run_that_dies_at_any_move_leaves_one_fits_results(fits, out, tmp_path, monkeypatch):
    replace, before, snapshots = Path.replace, contents(out), []

    def watched(path, target):
        snapshots.append(shutil.copytree(out, tmp_path / str(len(snapshots))))
        return replace(path, target)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", watched)
        fits[1].write(out, overwrite=True)
    after = contents(out)
    assert len(snapshots) > 10
    for folder in snapshots:
        assert any(contents(folder).items() <= whole.items() for whole in (before, after))
        simcd.load(folder)
        assert contents(folder) in (before, after)


def test_any_damaged_byte_of_a_saved_fit_is_an_error(out):
    whole = (out / "fit.h5").read_bytes()
    for place in [*rng_of(0).integers(len(whole), size=40), len(whole) - 1, len(whole) - 15]:
        (out / "fit.h5").write_bytes(
            whole[:place] + bytes([whole[place] ^ 16]) + whole[place + 1 :]
        )
        with pytest.raises(simcd.InputError, match="damaged"):
            simcd.load(out)


@pytest.mark.parametrize(("key", "value"), [("counts/indices", 250), ("counts/data", 77)])
def test_damaged_counts_of_an_older_fit_are_an_error(key, value, tmp_path):
    shutil.copy(DATA / "fit_format_3.h5", tmp_path / "fit.h5")
    with h5py.File(tmp_path / "fit.h5", "r+") as file:
        file[key][5] = value
    with pytest.raises(simcd.InputError, match="damaged"):
        simcd.load(tmp_path)


def test_the_first_releases_folder_has_the_clusters_of_its_table(tmp_path):
    shutil.copy(DATA / "fit_format_1.h5", tmp_path / "fit.h5")
    cells = simcd.load(tmp_path).embedding.index
    pd.Series(np.arange(len(cells)) % 2, cells, name="cluster").to_csv(
        tmp_path / "cells.tsv", sep="\t"
    )
    assert simcd.load(tmp_path).cluster().astype(int).tolist() == [n % 2 for n in range(len(cells))]


def test_a_fit_of_format_2_is_saved_again_without_a_warning(tmp_path):
    fit = simcd.load(DATA / "fit_format_2.h5")
    fit.save(tmp_path / "fit.h5")
    assert simcd.load(tmp_path).cluster().equals(fit.cluster())


def test_results_added_to_the_counts_file_do_not_disown_it(tmp_path, monkeypatch):
    monkeypatch.setattr("simcd.io.stored.MOST_ENTRIES_IN_MEMORY", 1000)
    data = make_adata()
    data.write_h5ad(path := tmp_path / "cells.h5ad")
    fit = study_fit(path)
    fit.annotate(data)
    data.write_h5ad(path)
    assert len(fit.de("condition")) == 80
    data.X[0, 0] += 1
    data.write_h5ad(path)
    with pytest.raises(simcd.InputError, match="has changed"):
        fit.de("condition")


def test_a_fit_is_kept_if_its_tests_by_cluster_lack_memory(fits, tmp_path, monkeypatch):
    needs = lambda *arguments: {"fewer groups": 1e15 * arguments[2]}  # noqa: E731
    monkeypatch.setattr("simcd.effects.memory.needed_bytes", needs)
    with pytest.raises(simcd.InputError, match="The fit is kept"):
        fits[0].write(tmp_path)
    assert simcd.load(tmp_path).cluster().equals(fits[0].cluster())


def test_a_compact_table_has_the_tested_rows_alone(tmp_path):
    data = make_adata()
    data.X[:, 70:] = 0
    for compact, n_rows in ((None, 3 * 70), (False, 3 * 80)):
        study_fit(data, labels="label").write(tmp_path, compact=compact, overwrite=True)
        assert len(pd.read_csv(tmp_path / "de_by_cluster.tsv", sep="\t")) == n_rows


def test_an_anndata_and_the_pseudobulk_hold_the_counts(fits, tmp_path):
    data = make_adata()
    fits[0].to_anndata().write_h5ad(tmp_path / "study.h5ad")
    exported = anndata.read_h5ad(tmp_path / "study.h5ad")
    np.testing.assert_array_equal(exported.X.toarray(), data.X)
    assert {"donor", "simcd_cluster", "simcd_name", "simcd_counts"} <= set(exported.obs)
    assert {"X_simcd", "X_umap"} <= set(exported.obsm)
    sums = fits[0].pseudobulk("label")
    expected = data.to_df().groupby([data.obs[k] for k in ("donor", "condition", "label")]).sum()
    names = ["_".join(map(str, key)) for key in expected.index]
    np.testing.assert_array_equal(sums[names].X, expected)
    assert "age" not in sums.obs


def test_a_genes_plot_has_each_samples_level_on_the_scale_of_its_row(fits):
    row = fits[0].de("condition", within="label").query("group == 'B'").loc["g0"]
    ax = simcd.plot.gene(fits[0], "g0", by="label").axes[0]
    place = [tick.get_text() for tick in ax.get_xticklabels()].index("B")
    sides = ax.collections[0].get_offsets()[:, 1].reshape(3, 2, 6)[place].mean(axis=1)
    np.testing.assert_allclose(sides, row[["mean_reference", "mean_level"]].astype(float), rtol=0.1)
    assert simcd.plot.embedding(fits[0], "counts", ax=ax) is ax.figure
    with pytest.raises(simcd.InputError, match="2 panels"):
        simcd.plot.embedding(fits[0], ["g0", "g1"], ax=ax)


def r_has(package):
    command = ["Rscript", "-e", f"library({package})"]
    return shutil.which("Rscript") and not subprocess.run(command).returncode


def test_r_reads_the_workbook(out):
    need(r_has("openxlsx"), "R's openxlsx")
    code = 'write.csv(openxlsx::read.xlsx("results.xlsx", "de"), "r.csv", row.names = FALSE)'
    subprocess.run(["Rscript", "-e", code], cwd=out, check=True)
    found, expected = pd.read_csv(out / "r.csv"), pd.read_csv(out / "de.tsv", sep="\t")
    assert len(found) >= (expected["fdr"] <= 0.05).sum() > 0
    expected = expected.set_index("gene").loc[found["gene"]].reset_index()[found.columns]
    pd.testing.assert_frame_equal(found, expected, check_dtype=False, rtol=1e-3)


def test_advice_is_quoted_for_the_systems_own_shell(monkeypatch):
    assert as_argument("day 0") == "'day 0'"
    monkeypatch.setattr(sys, "platform", "win32")
    assert as_argument("day 0") == '"day 0"'


def test_seurat_opens_an_export_by_the_manuals_lines(out):
    if not r_has("Seurat"):  # It is too large to install for one test, so CI does not insist on it.
        pytest.skip("needs Seurat")
    main(["export", str(out), "--to", str(out / "for_r")], standalone_mode=False)
    (code,) = re.findall(r"(?s)```r\n(.*?)```", (ROOT / "docs/sharing.md").read_text())
    code += 'cat(sum(study$nCount_RNA), nlevels(study), dim(Embeddings(study, "umap")))'
    printed = subprocess.check_output(["Rscript", "-e", code], cwd=out, text=True)
    assert list(map(float, printed.split())) == [make_adata().X.sum(), 3, 120, 2]
