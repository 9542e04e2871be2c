"""A contrast's summaries from a sampler's draws."""

import numpy as np

from simcd.design.contrasts import Contrast
from simcd.design.job import Job
from simcd.design.samples import Replication, error_level
from simcd.effects import calls
from simcd.effects.diagnostics import BATCH, rhat_and_ess
from simcd.effects.kl import kl_of_change
from simcd.model.posterior import Draws

BISQUARE_WIDTH = 3.0
LEAST_SAMPLE_SHARE = 0.3  # Far out in the tail, the samples always matter.


def summaries(job: Job, trace: Draws, contrast: Contrast, interval: float) -> dict[str, np.ndarray]:
    """By fitted gene, in natural logs."""
    draws = contrast_draws(job, trace, contrast.weights)
    mean, sd = _mean_and_sd(draws)
    rhat, ess = rhat_and_ess(draws)
    lower, upper = np.quantile(draws, [(1 - interval) / 2, (1 + interval) / 2], axis=(0, 1))
    level = error_level(job.replication, contrast.weights)
    # The sd is an estimate twice over: from finitely many draws, and from a few samples.
    inverse_df = 1 / ess
    if level and level.df:
        inverse_df += 1 / _sample_df(job, trace, level, contrast.weights, sd)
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


def contrast_draws(job: Job, trace: Draws, weights: np.ndarray) -> np.ndarray:
    """(chains, draws, genes), in natural logs. The extended model centres them over genes."""
    draws = np.einsum("p,cdpg->cdg", weights.astype(np.float32), trace.effects)
    if job.settings.extended:
        typical = np.full(draws.shape[2], 1 / draws.shape[2])
        for _ in range(2):  # The first round removes the noise that all genes share.
            draws -= np.einsum("cdg,g->cd", draws, typical.astype(np.float32))[..., None]
            typical = typical_gene_weights(*_mean_and_sd(draws))
        draws -= np.einsum("cdg,g->cd", draws, typical.astype(np.float32))[..., None]
    return draws


def typical_gene_weights(estimate: np.ndarray, sd: np.ndarray) -> np.ndarray:
    """Weights, summing to 1, whose mean of the effects is that of the unchanged genes.

    Adding a constant to every gene's effect is the same as a change in depth, so an effect is
    defined against the typical gene. A plain mean would let a few large changes shift every other
    gene, so this is Tukey's bisquare estimate, from the median.
    """
    # The floor keeps a handful of very abundant genes from deciding the matter.
    sd = np.maximum(sd, np.quantile(sd, 0.2)) + 1e-12
    centre = np.quantile(estimate, 0.5, weights=1 / sd, method="inverted_cdf")
    for _ in range(30):
        z = (estimate - centre) / sd
        spread = max(1.0, 1.4826 * np.median(np.abs(z)))
        weights = np.maximum(1 - (z / (BISQUARE_WIDTH * spread)) ** 2, 0) ** 2 / sd**2
        weights /= weights.sum()
        before, centre = centre, weights @ estimate
        if abs(centre - before) < 1e-7:
            break
    return weights


def _mean_and_sd(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    sd = draws.std(axis=(0, 1), ddof=1).astype(float)
    return draws.mean(axis=(0, 1), dtype=float), np.maximum(sd, 1e-9)


def _sample_df(
    job: Job, trace: Draws, level: Replication, weights: np.ndarray, sd: np.ndarray
) -> np.ndarray:
    """Degrees of freedom, which rise as the samples' share of the variance falls.

    Satterthwaite's rule divides by that share squared. It fits the centre of the distribution,
    but leaves too many null genes in the far tail, where the calls are made.
    """
    component = [other for other in job.replication if other.df].index(level)
    df = level.df + np.median(trace.sample_df[..., component])
    design = job.design.matrix(job.data.cells)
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
