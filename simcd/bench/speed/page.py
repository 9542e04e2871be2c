"""The measurements, and their page. Keep the machine quiet."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any

import anndata
import pandas as pd

from simcd.bench.contract import GROUP, REFERENCE, SAMPLE, TREATED
from simcd.bench.plan.versions import installed
from simcd.bench.running.run import processor
from simcd.bench.simulate import atlas
from simcd.bench.speed.steps import THREADS, Figures
from simcd.bench.summary.tables import markdown, write_text

PEERS = {"brisc_voom": "brisc, limma-voom", "scran_voom": "scranpy, Harmony, limma-voom"}
PROGRAMS = ("brisc", "scranpy", "harmonypy", "R:limma", "R:edgeR", "R:DESeq2")
REAL = {"Cortex nuclei": "cortex_nuclei_23donors.h5ad", "Kang": "kang2018_ifnb_2800cells.h5ad"}
REPEATS = 3
METHOD = (
    "Each measurement has a process of its own. Times are in seconds, and on real studies the "
    f"median of {REPEATS}. Sizes are cells x genes. The *analysis* goes from counts in memory to"
    " a test in every cluster, after a small untimed run. Each program finds its own clusters, "
    "and the peers test only the genes that `filterByExpr` keeps. Their sums reach R in memory."
    " The *command* is `simcd fit` in a new process, from the file to every table and the "
    "report. SimCD was made quicker on these two real studies.\n"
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


def _beside_peers(path: Path, repeats: int) -> Figures:
    ours = _alone("ours", path, THREADS, repeats)
    rows = _our_rows(ours)
    rows["one thread / two"] = _alone("ours", path, 1, repeats)["total"] / ours["total"]
    peers = {label: _alone("peer", module, path, repeats) for module, label in PEERS.items()}
    for label, peer in peers.items():
        rows |= {label: peer["total"], f"{label}: peak, GB": peer["peak"]}
    quickest = min(peer["total"] for peer in peers.values())
    rows["**analysis / quickest peer**"] = ours["total"] / quickest
    rows |= _commands(path, repeats)
    return rows | {"**command / quickest peer's analysis**": rows["the command"] / quickest}


def _commands(path: Path, repeats: int) -> Figures:
    out = path.with_suffix("")
    options = "--design", f"~ {GROUP}", "--threads", THREADS, "--force", "--out", out
    fit = partial(_seconds, "simcd", "fit", path, *options)
    rows = {"the command": median(fit() for _ in range(repeats))}
    rows["its folder, MB"] = sum(file.stat().st_size for file in out.rglob("*")) / 1e6
    if path.name in REAL.values():
        rows["the command, first after an install"] = fit(NUMBA_CACHE_DIR=f"{out}.cache")
        for command, *more in (["report", "--out", f"{out}.again"], ["plot"], ["review"]):
            rows[f"`simcd {command}`"] = _seconds("simcd", command, out, *more)
    return rows


def _with_labels(path: Path) -> Figures:
    found = _alone("with_labels", path, REPEATS)
    return {
        "SimCD, given labels": found["ours"],
        "limma-voom, given labels": found["peer"],
        "**given labels / limma-voom**": found["ours"] / found["peer"],
    }


def _studies(folder: Path, scratch: Path) -> Iterator[tuple[str, Figures]]:
    for title, name in REAL.items():
        if not (folder / name).exists():
            yield f"{title} (its file is missing)", {}
            continue
        data = anndata.read_h5ad(folder / name)
        groups = data.obs["condition"].cat.rename_categories([REFERENCE, TREATED])
        data.obs = data.obs.assign(**{GROUP: groups, SAMPLE: data.obs["donor"]})
        data.write_h5ad(scratch / name)
        rows = _beside_peers(scratch / name, REPEATS) | _with_labels(scratch / name)
        rows["review / analysis"] = (
            _alone("review", scratch / name)["total"] / rows["SimCD's analysis"]
        )
        yield f"{title}, {data.n_obs:,} x {data.n_vars:,}", rows
    for n_cells in (12_000, 50_000):
        atlas.write(path := scratch / "simulated.h5ad", n_cells, 20_000, 24)
        yield f"Simulated, {n_cells:,} x 20,000", _beside_peers(path, 1)
    atlas.write(path, 1_000_000, 20_000, 100)
    yield (
        "Simulated, 1,000,000 x 20,000, from disk",
        _our_rows(_alone("ours", path, THREADS, 1, True)),
    )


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
    """``folder`` has the real studies."""
    with tempfile.TemporaryDirectory() as scratch:
        found = dict(_studies(Path(folder).expanduser(), Path(scratch)))
    names = list(dict.fromkeys(name for rows in found.values() for name in rows))
    studies = pd.DataFrame(found, names, dtype=float)
    paper = _alone("paper_size")
    for_help = median(_seconds("simcd", "--help") for _ in range(REPEATS))
    versions = (f"{p.removeprefix('R:')} {installed(p)}" for p in PROGRAMS)
    parts = [
        "# Speed\n",
        f"The workflow's rule `speed` writes this page. Two cores of {processor()}; "
        f"{', '.join(versions)}.\n",
        METHOD,
        _shown(studies),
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
