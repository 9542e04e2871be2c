"""What the machine offers, and what a fit will take."""

from pathlib import Path

import psutil

from simcd.blocks import LazyCounts
from simcd.errors import InputError
from simcd.model.order import MOST_CELLS
from simcd.model.spec import Model
from simcd.model.staged.factors import FACTORS, INFORMATIVE_GENES
from simcd.settings import Settings

OWN_CGROUPS = Path("/proc/self/cgroup")
CGROUP_ROOT = Path("/sys/fs/cgroup")


def available_bytes() -> int:
    """Free memory, within the limit of this process's cgroup and of each one above it."""
    used = psutil.Process().memory_info().rss
    return min([psutil.virtual_memory().available, *(limit - used for limit in _cgroup_limits())])


def _cgroup_limits() -> list[int]:
    lines = OWN_CGROUPS.read_text().splitlines() if OWN_CGROUPS.exists() else []
    limits = []
    for _, controllers, group in (line.split(":", 2) for line in lines):
        if controllers and "memory" not in controllers.split(","):
            continue
        root, name = ("memory", "memory.limit_in_bytes") if controllers else ("", "memory.max")
        own = Path(group.lstrip("/"))
        for folder in (own, *own.parents):
            try:
                limits.append(int((CGROUP_ROOT / root / folder / name).read_text()))
            except (OSError, ValueError):  # No such file, or "max".
                continue
    return limits


def needed_bytes(model: Model, settings: Settings, threads: int) -> dict[str, float]:
    """An estimate of a fit's memory, by what the user can change."""
    entries = int(model.margins.cell_detected.sum())
    if settings.engine == "staged":
        training = min(model.n_cells, MOST_CELLS)
        n_terms = model.n_covariates + (settings.n_factors or FACTORS[1])
        n_blocks = 3 * threads if isinstance(model.counts, LazyCounts) else threads
        return {
            "fewer cells or genes (subset, min_cells)": 12 * entries * training / model.n_cells
            + 8 * training * min(model.n_genes, INFORMATIVE_GENES),
            "fewer factors or coefficients": 60 * n_terms * (model.n_cells + model.n_genes),
            "fewer threads": 20 * n_blocks * entries * min(1 / 16, 8192 / model.n_cells),
        }
    n_rows = model.n_cells + model.n_genes
    n_terms = model.n_covariates + model.n_factors + model.gene_design.shape[1]
    n_levels = sum(grouping.n_levels for grouping in model.groupings)
    per_chain = n_rows * n_terms * (2 * n_terms + 60) + 60 * n_levels * model.n_genes
    per_chain += 32 * model.n_factors * (n_levels + model.n_covariates) ** 2
    dense = 130 * model.n_cells * model.n_genes * min(settings.chains, threads)
    draws = 8 * settings.chains * settings.draws * (model.n_covariates * model.n_genes + 300)
    return {
        "the default engine, or fewer cells or genes": 40 * entries + 16_000 * model.n_genes,
        "fewer draws, chains or coefficients": draws,
        "fewer factors or chains": (settings.chains + 1) * per_chain,
        "fewer threads": 128 * threads * n_rows,
        "the fast engine": dense if settings.engine == "gibbs" else 0,
    }


def check(needs: dict[str, float], step: str) -> None:
    """``needs`` are bytes, by what would lower them."""
    total, available = sum(needs.values()), available_bytes()
    if total > available:
        raise InputError(
            f"This {step} needs about {total / 1e9:,.1f} GB of memory, and {available / 1e9:,.1f} "
            f"GB is free. Use {max(needs, key=lambda remedy: needs[remedy])}."
        )
