"""The settings that decide a fit's result, and their checks. Light enough for `--help`."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from numbers import Integral, Real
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
NAMES = "name"  # likewise, for the clusters' names
RESOLUTION = 1.0
PER = 1e4  # Mean expression is given in counts per this many.
FDR = 0.05  # the level at which the report makes calls
MIN_LOG2FC = 0.5
INTERVAL = 0.9
SAMPLER_SETTINGS = ("warmup", "draws", "chains")
GIVEN = "given"  # stands for the name of labels or a map that came as an array
_LEAST = {"n_factors": 0, "warmup": 0, "draws": 4, "chains": 1, "seed": 0}


@dataclass(frozen=True, kw_only=True)
class Settings:
    design: str = "~ 1"
    gene_design: str = "~ 1"
    sample: str | None = None  # the replicates' column; None until one is found
    independent_cells: bool = False  # The user said that cells are the replicates.
    n_factors: int | None = None  # None until the data have chosen
    engine: str = "staged"
    warmup: int = WARMUP
    draws: int = DRAWS
    chains: int = CHAINS
    seed: int = 0
    batch: str | None = None
    adjusts_for_batches: bool = True
    align: bool = True
    reference: str | Mapping[str, str] | None = None
    labels: str | None = None  # where the user's own clusters came from
    embedding: str | None = None  # and the user's own map

    def __post_init__(self) -> None:
        for name, least in _LEAST.items():
            if name != "n_factors" or self.n_factors is not None:
                object.__setattr__(self, name, whole_number(name, getattr(self, name), least))
        if self.engine not in ENGINES:
            raise unknown("engine", self.engine, ENGINES)
        if self.is_sampled and self.embedding:
            raise InputError("A sampler fits its own map. Leave out embedding, or the engine.")

    @property
    def is_sampled(self) -> bool:
        return self.engine != "staged"

    @property
    def dispersion(self) -> str:
        return "cell" if self.is_sampled else "gene"

    def as_arguments(self) -> dict[str, Any]:
        """As `simcd.fit` takes them, with None for what the engine does not have."""
        given = asdict(self) | dict.fromkeys(() if self.is_sampled else SAMPLER_SETTINGS)
        given["sample"] = False if given.pop("independent_cells") else self.sample
        given["batch"] = self.batch if given.pop("adjusts_for_batches") else False
        return given | {"dispersion": self.dispersion}


def from_arguments(given: Mapping[str, Any]) -> dict[str, Any]:
    """Fields of `Settings`, from arguments in which None stands for one that was left out."""
    fields = {name: value for name, value in given.items() if value is not None}
    for name in fields.keys() & {"sample", "batch"}:
        if fields[name] is not False and not isinstance(fields[name], str):
            raise InputError(f"{name} is {fields[name]!r}. Give a column's name, or False.")
    if "sample" in fields:
        fields |= {
            "independent_cells": fields["sample"] is False,
            "sample": fields["sample"] or None,
        }
    if "batch" in fields:
        fields |= {
            "adjusts_for_batches": fields["batch"] is not False,
            "batch": fields["batch"] or None,
        }
    return fields


def whole_number(name: str, value: object, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} is {value!r}. Give a whole number of at least {least}.")
    return int(value)


def choose(priors: "Priors | None" = None, dispersion: str | None = None, **given: Any) -> Settings:
    """Settings from a call's arguments. One that its engine does not have is refused."""
    settings = Settings(**from_arguments(given))
    if dispersion not in (None, *DISPERSIONS):
        raise unknown("dispersion", dispersion, DISPERSIONS)
    if settings.is_sampled:
        if dispersion == "gene":
            raise InputError(
                "A sampler is the paper's model, which has a dispersion for each cell. Leave out "
                "dispersion, or the engine."
            )
        n_factors = SAMPLER_FACTORS if settings.n_factors is None else settings.n_factors
        return replace(settings, n_factors=n_factors)
    for_samplers = [name for name in SAMPLER_SETTINGS if given.get(name) is not None]
    for_samplers += ["dispersion='cell'"] * (dispersion == "cell")
    if for_samplers := for_samplers + _priors_of_samplers(priors or Priors()):
        raise InputError(
            f"Only a sampler has {' or '.join(for_samplers)}. Leave that out, or choose the "
            "paper's model with engine='fast' (--engine fast)."
        )
    return settings


@dataclass(frozen=True, kw_only=True)
class Priors:
    """Hyperpriors. A pair is a gamma distribution's (shape, rate) unless stated.

    The first four are the paper's, at its values, and only a sampler has them. The tests use
    ``effect_sd`` and ``sample_sd``.

    Attributes:
        effect_precision: ARD precisions of gene and cell coefficients (alpha and eta).
        score_precision: ARD precisions of the factor scores (gamma).
        size_shape: Shape of each cell's negative binomial size (a_0).
        size_rate: Rate of those sizes (nu).
        effect_sd: Standard deviation of a covariate's effect on the natural log scale.
        sample_sd: Centre of the prior on the typical size of a sample effect.

    Example:
        wider = simcd.Priors(effect_sd=3)
    """

    effect_precision: tuple[float, float] = (0.01, 0.01)
    score_precision: tuple[float, float] = (0.01, 0.01)
    size_shape: float = 0.01
    size_rate: tuple[float, float] = (0.01, 0.01)
    effect_sd: float = 2.0
    sample_sd: float = 0.15

    def __post_init__(self) -> None:
        for name, value in asdict(self).items():
            default = getattr(Priors, name)
            numbers = _as_list(value)
            is_positive = all(isinstance(x, Real) and float(x) > 0 for x in numbers)
            if len(numbers) != len(_as_list(default)) or not is_positive:
                raise InputError(f"Prior {name} is {value!r}. Give positive values like {default}.")


def _as_list(value: Any) -> list[Any]:
    return list(value) if hasattr(value, "__len__") else [value]


def _priors_of_samplers(priors: Priors) -> list[str]:
    """Those that the user changed, and that only a sampler has."""
    changed = [n for n, v in asdict(priors).items() if _as_list(v) != _as_list(getattr(Priors, n))]
    return [f"priors ({name})" for name in changed if name not in ("effect_sd", "sample_sd")]
