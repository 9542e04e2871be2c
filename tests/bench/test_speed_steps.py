"""The benchmark of speed runs seldom, so its steps run here on a small study. Nothing is timed."""

import anndata
import numpy as np
import pandas as pd
import pytest
from conftest import need
from scipy import sparse

from simcd.bench.contract import GROUP, SAMPLE, Task
from simcd.bench.plan.versions import installed_r_packages
from simcd.bench.running.run import load_method
from simcd.bench.simulate import atlas
from simcd.bench.speed import calls, studies

SIZE = 600, 2500, 6  # cells, genes, donors


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    path = tmp_path_factory.mktemp("speed") / "study.h5ad"
    atlas.write(path, *SIZE)
    return path


def test_the_study_on_disk_is_the_one_in_memory(study):
    written = anndata.read_h5ad(study)
    expected = atlas.in_memory(*SIZE)
    assert (written.X != expected.X).nnz == 0
    assert written.obs.equals(expected.obs)


def test_the_quickest_peer_finds_clusters_and_tests_genes_in_them():
    need("edgeR" in installed_r_packages(), "R's edgeR")
    data = atlas.in_memory(*SIZE)
    task = Task(data.X.T, data.var_names, data.obs[[GROUP, SAMPLE]], frozenset(["within"]), 0)
    found = load_method("brisc_voom").run(task)
    assert len(found.clusters) == SIZE[0]
    assert found.by_group["fdr"].notna().any()


@pytest.mark.filterwarnings("ignore::simcd.SimcdWarning")
def test_every_timed_call_runs(study, tmp_path):
    small = anndata.read_h5ad(study)[:, :300].copy()
    small.write_h5ad(path := tmp_path / "small.h5ad")
    for call in calls.in_python(str(path), tmp_path, 1).values():
        call()
    assert (tmp_path / "folder/report.html").exists()


def test_pooled_studies_keep_every_gene_and_each_cells_counts(tmp_path):
    def written(name, genes, **columns):
        counts = sparse.csr_array(np.arange(1, 5, dtype="f").reshape(2, 2))
        cells = pd.DataFrame(columns, ["x", "y"], dtype="category")
        anndata.AnnData(counts, cells, pd.DataFrame(index=genes)).write_h5ad(tmp_path / name)
        return tmp_path / name

    first = written("a.h5ad", ["A", "B"], condition=["stim", "ctrl"], donor=["d", "d"])
    pooled = studies.pooled([first, written("b.h5ad", ["C", "B"])])
    assert pooled.to_df()[["A", "B", "C"]].to_numpy().tolist() == [
        [1, 2, 0],
        [3, 4, 0],
        [0, 2, 1],
        [0, 4, 3],
    ]
    assert pooled.obs[GROUP].tolist() == ["treated", "reference", "reference", "treated"]
    assert pooled.obs[SAMPLE].tolist() == ["d", "d", "b", "b"]
