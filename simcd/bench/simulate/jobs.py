"""The calibration and simulation jobs."""

import json
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from simcd.bench.data.case import Case, save_replicates
from simcd.bench.running import store
from simcd.compute.atomic import atomic


def calibrate(
    simulator: str,
    dataset: store.PathLike,
    source: str,
    out: str,
    threads: int,
    most_cells: int | None = None,
) -> None:
    """``source`` names the data set wherever the simulations' numbers appear."""
    by_cell = store.load(dataset)["counts"]
    chosen = np.random.default_rng(0).permutation(by_cell.shape[0])[:most_cells]
    counts = by_cell[np.sort(chosen)].T.toarray()
    counts = counts[counts.any(axis=1)]
    calibration = _module(simulator).calibrate(counts, threads)
    header = {"source": source, "n_genes": counts.shape[0], "n_cells": counts.shape[1]}
    with atomic(out) as partial:
        partial.write_text(json.dumps(header | calibration) + "\n")


def simulate(
    simulator: str, parameters: dict[str, Any], seed: int, calibration: store.PathLike | None = None
) -> Case:
    rng = np.random.default_rng(seed)
    module = _module(simulator)
    if not calibration:
        return module.simulate(rng, **parameters)
    fitted = json.loads(Path(calibration).read_text())
    case = module.simulate(rng, fitted, **parameters)
    return Case(**vars(case) | {"note": f"calibrated on {fitted['source']}"})


def write_cases(
    folder: str, simulator: str, parameters: dict[str, Any], seeds: Sequence[int], *calibration: str
) -> None:
    save_replicates(folder, (simulate(simulator, parameters, seed, *calibration) for seed in seeds))


def _module(simulator: str) -> Any:
    return import_module(f"simcd.bench.simulate.{simulator}")
