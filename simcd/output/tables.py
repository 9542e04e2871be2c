"""Tables as text, in which a user's name stays text."""

import re
from collections.abc import Collection
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import pandas as pd

from simcd.io.tables import unique_names

# A spreadsheet runs what begins with = or @. After + or -, it takes a call, a link or arithmetic
# to do anything but show the text, so +IFN and -/- stay as they are.
FORMULA = re.compile(r"\s*([=@]|[-+].*([(|!=&*^\"]|\d\s*[-+/]\s*\d))", re.DOTALL)
DIGITS = 4


def as_text(value: Any) -> Any:
    """With an apostrophe in front, if a spreadsheet would run it."""
    return f"'{value}" if isinstance(value, str) and FORMULA.match(value) else value


def write_tsv(table: pd.DataFrame, target: Path | BinaryIO, exact: Collection[str] = ()) -> None:
    """Estimates have four digits. The user's own columns are ``exact``."""
    import polars as pl  # Only this step needs it.

    def converted(name: Any, values: pd.Series | pd.Index) -> pl.Series:
        numbers = values.to_numpy() if values.dtype.kind in "iuf" else None
        if numbers is not None and numbers.dtype.kind == "f":
            known = numbers[~np.isnan(numbers)]
            column = pl.Series(numbers + 0.0, dtype=pl.Float64, nan_to_null=True)
            if np.all((known == np.rint(known)) & (np.abs(known) < 2**63)):
                return column.cast(pl.Int64)
            return column if name in exact else pl.Series(_rounded(numbers), nan_to_null=True)
        if numbers is not None:
            return pl.Series(numbers)
        codes, distinct = pd.factorize(values)
        texts = [as_text(str(value)) or None for value in distinct.tolist()]
        return pl.Series([*texts, None], dtype=pl.String).gather(codes % (len(texts) + 1))

    columns = with_index(table)
    headings = unique_names(pd.Index([str(as_text(name)) for name, _ in columns]))
    frame = pl.DataFrame(
        {h: converted(*column) for h, column in zip(headings, columns, strict=True)}
    )
    frame.write_csv(target, separator="\t")


def _rounded(numbers: np.ndarray) -> np.ndarray:
    """The nearest floats to short decimals, so that they are written short."""
    numbers = numbers.astype(float) + 0.0
    with np.errstate(all="ignore"):
        places = DIGITS - 1 - np.floor(np.log10(np.abs(numbers)))
        scale = 10.0 ** np.clip(np.nan_to_num(places), 0, 300)
        return np.rint(numbers * scale) / scale


def with_index(table: pd.DataFrame) -> list[tuple[Any, Any]]:
    """Its columns with their names, the index first unless it only counts the rows."""
    return [*[(table.index.name, table.index)] * (table.index.name is not None), *table.items()]
