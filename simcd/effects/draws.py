"""A contrast's summaries from a sampler's draws."""

import numpy as np

from simcd.design.contrasts import Contrast
from simcd.design.samples import Replication, error_level
from simcd.design.study import Study
from simcd.effects import calls
from simcd.sampler.diagnostics import BATCH, rhat_and_ess
from simcd.sampler.draws import Draws, contrast_draws, mean_and_sd
from simcd.sampler.kl import kl_of_change

LEAST_SAMPLE_SHARE = 0.3  # Far out in the tail, the samples always matter.


def summaries(
    study: Study, trace: Draws, contrast: Contrast, interval: float
) -> dict[str, np.ndarray]:
    """By fitted gene, in natural logs."""
    draws = contrast_draws(trace, contrast.weights, centred=study.settings.extended)
    mean, sd = mean_and_sd(draws)
    rhat, ess = rhat_and_ess(draws)
    lower, upper = np.quantile(draws, [(1 - interval) / 2, (1 + interval) / 2], axis=(0, 1))
    level = error_level(study.replication, contrast.weights)
    # The sd is an estimate twice over: from finitely many draws, and from a few samples.
    inverse_df = 1 / ess
    if level and level.df:
        inverse_df += 1 / _sample_df(study, trace, level, contrast.weights, sd)
    return {
        "log2fc": mean,
        "sd": sd,
        "lower": lower,
        "upper": upper,
        "z": calls.normal_equivalent(mean / sd, 1 / inverse_df),
        "kl": _kl(trace, contrast, draws),
        "ess": ess,
        "rhat": rhat,
    }


def _sample_df(
    study: Study, trace: Draws, level: Replication, weights: np.ndarray, sd: np.ndarray
) -> np.ndarray:
    """Degrees of freedom, which rise as the samples' share of the variance falls.

    Satterthwaite's rule divides by that share squared. It fits the centre of the distribution,
    but leaves too many null genes in the far tail, where the calls are made.
    """
    component = [other for other in study.replication if other.df].index(level)
    df = level.df + np.median(trace.sample_df[..., component])
    design = study.design.matrix(study.data.cells)
    counting_noise = weights @ np.linalg.solve(design.T @ design, weights) / trace.information
    return df / np.clip(1 - counting_noise / sd**2, LEAST_SAMPLE_SHARE, 1)


def _kl(trace: Draws, contrast: Contrast, draws: np.ndarray) -> np.ndarray:
    scores = []
    for start in range(0, draws.shape[2], BATCH):
        genes = slice(start, start + BATCH)
        baseline = np.einsum("p,cdpg->cdg", contrast.baseline, trace.effects[..., genes])
        baseline = baseline.reshape(-1, baseline.shape[2])
        change = draws[..., genes].reshape(baseline.shape)
        scores.append(kl_of_change(baseline, change))
    return np.concatenate(scores)
