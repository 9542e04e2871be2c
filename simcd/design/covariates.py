"""One covariate: whether it is groups or a quantity, and whether it is fit to use."""

import re
import shlex
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import pandas as pd

from simcd.design.formula import Reference
from simcd.errors import InputError, listing
from simcd.io.dataset import as_label, as_labels, column
from simcd.io.numbers import is_number
from simcd.io.words import LABEL_WORDS, placeholders, spaced

_QUANTITY_WORDS = re.compile(r"(age|time|dose|day|week|month|year|hour|depth|length|count|n)s?")
_CONTROL = re.compile(
    r"\b(ctrl|ctl|ctr|control|wt|wild ?type|untreated|unstim(ulated)?|uninfected|mock|vehicle|veh"
    r"|dmso|pbs|saline|sham|placebo|healthy|normal|baseline|non ?targeting|ntc?|scrambled?)s?\d*\b"
    r"|^(pre|before|none|no|neg(ative)?|naive|parental|resting|hc|un(exposed|injured|vaccinated))\b"
    r"|^((t|d|day|week|h|hour|time) ?0+|0+ ?(h|hrs?|hours?|d|days?|min|[nmu]m))$"
)
_NUISANCE = re.compile(
    r"\b(batch|sex|gender|age|donor|patient|subject|sample|rep|replicate|plate|lane|run|pool|site"
    r"|chemistry|protocol|pmi|depth|count|percent|pct|phase|cell ?type|label|cluster)s?\d*\b"
)
MOST_NUMBERED_GROUPS = 50
_PLAIN_NUMBERS = "If it is a quantity, save plain numbers, without units or thousands marks."


@dataclass(frozen=True)
class Covariate:
    """Groups have ``levels``, the reference first. A quantity is standardised, so that its units
    do not meet the prior.
    """

    name: str
    column: str
    function: str | None = None
    levels: tuple[str, ...] = ()
    centre: float = 0.0
    scale: float = 1.0
    knots: tuple[float, ...] = ()  # of a cubic spline, the ends of the range included

    @property
    def n_parts(self) -> int:
        """Its levels or basis functions, which sum to 1; none for a plain quantity."""
        return len(self.knots) + 2 if self.knots else len(self.levels)

    def basis(self, values: object) -> np.ndarray:
        """(values, `n_parts`). Beyond its range a spline stays level."""
        knots = np.pad(self.knots, 3, mode="edge")
        inside = np.clip(np.atleast_1d(np.asarray(values, float)), knots[0], knots[-1])
        from scipy.interpolate import BSpline  # It is slow to import, and seldom needed.

        return BSpline.design_matrix(inside, knots, 3).toarray()

    def values(self, table: pd.DataFrame) -> pd.Series:
        """Labels, or the quantity in its own units."""
        raw = table[self.column]
        if self.levels:
            return as_labels(raw)
        if self.function in (None, "numeric", "bs"):
            return raw.astype(float)
        with np.errstate(all="ignore"):
            return getattr(np, self.function)(raw.astype(float))


def describe(reference: Reference, table: pd.DataFrame, kind: str, notes: list[str]) -> Covariate:
    """Check a column of the cell or gene table, and decide how it enters the design."""
    name, source, function = reference.name, reference.column, reference.function
    raw = complete_column(table, source, kind)
    is_text = isinstance(raw.dtype, pd.CategoricalDtype)
    if function == "C" or (function is None and (is_text or _is_numbering(raw))):
        levels = checked_levels(raw, kind, min_size=2)
        if function is None and not is_text and len(levels) > 2:
            notes.append(
                f"The numbers in {source!r} are taken as {len(levels)} groups. "
                f"For a slope write numeric({source})."
            )
        if function is None and is_text and _looks_like_quantity(levels):
            notes.append(f"{source!r} is taken as groups: {listing(levels, 5)}. {_PLAIN_NUMBERS}")
        return Covariate(name, source, levels=levels)

    try:
        values = Covariate(name, source, function).values(table).to_numpy()
    except ValueError:
        raise InputError(f"{function}() needs numbers, and column {source!r} holds text.") from None
    if not (finite := np.isfinite(values)).all():
        raise InputError(
            f"{name!r} is not finite for the {kind}s {listing(table.index[~finite], 5)}. "
            "Correct them; for the logarithm of a column with zeros use log1p()."
        )
    if np.ptp(values) == 0:
        raise InputError(f"{name!r} is the same for every {kind}. Remove it from the design.")
    if function != "bs":
        return Covariate(name, source, function, (), float(values.mean()), float(values.std()))
    distinct = np.unique(values)
    if len(distinct) <= reference.df:
        raise InputError(
            f"{source!r} has {len(distinct)} values, too few for a spline with df={reference.df}. "
            f"Treat them as groups: C({source})."
        )
    knots = tuple(np.quantile(distinct, np.linspace(0, 1, reference.df - 1)).tolist())
    return Covariate(name, source, function, centre=float(values.mean()), knots=knots)


def control_note(covariate: Covariate) -> str | None:
    """A notice if the reference does not look like a control, and another level does."""
    controls = [level for level in covariate.levels if _CONTROL.search(spaced(level))]
    if not controls or covariate.levels[0] in controls:
        return None
    return (
        f"Changes in {covariate.name!r} are measured against {covariate.levels[0]!r}, its first "
        f"level, but {controls[0]!r} looks like the control. To measure against that, test with "
        f"reference={controls[0]!r} (--reference {shlex.quote(controls[0])})."
    )


def is_nuisance(covariate: Covariate) -> bool:
    return bool(_NUISANCE.search(spaced(covariate.column)))


def complete_column(table: pd.DataFrame, name: str, kind: str = "cell") -> pd.Series:
    values = column(table, name, kind)
    missing = values.isna()
    if isinstance(values.dtype, pd.CategoricalDtype):
        missing |= values.isin([level for level in values.cat.categories if not level.strip()])
    words = placeholders(values)
    missing |= values.isin(words)
    if missing.any():
        written = f", written {listing(words)}," * bool(words)
        raise InputError(
            f"Column {name!r} has missing values{written} for {missing.sum():,} {kind}s: "
            f"{listing(table.index[missing], 5)}. Fill them in, or leave those {kind}s out."
        )
    return values


def checked_levels(values: pd.Series, kind: str, min_size: int) -> tuple[str, ...]:
    """The levels in use, in the column's own order."""
    counts = values.value_counts(sort=False).sort_index()
    sizes = {as_label(level): size for level, size in counts.items() if size}
    spellings: dict[str, list[str]] = {}
    for level in sizes:
        spellings.setdefault("".join(level.split()).casefold(), []).append(level)
    for alike in spellings.values():
        if len(alike) > 1:
            raise InputError(
                f"Column {values.name!r} has the levels {listing(alike)}, which differ only in "
                "case or spaces. Spell them alike, or give them distinct names."
            )
    if len(sizes) == 1 and min_size > 1:
        raise InputError(
            f"Column {values.name!r} has the one level {listing(sizes)}. Remove it from the design."
        )
    if rare := [level for level, size in sizes.items() if size < min_size]:
        advice = f"Merge such levels with others, or leave their {kind}s out."
        if isinstance(values.dtype, pd.CategoricalDtype) and _looks_like_quantity(sizes):
            advice = _PLAIN_NUMBERS
        raise InputError(
            f"Column {values.name!r} has levels with only one {kind}: {listing(rare)}. {advice}"
        )
    return tuple(sizes)


def _looks_like_quantity(levels: Collection[str]) -> bool:
    """Mostly numbers, but not all whole ones, as the names of clusters are."""
    return 2 * sum(map(is_number, levels)) > len(levels) and not all(map(str.isdigit, levels))


def _is_numbering(values: pd.Series) -> bool:
    """Whether whole numbers name groups: by the column's name, or by running 1, 2, 3."""
    distinct = np.unique(values)
    if np.any(distinct != np.rint(distinct)):
        return False
    words = spaced(values.name).split()
    if any(map(_QUANTITY_WORDS.fullmatch, words)):
        return False
    # Seurat and scanpy put a resolution last: RNA_snn_res.0.5, leiden_1.
    words = [word for word in words if not word.isdigit() and word not in ("no", "nr", "number")]
    if words and (LABEL_WORDS.fullmatch(words[-1]) or words[-2:] == ["snn", "res"]):
        return True
    is_run = distinct[0] in (0, 1) and np.all(np.diff(distinct) == 1)
    return bool(is_run and len(distinct) <= min(MOST_NUMBERED_GROUPS, len(values) / 4))
