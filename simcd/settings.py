"""The settings that decide a fit's result, and their checks. Light enough for `--help`."""

from dataclasses import dataclass
from numbers import Integral
from typing import Any

from simcd.errors import InputError, unknown

ENGINES = ("staged", "fast", "gibbs")
DISPERSIONS = ("gene", "cell")
CLUSTER_METHODS = ("leiden", "kmeans", "rsec")
ORIENTATIONS = ("genes-by-cells", "cells-by-genes")
COLLECTIONS = ("hallmark", "reactome")  # of gene sets. The first is the default.
SAMPLER_FACTORS = 10
WARMUP = 200
DRAWS = 500
CHAINS = 2
FOUND_CLUSTERS = "cluster"  # stands for them wherever a column of labels is asked for
BROAD_CLUSTERS = "broad_cluster"
RESOLUTION = 1.0
PER = 1e4  # Mean expression is given in counts per this many.
FDR = 0.05  # the level at which the report makes calls
MIN_LOG2FC = 0.5
INTERVAL = 0.9
_LEAST = {"n_factors": 0, "warmup": 0, "draws": 4, "chains": 1, "seed": 0}


@dataclass(frozen=True, kw_only=True)
class Settings:
    design: str = "~ 1"
    gene_design: str = "~ 1"
    sample: str | None = None
    n_factors: int | None = None  # None until the data have chosen
    dispersion: str = "gene"
    engine: str = "staged"
    warmup: int = WARMUP
    draws: int = DRAWS
    chains: int = CHAINS
    seed: int = 0

    def __post_init__(self) -> None:
        for name, least in _LEAST.items():
            if name != "n_factors" or self.n_factors is not None:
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


def choose(*, has_priors: bool = False, **given: Any) -> Settings:
    """Settings from a call's arguments, in which None stands for one that was left out.

    A call that names something that only a sampler has, and no engine, gets the fast sampler.
    """
    given = {name: value for name, value in given.items() if value is not None}
    for_samplers: list[str] = [name for name in ("warmup", "draws", "chains") if name in given]
    for_samplers += ["dispersion='cell'"] * (given.get("dispersion") == "cell")
    for_samplers += ["priors"] * has_priors
    engine = given.setdefault("engine", "fast" if for_samplers else "staged")
    if engine != "staged":
        given.setdefault("n_factors", SAMPLER_FACTORS)
        given.setdefault("dispersion", "cell" if engine == "gibbs" else "gene")
    elif for_samplers:
        raise InputError(
            f"The staged engine has no {' or '.join(for_samplers)}. Leave that out, or choose "
            "a sampler with engine='fast' (--engine fast)."
        )
    return Settings(**given)
