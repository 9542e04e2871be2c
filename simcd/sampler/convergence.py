"""Whether a sampler's chains have converged."""

import numpy as np

from simcd.embedding.convergence import RHAT_LIMIT, Convergence
from simcd.sampler.diagnostics import rhat_and_ess
from simcd.sampler.draws import Draws, contrast_draws
from simcd.settings import Settings

CHECKED_EFFECTS = 2000


def of_chains(settings: Settings, trace: Draws) -> Convergence:
    """It is judged on the genes' effects and on fitted means, whichever does worse."""
    n_covariates, n_genes = trace.effects.shape[2:]
    stride = -(-n_genes * max(n_covariates - 1, 1) // CHECKED_EFFECTS)
    effects = [
        contrast_draws(trace, weights, centred=settings.extended)[..., ::stride].copy()
        for weights in np.eye(n_covariates)[1:]
    ]
    groups = [trace.log_means, *([np.concatenate(effects, axis=2)] if effects else [])]
    results = [rhat_and_ess(draws) for draws in groups]
    return Convergence(
        unsettled=max(float(np.mean(~(rhat <= RHAT_LIMIT))) for rhat, _ in results),
        median_ess=min(float(np.median(ess)) for _, ess in results),
        suggested_warmup=max(3 * settings.warmup, 300),
        suggested_draws=max(3 * settings.draws, 500),
    )
