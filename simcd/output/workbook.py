"""The rows that people read, as a workbook."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from simcd.output.tables import with_index
from simcd.settings import FDR

SHEET_ROWS = 3000
LEAST_ROWS = 25  # of each group, called or not
# The text files have these too.
DETAILS = ["sd", "z", "prob_de", "z_vs_others", "reference", "replicates", "kl", "ess", "rhat"]


def write_workbook(
    tables: Mapping[str, pd.DataFrame], path: Path, *, is_whole: bool = False
) -> None:
    """A sheet for each table. A long one keeps each group's first rows, and then its calls."""
    import xlsxwriter  # Only this step needs it.

    cuts = []
    with xlsxwriter.Workbook(path, {"in_memory": True}) as book:
        bold = book.add_format({"bold": True})
        text = book.add_format({"num_format": "@"})  # so that an edit makes no date of SEPT2
        for name, whole in tables.items():
            table = whole if is_whole else first_rows(whole).drop(columns=DETAILS, errors="ignore")
            if len(table) < len(whole):
                cuts.append(
                    f"{name} has the first {len(table):,} of the {len(whole):,} rows in {name}.tsv"
                )
            sheet = book.add_worksheet(name)
            for column, (heading, values) in enumerate(with_index(table)):
                sheet.write_string(0, column, str(heading), bold)
                _write_column(sheet, column, values, text)
            sheet.freeze_panes(1, 1)
            sheet.autofilter(0, 0, len(table), table.shape[1])
            sheet.set_column(0, 0, 18, text)
        if cuts:
            book.add_worksheet("shortened").write_column(0, 0, cuts)


def first_rows(table: pd.DataFrame) -> pd.DataFrame:
    """In their order, which is that of interest within each group."""
    if len(table) <= LEAST_ROWS * 40:
        return table
    keys = [key for key in ("contrast", "group") if key in table]
    ranks = table.groupby(keys, sort=False).cumcount().to_numpy() if keys else np.arange(len(table))
    is_read = ranks < LEAST_ROWS * (1 if "group" in table else 20)
    if "fdr" in table:
        is_read |= table["fdr"].to_numpy() <= FDR
    rows = np.flatnonzero(is_read)
    return table.iloc[np.sort(rows[np.argsort(ranks[rows], kind="stable")[:SHEET_ROWS]])]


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
