"""The table of one contrast's effects."""

import numpy as np
import pandas as pd
from scipy.special import ndtri

from simcd.design.contrasts import Contrast
from simcd.design.job import Job
from simcd.design.samples import Replication, error_level
from simcd.effects import calls
from simcd.effects.diagnostics import BATCH, rhat_and_ess
from simcd.effects.kl import symmetric_kl
from simcd.model.sampler.posterior import Posterior

STATISTICS = ["log2fc", "sd", "lower", "upper", "fdr", "prob_de", "z", "kl", "ess", "rhat"]
LEAST_SAMPLE_SHARE = 0.3  # Far out in the tail, the samples always matter.
SORTED_DIGITS = 4  # Many probabilities are all but 1; z orders those.
INDEPENDENT_CELLS = "independent cells"


def contrast_draws(job: Job, posterior: Posterior, weights: np.ndarray) -> np.ndarray:
    """(chains, draws, genes), in natural logs. The extended model centres them over genes."""
    draws = np.einsum("p,cdpg->cdg", weights.astype(np.float32), posterior.effects)
    if job.settings.extended:
        typical = np.full(draws.shape[2], 1 / draws.shape[2])
        for _ in range(2):  # The first round removes the noise that all genes share.
            draws -= np.einsum("cdg,g->cd", draws, typical.astype(np.float32))[..., None]
            typical = calls.typical_gene_weights(*_mean_and_sd(draws))
        draws -= np.einsum("cdg,g->cd", draws, typical.astype(np.float32))[..., None]
    return draws


def _mean_and_sd(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    sd = draws.std(axis=(0, 1), ddof=1).astype(float)
    return draws.mean(axis=(0, 1), dtype=float), np.maximum(sd, 1e-9)


def effect_table(
    job: Job, posterior: Posterior, contrast: Contrast, min_log2fc: float, interval: float
) -> pd.DataFrame:
    """A row for every input gene, the strongest evidence first."""
    draws = contrast_draws(job, posterior, contrast.weights)
    mean, sd = _mean_and_sd(draws)
    rhat, ess = rhat_and_ess(draws)
    lower, upper = np.quantile(draws, [(1 - interval) / 2, (1 + interval) / 2], axis=(0, 1))
    to_log2 = contrast.per_unit / np.log(2)
    prior_variance = np.mean(1 / posterior.effect_precision, axis=(0, 1)) @ contrast.weights**2

    level = error_level(job.replication, contrast.weights)
    # The sd is an estimate twice over: from finitely many draws, and from a few samples.
    inverse_df = 1 / ess
    if level and level.df:
        inverse_df += 1 / _sample_df(job, posterior, level, contrast.weights, sd)
    z = calls.normal_equivalent(mean / sd, 1 / inverse_df)

    table = pd.DataFrame(
        {
            "log2fc": mean * to_log2,
            "sd": sd * to_log2,
            "lower": lower * to_log2,
            "upper": upper * to_log2,
            "fdr": calls.false_discovery_rate(z),
            "prob_de": _prob_de(job, mean, sd, z, prior_variance, min_log2fc * np.log(2)),
            "z": z,
            "kl": _kl(posterior, contrast, draws),
            "ess": ess,
            "rhat": rhat,
        },
        index=job.data.genes.index,
    ).reindex(job.selection.gene_status.index)
    table["status"] = job.selection.gene_status.replace("fitted", "tested")

    # Genes without counts are not sampled. They get the prior, and no call.
    prior_sd = np.sqrt(prior_variance) * to_log2
    reach = ndtri((1 + interval) / 2) * prior_sd
    no_call = [0, prior_sd, -reach, reach, 1, 0, 0, 0, draws[..., 0].size, 1]
    table.loc[table["status"] == "not detected", STATISTICS] = no_call
    if level and not level.df:
        table.loc[table["status"] == "tested", "status"] = "no replicates"
        table[["fdr", "prob_de"]] = np.nan
    table["contrast"], table["reference"] = contrast.name, contrast.reference
    table["replicates"] = level.name if level else INDEPENDENT_CELLS
    order = np.lexsort((-table["z"].abs(), -table["prob_de"].round(SORTED_DIGITS)))
    return table.iloc[order].rename_axis("gene")


def _sample_df(
    job: Job, posterior: Posterior, level: Replication, weights: np.ndarray, sd: np.ndarray
) -> np.ndarray:
    """Degrees of freedom, which rise as the samples' share of the variance falls.

    Satterthwaite's rule divides by that share squared. It fits the centre of the distribution,
    but leaves too many null genes in the far tail, where the calls are made.
    """
    component = [other for other in job.replication if other.df].index(level)
    df = level.df + np.median(posterior.sample_df[..., component])
    design = job.design.matrix(job.data.cells)
    counting_noise = weights @ np.linalg.solve(design.T @ design, weights) / posterior.information
    return df / np.clip(1 - counting_noise / sd**2, LEAST_SAMPLE_SHARE, 1)


def _prob_de(
    job: Job,
    mean: np.ndarray,
    sd: np.ndarray,
    z: np.ndarray,
    prior_variance: float,
    threshold: float,
) -> np.ndarray:
    if not job.settings.extended:
        return calls.probability_beyond(mean, sd, threshold)
    # Divide the sampler's wide prior out, to put the learnt one in its place.
    sd = np.divide(mean, z, out=sd.copy(), where=np.abs(z) > 1e-3)
    kept = np.maximum(1 - sd**2 / prior_variance, 0.25)
    return calls.shrunk_probability_beyond(mean / kept, sd / np.sqrt(kept), threshold)


def _kl(posterior: Posterior, contrast: Contrast, draws: np.ndarray) -> np.ndarray:
    scores = []
    for start in range(0, draws.shape[2], BATCH):
        genes = slice(start, start + BATCH)
        baseline = np.einsum("p,cdpg->cdg", contrast.baseline, posterior.effects[..., genes])
        baseline = baseline.reshape(-1, baseline.shape[2])
        change = draws[..., genes].reshape(baseline.shape)
        scores.append(symmetric_kl(np.exp(baseline), np.exp(np.minimum(baseline + change, 700))))
    return np.concatenate(scores)
