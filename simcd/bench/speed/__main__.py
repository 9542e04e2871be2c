"""`make bench`: speed and memory, beside a peer in the same run. Keep the machine quiet.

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
from simcd.bench.contract import GROUP, SAMPLE, Task
from simcd.bench.running.run import load_method, peak_megabytes, processor
from simcd.bench.simulate import atlas
from simcd.bench.simulate.jobs import simulate
from simcd.bench.summary.tables import markdown, write_text

CALIBRATION = Path(__file__).parents[3] / "config" / "calibration" / "hgnb.json"
KANG = "kang2018_ifnb_2800cells.h5ad"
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


def _standard(path: Path) -> Figures:
    from simcd.bench.methods import standard
    from simcd.bench.methods.shared import pipeline, pseudobulk

    def steps(data: anndata.AnnData) -> Figures:
        started = time.perf_counter()
        task = Task(data.X.T, data.var_names, data.obs[[GROUP, SAMPLE]], frozenset(), 0)
        clusters = pipeline.leiden(standard.embed(data.X, task.batches(), 0), 0)
        mapped = time.perf_counter()
        pseudobulk.edger_by_group(task, clusters)
        return {"map": mapped - started, "total": time.perf_counter() - started}

    steps(atlas.in_memory(400, 2500, 4))
    data = anndata.read_h5ad(path)
    return steps(data) | {"peak": peak_megabytes() / 1e3}


def _our_rows(work: str, ours: Figures) -> Rows:
    yield work, "SimCD: fit, clusters and a test in every cluster, s", ours["total"]
    for step in ("fit", "clusters", "tests"):
        yield work, f"of which the {step}, s", ours[step]
    yield work, "tests in every cluster / fit", ours["tests"] / ours["fit"]
    yield work, "clusters found", ours["n_clusters"]
    yield work, "markers besides, s", ours["markers"]
    yield work, "SimCD: peak GB", ours["peak"]


def _beside_standard(work: str, path: Path, repeats: int) -> Rows:
    ours, peer = _alone(_ours, path, 2, repeats), _alone(_standard, path)
    yield from _our_rows(work, ours)
    yield work, "standard pipeline, s", peer["total"]
    yield work, "of which scanpy, Harmony and Leiden, s", peer["map"]
    yield work, "standard pipeline: peak GB", peer["peak"]
    yield work, "SimCD / standard pipeline", ours["total"] / peer["total"]
    if repeats == 1:
        yield work, "SimCD: one thread / two", _alone(_ours, path, 1, 1)["total"] / ours["total"]


def _simulated(folder: Path, n_cells: int, n_genes: int, donors: int) -> tuple[str, Path]:
    atlas.write(path := folder / "counts.h5ad", n_cells, n_genes, donors)
    backed = anndata.read_h5ad(path, backed="r")
    zeros = 1 - len(backed.X.group["data"]) / n_cells / n_genes
    backed.file.close()
    return f"{n_cells:,} x {n_genes:,}, {zeros:.0%} zeros, {donors} donors (simulated)", path


def study(scratch: Path, _: Path | None) -> Rows:
    yield from _beside_standard(*_simulated(scratch, 6000, 18_000, 24), REPEATS)


def kang(scratch: Path, folder: Path | None) -> Rows:
    work = "Kang interferon, 2,800 x 14,053, 8 paired donors"
    if folder is None:
        yield work, "needs --data", np.nan
        return
    data = anndata.read_h5ad(folder / KANG)
    data.obs = data.obs.assign(**{GROUP: data.obs["condition"], SAMPLE: data.obs["donor"]})
    data.obs[GROUP] = data.obs[GROUP].cat.rename_categories(
        {"ctrl": "reference", "stim": "treated"}
    )
    data.write_h5ad(scratch / KANG)
    yield from _beside_standard(work, scratch / KANG, REPEATS)


def large(scratch: Path, _: Path | None) -> Rows:
    yield from _beside_standard(*_simulated(scratch, 50_000, 20_000, 24), 1)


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


MEASUREMENTS = {m.__name__: m for m in (study, kang, paper_size, large, million, first_fit)}


def _rounded(value: float) -> str:
    if np.isnan(value):
        return "not run"
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=MEASUREMENTS, default=list(MEASUREMENTS))
    parser.add_argument("--data", type=Path, help=f"the folder with {KANG}")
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


if __name__ == "__main__":
    main()
