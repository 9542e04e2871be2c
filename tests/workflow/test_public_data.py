"""The data behind the published tables can be had by anyone."""

import re
import subprocess
import sys

import anndata
import h5py
import numpy as np
import yaml
from conftest import ROOT, checksum

FILES = yaml.safe_load((ROOT / "config/public_data.yaml").read_text())["files"]


def test_every_file_that_a_config_names_has_pinned_sources():
    text = "".join((ROOT / f"config/{name}.yaml").read_text() for name in ("config", "stand_ins"))
    named = re.findall(r"(?:path|table): (?:&\w+ )?([\w/]+\.[\w.]+)", text)
    assert len(set(named)) > 25
    assert set(named) <= set(FILES)
    for entry in FILES.values():
        for source in entry["sources"].values():
            assert re.search(r"/[0-9a-f]{40}/", source["url"])
            assert re.fullmatch(r"sha256:[0-9a-f]{64}", source["checksum"])


def test_a_file_is_downloaded_checked_and_built_and_others_are_left_alone(server, tmp_path):
    counts = np.array([[1, 0, 2], [0, 0, 5]])
    with h5py.File(served := server.folder / "bladder.h5", "w") as file:
        file.update({"X": counts, "Y": [2.0, 7.0]})
    (data := tmp_path / "data/composition").mkdir(parents=True)
    for name in FILES.keys() - {"bladder.h5ad"}:
        (data.parent / name).write_text("mine")
    source = {"url": f"{server.url}/bladder.h5", "checksum": checksum(served)}
    config = {"files": {"bladder.h5ad": {"sources": {"study": source}}}}
    (tmp_path / "local.yaml").write_text(yaml.safe_dump(config))
    options = ["-j", "1", "-s", ROOT / "workflow/public_data.smk", "--configfile", "local.yaml"]
    subprocess.run([sys.executable, "-m", "snakemake", *options], cwd=tmp_path, check=True)

    built = anndata.read_h5ad(tmp_path / "data/bladder.h5ad")
    np.testing.assert_array_equal(built.X.toarray(), counts[:, [0, 2]])
    assert built.obs["label"].tolist() == ["2", "7"]
    assert (tmp_path / "data/pbmc3k.h5ad").read_text() == "mine"
