"""The measurements, and their page. Keep the machine quiet."""

import json
import os
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any

import pandas as pd

from simcd.bench.plan.versions import installed
from simcd.bench.running.run import processor
from simcd.bench.simulate import atlas
from simcd.bench.speed import calls, studies
from simcd.bench.speed.steps import THREADS, Figures
from simcd.bench.summary.tables import markdown, write_text

PEERS = {"brisc_voom": "brisc, limma-voom", "scran_voom": "scranpy, Harmony, limma-voom"}
PROGRAMS = ("brisc", "scranpy", "harmonypy", "R:limma", "R:edgeR", "R:DESeq2")
TUNED_ON = ("Kang", "Cortex nuclei")
BLOOD = "Four blood studies"
REPEATS = 3
METHOD = (
    "Each measurement has a process of its own. Times are in seconds, and the median of "
    f"{REPEATS} but for the million cells. Sizes are cells x genes. The *analysis* goes from "
    "counts in memory to a test in every cluster, after a small untimed run. Each program finds "
    "its own clusters, and the peers test only the genes that `filterByExpr` keeps. Their sums "
    "reach R in memory. The *command* is `simcd fit` in a new process, from the file to every "
    "table and the report.\n\n"
    "SimCD was tuned on Kang, the cortex nuclei, and the 12,000 and the million simulated cells. "
    "Of the other studies, only the slowest steps on the blood were looked at and mended. The "
    "blood studies are Kang and three of one donor each, pooled with all their genes. Those three "
    "have no conditions, so their cells are dealt out to both.\n"
)


def _python(*arguments: Any, **environment: str) -> str:
    environment["PYTHONPATH"] = str(Path(__file__).parents[3])
    command = [sys.executable, "-m", *map(str, arguments)]
    options: dict[str, Any] = {"env": os.environ | environment, "stdout": subprocess.PIPE}
    return subprocess.run(command, check=True, text=True, **options).stdout


def _alone(step: str, *arguments: Any) -> Figures:
    output = _python("simcd.bench.speed", step, json.dumps(arguments, default=str))
    return json.loads(output.splitlines()[-1])


def _seconds(*arguments: Any, **environment: str) -> float:
    started = time.perf_counter()
    _python(*arguments, **environment)
    return time.perf_counter() - started


def _our_rows(ours: Figures) -> Figures:
    parts = {f"of which the {step}": ours[step] for step in ("fit", "clusters", "tests")}
    found = {"its clusters": ours["n_clusters"], "its peak, GB": ours["peak"]}
    return {"SimCD's analysis": ours["total"], **parts, **found}


def _beside_peers(path: Path) -> Figures:
    ours = _alone("ours", path, THREADS, REPEATS)
    rows = _our_rows(ours)
    rows["one thread / two"] = _alone("ours", path, 1, REPEATS)["total"] / ours["total"]
    peers = {label: _alone("peer", module, path, REPEATS) for module, label in PEERS.items()}
    for label, peer in peers.items():
        rows |= {label: peer["total"], f"{label}: peak, GB": peer["peak"]}
    quickest = min(peer["total"] for peer in peers.values())
    rows["**analysis / quickest peer**"] = ours["total"] / quickest

    out = path.with_suffix("")
    options = "--design", calls.DESIGN, "--threads", THREADS, "--force", "--out", out
    fit = partial(_seconds, "simcd", "fit", path, *options)
    rows["the command"] = median(fit() for _ in range(REPEATS))
    rows["**command / quickest peer's analysis**"] = rows["the command"] / quickest
    rows["its folder, MB"] = sum(file.stat().st_size for file in out.rglob("*")) / 1e6
    rows["the command, first after an install"] = fit(NUMBA_CACHE_DIR=f"{out}.cache")
    return rows


def _every_call(path: Path) -> Figures:
    rows = {f"`{name}`": seconds for name, seconds in _alone("every_call", path).items()}
    with tempfile.TemporaryDirectory() as out:
        for name, arguments in calls.as_commands(path, Path(out)).items():
            rows[f"`simcd {name}`"] = _seconds("simcd", *arguments)
    return rows


def _with_labels(path: Path) -> Figures:
    found = _alone("with_labels", path, REPEATS)
    return {
        "SimCD, given labels": found["ours"],
        "limma-voom, given labels": found["peer"],
        "**given labels / limma-voom**": found["ours"] / found["peer"],
    }


def _real(title: str, folder: Path, scratch: Path) -> tuple[str, Path]:
    data = studies.pooled(studies.paths_of(title, folder))
    data.write_h5ad(path := scratch / f"{title}.h5ad")
    return f"{title}, {data.n_obs:,} x {data.n_vars:,}", path


def _simulated(n_cells: int, donors: int, scratch: Path) -> tuple[str, Path]:
    atlas.write(path := scratch / f"{n_cells}.h5ad", n_cells, 20_000, donors)
    return f"Simulated, {n_cells:,} x 20,000", path


def _measured(folder: Path, scratch: Path) -> tuple[dict[str, Figures], dict[str, Figures]]:
    """By study: beside the peers, and every call."""
    real = {
        title: _real(title, folder, scratch)
        for title in studies.FILES
        if all(map(Path.exists, studies.paths_of(title, folder)))
    }
    middling, large = (_simulated(n_cells, 24, scratch) for n_cells in (12_000, 50_000))
    beside = {
        title: _beside_peers(path) | _with_labels(path)
        for title, path in filter(None, map(real.get, (*TUNED_ON, BLOOD)))
    }
    beside |= {title: _beside_peers(path) for title, path in (middling, large)}
    title, path = _simulated(1_000_000, 100, scratch)
    beside[f"{title}, from disk"] = _our_rows(_alone("ours", path, THREADS, 1, True))
    untuned = [*(own for title, own in real.items() if title not in TUNED_ON), large]
    return beside, {title: _every_call(path) for title, path in untuned}


def _designs() -> pd.DataFrame:
    rows = {}
    for title, sizes in {
        "A screen in 3 batches: 15 levels, then 150": [(15, 3), (150, 3)],
        "Two conditions, paired: 20 donors, then 200": [(2, 20), (2, 200)],
    }.items():
        few, many = (_alone("crossed", *size) for size in sizes)
        rows[title] = {
            "seconds": few["total"],
            "then": many["total"],
            "ratio": many["total"] / few["total"],
        }
        rows[title] |= {"GB added": few["added"], "and then": many["added"]}
    return pd.DataFrame(rows).T


def _shown(table: pd.DataFrame) -> str:
    text = table.map(lambda v: "not run" if pd.isna(v) else f"{v:,.0f}" if v >= 100 else f"{v:.3g}")
    return markdown(text.reset_index(names=""))


def write_page(folder: str, out: str) -> None:
    """``folder`` has the real studies. One whose files are missing gets no column."""
    with tempfile.TemporaryDirectory() as scratch:
        beside, every_call = _measured(Path(folder).expanduser(), Path(scratch))
    names = list(dict.fromkeys(name for rows in beside.values() for name in rows))
    paper = _alone("paper_size")
    for_help = median(_seconds("simcd", "--help") for _ in range(REPEATS))
    versions = (f"{p.removeprefix('R:')} {installed(p)}" for p in PROGRAMS)
    parts = [
        "# Speed\n",
        f"The workflow's rule `speed` writes this page. Two cores of {processor()}; "
        f"{', '.join(versions)}.\n",
        METHOD,
        _shown(pd.DataFrame(beside, names, dtype=float)),
        "## Every call and command\n\nOnce each. A call in Python follows a fit and its test in "
        "each cluster, and a plot is saved as a PNG. A command starts a new process.\n",
        _shown(pd.DataFrame(every_call)),
        f"`simcd --help` takes {for_help:.2f} s.\n",
        "## Wide designs\n\nThe analysis and the test of shares, on 6,000 x 200 simulated "
        "counts.\n",
        _shown(_designs()),
        "## The paper's size\n",
        f"On 100 x 10,000 hGNB counts, the default fits and tests in {paper['ours']:.2f} s, and "
        f"DESeq2 in {paper['peer']:.1f} s. The paper's model takes {paper['paper']:.0f} s for "
        "2,000 sweeps, where the paper reports 9 hours on its own machine.\n",
    ]
    write_text("\n".join(parts), out)
