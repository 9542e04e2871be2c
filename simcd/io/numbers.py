"""Numbers in text, with a point or a comma as the decimal mark."""

import re

import numpy as np

from simcd.errors import InputError
from simcd.io.text import MISSING

_THOUSANDS_OR_DECIMAL = re.compile(r"-?[1-9]\d{0,2}[.,]\d{3}")
_NUMBER = re.compile(r"[-+]?((\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?|[Ii]nf)")


def is_number(field: str) -> bool:
    return _NUMBER.fullmatch(field.replace("\u2212", "-")) is not None


def has_decimal_comma(field: str) -> bool:
    return "," in field and is_number(field) and not _THOUSANDS_OR_DECIMAL.fullmatch(field)


class NumberReader:
    """Reads one table's numbers, and refuses to guess whether 1,000 is one or a thousand."""

    def __init__(self, doubtful_marks: str) -> None:
        self._doubtful_marks = doubtful_marks
        self._doubtful: str | None = None
        self._has_decimals = False

    def read(self, fields: list[str], place: str) -> np.ndarray:
        """Missing values become NaN. Raises ValueError on text."""
        if all(fields) and "".join(fields).isdecimal():
            return np.array(fields, dtype=float)
        values = {field: self._read_one(field, place) for field in dict.fromkeys(fields)}
        return np.array([values[field] for field in fields])

    def _read_one(self, field: str, place: str) -> float:
        if field in MISSING:
            return np.nan
        if not is_number(field):
            raise ValueError(field)
        if any(mark in field for mark in self._doubtful_marks):
            if _THOUSANDS_OR_DECIMAL.fullmatch(field):
                self._doubtful = self._doubtful or f"{field!r} ({place})"
            else:
                self._has_decimals = True
        return float(field.replace(",", ".").replace("\u2212", "-"))

    def check(self) -> None:
        if self._doubtful and not self._has_decimals:
            raise InputError(
                f"{self._doubtful} may have a thousands separator or a decimal mark. "
                "Save the numbers without thousands separators."
            )
