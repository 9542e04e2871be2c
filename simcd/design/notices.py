"""What looks wrong about a design that can be fitted all the same."""

import re

import numpy as np
import pandas as pd

from simcd.design.contrasts import main_term
from simcd.design.covariates import Covariate
from simcd.design.matrix import Design
from simcd.design.samples import combinations
from simcd.errors import as_argument
from simcd.io.words import spaced
from simcd.settings import BROAD_CLUSTERS, FOUND_CLUSTERS, Settings

_CONTROL = re.compile(
    r"\b(ctrl|ctl|ctr|control|wt|wild ?type|untreated|unstim(ulated)?|uninfected|mock|vehicle|veh"
    r"|dmso|pbs|saline|sham|placebo|healthy|normal|baseline|non ?targeting|ntc?|scrambled?)s?\d*\b"
    r"|^(pre|before|none|no|neg(ative)?|naive|parental|resting|hc|un(exposed|injured|vaccinated))\b"
    r"|^((t|d|day|week|h|hour|time) ?0+|0+ ?(h|hrs?|hours?|d|days?|min|[nmu]m))$"
)
_HANDLING = re.compile(
    r"batch|\b(pool|lane|run|plate|chip|flow ?cell|site|cent(er|re)|lab|chemistry|protocol|kit"
    r"|platform|operator|date|experiment|capture|channel)s?\d*\b"
)
# The share of a condition's variance that a column explains at a "large" association (Cohen 1988).
FOLLOWS = 0.25


def of_design(design: Design, cells: pd.DataFrame, settings: Settings) -> list[str]:
    notes = [_odd_reference(c) for c in design.covariates if not is_reference_chosen(c, settings)]
    notes += _hidden_batches(design, cells, settings)
    notes += [
        f"The cells have a column {word!r}. Where you name {word!r}, that column is meant. Where "
        "you name no groups, SimCD's own clusters are."
        for word in (FOUND_CLUSTERS, BROAD_CLUSTERS)
        if word in cells and settings.labels != word
    ]
    return [note for note in notes if note]


def is_reference_chosen(covariate: Covariate, settings: Settings) -> bool:
    """Whether the user named its reference."""
    if isinstance(settings.reference, str):
        return settings.reference in covariate.levels
    return bool({covariate.name, covariate.column} & set(settings.reference or {}))


def _odd_reference(covariate: Covariate) -> str | None:
    """A notice if another level than the first looks like the control, or like the earliest."""
    levels = covariate.levels
    controls = [level for level in levels if _CONTROL.search(spaced(level))]
    likelier: str | None
    if controls:
        likelier = controls[0]
        reason = "looks like the control"
    else:
        likelier = _lowest_numbered(levels)
        reason = "has the lowest number"
    if likelier is None or levels[0] in (*controls, likelier):
        return None
    return (
        f"Changes in {covariate.name!r} are measured against {levels[0]!r}, its first level, but "
        f"{likelier!r} {reason}. To measure against that, fit with reference={likelier!r} "
        f"(--reference {as_argument(likelier)})."
    )


def _lowest_numbered(levels: tuple[str, ...]) -> str | None:
    """Of levels such as day3 and day14, which the alphabet puts in the wrong order."""
    parts = [re.fullmatch(r"(\D*)(\d+(?:\.\d+)?)(\D*)", level) for level in levels]
    matches = [match for match in parts if match]
    if not levels or len(matches) < len(levels) or list(levels) != sorted(levels):
        return None
    if len({(match[1], match[3].removesuffix("s")) for match in matches}) > 1:
        return None
    return min(matches, key=lambda match: float(match[2]))[0]


def _hidden_batches(design: Design, cells: pd.DataFrame, settings: Settings) -> list[str]:
    """Columns that say how samples were handled, follow the condition, and are not adjusted for."""
    tested = next(
        (c for c in design.covariates if c.name == main_term(design, sample=settings.sample)), None
    )
    if tested is None:
        return []
    used = {c.column for c in design.covariates} | {settings.sample}
    notes = []
    for name in cells:
        if name in used or not (name == settings.batch or _HANDLING.search(spaced(name))):
            continue
        known = cells[cells[name].notna()]
        if settings.sample:  # Each library counts once.
            libraries = combinations(known, (settings.sample, tested.column, name))
            known = known.iloc[np.unique(libraries, return_index=True)[1]]
        share = _explained_share(tested.values(known), known[name])
        if share > 1 - 1e-9:
            notes.append(
                f"Each level of {name!r} has a single {tested.name!r}, so the data cannot tell "
                f"their effects apart. Any change that is called may come from {name!r}."
            )
        elif share > FOLLOWS:
            notes.append(
                f"{name!r} goes with {tested.name!r}, and is not in the design, so its effects "
                f"will be called as changes. Add it: '{settings.design} + {name}'."
            )
    return notes


def _explained_share(values: pd.Series, groups: pd.Series) -> float:
    """The adjusted R squared of some labels or numbers on ``groups``."""
    n_groups = groups.nunique()
    if not 1 < n_groups < len(groups) or values.nunique() < 2:
        return 0.0
    columns = values.to_frame() if values.dtype.kind == "f" else pd.get_dummies(values, dtype=float)
    residuals = columns - columns.groupby(groups, observed=True).transform("mean")
    within = np.sum(residuals.to_numpy() ** 2) / (len(groups) - n_groups)
    return float(1 - within / columns.var().sum())
