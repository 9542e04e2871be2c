"""How far each group of cells responds as a whole, whatever its number of cells.

A gene's squared change is too large by its noise. So it is taken from products of different
samples' parts in the change, whose noise is independent (Chen and Qin 2010).
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import special

from simcd.design.contrasts import Hypothesis
from simcd.effects import probabilities, regressors
from simcd.effects.group_tests import TESTED, Outcome, Regression
from simcd.effects.likelihood_ratios import Estimate
from simcd.settings import FDR

GENES = 1000  # at most, and only the better-counted half of a shorter list
CLEAR_Z = 3
MOST_CHANGE = np.log(16)  # Beyond it, an estimate says more of the group's size than of the gene.
NUMBERS = ["size", "lower", "upper", "pvalue", "fdr"]

Part = tuple[Hypothesis, Outcome, str | None]


def well_counted(regression: Regression) -> np.ndarray:
    """Positions among the detected genes."""
    n = min(GENES, len(regression.detected) // 2 + 1)
    return np.argsort(-regression.problem.totals, kind="stable")[:n]


def response_table(parts: Sequence[Part], cells: pd.Series, interval: float) -> pd.DataFrame:
    """A row for each group and hypothesis, the surest large response first."""
    rows = []
    for hypothesis, outcome, group in parts:
        row = dict.fromkeys(NUMBERS, np.nan)
        if outcome.status == TESTED and outcome.regression and outcome.estimate:
            *sizes, row["pvalue"] = _response(outcome.regression, outcome.estimate, interval)
            scale = hypothesis.contrasts[0].per_unit / np.log(2)
            row |= zip(NUMBERS, np.sqrt(np.maximum(sizes, 0)) * scale, strict=False)
        described = {"cells": cells[group], "status": outcome.status, "contrast": hypothesis.name}
        rows.append({"group": group} | row | described)
    table = pd.DataFrame(rows)
    tested = table["pvalue"].notna()
    table.loc[tested, "fdr"] = probabilities.step_up(
        table["pvalue"][tested].to_numpy(), tested.sum()
    )
    order = np.lexsort((-table["size"], ~(table["fdr"] <= FDR)))
    return table.iloc[order].set_index("group")


def _response(
    regression: Regression, estimate: Estimate, interval: float
) -> tuple[float, float, float, float]:
    """The mean squared change with its interval, and its p-value."""
    genes = well_counted(regression)
    ratios, precision, regressed, contrasts = _linear_model(regression, genes)
    root = np.sqrt(precision)[:, None]
    ratios = ratios * root
    solver = np.linalg.pinv(regressed * root)
    weights = contrasts @ solver
    unexplained = np.eye(len(ratios)) - (regressed * root) @ solver
    df = round(np.trace(unexplained))
    residuals = unexplained @ ratios
    changes = weights @ ratios

    # These weights on the squared residuals cancel each unit's product with itself.
    own = np.linalg.lstsq(unexplained**2, np.mean(weights**2, axis=0), rcond=1e-8)[0]
    noise = own @ residuals**2
    squares = np.mean(changes**2, axis=0)
    # A ratio is unbiased at any depth, but it levels off where a log goes on.
    logs = np.minimum(np.abs(estimate.mean[regression.detected][genes]), MOST_CHANGE)
    is_clear = np.abs(estimate.z[regression.detected][genes]) > CLEAR_Z
    stretch = np.where(is_clear, np.maximum(logs**2 / (np.max(changes**2, axis=0) + 1e-9), 1), 1)
    size = np.mean(stretch * (squares - noise))

    spread = np.sum(weights**2) / len(weights) / df
    along = np.mean(residuals[:, None] * changes * stretch, axis=2)
    n_free = _directions(residuals * np.sqrt(stretch), df)
    variance = 4 * spread * np.sum(along**2) / len(weights)
    variance += 2 * np.mean(stretch * noise) ** 2 / n_free * (1 + 1 / df)
    reach = special.stdtrit(df, (1 + interval) / 2) * np.sqrt(variance)

    # In the test each gene counts alike, so that a few which vary between donors cannot decide it.
    scale = 1 / (np.sum(residuals**2, axis=0) + squares / (spread * df) + 1e-12)
    n_free = _directions(residuals * np.sqrt(scale), df)
    even_noise = spread * np.sum(residuals**2, axis=0)
    ratio = squares @ scale / (max(noise @ scale, even_noise @ scale) + 1e-30)
    return (
        size,
        size - reach,
        size + reach,
        special.fdtrc(n_free * len(weights), n_free * df, ratio),
    )


def _directions(residuals: np.ndarray, df: int) -> float:
    """In how many independent ways the samples differ (Dempster 1958; Srivastava 2007).

    A few samples can miss one, so it is never taken as more than the square of their number.
    """
    products = residuals @ residuals.T
    concentration = np.sum(products**2) / (np.trace(products) ** 2 + 1e-30)
    return 1 / min(max(concentration - 1 / df, 0) * df / max(df - 1, 1) + 1 / df**2, 1)


def _linear_model(
    regression: Regression, genes: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Ratios of observed to expected counts (units, genes), the units' precision, their
    regressors, and the contrasts of those.
    """
    problem = regression.problem
    layout = problem.layout
    observed = problem.observed[:, genes].astype(float)
    expected = problem.expected[:, genes] * regression.fitted.recentring[:, None]
    regressed = np.hstack([layout.design, layout.blocks.T], dtype=float)
    if problem.samples is not None:  # One sample's units vary together, so they count as one.
        members = regressors.members(regression.units, regression.present)
        observed, expected = members @ observed, members @ expected
        regressed = members @ regressed / members.sum(axis=1, keepdims=True)
    expected *= (observed.sum(axis=0) + 1e-9) / expected.sum(axis=0)
    precision = 1 / np.median(1 / expected + regression.fitted.variances[genes], axis=1)
    return observed / expected, precision, regressed, layout.placed(regression.contrasts)
