"""Turns a table's rows into bytes, for text files and workbooks alike.

Python formats a million numbers in a quarter of a second, and a study's tables have ten million.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from simcd.jit import inlined, kernel
from simcd.workers import Workers, slices

ROWS_AT_ONCE = 16_384
DIGITS = 6
LONGEST_NUMBER = DIGITS + 7
_POWERS = 10.0 ** np.arange(-170, 171)  # Two of these reach any float.


@dataclass(frozen=True)
class Column:
    """Floats, written as "%.6g" between two ``texts`` or else as a third; or codes of ``texts``."""

    values: np.ndarray
    texts: Sequence[str]

    @property
    def is_number(self) -> bool:
        return self.values.dtype.kind == "f"


def encoded(columns: Sequence[Column], workers: Workers, stage: str) -> Iterator[np.ndarray]:
    """UTF-8, some rows at a time."""
    words = [text.encode(errors="replace") for column in columns for text in column.texts]
    starts = np.cumsum([0, *map(len, words)])
    letters = np.frombuffer(b"".join(words), np.uint8)
    firsts = np.cumsum([0, *(len(column.texts) for column in columns)])
    is_number, lengths = np.array([column.is_number for column in columns]), np.diff(starts)

    def rows(part: slice) -> np.ndarray:
        values, size = np.array([column.values[part] for column in columns], float), 0
        for column, first in zip(columns, firsts, strict=False):
            own = lengths[first : first + len(column.texts)]
            longest = (own.sum() + LONGEST_NUMBER) * values.shape[1]
            size += longest if column.is_number else own[column.values[part]].sum()
        out = np.empty(size, np.uint8)
        return out[: _write_rows(values, is_number, firsts, starts, letters, _POWERS, out)]

    return workers.map(rows, slices(len(columns[0].values), ROWS_AT_ONCE), stage)


@kernel
def _write_rows(
    values: np.ndarray,
    is_number: np.ndarray,
    firsts: np.ndarray,
    starts: np.ndarray,
    letters: np.ndarray,
    powers: np.ndarray,
    out: np.ndarray,
) -> int:
    end = 0
    for row in range(values.shape[1]):
        for column in range(len(values)):
            value, word = values[column, row], firsts[column]
            if not is_number[column]:
                word += int(value)
            elif np.isnan(value):
                word += 2
            else:
                end = _write_word(letters, starts[word], starts[word + 1], out, end)
                word, end = word + 1, _write_number(value, powers, out, end)
            end = _write_word(letters, starts[word], starts[word + 1], out, end)
    return end


@inlined
def _write_word(letters: np.ndarray, start: int, stop: int, out: np.ndarray, end: int) -> int:
    for place in range(stop - start):  # Unsigned places need no check for being negative.
        out[np.uint64(end + place)] = letters[np.uint64(start + place)]
    return end + stop - start


@inlined
def _write_number(value: float, powers: np.ndarray, out: np.ndarray, end: int) -> int:
    if value < 0:
        out[end], end, value = ord("-"), end + 1, -value
    if value == np.inf:
        out[end], out[end + 1], out[end + 2] = ord("i"), ord("n"), ord("f")
        return end + 3
    exponent = int(np.floor(np.log10(value))) if value else 0
    shift, middle = DIGITS - 1 - exponent, len(powers) // 2
    digits = np.uint32(
        np.rint(value * powers[middle + shift // 2] * powers[middle + shift - shift // 2])
    )
    if digits == 10**DIGITS:
        digits, exponent = np.uint32(10 ** (DIGITS - 1)), exponent + 1
    is_plain = -4 <= exponent < DIGITS
    decimals = DIGITS - 1 - exponent * is_plain
    ten, n = np.uint32(10), max(DIGITS, decimals + 1)
    while decimals and digits % ten == 0:
        digits, decimals, n = np.uint32(digits // ten), decimals - 1, n - 1
    place = end = end + n + (decimals > 0)
    for number in range(n):
        if number == decimals and number:
            place -= 1
            out[place] = ord(".")
        place -= 1
        out[np.uint64(place)], digits = ord("0") + digits % ten, np.uint32(digits // ten)
    if is_plain:
        return end
    out[end], out[end + 1] = ord("e"), ord("-") if exponent < 0 else ord("+")
    size, end = abs(exponent), end + 2
    if size >= 100:
        out[end], end = ord("0") + size // 100, end + 1
    out[end], out[end + 1] = ord("0") + size // 10 % 10, ord("0") + size % 10
    return end + 2
