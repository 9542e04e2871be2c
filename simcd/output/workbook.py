"""Tables as a workbook. XlsxWriter makes the sheets, whose rows are then put in far quicker."""

import io
import re
from collections.abc import Mapping
from html import escape
from pathlib import Path
from zipfile import ZIP_DEFLATED, ZipFile

import numpy as np
import pandas as pd

from simcd.output.rows import Column, encoded
from simcd.output.tables import strongest, with_index
from simcd.workers import SERIAL

SHEET_ROWS = 25_000
GROUPED_SHEET_ROWS = 10_000  # Most rows of a table by group say that nothing differs.
LONGEST_TEXT = 32_767
_UNWRITABLE = re.compile(r"[\x00-\x08\x0b-\x1f\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")


def write_workbook(tables: Mapping[str, pd.DataFrame], path: Path) -> None:
    """A sheet for each table, with its strongest rows if it is longer than anyone would scroll."""
    import xlsxwriter

    sheets, cuts, empty = {}, [], io.BytesIO()
    with xlsxwriter.Workbook(empty, {"in_memory": True}) as book:
        bold, text = book.add_format({"bold": True}), book.add_format({"num_format": "@"})
        for number, (name, whole) in enumerate(tables.items(), 1):
            table = strongest(whole, GROUPED_SHEET_ROWS if "group" in whole else SHEET_ROWS)
            if len(table) < len(whole):
                cuts.append(f"The strongest {len(table):,} of {len(whole):,} rows in {name}.tsv")
            sheet, sheets[f"xl/worksheets/sheet{number}.xml"] = book.add_worksheet(name), table
            for column, (heading, _) in enumerate(with_index(table)):
                sheet.write_string(0, column, str(heading), bold)
            sheet.freeze_panes(1, 1)
            sheet.autofilter(0, 0, len(table), table.shape[1])
            sheet.set_column(0, 0, 18, text)
        if cuts:
            book.add_worksheet("shortened").write_column(0, 0, cuts)

    with ZipFile(empty) as source, ZipFile(path, "w", ZIP_DEFLATED, compresslevel=1) as target:
        for name in source.namelist():
            with target.open(name, "w") as member:
                if (table := sheets.get(name)) is None:
                    member.write(source.read(name))
                    continue
                head, close, tail = source.read(name).partition(b"</sheetData>")
                last_row = str(len(table) + 1).encode()
                member.write(
                    re.sub(rb'(?<=<dimension ref=")(A1:[A-Z]+)1', rb"\g<1>" + last_row, head)
                )
                for piece in encoded(_columns(table, text.xf_index), SERIAL, ""):
                    member.write(piece.data)
                member.write(close + tail)


def _columns(table: pd.DataFrame, text_style: int) -> list[Column]:
    def cell(value: object) -> str:
        if isinstance(value, bool):
            return f'<c t="b"><v>{value:d}</v></c>'
        if isinstance(value, int):
            return f"<c><v>{value}</v></c>"
        text = _UNWRITABLE.sub(lambda m: f"_x{ord(m[0]):04X}_", escape(str(value)[:LONGEST_TEXT]))
        return f'<c s="{text_style}" t="inlineStr"><is><t xml:space="preserve">{text}</t></is></c>'

    columns = [Column(np.arange(2.0, len(table) + 2), ['<row r="', '">', ""])]
    for _, values in with_index(table):
        if values.dtype.kind == "f":
            numbers = np.where(np.isfinite(values), values, np.nan)
            columns.append(Column(numbers, ["<c><v>", "</v></c>", "<c/>"]))
        else:
            codes, distinct = pd.factorize(values)
            columns.append(Column(codes + 1, ["<c/>", *map(cell, distinct.tolist())]))
    return [*columns, Column(np.zeros(len(table), int), ["</row>"])]
