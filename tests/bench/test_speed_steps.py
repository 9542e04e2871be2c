"""The benchmark of speed runs seldom, so its steps run here on a small study. Nothing is timed."""

import anndata
import pandas as pd
import pytest
from conftest import need

from simcd.bench.plan.versions import installed_r_packages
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


def test_the_peers_script_places_every_cell_and_tests_genes(study, tmp_path):
    need("edgeR" in installed_r_packages(), "R's edgeR")
    from simcd.bench.speed import peer_script

    peer_script.main(str(study), tmp_path, 1)
    cells = pd.read_csv(tmp_path / "cells.tsv", sep="\t", index_col=0)
    assert cells.shape == (SIZE[0], 3)
    assert cells.notna().all(axis=None)
    for name in ("de.tsv", "de_by_cluster.tsv"):
        assert pd.read_csv(tmp_path / name, sep="\t")["fdr"].notna().any()
