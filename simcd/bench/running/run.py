"""Runs one method on one case: the same input, accounting and treatment of failure for all."""

import os
import platform
import re
import resource
import sys
import time
import traceback
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from importlib import import_module
from inspect import signature
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from simcd.bench.contract import Output, Task

OK = "ok"
WARM_UP_SIZE = 150  # cells, and genes
_WARM: set[str] = set()  # the modules that this process has run


def load_method(module: str, threads: int = 1) -> Any:
    # Snakemake sets the limits of OpenMP and BLAS, but not Numba's, which is read on import.
    if "numba" not in sys.modules:
        os.environ["NUMBA_NUM_THREADS"] = str(threads)
    return import_module(f"simcd.bench.methods.{module}")


def run_method(
    module: str,
    settings: Mapping[str, Any],
    case: Mapping[str, Any],
    *,
    wants: Sequence[str],
    n_factors: int,
    seed: int,
    threads: int = 1,
    oracle: Mapping[str, np.ndarray] | None = None,
    warm_up: Mapping[str, Any] | None = None,
) -> dict[str, Any]:
    """Returns ``genes`` (a row for every input gene), ``embedding`` and a ``record`` of the run.

    With ``warm_up``, a miniature runs first under those settings, so that no compiling is timed.
    """
    method = load_method(module, threads)
    # Sorting by name keeps every method, whatever it draws at random, blind to the genes' order.
    names = pd.Index(case["genes"])
    order = np.argsort(names.to_numpy(str))
    order = order[case["counts"].count_nonzero(axis=0)[order] > 0]
    task = Task(
        counts=case["counts"].T.tocsr()[order].toarray(),
        genes=names[order],
        cells=case["cells"],
        wants=frozenset(wants),
        n_factors=n_factors,
        seed=seed,
        threads=threads,
        oracle={k: v[order] if k.startswith("gene_") else v for k, v in (oracle or {}).items()},
    )
    result: dict[str, Any] = {"genes": None, "embedding": None}
    if warm_up is not None and module not in _WARM:
        _WARM.add(module)
        with recorded(method.VERSION):  # A failure here is only logged.
            method.run(_miniature(task), **{**settings, **warm_up})
    with recorded(method.VERSION) as record:
        output = method.run(task, **settings)
        result = _checked(output, task, names)
        record["note"] = output.note
    if record["status"] == OK and "map" in task.wants and hasattr(method, "sweep"):
        result["sweep"] = np.asarray(method.sweep(result["embedding"], seed))
    return result | {"record": record}


def _miniature(task: Task) -> Task:
    """The most abundant genes, in evenly spaced cells."""
    small = task.of_cells(np.arange(len(task.cells)) % -(-len(task.cells) // WARM_UP_SIZE) == 0)
    genes = np.argsort(-small.counts.sum(axis=1), kind="stable")[:WARM_UP_SIZE]
    small = replace(small, counts=small.counts[genes], genes=small.genes[genes])
    small = small.of_cells(small.counts.sum(axis=0) > 0)
    if "labels" not in task.oracle:
        return replace(small, oracle={k: v[genes] for k, v in task.oracle.items()})
    kept = task.cells.index.isin(small.cells.index)
    return replace(small, oracle={"labels": task.oracle["labels"][kept]})


def _checked(output: Output, task: Task, names: pd.Index) -> dict[str, Any]:
    genes = embedding = None
    if "de" in task.wants:
        if output.genes is None or output.genes["score"].isna().all():
            raise ValueError("no gene was scored")
        genes = output.genes.reindex(names).astype(float)
    if task.wants & {"embedding", "map"}:
        embedding = np.asarray(output.embedding, dtype=float)
        width = (task.n_factors,) if "embedding" in task.wants else embedding.shape[1:]
        if embedding.shape != (len(task.cells), *width) or not np.isfinite(embedding).all():
            raise ValueError(f"the embedding has the shape {embedding.shape}, or is not finite")
    result = {"genes": genes, "embedding": embedding}
    if task.wants & {"map", "within"}:
        result["clusters"] = np.asarray(output.clusters).astype(str).reshape(len(task.cells))
    if "within" in task.wants:
        result["by_group"] = _calls(output.by_group, "group").astype({"group": str})
    if "abundance" in task.wants:
        result["shares"] = _calls(output.shares)
    if "pathways" in task.wants:
        result["pathways"] = _calls(output.pathways)
    if "cell_effects" in task.wants:
        for name in ("cell_effects", "cell_sd")[: 1 + (output.cell_sd is not None)]:
            by_gene = pd.DataFrame(getattr(output, name), columns=task.genes, dtype=np.float32)
            result[name] = by_gene.reindex(columns=names, fill_value=0).to_numpy(np.float32)
    return result


def _calls(table: pd.DataFrame | None, *labels: str) -> pd.DataFrame:
    if table is None or table["fdr"].isna().all():
        raise ValueError("nothing was tested")
    optional = table.columns.intersection(["lower", "upper", "ambient"])
    return table.loc[table["fdr"].notna(), [*labels, "log2fc", "fdr", *optional]]


def run_clusterer(
    module: str, embedding: np.ndarray, seed: int, threads: int, warm_up: bool = False
) -> dict[str, Any]:
    """The ``labels`` for one method's embedding, and a ``record`` of the run."""
    clusterer = load_method(module, threads)
    options = {"threads": threads} if "threads" in signature(clusterer.run).parameters else {}
    labels = None
    if warm_up:
        clusterer.run(embedding[:WARM_UP_SIZE], seed, **options)
    with recorded(clusterer.VERSION) as record:
        labels = np.asarray(clusterer.run(embedding, seed, **options), dtype=int)
    return {"labels": labels, "record": record}


@contextmanager
def recorded(version: str) -> Iterator[dict[str, Any]]:
    """Time a block. Its failure becomes a status, unless a retry with more memory could help."""
    record: dict[str, Any] = {
        "version": version,
        "status": OK,
        "note": "",
    }
    reset_peak()  # It would else be an earlier replicate's.
    wall = time.perf_counter()
    cpu = _cpu_seconds()
    try:
        yield record
    except MemoryError:
        raise
    except Exception as error:
        traceback.print_exc()
        record["status"] = f"failed: {type(error).__name__}: {' '.join(str(error).split())[:200]}"
    record["wall_seconds"] = time.perf_counter() - wall
    record["cpu_seconds"] = _cpu_seconds() - cpu
    record["peak_mb"] = peak_megabytes()
    record["processor"] = processor()


def processor() -> str:
    info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    return model[1] if model else platform.machine()


def _cpu_seconds() -> float:
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime


def reset_peak() -> None:
    with suppress(OSError):
        Path("/proc/self/clear_refs").write_text("5")


def peak_megabytes() -> float:
    """This process's peak. On Linux getrusage would report the parent's, if that was larger."""
    status = Path("/proc/self/status")
    if status.exists():
        return int(status.read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e6
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
