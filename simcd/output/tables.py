"""Tables as text and as a workbook. In both, a user's name stays text."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

# A spreadsheet runs what begins with = or @. After + or -, it takes a call, a link or arithmetic
# to do anything but show the text, so +IFN and -/- stay as they are.
_FORMULA = re.compile(r"\s*([=@]|[-+].*([(|!=&*^\"]|\d\s*[-+/]\s*\d))", re.DOTALL)
SHEET_ROWS = 25_000
GROUPED_SHEET_ROWS = 10_000  # Most rows of a table by group say that nothing differs.
LONGEST_TEXT = 32_767


def as_text(value: Any) -> Any:
    """With an apostrophe in front, if a spreadsheet would run it."""
    return f"'{value}" if isinstance(value, str) and _FORMULA.match(value) else value


def write_tsv(table: pd.DataFrame, target: Any) -> None:
    table = table.reset_index()
    columns = {}
    for name, values in table.items():
        if values.dtype.kind == "f":  # Twice as quick as pandas' own formatting.
            texts = [f"{number:.6g}" for number in values.tolist()]
            columns[as_text(name)] = np.where(values.isna(), "", np.array(texts, object))
        else:
            codes, distinct = pd.factorize(values)
            columns[as_text(name)] = np.array([*map(as_text, distinct), ""], object)[codes]
    pd.DataFrame(columns, dtype=object).to_csv(target, sep="\t", index=False)


def write_workbook(tables: Mapping[str, pd.DataFrame], path: Any) -> None:
    """A sheet for each table, with its strongest rows if it is longer than anyone would scroll."""
    import xlsxwriter

    with xlsxwriter.Workbook(str(path), {"constant_memory": True}) as book:
        bold, text = book.add_format({"bold": True}), book.add_format({"num_format": "@"})
        cuts = []
        for name, whole in tables.items():
            table = strongest(
                whole, GROUPED_SHEET_ROWS if "group" in whole else SHEET_ROWS
            ).reset_index()
            if len(table) < len(whole):
                cuts.append(f"The strongest {len(table):,} of {len(whole):,} rows in {name}.tsv")
            sheet = book.add_worksheet(name)
            for column, heading in enumerate(table):
                sheet.write_string(0, column, str(heading), bold)
            for row, values in enumerate(table.itertuples(index=False), 1):
                for column, value in enumerate(values):
                    if isinstance(value, str):
                        sheet.write_string(row, column, value[:LONGEST_TEXT], text)
                    elif isinstance(value, bool):
                        sheet.write_boolean(row, column, value)
                    elif value is not None and abs(value) < np.inf:
                        sheet.write_number(row, column, float(f"{value:.6g}"))
            sheet.freeze_panes(1, 1)
            sheet.autofilter(0, 0, len(table), table.shape[1] - 1)
            sheet.set_column(0, 0, 18)
        if cuts:
            book.add_worksheet("shortened").write_column(0, 0, cuts)


def strongest(table: pd.DataFrame, n: int) -> pd.DataFrame:
    """At most ``n`` rows, in their order: the least ``fdr``, or the first of each ``group``."""
    if len(table) <= n:
        return table
    rank = (
        table.groupby("group", sort=False).cumcount() if "group" in table else np.arange(len(table))
    )
    order = np.lexsort((rank, table.get("fdr", rank)))
    return table.iloc[np.sort(order[:n])]
