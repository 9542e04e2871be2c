"""Whether a sampler's chains have converged."""

import numpy as np

from simcd.embedding.convergence import UNSETTLED_LIMIT, Convergence
from simcd.sampler.diagnostics import rhat_and_ess
from simcd.sampler.draws import Draws
from simcd.settings import Settings

CHECKED_EFFECTS = 2000
RHAT_LIMIT = 1.05
ESS_LIMIT = 100


def of_chains(settings: Settings, trace: Draws) -> Convergence:
    """It is judged on the genes' effects and on fitted means, whichever does worse."""
    n_covariates, n_genes = trace.effects.shape[2:]
    stride = -(-n_genes * max(n_covariates - 1, 1) // CHECKED_EFFECTS)
    effects = [trace.effects[:, :, column, ::stride] for column in range(1, n_covariates)]
    groups = [trace.log_means, *([np.concatenate(effects, axis=2)] if effects else [])]
    results = [rhat_and_ess(draws) for draws in groups]
    unsettled = max(float(np.mean(~(rhat <= RHAT_LIMIT))) for rhat, _ in results)
    ess = min(float(np.median(ess)) for _, ess in results)
    longer = max(3 * settings.warmup, 300), max(3 * settings.draws, 500)

    figures = (
        f"{unsettled:.1%} of the checked values have an R-hat above {RHAT_LIMIT}, and a typical "
        f"one rests on {ess:,.0f} effective draws"
    )
    converged = unsettled <= UNSETTLED_LIMIT and ess >= ESS_LIMIT
    account = f"The fit has converged: {figures}."
    if not converged:
        account = (
            f"The fit has not converged: {figures} (wanted: at most {UNSETTLED_LIMIT:.0%}, and "
            f"{ESS_LIMIT}). Fit again with warmup={longer[0]} and draws={longer[1]} "
            "(--warmup, --draws)."
        )
    return Convergence(account, converged, unsettled, ess, *longer)
