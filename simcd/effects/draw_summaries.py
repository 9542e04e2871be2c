"""A contrast's summaries from a sampler's draws."""

import numpy as np

from simcd.design.contrasts import Contrast
from simcd.effects import probabilities
from simcd.sampler.diagnostics import BATCH, rhat_and_ess
from simcd.sampler.draws import Draws, mean_and_sd
from simcd.sampler.kl import kl_of_change


def summaries(trace: Draws, contrast: Contrast, interval: float) -> dict[str, np.ndarray]:
    """By fitted gene, in natural logs."""
    draws = trace.of_contrast(contrast.weights)
    mean, sd = mean_and_sd(draws)
    rhat, ess = rhat_and_ess(draws)
    lower, upper = np.quantile(draws, [(1 - interval) / 2, (1 + interval) / 2], axis=(0, 1))
    return {
        "log2fc": mean,
        "sd": sd,
        "lower": lower,
        "upper": upper,
        "z": probabilities.normal_equivalent(mean / sd, ess),  # The sd is from so many draws.
        "kl": _kl(trace, contrast, draws),
        "ess": ess,
        "rhat": rhat,
    }


def _kl(trace: Draws, contrast: Contrast, draws: np.ndarray) -> np.ndarray:
    scores = []
    for start in range(0, draws.shape[2], BATCH):
        genes = slice(start, start + BATCH)
        baseline = np.einsum("p,cdpg->cdg", contrast.baseline, trace.effects[..., genes])
        baseline = baseline.reshape(-1, baseline.shape[2])
        change = draws[..., genes].reshape(baseline.shape)
        scores.append(kl_of_change(baseline, change))
    return np.concatenate(scores)
