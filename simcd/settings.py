"""The settings that decide a fit's result, and their checks. Light enough for `--help`."""

from dataclasses import dataclass
from numbers import Integral

from simcd.errors import InputError, unknown

ENGINES = ("fast", "gibbs")
DISPERSIONS = ("gene", "cell")
CLUSTER_METHODS = ("leiden", "kmeans", "rsec")
ORIENTATIONS = ("genes-by-cells", "cells-by-genes")
N_FACTORS = 10
WARMUP = 200
DRAWS = 500
CHAINS = 2
MIN_LOG2FC = 0.5
INTERVAL = 0.9
_LEAST = {"n_factors": 0, "warmup": 0, "draws": 4, "chains": 1, "seed": 0}


@dataclass(frozen=True, kw_only=True)
class Settings:
    design: str = "~ 1"
    gene_design: str = "~ 1"
    sample: str | None = None
    n_factors: int = N_FACTORS
    dispersion: str = "gene"
    engine: str = "fast"
    warmup: int = WARMUP
    draws: int = DRAWS
    chains: int = CHAINS
    seed: int = 0

    def __post_init__(self) -> None:
        for name, least in _LEAST.items():
            object.__setattr__(self, name, whole_number(name, getattr(self, name), least))
        if self.engine not in ENGINES:
            raise unknown("engine", self.engine, ENGINES)
        if self.dispersion not in DISPERSIONS:
            raise unknown("dispersion", self.dispersion, DISPERSIONS)
        if self.engine == "gibbs" and self.extended:
            raise InputError(
                "The gibbs engine samples only the paper's model, which has no sample effects "
                "and no dispersion per gene. Use the fast engine, or leave those options out."
            )

    @property
    def extended(self) -> bool:
        return self.dispersion == "gene" or self.sample is not None


def whole_number(name: str, value: object, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} is {value!r}. Give a whole number of at least {least}.")
    return int(value)


def default_dispersion(dispersion: str | None, engine: str) -> str:
    """The extended model, unless the engine knows only the paper's."""
    return dispersion or ("cell" if engine == "gibbs" else "gene")
