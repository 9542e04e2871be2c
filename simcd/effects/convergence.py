"""Whether a fit has settled, in figures and in plain words."""

from dataclasses import dataclass

import numpy as np

from simcd.design.job import Job
from simcd.effects.diagnostics import rhat_and_ess
from simcd.effects.draws import contrast_draws
from simcd.effects.table import MOST_ESS
from simcd.model.posterior import Draws, Posterior, Steps
from simcd.settings import DRAWS, WARMUP

RHAT_LIMIT = 1.05
UNSETTLED_LIMIT = 0.05
ESS_LIMIT = 100
CHECKED_EFFECTS = 2000


@dataclass(frozen=True)
class Convergence:
    """A sampler is judged on the genes' effects and on fitted means, whichever does worse.

    The staged engine has no draws. Its ``unsettled`` is the share of genes whose steps did not
    come to rest, and its ``median_ess`` is the cap of the table's ``ess``.

    Attributes:
        unsettled: The share of values whose R-hat is above 1.05.
        median_ess: The median effective number of draws.
        suggested_warmup: A longer warm-up to try if the fit has not converged.
        suggested_draws: Likewise for the draws.
        sampled: Whether a sampler made the fit.
    """

    unsettled: float
    median_ess: float
    suggested_warmup: int
    suggested_draws: int
    sampled: bool = True

    @property
    def converged(self) -> bool:
        return self.unsettled <= UNSETTLED_LIMIT and self.median_ess >= ESS_LIMIT

    def __str__(self) -> str:
        if not self.sampled:
            figure = f"the estimates of {1 - self.unsettled:.1%} of the genes came to rest"
            if self.converged:
                return f"The fit has converged: {figure}."
            return f"The fit has not converged: only {figure}. Try engine='fast' (--engine fast)."
        figures = (
            f"{self.unsettled:.1%} of the checked values have an R-hat above {RHAT_LIMIT}, and a "
            f"typical one rests on {self.median_ess:,.0f} effective draws"
        )
        if self.converged:
            return f"The fit has converged: {figures}."
        return (
            f"The fit has not converged: {figures} (wanted: at most {UNSETTLED_LIMIT:.0%}, and "
            f"{ESS_LIMIT}). Fit again with warmup={self.suggested_warmup} and "
            f"draws={self.suggested_draws} (--warmup, --draws)."
        )


def assess(job: Job, posterior: Posterior) -> Convergence:
    if isinstance(posterior.trace, Steps):
        return Convergence(
            1 - float(posterior.trace.settled.mean()), MOST_ESS, WARMUP, DRAWS, False
        )
    return _of_chains(job, posterior.trace)


def _of_chains(job: Job, trace: Draws) -> Convergence:
    n_covariates, n_genes = trace.effects.shape[2:]
    stride = -(-n_genes * max(n_covariates - 1, 1) // CHECKED_EFFECTS)
    effects = [
        contrast_draws(job, trace, weights)[..., ::stride].copy()
        for weights in np.eye(n_covariates)[1:]
    ]
    groups = [trace.log_means, *([np.concatenate(effects, axis=2)] if effects else [])]
    results = [rhat_and_ess(draws) for draws in groups]
    return Convergence(
        unsettled=max(float(np.mean(~(rhat <= RHAT_LIMIT))) for rhat, _ in results),
        median_ess=min(float(np.median(ess)) for _, ess in results),
        suggested_warmup=max(3 * job.settings.warmup, 300),
        suggested_draws=max(3 * job.settings.draws, 500),
    )
