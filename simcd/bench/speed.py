"""`make bench`: speed and memory, beside a peer in the same run. Keep the machine quiet.

Each measurement has a process of its own, and compiles the kernels before its clock starts.
"""

import argparse
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import anndata
import numpy as np
import pandas as pd
from scipy import sparse
from threadpoolctl import threadpool_limits

import simcd
from simcd.bench.case import Case
from simcd.bench.data.loaders import scanpy_pbmc
from simcd.bench.run import OK, load_method, peak_megabytes, processor, run_method
from simcd.bench.simulate.jobs import simulate
from simcd.bench.summary.tables import markdown, write_text

CALIBRATION = Path(__file__).parents[2] / "config" / "calibration" / "hgnb.json"
PAPER_MODEL: dict[str, Any] = {"dispersion": "cell", "chains": 1}
Figures = dict[str, float]


def _paper_case() -> Case:
    return simulate(
        "hgnb", {"genes": 10_000, "cells": 100, "zeros": 40, "log2fc": 0.848}, 0, CALIBRATION
    )


def _paper_data() -> anndata.AnnData:
    case = _paper_case()
    return anndata.AnnData(case.counts, obs=case.cells)


def _timed(data: Any, design: str, **settings: Any) -> tuple[float, float, "simcd.Fit"]:
    """Wall and CPU seconds of a whole call of `simcd.fit`."""
    wall, cpu = time.perf_counter(), time.process_time()
    result = simcd.fit(data, design, **{"threads": 2, "progress": False, **settings})
    return time.perf_counter() - wall, time.process_time() - cpu, result


def _per_sweep(data: Any, design: str, sweeps: int, **settings: Any) -> tuple[float, float]:
    """Wall and CPU seconds of one kept sweep: the difference of two fits leaves out the start."""
    short, long = (_timed(data, design, warmup=0, draws=4 + n, **settings) for n in (0, sweeps))
    return (long[0] - short[0]) / sweeps, (long[1] - short[1]) / sweeps


def paper_size(_: Path | None) -> Figures:
    wall = _timed(_paper_data(), "~ group", n_factors=3, warmup=1000, draws=1000, **PAPER_MODEL)[0]
    return {
        "10,000 genes x 100 cells, 2,000 sweeps: s": wall,
        "The same: peak MB": peak_megabytes(),
    }


def against_gibbs(_: Path | None) -> Figures:
    data, settings = _paper_data(), {"n_factors": 3, **PAPER_MODEL}
    fast = _per_sweep(data, "~ group", 400, **settings)[1]
    gibbs = _per_sweep(data, "~ group", 6, engine="gibbs", **settings)[1]
    return {
        "CPU ms a sweep at that size, fast": 1e3 * fast,
        "CPU ms a sweep at that size, gibbs": 1e3 * gibbs,
        "CPU a sweep, gibbs / fast": gibbs / fast,
    }


def effective_draws(_: Path | None) -> Figures:
    pbmc = scanpy_pbmc()
    data = anndata.AnnData(pbmc.counts, obs=pbmc.cells)
    settings = {"subset": {"label": ["CD19+ B", "Dendritic"]}, "warmup": 50, "draws": 250}
    rates = {}
    for engine in ("fast", "gibbs"):
        _wall, cpu, result = _timed(data, "~ label", engine=engine, **settings, **PAPER_MODEL)
        rates[engine] = result.de("label")["ess"].median() / cpu
    return {
        **{
            f"PBMC, B against dendritic: effective draws a CPU second, {e}": r
            for e, r in rates.items()
        },
        "Effective draws a CPU second, fast / gibbs": rates["fast"] / rates["gibbs"],
    }


def cortex(folder: Path | None) -> Figures:
    if folder is None:
        return {"CORTEX (needs --data)": np.nan}
    path = folder / "cortex_zeisel2015_4000genes.h5ad"
    default, one_thread = (_timed(path, "~ 1", top_genes=558, threads=n)[0] for n in (2, 1))
    return {
        "CORTEX, default settings: s": default,
        "CORTEX, the paper's model: s": _timed(path, "~ 1", top_genes=558, dispersion="cell")[0],
        "CORTEX, default settings: one thread / two": one_thread / default,
    }


def _large_data(n_cells: int) -> anndata.AnnData:
    """2,000 genes with about 90% zeros, from ten factors and 16 donors."""
    rng = np.random.default_rng(0)
    levels, loadings = rng.normal(-3.1, 1.3, 2000), rng.normal(0, 0.2, (10, 2000))
    means = (
        np.exp(levels + rng.normal(size=(1000, 10)) @ loadings) for _ in range(n_cells // 1000)
    )
    counts = sparse.vstack([sparse.csr_matrix(rng.poisson(m), dtype=np.float32) for m in means])
    donor = np.arange(n_cells) % 16
    cells = pd.DataFrame({"donor": donor, "group": donor % 2}, index=map(str, range(n_cells)))
    return anndata.AnnData(counts, obs=cells)


def scaling(_: Path | None) -> Figures:
    small = _large_data(10_000)
    two, one = (_per_sweep(small, "~ group", 48, threads=n, **PAPER_MODEL)[0] for n in (2, 1))
    extended = _per_sweep(small, "~ group", 48, sample="donor", chains=1)[0]
    large = _large_data(100_000)
    large_sweep = _per_sweep(large, "~ group", 18, **PAPER_MODEL)[0]
    return {
        "10,000 cells x 2,000 genes: s a sweep": two,
        "The same, one chain: one thread / two": one / two,
        "The same: extended model with 16 samples / the paper's": extended / two,
        "100,000 cells x 2,000 genes: s a sweep": large_sweep,
        "The same: share of zeros": 1 - large.X.nnz / np.prod(large.shape),
        "The same: peak MB": peak_megabytes(),
    }


def rewrites(_: Path | None) -> Figures:
    def seconds(module: str, case: Case, want: str, k: int) -> float:
        inputs = {"counts": case.counts, "genes": case.genes, "cells": case.cells}
        record = run_method(module, {}, inputs, wants=[want], n_factors=k, seed=0)["record"]
        return record["cpu_seconds"] if record["status"] == OK else np.nan

    tiny = simulate("hgnb", {"genes": 50, "cells": 40, "zeros": 40, "log2fc": 1}, 0, CALIBRATION)
    figures, paper = {}, _paper_case()
    for module, want in {
        "zinbwave_py": "embedding",
        "desingle_py": "de",
        "sigemd_py": "de",
    }.items():
        seconds(module, tiny, want, 3)
        figures[f"{module}, 10,000 genes x 100 cells: CPU s"] = seconds(module, paper, want, 3)
    rsec, rng = load_method("rsec_py"), np.random.default_rng(0)
    rsec.run(rng.normal(size=(30, 2)), 0)
    for n, k, groups in ((120, 2, 3), (4000, 10, 8)):
        points = rng.normal(size=(n, k)) + rng.normal(0, 3, (groups, k))[np.arange(n) % groups]
        started = time.process_time()
        rsec.run(points, 0)
        figures[f"rsec_py, {n:,} cells x {k} factors: CPU s"] = time.process_time() - started
    return figures


MEASUREMENTS = {
    measure.__name__: measure
    for measure in (paper_size, against_gibbs, effective_draws, cortex, scaling, rewrites)
}


def _measure(measure: Callable[[Path | None], Figures], folder: Path | None) -> Figures:
    warnings.simplefilter("ignore", simcd.SimcdWarning)
    _timed(_large_data(1000)[:64, :200].copy(), "~ group", sample="donor", warmup=2, draws=4)
    with threadpool_limits(1):
        return measure(folder)


def _rounded(value: float) -> str:
    if np.isnan(value):
        return "not run"
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=MEASUREMENTS, default=list(MEASUREMENTS))
    parser.add_argument("--data", type=Path, help="the folder with the CORTEX stand-in")
    parser.add_argument("--out", type=Path, help="also write the table here")
    arguments = parser.parse_args()
    rows = []
    for name in arguments.only:
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            figures = pool.submit(_measure, MEASUREMENTS[name], arguments.data).result()
        for what, value in figures.items():
            rows.append({"measurement": what, "value": _rounded(value)})
            print(f"{what}: {_rounded(value)}", flush=True)
    if arguments.out:
        heading = f"# Speed\n\n`make bench` writes this page. Two cores, {processor()}.\n\n"
        write_text(heading + markdown(pd.DataFrame(rows)), arguments.out)


if __name__ == "__main__":
    main()
