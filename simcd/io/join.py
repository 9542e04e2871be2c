"""The last step of reading: a sheet with a row for each sample, joined to the cells on one key."""

import os
import re
from collections import defaultdict
from collections.abc import Collection, Iterator
from dataclasses import replace
from pathlib import PurePosixPath, PureWindowsPath
from typing import NamedTuple

import numpy as np
import pandas as pd

from simcd.errors import InputError, Remark, listing, unknown
from simcd.io.dataset import Dataset
from simcd.io.tables import Table, clean_names, overlaid, plain_columns
from simcd.io.words import INDIVIDUAL, QUANTITY_WORDS, placeholders, spaced

MOST_SAMPLES = 5000
STARTS = "the start of the cells' names"
SUFFIXES = "the barcodes' suffixes"
_NAME_PARTS = {
    STARTS: r"^(.+)[-_:#][^-_:#]+(?:-\d+)?$",
    SUFFIXES: r"[-_]([^-_]+)$",
    # A plate's cells may be named by donor, plate and well, in any order.
    "the first part of the cells' names": r"^([^-_:#.]+)[-_:#.][^-_:#.]+[-_:#.][^-_:#.]+",
    "the second part of the cells' names": r"^[^-_:#.]+[-_:#.]([^-_:#.]+)[-_:#.][^-_:#.]+",
}
_LIBRARY = re.compile(r"\b(library|lib|suffix|gem|aggr|lane|channel|barcode)")
_SAMPLE_LIKE = re.compile(rf"\b(sample|library|ident|id|batch)|\b{INDIVIDUAL.pattern}")
_ROW_NUMBER = "its row numbers"
_UNNAMED = re.compile(r"column_\d+|Unnamed: \d+|index|X|\.\.\.\d+")
_WORD = r"[^\W_]+(?:\+|-(?![^\W_]))?"  # A sign at its end tells CD45+ from CD45-.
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
    data: Dataset,
    sheet: Table,
    chosen: str | None,
    wanted: Collection[str],
    is_needed: np.ndarray,
    notes: list[str],
) -> Dataset:
    """``chosen`` is the user's key. Only the cells that ``is_needed`` must have a row."""
    cells = data.cells
    frame = sheet.frame
    if not sheet.from_file and not isinstance(frame.index, pd.RangeIndex):
        frame = frame.reset_index(allow_duplicates=True)
    frame = frame.loc[:, ~frame.columns.duplicated()]
    frame = frame[~frame.astype(str).duplicated()].reset_index(drop=True)
    frame = _one_row_a_sample(frame, cells, wanted, sheet.name, notes)
    names_samples = {"sample", "file", *data.sample_columns, *wanted}
    joins = _joins(cells, frame, names_samples, is_asked=bool(chosen))

    def unlisted(join: _Join) -> list[str]:
        known = {*join.rows, *placeholders(join.own, of_samples=True)}
        return [name for name in join.own[is_needed].unique() if name not in known]

    def merit(join: _Join) -> tuple:
        found = len(set(join.rows.values()))
        return found / join.own.nunique() + found / len(join.listed), join.source == join.key, found

    believed = (
        _as_asked(joins, chosen, frame)
        if chosen
        else [j for j in joins if _is_evident(j, names_samples)]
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
    used = sorted(set(best.rows.values()))  # A row without counts must not turn ages into text.
    added = sheet.typed(frame.iloc[used].drop(columns=best.key, errors="ignore"))
    if best.key in frame and best.key != best.source:
        added[best.key] = best.listed[used]  # As text: 1.1 and 1.10 are two samples.
    added = plain_columns(added).reindex(rows.to_numpy()).set_axis(cells.index)
    added = added.apply(_without_folders) if added.size else added
    cells = overlaid(cells, added, sheet.name, notes, wanted)
    named = [name for name in (best.key, best.source) if name in cells]
    columns = tuple(dict.fromkeys([*named, *data.sample_columns]))
    data = replace(data, cells=cells, joined_on=str(best), sample_columns=columns)
    if (is_unsorted := (rows.isna() & is_needed).to_numpy()).any():
        words = listing(best.own[is_unsorted].unique())
        notes.append(
            Remark(f"Left out {is_unsorted.sum():,} cells whose {best.source!r} is {words}.")
        )
    return data.take_cells(~is_unsorted)


def _without_folders(values: pd.Series) -> pd.Series:
    """A sheet may list where its files are. What leads to all of them may name its user."""
    if values.dtype != "category" or not len(paths := list(values.cat.categories)):
        return values
    if not all(PurePosixPath(p).is_absolute() or PureWindowsPath(p).is_absolute() for p in paths):
        return values
    shared = re.sub(r"[^/\\]*$", "", os.path.commonprefix(paths))  # noqa: RUF071
    return values.cat.rename_categories([path.removeprefix(shared) for path in paths])


def _joins(
    cells: pd.DataFrame, frame: pd.DataFrame, names_samples: Collection[str], *, is_asked: bool
) -> list[_Join]:
    """The pairs of keys that match. An index of the sheet's words keeps the time linear.

    Numbers and letters are in many columns by chance, so they are tried only where a name speaks.
    """
    keys = {name: own for name in frame if (own := clean_names(frame[name])).is_unique}
    by_word = defaultdict(set)
    for key, listed in keys.items():
        for word in _telling_words(listed):
            by_word[word].add(key)
    by_name = {spaced(key): key for key in keys}
    like_samples = [k for k in keys if _SAMPLE_LIKE.search(spaced(k)) or k in names_samples]

    joins = []
    for source, own in _cell_keys(cells, frame):
        names = own.unique()
        tried = {by_name.get(spaced(source))}.union(
            *(by_word.get(w, ()) for w in _telling_words(names))
        )
        if (
            is_asked
            or source in names_samples
            or source not in cells
            or _SAMPLE_LIKE.search(spaced(source))
        ):
            tried |= set(keys)
        candidates = {
            key: listed for key, listed in keys.items() if key in tried or key in like_samples
        }
        for key, listed in (_whole_row_keys(frame, source) or candidates).items():
            if rows := _matched(names, listed):
                joins.append(_Join(source, key, own, listed, rows))
    return joins


def _telling_words(names: Collection[str]) -> set[str]:
    words = {word for name in names for word in re.findall(_WORD, name.casefold())}
    return {word for word in words if not _is_trivial(word)} | {
        n for n in names if not _is_trivial(n)
    }


def _is_trivial(name: str) -> bool:
    return bool(re.fullmatch(r"[-+]?[\d.]+(e[-+]?\d+)?|\w", name))


def _one_row_a_sample(
    frame: pd.DataFrame, cells: pd.DataFrame, wanted: Collection[str], name: str, notes: list[str]
) -> pd.DataFrame:
    """A sheet may have a row for each lane. The columns that differ between those are left out."""
    shared = [key for key in frame if key in cells]
    if not shared or not frame.duplicated(shared).any():
        return frame
    varies = frame.groupby(shared, dropna=False, observed=True).nunique().max() > 1
    of_rows = list(varies.index[varies])
    names_cells = any(
        clean_names(frame[key]).isin(cells[own].astype(str)).any()
        for key in of_rows
        for own in cells
    )
    is_per_lane = all(re.search(r"(?i)fastq|lane|read|bam|flow", key) for key in of_rows)
    if names_cells or not is_per_lane or set(of_rows) & set(wanted):
        return frame
    notes.append(f"{name} has several rows for a sample. They differ only in {listing(of_rows)}.")
    return frame.drop(columns=of_rows).drop_duplicates().reset_index(drop=True)


def _as_asked(joins: list[_Join], chosen: str, frame: pd.DataFrame) -> list[_Join]:
    key, _, source = (chosen, "", "") if chosen in frame else chosen.partition("=")
    if key not in frame:
        raise unknown("column", key, frame.columns, " in the sheet")
    return [join for join in joins if join.key == key and source in ("", join.source)]


def _is_evident(join: _Join, names_samples: Collection[str]) -> bool:
    """Numbers and single letters match by chance, so then the columns' names must speak."""
    if spaced(join.key) == spaced(join.source) or join.key == _ROW_NUMBER:
        return True
    if not all(map(_is_trivial, join.rows)):
        return True
    # A barcode's suffix counts the libraries, which an animal's number need not.
    counts_rows = list(join.listed) == [str(row + 1) for row in range(len(join.listed))]
    if join.source == SUFFIXES and not (counts_rows or _LIBRARY.search(spaced(join.key))):
        return False
    is_sample = join.source in (*names_samples, *_NAME_PARTS)
    # A measurement, such as an age or a dose, may run 1, 2, 3 as the samples do.
    is_measured = any(map(QUANTITY_WORDS.fullmatch, spaced(join.key).split()))
    return is_sample and not is_measured and not _UNNAMED.fullmatch(join.key)


def _cell_keys(cells: pd.DataFrame, frame: pd.DataFrame) -> Iterator[tuple[str, pd.Series]]:
    """What may name each cell's sample: a column, the shared columns together, or its name."""
    keys = {}
    for name, values in cells.items():
        codes, distinct = pd.factorize(values, use_na_sentinel=False)
        is_measure = values.dtype.kind == "f" and name not in frame and (distinct % 1 > 0).any()
        if len(distinct) <= MOST_SAMPLES and not is_measure:
            keys[name] = pd.Series(clean_names(np.asarray(distinct))[codes])
    yield from keys.items()
    if len(shared := [name for name in frame if name in keys]) > 1:
        yield " + ".join(shared), keys[shared[0]].str.cat([keys[n] for n in shared[1:]], sep=" + ")
    names = cells.index.to_series().reset_index(drop=True).astype(str)
    if len(cells) == len(frame):  # A plate's sheet may have a row for each cell.
        yield "the cells' names", names
    for source, pattern in _NAME_PARTS.items():
        parts = (
            names.str.replace(r"[.]([ACGT]{8,})", r"_\1", regex=True).str.replace(
                r"(?<=[ACGT]{8})[-.]1$", "", regex=True
            )
            if source == STARTS
            else names
        )
        parts = parts.str.extract(pattern, expand=False)
        if parts.notna().all() and 1 < parts.nunique() <= min(MOST_SAMPLES, len(parts) / 2):
            yield source, parts


def _whole_row_keys(frame: pd.DataFrame, source: str) -> dict[str, pd.Index]:
    """A key that is no single column: several together, or the rows' order."""
    if source == SUFFIXES and {"molecule_h5", "sample_outs"} & set(frame):  # Cell Ranger's aggr
        return {_ROW_NUMBER: clean_names(frame.index + 1)}
    if source in frame or not set(parts := source.split(" + ")) <= set(frame):
        return {}
    listed = pd.Index(map(" + ".join, zip(*(clean_names(frame[p]) for p in parts), strict=True)))
    return {source: listed} if listed.is_unique else {}


def _matched(names: np.ndarray, listed: pd.Index) -> dict[str, int]:
    """The row of each name that has one: equal, or with one a whole part of the other.

    So GSM123_D1 finds the row D1, and D1 finds runs/D1/outs, but D1 never finds D10.
    """
    rows = {name: listed.get_loc(name) for name in names if name in listed}
    if len(rows) < len(names) and len(names) * len(listed) <= 250_000:

        def padded(name: str) -> str:
            return " " + " ".join(re.findall(_WORD, name.casefold())) + " "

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
        # A donor in two pools has two names, each of which holds the row's.
        taken = list(near.values())
        rows |= {n: r for n, r in near.items() if taken.count(r) == 1 or free[r] in padded(n)}
    return rows


def _no_match(cells: pd.DataFrame, frame: pd.DataFrame, name: str) -> InputError:
    for column in frame.columns.intersection(cells.columns):
        values = clean_names(frame[column])
        if values.has_duplicates and values.nunique() > 2:
            repeated = listing(values[values.duplicated()].unique())
            return InputError(
                f"{name} has several rows for {repeated} in {column!r}. "
                "Keep one, or give each its own path in a column 'path'."
            )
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
