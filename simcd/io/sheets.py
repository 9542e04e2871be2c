"""A sheet with a row for each sample, joined to the cells where there is evidence of a match."""

import re
from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from simcd.errors import InputError, listing, unknown
from simcd.io.tables import Table, clean_names, overlaid, plain_columns
from simcd.io.words import placeholders, spaced

MOST_SAMPLES = 5000
STARTS, SUFFIXES = "the start of the cells' names", "the barcodes' suffixes"
_NAME_PARTS = {STARTS: r"^(.+)[-_:#][^-_:#]+(?:-\d+)?$", SUFFIXES: r"[-_]([^-_]+)$"}
_ROW_NUMBER = "its row numbers"
_UNNAMED = re.compile(r"column_\d+|Unnamed: \d+|index|X|\.\.\.\d+")
_REMEDY = "Name the column with sheet_key='COLUMN', or 'ITS_COLUMN=CELLS_COLUMN' (--sheet-key)."


class _Join(NamedTuple):
    source: str  # what names each cell's sample
    key: str  # the sheet's column
    own: pd.Series  # by cell
    listed: pd.Index  # by row
    rows: dict[str, int]

    def __str__(self) -> str:
        return repr(self.key) if self.key == self.source else f"{self.key!r} with {self.source!r}"


def with_sheet(
    cells: pd.DataFrame,
    sheet: Table,
    chosen: str | None,
    wanted: Collection[str],
    is_needed: np.ndarray,
    notes: list[str],
) -> tuple[pd.DataFrame, str]:
    """The cells' table with the sheet's columns, and what they were joined on.

    ``chosen`` is the user's key. Only the cells that ``is_needed`` must have a row.
    """
    frame = sheet.frame
    if not sheet.from_file and not isinstance(frame.index, pd.RangeIndex):
        frame = frame.reset_index(allow_duplicates=True)
    frame = frame.loc[:, ~frame.columns.duplicated()]
    frame = frame[~frame.astype(str).duplicated()].reset_index(drop=True)
    joins = [
        _Join(source, key, own, listed, rows)
        for source, own in _cell_keys(cells, frame)
        for key, listed in _sheet_keys(frame, source).items()
        if (rows := _matched(own.unique(), listed))
    ]

    def unlisted(join: _Join) -> list[str]:
        known = {*join.rows, *placeholders(join.own, of_samples=True)}
        return [name for name in join.own[is_needed].unique() if name not in known]

    def merit(join: _Join) -> tuple:
        found = len(set(join.rows.values()))
        return found / join.own.nunique() + found / len(join.listed), join.source == join.key, found

    believed = (
        _as_asked(joins, chosen, frame) if chosen else [j for j in joins if _is_evident(j, wanted)]
    )
    if not believed and joins and not unlisted(best := max(joins, key=merit)):
        raise InputError(
            f"{sheet.name} could join {best}, but those may match by chance. {_REMEDY}"
        )
    if not believed:
        raise _no_match(cells, frame, sheet.name)
    best = max(believed, key=merit)
    if missing := unlisted(best):
        raise InputError(
            f"The samples {listing(missing)} have no row in {sheet.name}, "
            f"whose column {best.key!r} has {listing(best.listed)}. "
            "Add their rows, make the names agree, or leave them out."
        )
    rows = best.own.map(best.rows)
    for other in believed:
        is_rival = merit(other)[:2] == merit(best)[:2] and not unlisted(other)
        if is_rival and not other.own.map(other.rows)[is_needed].equals(rows[is_needed]):
            raise InputError(
                f"{sheet.name} could join on {best} or on {other}, which disagree. {_REMEDY}"
            )
    if absent := [name for row, name in enumerate(best.listed) if row not in best.rows.values()]:
        notes.append(f"The samples {listing(absent)} are in {sheet.name}, but have no counts.")
    added = sheet.typed(frame.drop(columns=best.key, errors="ignore"))
    if best.key in frame and best.key != best.source:
        added[best.key] = best.listed  # As text: 1.1 and 1.10 are two samples.
    added = plain_columns(added).reindex(rows.to_numpy()).set_axis(cells.index)
    return overlaid(cells, added, sheet.name, notes), str(best)


def _as_asked(joins: list[_Join], chosen: str, frame: pd.DataFrame) -> list[_Join]:
    key, _, source = (chosen, "", "") if chosen in frame else chosen.partition("=")
    if key not in frame:
        raise unknown("column", key, frame.columns, " in the sheet")
    return [join for join in joins if join.key == key and source in ("", join.source)]


def _is_evident(join: _Join, wanted: Collection[str]) -> bool:
    """Numbers and single letters match by chance, so then the columns' names must speak."""
    if spaced(join.key) == spaced(join.source) or join.key == _ROW_NUMBER:
        return True
    if not all(re.fullmatch(r"[\d.]+|\w", name) for name in join.rows):
        return True
    names_samples = join.source in ("sample", "file", *_NAME_PARTS, *wanted)
    return names_samples and not _UNNAMED.fullmatch(join.key)


def _cell_keys(cells: pd.DataFrame, frame: pd.DataFrame) -> Iterator[tuple[str, pd.Series]]:
    """What may name each cell's sample: a column, the shared columns together, or its name."""
    keys = {}
    for name, values in cells.items():
        codes, distinct = pd.factorize(values, use_na_sentinel=False)
        if len(distinct) <= MOST_SAMPLES:
            keys[name] = pd.Series(clean_names(np.asarray(distinct))[codes])
    yield from keys.items()
    if len(shared := [name for name in frame if name in keys]) > 1:
        yield " + ".join(shared), keys[shared[0]].str.cat([keys[n] for n in shared[1:]], sep=" + ")
    names = cells.index.to_series().reset_index(drop=True).astype(str)
    for source, pattern in _NAME_PARTS.items():
        parts = (
            names.str.replace(r"(?<=[ACGT]{8})-1(?=$)", "", regex=True)
            if source == STARTS
            else names
        )
        parts = parts.str.extract(pattern, expand=False)
        if parts.notna().all() and 1 < parts.nunique() <= min(MOST_SAMPLES, len(parts) / 2):
            yield source, parts


def _sheet_keys(frame: pd.DataFrame, source: str) -> dict[str, pd.Index]:
    """The columns that have another value in each row."""
    keys = {name: clean_names(values) for name, values in frame.items()}
    if source not in keys and set(parts := source.split(" + ")) <= set(keys):
        keys = {
            source: pd.Index(map(" + ".join, zip(*(keys[part] for part in parts), strict=True)))
        }
    if source == SUFFIXES and {"molecule_h5", "sample_outs"} & set(keys):  # Cell Ranger's aggr
        keys = {_ROW_NUMBER: clean_names(frame.index + 1)}
    return {name: values for name, values in keys.items() if values.is_unique}


def _matched(names: np.ndarray, listed: pd.Index) -> dict[str, int]:
    """The row of each name that has one: equal, or with one a whole part of the other.

    So GSM123_D1 finds the row D1, and D1 finds runs/D1/outs, but D1 never finds D10.
    """
    rows = {name: listed.get_loc(name) for name in names if name in listed}
    if len(rows) < len(names) and len(names) * len(listed) <= 250_000:

        def padded(name: str) -> str:
            return " " + " ".join(re.findall(r"[^\W_]+", name.casefold())) + " "

        free = {row: padded(name) for row, name in enumerate(listed) if row not in rows.values()}
        near: dict[str, int] = {}
        for name in (name for name in names if name not in rows):
            own = padded(name)
            # A bare number is a part of too many names to mean anything.
            found = [
                r
                for r, other in free.items()
                if own == other
                or (
                    (short := min(own, other, key=len)) in max(own, other, key=len)
                    and re.search(r"[^\d ]", short)
                )
            ]
            near |= {name: found[0]} if len(found) == 1 else {}
        taken = list(near.values())
        rows |= {name: row for name, row in near.items() if taken.count(row) == 1}
    return rows


def _no_match(cells: pd.DataFrame, frame: pd.DataFrame, name: str) -> InputError:
    for column in frame.columns.intersection(cells.columns):
        values = clean_names(frame[column])
        if values.has_duplicates and 2 * values.nunique() > len(values):
            repeated = listing(values[values.duplicated()].unique())
            return InputError(f"{name} has several rows for {repeated} in {column!r}. Keep one.")
    own = next((c for c in ("sample", *cells.columns) if c in cells), None)
    example = (
        f"whose column {own!r} has {listing(cells[own].unique(), 5)}"
        if own
        else "which have no columns"
    )
    return InputError(
        f"No column of {name} ({listing(frame.columns)}) names the samples of the counts, "
        f"{example}. Give it a column with one sample's name in each row."
    )
