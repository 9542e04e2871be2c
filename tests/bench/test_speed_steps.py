"""The benchmark of speed runs seldom, so its steps run here on a small study. Nothing is timed."""

import anndata
import pytest
from conftest import need

from simcd.bench.contract import GROUP, SAMPLE, Task
from simcd.bench.plan.versions import installed_r_packages
from simcd.bench.running.run import load_method
from simcd.bench.simulate import atlas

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
