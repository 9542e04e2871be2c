"""Whether a step will fit in the machine's memory."""

import warnings
from pathlib import Path

import psutil

from simcd.errors import InputError, SimcdWarning

OWN_CGROUPS = Path("/proc/self/cgroup")
CGROUP_ROOT = Path("/sys/fs/cgroup")

# psutil remarks on figures about swapping that we do not use.
warnings.filterwarnings("ignore", "'sin' and 'sout' swap memory", RuntimeWarning)


class MemoryShortageError(InputError):
    """A step would need more memory than this process can have."""


def check(needs: dict[str, float], step: str) -> None:
    """``needs`` are bytes, by what would lower them.

    Going beyond the free memory only gets a warning: a Mac compresses what other programs hold,
    and any system can swap it out.
    """
    total = sum(needs.values())
    remedy = max(needs, key=lambda name: needs[name])
    message = f"This {step} needs about {total / 1e9:,.1f} GB of memory"
    if total > (limit := available_bytes()):
        raise MemoryShortageError(f"{message}, and can have {limit / 1e9:,.1f} GB. Use {remedy}.")
    if total > (free := psutil.virtual_memory().available):
        warnings.warn(
            f"{message}, and {free / 1e9:,.1f} GB is free, so it may be slow. Close other "
            f"programs, or use {remedy}.",
            SimcdWarning,
            stacklevel=2,
        )


def available_bytes() -> int:
    """The most that this process could add: within the machine, its job and its container."""
    machine = psutil.virtual_memory().total + psutil.swap_memory().total
    return min([machine, *_cgroup_limits()]) - psutil.Process().memory_info().rss


def _cgroup_limits() -> list[int]:
    """Of this process's cgroup, and of each one above it."""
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
