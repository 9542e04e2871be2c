"""Whether a fit has settled, in figures and in plain words."""

from dataclasses import dataclass

from simcd.embedding.cell_map import Rounds
from simcd.settings import DRAWS, WARMUP

RHAT_LIMIT = 1.05
UNSETTLED_LIMIT = 0.05
ESS_LIMIT = 100
MOST_ESS = 10_000  # what stands for the effective draws of an estimate that has none


@dataclass(frozen=True)
class Convergence:
    """Whether the fit has settled.

    The default engine repeats its rounds until 95% of the cells move by less than half their
    standard error. It has no draws, so only ``unsettled`` and ``converged`` speak of it.

    Attributes:
        unsettled: The share of cells that still moved, or of values whose R-hat is above 1.05.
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
    _account: str = ""  # of a fit without draws

    @property
    def converged(self) -> bool:
        return self.unsettled <= UNSETTLED_LIMIT and self.median_ess >= ESS_LIMIT

    def __str__(self) -> str:
        if not self.sampled:
            return self._account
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


def of_rounds(rounds: Rounds) -> Convergence:
    n_rounds = len(rounds.movement)
    if not n_rounds:
        return not_judged("The fit has no factors, so there was nothing to converge.")
    if not rounds.is_judged:
        return not_judged(f"An earlier release fitted this map, in {n_rounds} fixed rounds.")
    unsettled = 1 - float(rounds.settled.mean())
    figure = (
        f"in round {n_rounds}, {1 - unsettled:.1%} of the cells moved by less than half their "
        "standard error"
    )
    account = f"The fit has converged: {figure}."
    if unsettled > UNSETTLED_LIMIT:
        account = (
            f"The fit has not converged: {figure} (wanted: {1 - UNSETTLED_LIMIT:.0%}). Look for "
            "damaged cells with qc=True (--qc), or give fewer factors."
        )
    return Convergence(unsettled, MOST_ESS, WARMUP, DRAWS, False, account)


def not_judged(account: str) -> Convergence:
    return Convergence(0.0, MOST_ESS, WARMUP, DRAWS, False, account)
