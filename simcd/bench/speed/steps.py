"""What is timed. Each step first runs on a small input, so that no compiling is."""

import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import anndata
import numpy as np
import pandas as pd

import simcd
from simcd.bench.contract import GROUP, SAMPLE, Task
from simcd.bench.running.run import load_method, peak_megabytes, reset_peak
from simcd.bench.simulate import atlas
from simcd.bench.simulate.jobs import simulate

CALIBRATION = Path(__file__).parents[3] / "config" / "calibration" / "hgnb.json"
THREADS = 2

Figures = dict[str, float]


def _seconds(work: Callable[[], object]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def _median(measure: Callable[[], Figures], repeats: int) -> Figures:
    """With the process's peak in GB, and how much of that the measured work added."""
    reset_peak()
    before = peak_megabytes()
    medians = pd.DataFrame([measure() for _ in range(repeats)]).median().to_dict()
    return medians | {"peak": peak_megabytes() / 1e3, "added": (peak_megabytes() - before) / 1e3}


def _analysis(data: Any, threads: int, with_shares: bool = False) -> Figures:
    started = time.perf_counter()
    fit = simcd.fit(data, f"~ {GROUP}", sample=SAMPLE, threads=threads, progress=False)
    steps = {"fit": time.perf_counter() - started, "clusters": _seconds(fit.cluster)}
    steps["tests"] = _seconds(lambda: fit.de(GROUP, within="cluster"))
    if with_shares:
        steps["shares"] = _seconds(lambda: fit.abundance(GROUP))
    return steps | {"total": sum(steps.values()), "n_clusters": fit.cluster().nunique()}


def ours(path: str, threads: int, repeats: int, stays_on_disk: bool = False) -> Figures:
    _analysis(atlas.in_memory(400, 500, 4), threads)
    data = path if stays_on_disk else anndata.read_h5ad(path)
    return _median(lambda: _analysis(data, threads), repeats)


def peer(name: str, path: str, repeats: int) -> Figures:
    """Its sums reach R in memory, so only computation is timed."""
    method = load_method(name, THREADS)

    def total(data: anndata.AnnData) -> Figures:
        cells = data.obs[[GROUP, SAMPLE]]
        wants = frozenset(["within"])
        task = Task(data.X.T, data.var_names, cells, wants, 0, threads=THREADS)
        return {"total": _seconds(lambda: method.run(task))}

    total(atlas.in_memory(400, 2500, 4))
    data = anndata.read_h5ad(path)
    return _median(lambda: total(data), repeats)


def with_labels(path: str, repeats: int) -> Figures:
    """The tests alone, in the authors' cell types: ours, then limma-voom's."""
    voom = load_method("edger", THREADS)

    def times(data: anndata.AnnData) -> Figures:
        def test() -> None:
            options: dict[str, Any] = {"sample": SAMPLE, "threads": THREADS, "progress": False}
            simcd.fit(data, f"~ {GROUP}", labels="label", **options).de(GROUP, within="cluster")

        cells = data.obs[[GROUP, SAMPLE]]
        labels = {"labels": data.obs["label"].to_numpy(str)}
        task = Task(data.X.T, data.var_names, cells, frozenset(["within"]), 0, oracle=labels)
        return {"ours": _seconds(test), "peer": _seconds(lambda: voom.run(task, "voom"))}

    data = anndata.read_h5ad(path)
    times(data)
    return _median(lambda: times(data), repeats)


def every_call(path: str) -> Figures:
    """Once each, after a fit and its test in each cluster."""
    from simcd.bench.speed import calls  # Matplotlib would add to the other steps' peaks.

    def times(study: str) -> Figures:
        with tempfile.TemporaryDirectory() as out:
            steps = calls.in_python(study, Path(out), THREADS)
            return {name: _seconds(step) for name, step in steps.items()}

    with tempfile.TemporaryDirectory() as scratch:
        atlas.write(small := Path(scratch, "small.h5ad"), 400, 500, 6)
        times(str(small))
    return times(path)


def crossed(levels: int, samples: int) -> Figures:
    """Every sample has every level: a screen, or with two levels a paired study."""
    _analysis(atlas.in_memory(400, 500, 4), THREADS, with_shares=True)
    rng = np.random.default_rng(0)
    cells = np.arange(6000)
    types = rng.normal(0.5, 1, 200) + rng.normal(0, 0.7, (3, 200))
    counts = rng.negative_binomial(5, 5 / (5 + np.exp(types[rng.integers(3, size=len(cells))])))
    obs = pd.DataFrame(
        {GROUP: cells % levels, SAMPLE: cells // levels % samples}, cells.astype(str)
    )
    data = anndata.AnnData(counts.astype(np.float32), obs="x" + obs.astype(str))
    return _median(lambda: _analysis(data, THREADS, with_shares=True), 1)


def paper_size() -> Figures:
    deseq2 = load_method("deseq2")
    parameters = {"genes": 10_000, "cells": 100, "zeros": 40}
    case = simulate("hgnb", parameters | {"log2fc": 0.848}, 0, CALIBRATION)
    whole = anndata.AnnData(case.counts[:, case.counts.count_nonzero(axis=0) > 0], obs=case.cells)

    def times(data: anndata.AnnData, sweeps: int) -> Figures:
        def seconds(**options: Any) -> float:
            options |= {"sample": False, "threads": THREADS, "progress": False}
            return _seconds(lambda: simcd.fit(data, f"~ {GROUP}", **options).de(GROUP))

        task = Task(data.X.T.toarray(), data.var_names, data.obs, frozenset(["de"]), 3)
        return {
            "ours": seconds(),
            "peer": _seconds(lambda: deseq2.run(task)),
            "paper": seconds(engine="fast", chains=1, n_factors=3, warmup=sweeps, draws=sweeps),
        }

    times(whole[:, :200].copy(), 4)
    return times(whole, 1000)
