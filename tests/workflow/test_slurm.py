"""The cluster profiles, on the one-node Slurm that `.ci/slurm start` sets up."""

import os
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd
import pytest
from conftest import ROOT, need
from harness import SMALL, command, scores, snakemake

CONFIG = SMALL | {
    "run_methods": ["simcd", "shuffled"],
    "methods": {"simcd": {"settings": {"warmup": 100, "draws": 1500}}},
    "simulations": {"sim_de": {"simulator": "hgnb", "task": "de"}},
}
QUICK = [
    "--seconds-between-status-checks",
    1,
    "--latency-wait",
    5,
    "--max-status-checks-per-second",
    10,
]


@pytest.fixture(scope="module")
def local_scores(tmp_path_factory):
    conf = Path("/etc/slurm/slurm.conf")  # Never submit to a real cluster.
    need(conf.exists() and "ClusterName=simcd-test" in conf.read_text(), "the test Slurm")
    os.environ["PATH"] = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
    folder = tmp_path_factory.mktemp("local")
    snakemake(folder, CONFIG)
    return scores(folder)


def running_fit():
    listing = subprocess.check_output(["squeue", "-h", "-t", "R", "-o", "%i %k"], text=True)
    return next((line.split()[0] for line in listing.splitlines() if "simcd" in line), None)


def test_slurm_gives_the_local_scores_after_a_job_is_cancelled(local_scores, tmp_path):
    options = ["--profile", ROOT / "workflow/profiles/slurm", *QUICK, "--slurm-no-account"]
    options += ["--slurm-status-command", "squeue", "--slurm-init-seconds-before-status-checks", 2]
    log = tmp_path / "log.txt"
    with log.open("w") as file:
        run = subprocess.Popen(command(tmp_path, CONFIG, *options), stdout=file, stderr=file)
    try:
        while not list(tmp_path.glob("work/logs/**/simcd.log")) and run.poll() is None:
            time.sleep(0.1)
        subprocess.run(["scancel", running_fit()], check=True)
        assert not list(tmp_path.glob("results/scores/**/simcd.tsv"))
        assert run.wait(600) == 0, log.read_text()[-6000:]
    finally:
        run.kill()
        run.wait()
    assert "Trying to restart job" in log.read_text()
    pd.testing.assert_frame_equal(scores(tmp_path), local_scores, check_exact=True)


def test_the_generic_profile_fills_in_its_command(local_scores, tmp_path, monkeypatch):
    """A script named qsub stands in for PBS: it notes its options and runs the job."""
    qsub = tmp_path / "qsub"
    qsub.write_text(f'#!/bin/bash\necho "$@" >> {tmp_path}/asked\nsh "${{@: -1}}" >&2\necho 1\n')
    qsub.chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")
    options = [
        "--profile",
        ROOT / "workflow/profiles/cluster-generic",
        *QUICK,
        "--until",
        "simulate",
    ]
    snakemake(tmp_path, CONFIG, *options)
    assert "select=1:ncpus=1:mem=1000mb -l walltime=300" in (tmp_path / "asked").read_text()
    assert list(tmp_path.glob("work/cases/**/input.npz"))
