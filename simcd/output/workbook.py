"""Tables as a workbook."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from simcd.output.tables import strongest, with_index

SHEET_ROWS = 25_000
GROUPED_SHEET_ROWS = 10_000  # Most rows of a table by group say that nothing differs.


def write_workbook(tables: Mapping[str, pd.DataFrame], path: Path) -> None:
    """A sheet for each table, with its strongest rows if it is longer than anyone would scroll."""
    import xlsxwriter  # Only this step needs it.

    cuts = []
    with xlsxwriter.Workbook(path, {"in_memory": True}) as book:
        bold = book.add_format({"bold": True})
        text = book.add_format({"num_format": "@"})  # so that an edit makes no date of SEPT2
        for name, whole in tables.items():
            table = strongest(whole, GROUPED_SHEET_ROWS if "group" in whole else SHEET_ROWS)
            if len(table) < len(whole):
                cuts.append(f"The strongest {len(table):,} of {len(whole):,} rows in {name}.tsv")
            sheet = book.add_worksheet(name)
            for column, (heading, values) in enumerate(with_index(table)):
                sheet.write_string(0, column, str(heading), bold)
                _write_column(sheet, column, values, text)
            sheet.freeze_panes(1, 1)
            sheet.autofilter(0, 0, len(table), table.shape[1])
            sheet.set_column(0, 0, 18, text)
        if cuts:
            book.add_worksheet("shortened").write_column(0, 0, cuts)


def _write_column(sheet: Any, column: int, values: pd.Series | pd.Index, text: Any) -> None:
    is_number = values.dtype.kind in "iuf"
    is_present = np.isfinite(values) if is_number else pd.notna(values)
    rows = np.flatnonzero(is_present) + 1
    for row, value in zip(rows.tolist(), values[np.asarray(is_present)].tolist(), strict=True):
        if is_number:
            sheet.write_number(row, column, value)
        elif isinstance(value, bool):
            sheet.write_boolean(row, column, value)
        else:
            sheet.write_string(row, column, str(value), text)
