"""Which level of a term the others are measured against, where the user did not say."""

import re
from collections.abc import Sequence

import pandas as pd

from simcd.io.dataset import as_label
from simcd.io.words import spaced

_CONTROL = re.compile(
    r"\b(ctrl|ctl|ctr|cntrl|control|wt|wild ?type|un(treated|stim(ulated)?|infected|affected)|mock"
    r"|vehicle|veh|dmso|pbs|saline|sham|placebo|healthy|normal|baseline|non ?targeting|ntc?"
    r"|scrambled?|(si|sh|sg) ?(ctrl|control|nt|scr))s?\d*\b"
    r"|^(pre|before|none|no|neg(ative)?|naive|parental|resting|hc|hd|con|false|young|early|chow"
    r"|normoxi[ac]|un(exposed|injured|vaccinated|perturbed))\b"
    r"|^((t|d|day|week|h|hour|time) ?0+|0+ ?(h|hrs?|hours?|d|days?|min|[nmu]m))$"
)
_SECONDS = {
    "m|mins?|minutes?": 60,
    "h|hrs?|hours?|hp[fi]": 3600,
    "d|days?|dp[fi]": 86_400,
    "w|wks?|weeks?|wpi": 604_800,
    "mo|months?": 2.63e6,
    "y|yrs?|years?": 3.156e7,
}
_AFTER_BIRTH = 1000  # P0 follows every E, as mice are staged.


def is_in_users_order(values: pd.Series) -> bool:
    """Whether its levels are in an order that no program gives by itself."""
    if not isinstance(values.dtype, pd.CategoricalDtype):
        return False
    levels = list(map(as_label, values.cat.categories))
    automatic = (str, str.casefold, spaced, _digits_as_numbers)
    return values.cat.ordered or all(levels != sorted(levels, key=key) for key in automatic)


def _digits_as_numbers(level: str) -> list[int | str]:
    """As AnnData sorts."""
    return [int(p) if n % 2 else p for n, p in enumerate(re.split(r"([0-9]+)", level))]


def plain_control(levels: Sequence[str]) -> tuple[str, str] | None:
    """The level that is plainly the control, or else the earliest, and which of those it is."""
    if controls := [level for level in levels if _CONTROL.search(spaced(level))]:
        # "control" is plainer than "control + drug".
        return min(controls, key=lambda level: len(spaced(level).split())), "is the control"
    places = list(map(_place_in_series, levels))
    if levels and all(places) and len({place[0] for place in places if place}) == 1:
        return min(zip(places, levels, strict=True))[1], "comes first"
    return None


def _place_in_series(level: str) -> tuple[str, float] | None:
    """Its kind of series, and its place in that."""
    match = re.fullmatch(r"(\D*?)[-_ ]?([0-9]+(?:\.[0-9]+)?)[-_ ]?(\D*)", level.lower())
    if not match:
        return None
    unit, number = match[1] + match[3], float(match[2])
    for pattern, seconds in _SECONDS.items():
        if re.fullmatch(pattern, unit) and not match[1].startswith(("m", "h")):
            return "time", number * seconds
    if unit in ("e", "p"):
        return "stage", number + _AFTER_BIRTH * (unit == "p")
    return unit.removesuffix("s"), number
