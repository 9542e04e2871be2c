"""Batches: columns that say how samples were handled, and what the tests do about them."""

import re

import numpy as np
import pandas as pd
from scipy import special

from simcd.design.covariates import Covariate
from simcd.design.matrix import Design
from simcd.design.samples import combinations
from simcd.errors import Confounding, Remark
from simcd.io.dataset import as_labels
from simcd.io.words import spaced
from simcd.settings import Settings

_HANDLING = re.compile(
    r"batch|\b(pool|lane|run|plate|chip|flow ?cell|site|cent(er|re)|lab|chemistry|protocol|kit"
    r"|platform|operator|date|experiment|capture|channel)s?\d*\b"
)
_OF_THE_DONOR = re.compile(r"\b(birth|born|death|diagnosis|tumou?r|biopsy|primary|anatomic(al)?)\b")
# The share of a condition's variance that a column explains at a "large" association (Cohen 1988).
FOLLOWS = 0.25
SCREENING_LEVEL = 0.2  # at which a possible confounder is kept (Maldonado and Greenland 1993)


def to_adjust_for(
    design: Design, tested: Covariate, cells: pd.DataFrame, settings: Settings, notes: list[str]
) -> list[str]:
    """The batches that go with the ``tested`` term, and that can be told from it."""
    used = {c.column for c in design.covariates} | {settings.sample}
    named = [
        n for n in cells if _HANDLING.search(spaced(n)) and not _OF_THE_DONOR.search(spaced(n))
    ]
    adjusted: list[str] = []
    matrix = design.matrix(cells)
    for name in dict.fromkeys([*filter(None, [settings.batch]), *named]):
        if name in used or cells[name].isna().any():
            continue
        rows = np.arange(len(cells))
        if settings.sample:  # Each library counts once.
            libraries = combinations(cells, (settings.sample, tested.column, name))
            rows = np.unique(libraries, return_index=True)[1]
        batches = as_labels(cells[name].iloc[rows])
        share, pvalue = _association(tested.values(cells.iloc[rows]), batches)
        if share <= FOLLOWS and pvalue > SCREENING_LEVEL:
            continue
        indicators = pd.get_dummies(as_labels(cells[name]), drop_first=True, dtype=float)
        widened = np.hstack([matrix, indicators])
        rank = np.linalg.matrix_rank(widened[rows])
        if rank == np.linalg.matrix_rank(matrix[rows]) and share < 1 - 1e-9:
            continue  # What is adjusted for already holds it.
        if share > 1 - 1e-9 or rank < widened.shape[1]:
            notes.append(
                Confounding(
                    f"{tested.name!r} cannot be told apart from {name!r}, so any change that is "
                    f"called may come from {name!r}."
                )
            )
        elif rank == len(rows):
            notes.append(
                Confounding(
                    f"{tested.name!r} goes with {name!r}, and there are too few samples to tell "
                    f"them apart, so any change that is called may come from {name!r}."
                )
            )
        elif settings.adjusts_for_batches:
            adjusted.append(name)
            matrix = widened
            notes.append(
                Remark(
                    f"{name!r} goes with {tested.name!r}, so the tests adjust for it. "
                    "batch=False (--no-batch) turns that off."
                )
            )
        else:
            notes.append(f"{name!r} goes with {tested.name!r}, and is not adjusted for.")
    return adjusted


def _association(values: pd.Series, groups: pd.Series) -> tuple[float, float]:
    """The adjusted R squared of some labels or numbers on ``groups``, and its p-value."""
    n_groups = groups.nunique()
    if not 1 < n_groups < len(groups) or values.nunique() < 2:
        return 0.0, 1.0
    columns = values.to_frame() if values.dtype.kind == "f" else pd.get_dummies(values, dtype=float)
    residuals = columns - columns.groupby(groups, observed=True).transform("mean")
    df = len(groups) - n_groups
    within = np.sum(residuals.to_numpy() ** 2) / df
    total = columns.var().sum()
    between = (total * (len(groups) - 1) - within * df) / (n_groups - 1)
    pvalue = special.fdtrc(n_groups - 1, df, max(between, 0) / (within + 1e-12 * total))
    return float(1 - within / total), float(pvalue)
