"""What the machine offers, and what a fit will take."""

import os
from pathlib import Path

import psutil

from simcd.errors import InputError
from simcd.model.spec import Model
from simcd.settings import Settings, whole_number

MOST_DEFAULT_THREADS = 16
_CGROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def thread_count(requested: int | None) -> int:
    if requested is not None:
        return whole_number("threads", requested, 1)
    usable = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(usable or 1, MOST_DEFAULT_THREADS)


def available_bytes() -> int:
    """Free memory, within a container's limit if there is one."""
    available = psutil.virtual_memory().available
    for path in map(Path, _CGROUP_LIMITS):
        if path.exists() and (limit := path.read_text().strip()).isdigit():
            available = min(available, int(limit) - psutil.Process().memory_info().rss)
    return available


def needed_bytes(model: Model, settings: Settings, threads: int) -> dict[str, float]:
    """An estimate of a fit's memory, by what the user can change."""
    n_rows = model.n_cells + model.n_genes
    n_terms = model.n_covariates + model.n_factors + model.gene_design.shape[1]
    n_levels = sum(grouping.n_levels for grouping in model.groupings)
    per_chain = n_rows * n_terms * (2 * n_terms + 60) + 60 * n_levels * model.n_genes
    per_chain += 32 * model.n_factors * (n_levels + model.n_covariates) ** 2
    dense = 130 * model.n_cells * model.n_genes * min(settings.chains, threads)
    draws = 8 * settings.chains * settings.draws * (model.n_covariates * model.n_genes + 300)
    return {
        "fewer cells or genes (top_genes, subset)": 32 * model.counts.nnz + 16_000 * model.n_genes,
        "fewer draws, chains or coefficients": draws,
        "fewer factors or chains": (settings.chains + 1) * per_chain,
        "fewer threads": 128 * threads * n_rows,
        "the fast engine": dense if settings.engine == "gibbs" else 0,
    }


def check_memory(model: Model, settings: Settings, threads: int) -> None:
    needs = needed_bytes(model, settings, threads)
    total, available = sum(needs.values()), available_bytes()
    if total > available:
        raise InputError(
            f"This fit needs about {total / 1e9:,.1f} GB of memory, and {available / 1e9:,.1f} GB "
            f"is free. Use {max(needs, key=lambda remedy: needs[remedy])}."
        )
