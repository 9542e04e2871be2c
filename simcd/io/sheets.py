"""A sheet whose rows say which paths to read."""

import os
from collections.abc import Iterable
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

import pandas as pd

from simcd.errors import InputError
from simcd.io import find
from simcd.io.tables import DAMAGE, Table, any_rows, clean_names, plain_columns, unique_names

MOST_COLUMNS = 200  # of a sheet
LARGEST_SHEET = 2_000_000  # bytes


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
    from_paths = pd.Index(find.names_of(paths))
    samples = clean_names(frame["sample"]) if "sample" in frame else from_paths
    rows = plain_columns(sheet.typed(frame).assign(sample=samples.to_numpy()))
    names = unique_names(samples)
    if samples.has_duplicates and "library" not in rows:
        rows["library"] = pd.Categorical(names)
    return rows.set_axis(names)
