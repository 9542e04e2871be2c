"""The measurements. Keep the machine quiet.

Each measurement has a process of its own, and runs once on a small input before its clock starts.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import anndata
import numpy as np
import pandas as pd

import simcd
from simcd.bench.contract import GROUP, REFERENCE, SAMPLE, TREATED, Task
from simcd.bench.running.run import load_method, peak_megabytes, processor
from simcd.bench.simulate import atlas
from simcd.bench.simulate.jobs import simulate
from simcd.bench.summary.tables import markdown, write_text

CALIBRATION = Path(__file__).parents[3] / "config" / "calibration" / "hgnb.json"
THREADS = 2
PEERS = {
    "scran_voom": "scranpy, Harmony, limma-voom",
    "standard_edger": "scanpy, Harmony, edgeR",
}
PAPER_MODEL: dict[str, Any] = {"dispersion": "cell", "chains": 1, "n_factors": 3}
REPEATS = 3  # Measurements of a few seconds are the median of this many.

Figures = dict[str, float]
Rows = Iterator[tuple[str, str, float]]


def _alone(measure: Callable[..., Figures], *arguments: Any) -> Figures:
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(_quietly, measure, *arguments).result()


def _quietly(measure: Callable[..., Figures], *arguments: Any) -> Figures:
    warnings.simplefilter("ignore")
    return measure(*arguments)


def _median(measure: Callable[[], Figures], repeats: int) -> Figures:
    return pd.DataFrame([measure() for _ in range(repeats)]).median().to_dict()


def _seconds(work: Callable[[], object]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def _our_steps(data: Any, threads: int) -> Figures:
    started = time.perf_counter()
    fit = simcd.fit(data, f"~ {GROUP}", sample=SAMPLE, threads=threads, progress=False)
    steps = {"fit": time.perf_counter() - started, "clusters": _seconds(fit.cluster)}
    steps["tests"] = _seconds(lambda: fit.de(GROUP, within="cluster"))
    steps["total"] = sum(steps.values())
    return steps | {"markers": _seconds(fit.markers), "n_clusters": fit.cluster().nunique()}


def _ours(path: Path, threads: int, repeats: int, stays_on_disk: bool = False) -> Figures:
    _our_steps(atlas.in_memory(400, 500, 4), threads)
    data = path if stays_on_disk else anndata.read_h5ad(path)
    return _median(lambda: _our_steps(data, threads), repeats) | {"peak": peak_megabytes() / 1e3}


def _peer(name: str, path: Path, repeats: int) -> Figures:
    """Its sums reach R in memory, so only computation is timed."""
    method = load_method(name, THREADS)

    def total(data: anndata.AnnData) -> Figures:
        cells, wants = data.obs[[GROUP, SAMPLE]], frozenset(["within"])
        task = Task(data.X.T, data.var_names, cells, wants, 0, threads=THREADS)
        return {"total": _seconds(lambda: method.run(task))}

    total(atlas.in_memory(400, 2500, 4))
    data = anndata.read_h5ad(path)
    return _median(lambda: total(data), repeats) | {"peak": peak_megabytes() / 1e3}


def _our_rows(work: str, ours: Figures) -> Rows:
    yield work, "SimCD: fit, clusters and a test in every cluster, s", ours["total"]
    for step in ("fit", "clusters", "tests"):
        yield work, f"of which the {step}, s", ours[step]
    yield work, "tests in every cluster / fit", ours["tests"] / ours["fit"]
    yield work, "clusters found", ours["n_clusters"]
    yield work, "markers besides, s", ours["markers"]
    yield work, "SimCD: peak GB", ours["peak"]


def _beside_peers(work: str, path: Path, repeats: int) -> Rows:
    ours = _alone(_ours, path, THREADS, repeats)
    yield from _our_rows(work, ours)
    for module, label in PEERS.items():
        peer = _alone(_peer, module, path, repeats)
        yield work, f"{label}, s", peer["total"]
        yield work, f"{label}: peak GB", peer["peak"]
        yield work, f"SimCD / {label}", ours["total"] / peer["total"]
    yield work, "SimCD: one thread / two", _alone(_ours, path, 1, repeats)["total"] / ours["total"]


def _simulated(folder: Path, n_cells: int, n_genes: int, donors: int) -> tuple[str, Path]:
    atlas.write(path := folder / "counts.h5ad", n_cells, n_genes, donors)
    backed = anndata.read_h5ad(path, backed="r")
    zeros = 1 - len(backed.X.group["data"]) / n_cells / n_genes
    backed.file.close()
    return f"{n_cells:,} x {n_genes:,}, {zeros:.0%} zeros, {donors} donors (simulated)", path


def _real(work: str, name: str, scratch: Path, folder: Path | None) -> Rows:
    if folder is None:
        yield work, "needs --data", np.nan
        return
    data = anndata.read_h5ad(folder / name)
    groups = data.obs["condition"].cat.rename_categories([REFERENCE, TREATED])
    data.obs = data.obs.assign(**{GROUP: groups, SAMPLE: data.obs["donor"]})
    data.write_h5ad(scratch / name)
    yield from _beside_peers(work, scratch / name, REPEATS)


def kang(scratch: Path, folder: Path | None) -> Rows:
    work = "Kang interferon, 2,800 x 14,053, 8 paired donors"
    yield from _real(work, "kang2018_ifnb_2800cells.h5ad", scratch, folder)


def nuclei(scratch: Path, folder: Path | None) -> Rows:
    work = "Cortex nuclei, 6,111 x 18,032, 23 donors"
    yield from _real(work, "cortex_nuclei_23donors.h5ad", scratch, folder)


def large(scratch: Path, _: Path | None) -> Rows:
    yield from _beside_peers(*_simulated(scratch, 50_000, 20_000, 24), 1)


def million(scratch: Path, _: Path | None) -> Rows:
    work, path = _simulated(scratch, 1_000_000, 20_000, 100)
    yield from _our_rows(f"{work}, read from disk", _alone(_ours, path, 2, 1, True))


def _paper_data() -> anndata.AnnData:
    parameters = {"genes": 10_000, "cells": 100, "zeros": 40, "log2fc": 0.848}
    case = simulate("hgnb", parameters, 0, CALIBRATION)
    return anndata.AnnData(case.counts, obs=case.cells)


def _against_deseq2() -> Figures:
    deseq2, whole = load_method("deseq2"), _paper_data()
    whole = whole[:, whole.X.getnnz(axis=0) > 0].copy()

    def both(data: anndata.AnnData) -> Figures:
        task = Task(data.X.T.toarray(), data.var_names, data.obs, frozenset(["de"]), 3)
        ours = _seconds(lambda: simcd.fit(data, f"~ {GROUP}", threads=2).de(GROUP))
        return {"ours": ours, "peer": _seconds(lambda: deseq2.run(task))}

    both(whole[:, :200].copy())
    return _median(lambda: both(whole), REPEATS)


def _samplers() -> Figures:
    data = _paper_data()

    def seconds(engine: str, warmup: int, draws: int) -> float:
        options = {"engine": engine, "warmup": warmup, "draws": draws, **PAPER_MODEL}
        return _seconds(lambda: simcd.fit(data, f"~ {GROUP}", threads=2, progress=False, **options))

    seconds("fast", 0, 4)
    # The difference of two fits leaves out the start.
    gibbs = (seconds("gibbs", 0, 10) - seconds("gibbs", 0, 4)) / 6
    return {"fast": seconds("fast", 1000, 1000), "gibbs": 2000 * gibbs}


def paper_size(*_: Any) -> Rows:
    work, times, samplers = (
        "100 x 10,000, no samples (simulated)",
        _alone(_against_deseq2),
        _alone(_samplers),
    )
    yield work, "SimCD: fit and test, s", times["ours"]
    yield work, "DESeq2, s", times["peer"]
    yield work, "SimCD / DESeq2", times["ours"] / times["peer"]
    yield work, "the paper's model, 2,000 sweeps of the fast sampler, s", samplers["fast"]
    yield work, "the same by the gibbs sampler, from the time of six sweeps, s", samplers["gibbs"]


def first_fit(scratch: Path, _: Path | None) -> Rows:
    """A new process with an empty Numba cache, imports included."""
    atlas.write(path := scratch / "counts.h5ad", 500, 1000, 4)
    for engine, options in (("staged", ""), ("fast", ", warmup=2, draws=4")):
        fit = f"simcd.fit(sys.argv[1], '~ group', sample='sample'{options})"
        program = f"import simcd, sys; {fit}.de('group')"
        environment = os.environ | {"NUMBA_CACHE_DIR": str(scratch / engine)}
        command = [sys.executable, "-W", "ignore", "-c", program, str(path)]
        for run in ("first after installation", "second"):
            started = time.perf_counter()
            subprocess.run(command, env=environment, check=True, capture_output=True)
            yield (
                "A new process on 500 x 1,000 (simulated)",
                f"{engine} engine, {run}, s",
                time.perf_counter() - started,
            )


MEASUREMENTS = {m.__name__: m for m in (nuclei, kang, paper_size, large, million, first_fit)}


def _rounded(value: float) -> str:
    if np.isnan(value):
        return "not run"
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=MEASUREMENTS, default=list(MEASUREMENTS))
    parser.add_argument("--data", type=Path, help="the folder of real data")
    parser.add_argument("--out", type=Path, help="also write the tables here")
    arguments = parser.parse_args()
    page = [
        "# Speed\n",
        f"`make bench` writes this page. Two cores, {processor()}. Sizes are cells x genes.\n",
    ]
    for name in arguments.only:
        with tempfile.TemporaryDirectory() as scratch:
            rows = list(MEASUREMENTS[name](Path(scratch), arguments.data))
        table = pd.DataFrame(
            [(what, _rounded(v)) for _, what, v in rows], columns=["measurement", "value"]
        )
        page.append(f"## {rows[0][0]}\n\n{markdown(table)}")
        print(page[-1], flush=True)
    if arguments.out:
        write_text("\n".join(page), arguments.out)
