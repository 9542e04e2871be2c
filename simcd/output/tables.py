"""Tables as text, in which a user's name stays text."""

import csv
import io
import re
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import pandas as pd

from simcd.compute.workers import slices

# A spreadsheet runs what begins with = or @. After + or -, it takes a call, a link or arithmetic
# to do anything but show the text, so +IFN and -/- stay as they are.
FORMULA = re.compile(r"\s*([=@]|[-+].*([(|!=&*^\"]|\d\s*[-+/]\s*\d))", re.DOTALL)
ROWS_AT_ONCE = 50_000


def as_text(value: Any) -> Any:
    """With an apostrophe in front, if a spreadsheet would run it."""
    return f"'{value}" if isinstance(value, str) and FORMULA.match(value) else value


def write_tsv(table: pd.DataFrame, target: Path | BinaryIO) -> None:
    """Numbers have six digits. The csv module does this in under half the time of pandas."""
    if isinstance(target, Path):
        with target.open("wb") as file:
            write_tsv(table, file)
        return
    text = io.TextIOWrapper(target, "utf-8", newline="")
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    writer.writerow(str(as_text(name)) for name, _ in with_index(table))
    for rows in slices(len(table), ROWS_AT_ONCE):
        columns = [_fields(values) for _, values in with_index(table.iloc[rows])]
        writer.writerows(zip(*columns, strict=True))
    text.detach()


def with_index(table: pd.DataFrame) -> list[tuple[Any, Any]]:
    """Its columns with their names, the index first."""
    return [(table.index.name, table.index), *table.items()]


def _fields(values: pd.Series | pd.Index) -> list[str]:
    """Each distinct value is formatted once, and a missing one is empty."""
    codes, distinct = pd.factorize(values)
    if values.dtype.kind == "f":
        texts = [f"{number + 0:.6g}" for number in distinct.tolist()]
    else:
        texts = [str(as_text(value)) for value in distinct.tolist()]
    return np.array([*texts, ""], object)[codes].tolist()


def strongest(table: pd.DataFrame, n: int) -> pd.DataFrame:
    """At most ``n`` rows, in their order: the least ``fdr``, or the first of each ``group``."""
    if len(table) <= n:
        return table
    # A table's groups follow each other, so a row's rank in its group is its place in a run.
    rank = np.arange(len(table))
    fdr = table["fdr"].to_numpy() if "fdr" in table else None
    if "group" in table:
        groups = table["group"].to_numpy()
        rank -= np.maximum.accumulate(rank * np.append(True, groups[1:] != groups[:-1]))
    first = rank if fdr is None else np.nan_to_num(fdr, nan=2)
    near = np.flatnonzero(first <= np.partition(first, n - 1)[n - 1])
    return table.iloc[np.sort(near[np.lexsort((rank[near], first[near]))[:n]])]
