"""Whether a fit has settled, in figures and in plain words."""

from dataclasses import dataclass

from simcd.embedding.cell_map import Rounds

UNSETTLED_LIMIT = 0.05


@dataclass(frozen=True)
class Convergence:
    """Whether the fit has settled. It prints in plain words.

    The default engine repeats its rounds until 95% of the cells move by less than half their
    standard error. It has no draws, so the last three attributes are then None.

    Attributes:
        converged: The verdict.
        unsettled: The share of cells that still moved, or of values whose R-hat is above 1.05.
        median_ess: The median effective number of draws.
        suggested_warmup: A longer warm-up to try if the fit has not converged.
        suggested_draws: Likewise for the draws.
    """

    _account: str
    converged: bool = True
    unsettled: float = 0.0
    median_ess: float | None = None
    suggested_warmup: int | None = None
    suggested_draws: int | None = None

    def __str__(self) -> str:
        return self._account


def of_rounds(rounds: Rounds) -> Convergence:
    n_rounds = len(rounds.movement)
    if not n_rounds:
        return Convergence("The fit has no factors, so there was nothing to converge.")
    unsettled = rounds.unsettled
    figure = (
        f"in round {n_rounds}, {1 - unsettled:.1%} of the cells moved by less than half their "
        "standard error"
    )
    account = f"The fit has converged: {figure}."
    if unsettled > UNSETTLED_LIMIT:
        account = (
            f"The fit has not converged: {figure} (wanted: {1 - UNSETTLED_LIMIT:.0%}). Give "
            "fewer factors."
        )
    return Convergence(account, unsettled <= UNSETTLED_LIMIT, unsettled)
