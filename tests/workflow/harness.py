"""Runs the workflow in a scratch folder."""

import subprocess
import sys

import pandas as pd
import yaml
from conftest import ROOT

SMALL = {
    "results": "results",
    "work": "work",
    "implementations": "python",
    "run_methods": ["simcd", "ceiling", "shuffled"],
    "methods": {"simcd": {"settings": {"warmup": 100, "draws": 400}}},
    "simulators": {"hgnb": {"parameters": {"genes": 800, "cells": 40}}},
    "simulations": {"sim_de": {"simulator": "hgnb", "task": "de", "grid": {"zeros": [20, 60]}}},
}


def command(folder, config, *arguments):
    folder.mkdir(exist_ok=True)
    (folder / "config.yaml").write_text(yaml.safe_dump(config, sort_keys=False))
    options = ["-s", ROOT / "Snakefile", "-d", folder, "--configfile", folder / "config.yaml"]
    return [sys.executable, "-m", "snakemake", *map(str, [*options, "--cores", 2, *arguments])]


def snakemake(folder, config, *arguments, fails=False):
    """The run's output."""
    done = subprocess.run(
        command(folder, config, *arguments),
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        timeout=900,
    )
    assert bool(done.returncode) == fails, done.stdout[-6000:]
    return done.stdout


def scores(folder):
    """The tidy table, without the time and memory that differ between runs."""
    table = pd.read_csv(folder / "results/scores.tsv", sep="\t")
    return table[~table["metric"].str.endswith(("_seconds", "_mb"))].reset_index(drop=True)
