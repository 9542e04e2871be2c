"""A sheet with a row for each sample, joined to the cells on whichever column matches."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from simcd.errors import InputError, listing
from simcd.io.tables import Table, clean_names, plain_columns

MOST_SAMPLES = 5000
_NAME_PARTS = {
    "the start of the cells' names": r"^(.+)[-_:#][^-_:#]+(?:-\d+)?$",
    "the barcodes' suffixes": r"[-_]([^-_]+)$",
}


def with_sheet(cells: pd.DataFrame, sheet: Table, notes: list[str]) -> pd.DataFrame:
    frame = sheet.frame
    if not sheet.from_file and not isinstance(frame.index, pd.RangeIndex):
        frame = frame.reset_index(allow_duplicates=True)
    frame = frame.loc[:, ~frame.columns.duplicated()]
    frame = frame[~frame.astype(str).duplicated()].reset_index(drop=True)
    matches = [
        (_matched(own.unique(), listed), source, key, own, listed)
        for source, own in _cell_keys(cells, frame)
        for key, listed in _sheet_keys(frame, source).items()
    ]

    def merit(match: tuple) -> tuple:
        rows, source, key, own, listed = match
        found = len(set(rows.values()))
        return found / own.nunique() + found / max(len(listed), 1), source == key, found

    if not matches or not (best := max(matches, key=merit))[0]:
        raise _no_match(cells, frame, sheet.name)
    rows, source, key, own, listed = best
    if unlisted := [name for name in own.unique() if name not in rows]:
        raise InputError(
            f"The samples {listing(unlisted)} have no row in {sheet.name}, whose column {key!r} "
            f"has {listing(listed)}. Add their rows, make the names agree, or leave them out."
        )
    if absent := [name for row, name in enumerate(listed) if row not in set(rows.values())]:
        notes.append(f"The samples {listing(absent)} are in {sheet.name}, but have no counts.")
    added = sheet.typed(frame.drop(columns=key, errors="ignore"))
    if key in frame and key != source:
        added[key] = listed  # As text: 1.1 and 1.10 are two samples.
    added = plain_columns(added).iloc[own.map(rows).to_numpy(int)].set_axis(cells.index)
    return pd.concat([cells.drop(columns=added.columns, errors="ignore"), added], axis=1)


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
            if "start" in source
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
