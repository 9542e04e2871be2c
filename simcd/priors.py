"""The hyperpriors."""

from dataclasses import asdict, dataclass

import numpy as np

from simcd.errors import InputError


@dataclass(frozen=True, kw_only=True)
class Priors:
    """Hyperpriors. A pair is a gamma distribution's (shape, rate) unless stated.

    The first four are the paper's, at its values. The rest belong to the extended model.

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
            if np.shape(value) != np.shape(default) or not np.all(np.asarray(value) > 0):
                raise InputError(f"Prior {name} is {value!r}. Give positive values like {default}.")
