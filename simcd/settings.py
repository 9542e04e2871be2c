"""The settings that decide a fit's result, and their checks. Light enough for `--help`."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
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
    sample: str | None = None
    n_factors: int | None = None  # None until the data have chosen
    dispersion: str = "gene"
    engine: str = "staged"
    warmup: int = WARMUP
    draws: int = DRAWS
    chains: int = CHAINS
    seed: int = 0
    batch: str | None = None
    reference: str | Mapping[str, str] | None = None
    labels: str | None = None  # where the user's own clusters came from
    embedding: str | None = None  # and the user's own map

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
        if self.engine != "staged" and self.embedding:
            raise InputError(
                "A sampler fits its own map. Leave out embedding, or the sampler's options."
            )

    def as_used(self) -> dict[str, Any]:
        """With None for what the engine does not have."""
        unused = SAMPLER_SETTINGS if self.engine == "staged" else ()
        return asdict(self) | dict.fromkeys(unused)

    @property
    def extended(self) -> bool:
        return self.dispersion == "gene" or self.sample is not None


def whole_number(name: str, value: object, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} is {value!r}. Give a whole number of at least {least}.")
    return int(value)


def choose(priors: "Priors | None" = None, **given: Any) -> Settings:
    """Settings from a call's arguments, in which None stands for one that was left out.

    A call that names something that only a sampler has, and no engine, gets the fast sampler.
    """
    given = {name: value for name, value in given.items() if value is not None}
    for_samplers: list[str] = [name for name in SAMPLER_SETTINGS if name in given]
    for_samplers += ["dispersion='cell'"] * (given.get("dispersion") == "cell")
    for_samplers += _priors_of_samplers(priors or Priors())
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


@dataclass(frozen=True, kw_only=True)
class Priors:
    """Hyperpriors. A pair is a gamma distribution's (shape, rate) unless stated.

    The first four are the paper's, at its values. The tests use ``effect_sd`` and
    ``sample_sd``. Only a sampler has the others, so changing one of those starts a sampler.

    Attributes:
        effect_precision: ARD precisions of gene and cell coefficients (alpha and eta).
        score_precision: ARD precisions of the factor scores (gamma).
        size_shape: Shape of each cell's negative binomial size (a_0).
        size_rate: Rate of those sizes (nu).
        effect_sd: Standard deviation of a covariate's effect on the natural log scale.
        shift_precision: Precisions of the scores' means by stratum and by sample.
        covariate_shift_precision: The same by covariate. It is kept wide, so that an effect
            along a factor is not explained away.
        log_size_precision: Precisions of log sizes about their trends.
        trend_sd: Standard deviation of the coefficients of each trend.
        sample_sd: Centre of the prior on the typical size of a sample effect.
        sample_df: (median, log sd) of the log-normal prior on how alike genes' variances are.

    Example:
        wider = simcd.Priors(effect_sd=3)
    """

    effect_precision: tuple[float, float] = (0.01, 0.01)
    score_precision: tuple[float, float] = (0.01, 0.01)
    size_shape: float = 0.01
    size_rate: tuple[float, float] = (0.01, 0.01)
    effect_sd: float = 2.0
    shift_precision: tuple[float, float] = (0.01, 1e-4)
    covariate_shift_precision: tuple[float, float] = (3.0, 3.0)
    log_size_precision: tuple[float, float] = (1.0, 0.1)
    trend_sd: float = 2.0
    sample_sd: float = 0.15
    sample_df: tuple[float, float] = (5.0, 1.0)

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
