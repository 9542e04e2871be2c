"""A sheet with a row for each sample, joined to the cells where there is evidence of a match."""

import os
import re
from collections.abc import Collection, Iterable, Iterator
from contextlib import closing, suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from simcd.errors import InputError, listing, unknown
from simcd.io import folders
from simcd.io.tables import (
    DAMAGE,
    Table,
    any_rows,
    clean_names,
    overlaid,
    plain_columns,
    unique_names,
)
from simcd.io.words import QUANTITY_WORDS, placeholders, spaced

MOST_SAMPLES = 5000
MOST_COLUMNS = 200  # of a sheet
LARGEST_SHEET = 2_000_000  # bytes
STARTS = "the start of the cells' names"
SUFFIXES = "the barcodes' suffixes"
_NAME_PARTS = {STARTS: r"^(.+)[-_:#][^-_:#]+(?:-\d+)?$", SUFFIXES: r"[-_]([^-_]+)$"}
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
    frame = _one_row_a_sample(frame, cells, wanted, sheet.name, notes)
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
    used = sorted(set(best.rows.values()))  # A row without counts must not turn ages into text.
    added = sheet.typed(frame.iloc[used].drop(columns=best.key, errors="ignore"))
    if best.key in frame and best.key != best.source:
        added[best.key] = best.listed[used]  # As text: 1.1 and 1.10 are two samples.
    added = plain_columns(added).reindex(rows.to_numpy()).set_axis(cells.index)
    return overlaid(cells, added, sheet.name, notes), str(best)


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


def is_sheet_of_paths(source: Any) -> bool:
    """Whether what stands for the counts is a sheet with a ``path`` column."""
    if isinstance(source, pd.DataFrame):
        return _path_column(map(str, source.columns[: MOST_COLUMNS + 1])) is not None
    if not isinstance(source, str | os.PathLike):
        return False
    path = Path(source).expanduser()
    if path.suffix.lower() not in (".csv", ".tsv", ".txt", ".xlsx") or not path.is_file():
        return False
    if path.stat().st_size > LARGEST_SHEET:
        return False
    with suppress(InputError, *DAMAGE), closing(any_rows(path, [])) as rows:  # type: ignore[type-var]
        return _path_column(next(rows, (0, []))[1]) is not None
    return False


def _path_column(names: Iterable[str]) -> str | None:
    names = list(names)
    found = [name for name in names if name.strip().lower() == "path"]
    return found[0] if found and len(names) <= MOST_COLUMNS else None


def listed_paths(sheet: Table, source: Any) -> list[Path] | None:
    """The sheet's paths, if they say what to read. They are relative to the sheet.

    Beside a folder of counts they may also be relative to that, or be only names to join on.
    """
    column = _path_column(sheet.frame.columns)
    folder = Path(source).expanduser() if isinstance(source, str | os.PathLike) else None
    if source is not None and not (column and folder and folder.is_dir()):
        return None
    if column is None:
        raise InputError(f"{sheet.name} has no column 'path'. Add it, or name the counts.")
    bases = [Path(sheet.name).expanduser().parent if sheet.from_file else Path(), folder, Path()]
    paths = []
    for text in clean_names(sheet.frame[column]):
        given = Path(text.replace("\\", "/")).expanduser()
        found = [base / given for base in bases if base and text and (base / given).exists()]
        if not found and source is None:
            raise InputError(
                f"The path {text!r} in {sheet.name} does not exist. "
                "Give it from the sheet's folder."
            )
        paths += found[:1]
    if source is not None:
        assert folder is not None
        are_inside = all(path.resolve().is_relative_to(folder.resolve()) for path in paths)
        if len(paths) < len(sheet.frame) or not are_inside:
            return None
        return [folder / path.resolve().relative_to(folder.resolve()) for path in paths]
    return paths


def library_rows(sheet: Table, paths: list[Path]) -> pd.DataFrame:
    """The sheet's other columns, with a ``sample``, and indexed by a name for each row."""
    frame = sheet.frame.drop(columns=_path_column(sheet.frame.columns))
    from_paths = pd.Index(folders.names_of(paths))
    samples = clean_names(frame["sample"]) if "sample" in frame else from_paths
    rows = plain_columns(sheet.typed(frame).assign(sample=samples.to_numpy()))
    names = unique_names(samples)
    if samples.has_duplicates and "library" not in rows:
        rows["library"] = pd.Categorical(names)
    return rows.set_axis(names)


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
    # A measurement, such as an age or a dose, may run 1, 2, 3 as the samples do.
    is_measured = any(map(QUANTITY_WORDS.fullmatch, spaced(join.key).split()))
    return names_samples and not is_measured and not _UNNAMED.fullmatch(join.key)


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
            names.str.replace(r"[.]([ACGT]{8,})", r"_\1", regex=True).str.replace(
                r"(?<=[ACGT]{8})[-.]1$", "", regex=True
            )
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
        taken = list(near.values())
        rows |= {name: row for name, row in near.items() if taken.count(row) == 1}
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
