"""One covariate: whether it is groups or a quantity, and whether it is fit to use."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from simcd.design.controls import is_in_users_order, plain_control
from simcd.design.formula import Reference
from simcd.errors import InputError, Remark, listing, unknown
from simcd.io.dataset import as_label, as_labels, column
from simcd.io.numbers import is_number
from simcd.io.words import LABEL_WORDS, QUANTITY_WORDS, placeholders, spaced

_NUISANCE = re.compile(
    r"\b(batch|sex|gender|age|donor|patient|subject|sample|rep|replicate|plate|lane|run|pool|site"
    r"|individual|ind|participant|person|mouse|mice|rat|animal|pig|litter|cage|pair|block|line"
    r"|library|chip|well|experiment|cohort|cent(er|re)|ancestry|ethnicity"
    r"|chemistry|protocol|pmi|depth|count|percent|pct|phase|cell ?type|label|cluster)s?\d*\b"
)
MOST_NUMBERED_GROUPS = 50
_PLAIN_NUMBERS = (
    "If it is a quantity, save plain numbers, without units, thousands marks or open ends."
)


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
    start: float | None = None  # the value that a spline's changes are from, if not its lowest
    is_batch: bool = False  # It is not in the formula, and only the tests adjust for it.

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
    name = reference.name
    source = reference.column
    function = reference.function
    raw = complete_column(table, source, kind)
    is_text = isinstance(raw.dtype, pd.CategoricalDtype)
    if function == "C" or (function is None and (is_text or _is_numbering(raw))):
        levels = checked_levels(raw, kind, min_size=2)
        if function is None and not is_text and len(levels) > 2:
            notes.append(
                Remark(
                    f"The numbers in {source!r} are taken as {len(levels)} groups. "
                    f"For a slope write numeric({source})."
                )
            )
        if function is None and is_text and _looks_like_quantity(levels):
            notes.append(f"{source!r} is taken as groups: {_odd_first(levels)}. {_PLAIN_NUMBERS}")
        return Covariate(name, source, levels=levels)

    try:
        values = Covariate(name, source, function).values(table).to_numpy()
    except ValueError:
        raise InputError(
            f"{function}() needs numbers, and column {source!r} holds text: "
            f"{_odd_first(as_labels(raw).unique())}. {_PLAIN_NUMBERS}"
        ) from None
    if not (finite := np.isfinite(values)).all():
        raise InputError(
            f"{name!r} is not finite for the {kind}s {listing(table.index[~finite], 5)}. "
            "Correct them; for the logarithm of a column with zeros use log1p()."
        )
    if np.ptp(values) == 0:
        raise InputError(f"{name!r} is the same for every {kind}. Remove it from the design.")
    is_dated = (
        re.fullmatch(r"(19|20)\d\d[01]\d[0-3]\d", as_label(values[0]))
        or "date" in spaced(source).split()
    )
    if function is None and is_dated:
        notes.append(
            f"{source!r} looks like dates, and gets a slope. For batches write C({source})."
        )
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


def as_reference(given: object) -> str | dict[str, str] | None:
    """The user's control levels, as text."""
    if isinstance(given, Mapping):
        return {str(name): as_label(level) for name, level in given.items()}
    return None if given is None else as_label(given)


def with_reference(
    covariates: tuple[Covariate, ...], reference: str | Mapping[str, str] | None
) -> tuple[Covariate, ...]:
    """With the control level first. One level is that of every covariate that has it."""
    if reference is None:
        return covariates
    if isinstance(reference, Mapping):
        known = {name: c for c in covariates for name in (c.column, c.name)}
        for name in reference.keys() - known.keys():
            raise unknown("term", name, known, " in the design, to give a reference")
        chosen = {known[name].name: level for name, level in reference.items()}
    else:
        owners = [c for c in covariates if reference in c.levels]
        owners = owners or [c for c in covariates if c.knots and is_number(reference)]
        if not owners:
            levels = [level for c in covariates for level in c.levels]
            raise unknown("level", reference, levels, " in the design, to be the reference")
        chosen = {c.name: reference for c in owners}
    return tuple(_starting_at(c, chosen[c.name]) if c.name in chosen else c for c in covariates)


def is_reference_chosen(covariate: Covariate, reference: str | Mapping[str, str] | None) -> bool:
    if isinstance(reference, str):
        return reference in covariate.levels
    return bool({covariate.name, covariate.column} & set(reference or {}))


def with_plain_control(covariate: Covariate, table: pd.DataFrame, notes: list[str]) -> Covariate:
    """With the level first that is plainly the control, unless the user ordered the levels."""
    found = None if is_in_users_order(table[covariate.column]) else plain_control(covariate.levels)
    if found is None or found[0] == covariate.levels[0]:
        return covariate
    level, reason = found
    notes.append(
        Remark(
            f"Changes in {covariate.name!r} are measured against {level!r}, which {reason}. "
            "Choose another with reference= (--reference)."
        )
    )
    return _starting_at(covariate, level)


def _starting_at(covariate: Covariate, level: str) -> Covariate:
    if covariate.knots and is_number(level):
        return replace(covariate, start=float(level))
    if not covariate.levels:
        raise InputError(
            f"{covariate.name!r} is a quantity and has no levels. "
            f"For groups write C({covariate.column}) in the design."
        )
    if level not in covariate.levels:
        raise unknown("level", level, covariate.levels, f" of {covariate.name!r}")
    return replace(covariate, levels=(level, *(x for x in covariate.levels if x != level)))


def is_nuisance(covariate: Covariate) -> bool:
    words = spaced(covariate.column)
    is_about_samples = re.search(r"\b(type|group|status|class|condition|state|arm)$", words)
    if is_about_samples and not re.search(r"cell ?(type|state|class)|\bage\b", words):
        return False
    return covariate.is_batch or bool(_NUISANCE.search(words))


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
            + (" If that word is a real level, rename it." if words else "")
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


def _odd_first(levels: Collection[str]) -> str:
    return listing(sorted(levels, key=lambda level: is_number(level) and level[-1:].isdigit()), 5)


def _looks_like_quantity(levels: Collection[str]) -> bool:
    """Mostly numbers, but not all whole ones, as the names of clusters are."""
    return 2 * sum(map(is_number, levels)) > len(levels) and not all(map(str.isdigit, levels))


def _is_numbering(values: pd.Series) -> bool:
    """Whether whole numbers name groups: by the column's name, or by running 1, 2, 3."""
    distinct = np.unique(values)
    if np.any(distinct != np.rint(distinct)):
        return False
    words = spaced(values.name).split()
    if any(map(QUANTITY_WORDS.fullmatch, words)):
        return False
    # Seurat and scanpy put a resolution last: RNA_snn_res.0.5, leiden_1.
    words = [word for word in words if not word.isdigit() and word not in ("no", "nr", "number")]
    if words and (LABEL_WORDS.fullmatch(words[-1]) or words[-2:] == ["snn", "res"]):
        return True
    is_run = distinct[0] in (0, 1) and np.all(np.diff(distinct) == 1)
    return bool(is_run and len(distinct) <= min(MOST_NUMBERED_GROUPS, len(values) / 4))
