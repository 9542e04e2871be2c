"""Runs one method on one case: the same input, accounting and treatment of failure for all."""

import os
import platform
import re
import resource
import sys
import time
import traceback
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from simcd.bench import store
from simcd.bench.contract import Output, Task

OK = "ok"


def load_method(module: str, threads: int = 1) -> Any:
    # Snakemake sets the limits of OpenMP and BLAS, but not Numba's, which is read on import.
    if "numba" not in sys.modules:
        os.environ["NUMBA_NUM_THREADS"] = str(threads)
    return import_module(f"simcd.bench.methods.{module}")


def read_oracle(truth: store.PathLike | None = None) -> dict[str, np.ndarray]:
    items = store.load(truth).items() if truth else ()
    return {name.removeprefix("oracle_"): v for name, v in items if name.startswith("oracle_")}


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
) -> dict[str, Any]:
    """Returns ``genes`` (a row for every input gene), ``embedding`` and a ``record`` of the run."""
    method = load_method(module, threads)
    # Sorting by name keeps every method, whatever it draws at random, blind to the genes' order.
    names = pd.Index(case["genes"])
    order = np.argsort(names.to_numpy(str))
    order = order[case["counts"].getnnz(axis=0)[order] > 0]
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
    with recorded(module, method.VERSION) as record:
        output = method.run(task, **settings)
        result = _checked(output, task, names)
        record["note"] = output.note
    return result | {"record": record}


def _checked(output: Output, task: Task, names: pd.Index) -> dict[str, Any]:
    genes = embedding = None
    if "de" in task.wants:
        if output.genes is None or output.genes["score"].isna().all():
            raise ValueError("no gene was scored")
        genes = output.genes.reindex(names).astype(float)
    if "embedding" in task.wants:
        embedding = np.asarray(output.embedding, dtype=float)
        if embedding.shape != (len(task.cells), task.n_factors) or not np.isfinite(embedding).all():
            raise ValueError(f"the embedding has the shape {embedding.shape}, or is not finite")
    return {"genes": genes, "embedding": embedding}


def run_clusterer(module: str, results: Mapping[str, store.PathLike], seed: int) -> dict[str, Any]:
    """Labels for each method's embedding, or the reason that there are none."""
    clusterer = load_method(module)
    found = {}
    for name, path in results.items():
        if (embedding := store.load(path)["embedding"]) is not None:
            labels = None
            with recorded(module, clusterer.VERSION) as record:
                labels = np.asarray(clusterer.run(embedding, seed), dtype=int).tolist()
            found[name] = {"labels": labels, "record": record}
    return found


@contextmanager
def recorded(module: str, version: str) -> Iterator[dict[str, Any]]:
    """Time a block. Its failure becomes a status, unless a retry with more memory could help."""
    record: dict[str, Any] = {
        "implementation": module,
        "version": version,
        "status": OK,
        "note": "",
    }
    wall, cpu = time.perf_counter(), _cpu_seconds()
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


def peak_megabytes() -> float:
    """This process's peak. On Linux getrusage would report the parent's, if that was larger."""
    status = Path("/proc/self/status")
    if status.exists():
        return int(status.read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e6
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
