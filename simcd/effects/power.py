"""What a study of this size, or of another, could have found.

A gene's error has a part from the samples and a part from counting. Both shrink with more
samples, and the second also with more cells.
"""

from collections.abc import Sequence
from itertools import product
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from simcd.design.contrasts import Hypothesis
from simcd.effects import error_rates, probabilities, regressors
from simcd.effects.group_tests import TESTED, Outcome
from simcd.effects.responses import Part, well_counted
from simcd.errors import InputError
from simcd.settings import FDR, whole_number

CHANGED_SHARE = 0.1
PROBABLY = 0.8  # the usual aim of a study's design (Cohen 1988)
SIMULATED_GENES = 40_000
PRIOR_DF = 4  # what the other genes tell of a gene's variance, at the centre of its prior


def check_plans(samples: Any, cells: Any, log2fc: float) -> tuple[list[int], list[int] | None]:
    if not isinstance(log2fc, Real) or not 0 < abs(log2fc) < np.inf:
        raise InputError(
            f"log2fc is {log2fc!r}. Give a change other than 0, such as 1 for twofold."
        )
    if not np.size(samples) or not np.size(cells):
        raise InputError("Give at least one number of samples, and of cells.")
    planned = [whole_number("samples", n, 2) for n in np.atleast_1d(samples).tolist()]
    if cells is None:
        return planned, None
    return planned, [whole_number("cells", n, 1) for n in np.atleast_1d(cells).tolist()]


def power_table(
    parts: Sequence[Part], samples: Sequence[int], cells: Sequence[float] | None, log2fc: float
) -> pd.DataFrame:
    """A row for each part, number of ``samples`` a side, and number of ``cells`` in a sample."""
    rows = []
    for hypothesis, outcome, group in parts:
        usual = _cells_a_sample(parts)
        for n_samples, n_cells in product(samples, cells or [usual]):
            power = least = np.nan
            if outcome.status == TESTED:
                errors = _errors(hypothesis, outcome, n_samples, n_cells / usual)
                change = log2fc * np.log(2) / hypothesis.contrasts[0].per_unit
                power = _simulated_power(*errors, change)
                least = _least_change(hypothesis, outcome, *errors)
            row: dict[str, Any] = {
                "samples": n_samples,
                "cells": round(n_cells),
                "log2fc": log2fc,
                "power": power,
            }
            row |= {"least_log2fc": least, "status": outcome.status, "contrast": hypothesis.name}
            rows.append(({} if group is None else {"group": group}) | row)
    return pd.DataFrame(rows)


def least_change(hypothesis: Hypothesis, outcome: Outcome) -> float:
    """The log2 change of a well-counted gene that this very study would probably have called."""
    if outcome.status != TESTED or not (
        outcome.regression and outcome.regression.problem.replicated
    ):
        return np.nan
    return _least_change(hypothesis, outcome, *_errors(hypothesis, outcome, None, 1))


def _cells_a_sample(parts: Sequence[Part]) -> float:
    units = next((o.regression.units for _, o, _ in parts if o.regression), None)
    return float(np.bincount(units.of_cell).mean()) if units else 1.0


def _errors(
    hypothesis: Hypothesis, outcome: Outcome, n_samples: float | None, more_cells: float
) -> tuple[np.ndarray, np.ndarray, float]:
    """By detected gene, the variances from samples and from counting; and the former's df."""
    regression, estimate = outcome.regression, outcome.estimate
    assert regression
    assert estimate
    units = regression.units
    sides = [regressors.on_side(units, side).sum() for side in hypothesis.contrasts[0].sides]
    now = len(sides) / np.sum(1 / np.array(sides)) if sides else len(units.design) / 2
    growth = (n_samples or now) / now
    counting = estimate.null_counting[regression.detected]
    between = np.maximum(estimate.null_sd[regression.detected] ** 2 - counting, 0)
    layout = regression.problem.layout
    df = growth * (len(layout.design) - len(layout.blocks)) - layout.design.shape[1]
    return between / growth, counting / growth / more_cells, max(df, 1) + PRIOR_DF


def _simulated_power(between: np.ndarray, counting: np.ndarray, df: float, change: float) -> float:
    """The genes' z are drawn, and adjusted as in any table."""
    rng = np.random.default_rng(0)
    genes = np.resize(rng.permutation(len(between)), SIMULATED_GENES)
    between, counting = between[genes], counting[genes]
    n_changed = round(CHANGED_SHARE * SIMULATED_GENES)
    changes = np.zeros(SIMULATED_GENES)
    changes[:n_changed] = np.resize([change, -change], n_changed)
    # A rise brings more counts, and a fall fewer.
    variance = between + counting * np.exp(-changes / 2)
    own_df = df * (variance / (between + 1e-9)) ** 2
    t = (changes / np.sqrt(variance) + rng.normal(size=len(genes))) / np.sqrt(
        rng.chisquare(own_df) / own_df
    )
    z = probabilities.t_as_normal(np.abs(t), own_df)[None]
    weights = error_rates.power_weights(z, np.sqrt(between + counting)[None])
    return float(np.mean(error_rates.false_discovery_rates(z, weights)[0, :n_changed] <= FDR))


def _least_change(
    hypothesis: Hypothesis, outcome: Outcome, between: np.ndarray, counting: np.ndarray, df: float
) -> float:
    assert outcome.regression is not None
    genes = well_counted(outcome.regression)
    variance = np.median((between + counting)[genes])
    own_df = df * (variance / (np.median(between[genes]) + 1e-9)) ** 2
    # Benjamini and Hochberg's threshold, once that share of the changed genes is called.
    needed = -special.stdtrit(own_df, FDR * CHANGED_SHARE * PROBABLY / 2)
    least = (needed + special.ndtri(PROBABLY)) * np.sqrt(variance)
    return float(least * hypothesis.contrasts[0].per_unit / np.log(2))
