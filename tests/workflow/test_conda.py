"""`--use-conda` from a host that has only Snakemake. A fuller one would hide missing packages."""

import os
import shutil
import subprocess
import sys

from conftest import need
from harness import command, scores

CONFIG = {
    "results": "results",
    "work": "work",
    "run_methods": ["simcd-default", "scranpy", "wilcoxon", "leiden"],
    "datasets": {
        "blood": {
            "loader": "scanpy_pbmc",
            "label": "label",
            "cluster": False,
            "map": {"replicates": 1},
            "contrasts": {"B": {"column": "label", "level": "CD19+ B", "reference": "Dendritic"}},
        }
    },
}


def test_a_lean_host_runs_simcd_and_its_peers_on_real_counts(tmp_path):
    conda = os.environ.get("SIMCD_CONDA") or shutil.which("conda")
    need(conda, "conda")
    environment = {
        k: v for k, v in os.environ.items() if k not in ("PYTHONPATH", "LD_LIBRARY_PATH")
    }
    host = tmp_path / "host"
    subprocess.run([sys.executable, "-m", "venv", host], check=True)
    subprocess.run(
        [host / "bin/pip", "install", "--quiet", "snakemake"], check=True, env=environment
    )
    (host / "bin/conda").symlink_to(conda)
    assert subprocess.run([host / "bin/python", "-c", "import numpy"]).returncode

    environment |= dict.fromkeys(["CONDA_CHANNELS", "CONDA_DEFAULT_CHANNELS"], "conda-forge")
    environment["PATH"] = f"{host}/bin:{os.defpath}"
    arguments = [host / "bin/python", *command(tmp_path, CONFIG, "--use-conda")[1:]]
    done = subprocess.run(arguments, env=environment, capture_output=True, text=True, timeout=1000)
    assert done.returncode == 0, done.stderr[-6000:]

    table = scores(tmp_path)
    assert set(table["status"]) == {"ok"}
    value = table.set_index(["metric", "method"])["value"].sort_index()
    assert set(value["ari"].index) == {"simcd-default", "scranpy"}
    assert value["ari"].min() > 0.3
    assert value["calls"].min() > 50
