"""Cell and gene tables, and joining them to the counts by name."""

import os
import unicodedata
from collections.abc import Iterator
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd

from simcd.errors import InputError, listing
from simcd.io import text
from simcd.io.dataset import as_label, as_labels
from simcd.io.numbers import NumberReader, has_decimal_comma, is_number

TableSource: TypeAlias = str | os.PathLike[str] | pd.DataFrame


def clean_names(names: object) -> pd.Index:
    """Names as trimmed text in one Unicode form, so that equal-looking names match."""
    cleaned = [unicodedata.normalize("NFC", as_label(name)).strip() for name in pd.Index(names)]
    return pd.Index(cleaned, dtype=object)


def existing(path: str | os.PathLike[str]) -> Path:
    found = Path(path).expanduser()
    if not found.exists():
        raise InputError(f"{found} does not exist. Check the path; it is read from {Path.cwd()}.")
    return found


class Table:
    """A table whose column of names is not yet known."""

    def __init__(self, source: TableSource, kind: str, notes: list[str]) -> None:
        self.kind = kind
        self.from_file = not isinstance(source, pd.DataFrame)
        if isinstance(source, pd.DataFrame):
            self.frame, self.name = source.rename(columns=str), f"the {kind} table"
        elif isinstance(source, str | os.PathLike):
            self.frame, self.name = read_text_table(existing(source), notes), str(source)
        else:
            raise InputError(f"{kind}s is a {type(source).__name__}. Give a DataFrame or a path.")
        repeated = self.frame.columns[self.frame.columns.duplicated()]
        if len(repeated):
            raise InputError(f"{self.name} repeats the columns {listing(repeated)}. Rename them.")

    def best_key(self, names: pd.Index) -> tuple[float, str | None]:
        """The share of ``names`` found in the best column, and that column (None: the index)."""
        keys: list[str | None] = [] if self.from_file else [None]
        keys += [key for key, values in self.frame.items() if values.dtype.kind != "f"]
        shares = [float(names.isin(self.names(key)).mean()) for key in keys]
        return max(shares), keys[int(np.argmax(shares))]

    def names(self, key: str | None) -> pd.Index:
        return clean_names(self.frame.index if key is None else self.frame[key])

    def aligned(self, names: pd.Index) -> pd.DataFrame:
        """The rows for ``names``, in their order."""
        _, key = self.best_key(names)
        own = self.names(key)
        missing = names[~names.isin(own)]
        if len(missing):
            raise InputError(
                f"{len(missing):,} of the {len(names):,} {self.kind}s in the counts have no row in "
                f"{self.name}: {listing(missing, 5)}. Its names look like {listing(own[:3])}. "
                f"Tables join by name: add those rows, or make the names agree."
            )
        frame = self.frame.set_axis(own)[own.isin(names)]
        frame = frame if key is None else frame.drop(columns=key)
        repeated = frame.index[frame.index.duplicated()].unique()
        if len(repeated) and frame.index.equals(names) and self.kind == "gene":
            return self._typed(frame)  # Repeated symbols, in the counts' own order.
        if len(repeated):
            raise InputError(
                f"{self.name} has several rows for the {self.kind}s {listing(repeated)}. Keep one."
            )
        return self._typed(frame.loc[names])

    def _typed(self, frame: pd.DataFrame) -> pd.DataFrame:
        return with_types(frame, self.name) if self.from_file else frame


def read_text_table(path: Path, notes: list[str]) -> pd.DataFrame:
    """A CSV, TSV or xlsx file, with every value as text."""
    if path.suffix.lower() == ".xls":
        raise InputError(f"{path} is in Excel's old format. Save it as .xlsx or CSV.")
    header, body = text.header_and_body(any_rows(path, notes), path)
    columns = [name or f"column_{i + 1}" for i, name in enumerate(clean_names(header))]
    return pd.DataFrame([fields for _, fields in body], columns=columns, dtype=object)


def any_rows(path: Path, notes: list[str]) -> Iterator[text.Row]:
    is_workbook = path.suffix.lower() in (".xlsx", ".xlsm")
    return _sheet_rows(path, notes) if is_workbook else text.read_rows(path, notes)


def _sheet_rows(path: Path, notes: list[str]) -> Iterator[text.Row]:
    from openpyxl import load_workbook

    sheets = [s for s in load_workbook(path, data_only=True) if s.sheet_state == "visible"]
    sheet = max(sheets, key=lambda candidate: candidate.max_row)
    if len(sheets) > 1:
        notes.append(f"{path.name} has several sheets. The longest, {sheet.title!r}, was read.")
    rows = sheet.iter_rows(min_col=sheet.min_column, values_only=True)
    for line, values in enumerate(rows, 1):
        fields = ["" if value is None else as_label(value).strip() for value in values]
        if any(fields):
            yield line, fields


def with_types(frame: pd.DataFrame, source: str) -> pd.DataFrame:
    """Turn the text columns that hold numbers into numbers."""
    # Beside decimal commas, 1.200 may well be twelve hundred.
    marks = ".," if any(map(has_decimal_comma, pd.unique(frame.to_numpy().ravel()))) else ","
    return frame.apply(_typed_column, source=source, marks=marks) if frame.size else frame


def _typed_column(values: pd.Series, source: str, marks: str) -> pd.Series:
    present = values[~values.isin(text.MISSING)]
    if not all(map(is_number, present.unique())):
        return pd.Series(clean_names(values), index=values.index).where(~values.isin(text.MISSING))
    reader = NumberReader(doubtful_marks=marks)
    numbers = reader.read(values.tolist(), f"column {values.name!r} of {source}")
    try:
        reader.check()
    except InputError:  # Left as text: it is an error only if the design uses the column.
        return values.where(~values.isin(text.MISSING))
    return pd.Series(numbers, index=values.index)


def plain_columns(table: pd.DataFrame) -> pd.DataFrame:
    """A copy in which each column is float64, or categorical with text for categories."""
    columns = {}
    for name, values in table.items():
        if isinstance(values.dtype, pd.CategoricalDtype):
            order = [as_label(category) for category in values.cat.categories]
        elif values.infer_objects().dtype.kind in "iuf":
            columns[str(name)] = values.to_numpy(dtype=float, na_value=np.nan)
            continue
        else:
            order = sorted(as_labels(values).dropna().unique())
        columns[str(name)] = pd.Categorical(as_labels(values), list(dict.fromkeys(order)))
    return pd.DataFrame(columns, index=table.index)
