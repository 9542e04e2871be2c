"""Tables as text, in which a user's name stays text."""

import re
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import pandas as pd

from simcd.output.rows import Column, encoded
from simcd.workers import SERIAL, Workers

# A spreadsheet runs what begins with = or @. After + or -, it takes a call, a link or arithmetic
# to do anything but show the text, so +IFN and -/- stay as they are.
_FORMULA = re.compile(r"\s*([=@]|[-+].*([(|!=&*^\"]|\d\s*[-+/]\s*\d))", re.DOTALL)
_NEEDS_QUOTES = re.compile(r'[\t"\r\n]')


def as_text(value: Any) -> Any:
    """With an apostrophe in front, if a spreadsheet would run it."""
    return f"'{value}" if isinstance(value, str) and _FORMULA.match(value) else value


def write_tsv(table: pd.DataFrame, target: Path | BinaryIO, workers: Workers = SERIAL) -> None:
    if isinstance(target, Path):
        with target.open("wb") as file:
            write_tsv(table, file, workers)
        return
    named, columns = with_index(table), []
    for (_, values), end in zip(named, "\t" * table.shape[1] + "\n", strict=True):
        if values.dtype.kind == "f":
            columns.append(Column(values.to_numpy(), ["", end, end]))
        else:
            codes, distinct = pd.factorize(values)
            columns.append(Column(codes + 1, [end, *(_field(v) + end for v in distinct.tolist())]))
    target.write(("\t".join(_field(name) for name, _ in named) + "\n").encode())
    for piece in encoded(columns, workers, "Writing a table"):
        target.write(piece.data)


def with_index(table: pd.DataFrame) -> list[tuple[Any, Any]]:
    """Its columns with their names, the index first."""
    return [(table.index.name, table.index), *table.items()]


def _field(value: object) -> str:
    text = str(as_text(value))
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text


def strongest(table: pd.DataFrame, n: int) -> pd.DataFrame:
    """At most ``n`` rows, in their order: the least ``fdr``, or the first of each ``group``."""
    if len(table) <= n:
        return table
    # A table's groups follow each other, so a row's rank in its group is its place in a run.
    rank, fdr = np.arange(len(table)), table["fdr"].to_numpy() if "fdr" in table else None
    if "group" in table:
        groups = table["group"].to_numpy()
        rank -= np.maximum.accumulate(rank * np.append(True, groups[1:] != groups[:-1]))
    first = rank if fdr is None else np.nan_to_num(fdr, nan=2)
    near = np.flatnonzero(first <= np.partition(first, n - 1)[n - 1])
    return table.iloc[np.sort(near[np.lexsort((rank[near], first[near]))[:n]])]
