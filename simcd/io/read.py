"""The one way in: find the samples, read each, and join them and their tables."""

import os
from collections.abc import Collection, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from simcd.compute.workers import SERIAL, Workers
from simcd.errors import InputError, Remark, as_notice, listing, unknown
from simcd.io import account, join, sheets, unpack
from simcd.io.account import Entry
from simcd.io.dataset import Dataset, in_subset
from simcd.io.find import Sample, as_samples, find
from simcd.io.formats.annotated import Choice
from simcd.io.own_map import own_map
from simcd.io.reader import Options, Part, read_object, read_sample
from simcd.io.samples import join_samples
from simcd.io.tables import Table, TableSource, existing, overlaid, plain_columns, unique_names
from simcd.settings import ORIENTATIONS


def read(
    source: Any,
    *,
    cells: TableSource | None = None,
    genes: TableSource | None = None,
    sheet: TableSource | None = None,
    sheet_key: str | None = None,
    layer: str | None = None,
    use_raw: bool = False,
    orientation: str | None = None,
    wanted: Collection[str] = (),
    subset: Mapping[str, object] | None = None,
    embedding: Any = None,
    labels: Any = None,
    workers: Workers = SERIAL,
) -> Dataset:
    """Read and check counts. `simcd.fit` describes the arguments.

    ``wanted`` names the covariates that the fit will ask for, in case they lie among the counts.
    The cells that ``subset`` will leave out need no row in the sheet.
    """
    if orientation is not None and orientation not in ORIENTATIONS:
        raise unknown("orientation", orientation, ORIENTATIONS)
    if sheet is None and sheets.is_sheet_of_paths(source):
        source, sheet = None, source
    if sheet_key and sheet is None:
        raise InputError("sheet_key names a column of the sheet. Give the sheet too (--sheet).")
    notes: list[str] = []
    given = {"cell": cells, "gene": genes, "sample": sheet}
    tables = {k: Table(t, k, notes).headed_like(wanted) for k, t in given.items() if t is not None}
    files = [existing(table) for table in given.values() if isinstance(table, str | os.PathLike)]
    lacking = set(wanted).difference(*(table.frame.columns for table in tables.values()))
    choice = Choice(layer, use_raw)
    options = Options(choice, orientation, tables.get("cell"), tables.get("gene"), lacking, workers)
    listed = sheets.listed_paths(tables["sample"], source) if "sample" in tables else None
    paths = [] if listed else _paths_in(source)

    with closing(unpack.Scratch()) as scratch:
        ignored = {file.resolve() for file in files}
        try:
            if listed:
                part = _of_sheet(
                    tables.pop("sample"), listed, source, options, ignored, scratch, wanted
                )
            elif paths:
                named = as_samples(paths) if paths[1:] else [Sample("", (paths[0],))]
                part = _of_paths(named, options, ignored, scratch)
            else:
                part = read_object(source, options)
            data = part.data
            if embedding is not None:
                data = replace(
                    data, embedding=own_map(embedding, part.maps, data.cells.index, notes)
                )
        except InputError as error:
            error.args = (scratch.as_given(str(error)),)
            raise
    if labels is not None and not isinstance(labels, str):
        data = replace(data, labels=_by_cell(labels, data.cells.index))
    data = _with_tables(data, tables, sheet_key, wanted, subset or {}, notes)

    places = [*files, *paths, *(listed or []), *_paths_in(source), *_paths_in(embedding)]

    def told(text: str) -> str:
        return account.without_folders(scratch.as_given(text), places)

    entries = (*(Entry(str(file), "table") for file in files), *data.entries)
    return replace(
        data,
        notes=tuple(dict.fromkeys(as_notice(n, told(n)) for n in (*data.notes, *notes))),
        entries=tuple(Entry(*map(told, entry)) for entry in entries),
        table_files=tuple(ignored),
    )


def _paths_in(source: Any) -> list[Path]:
    listed = source if isinstance(source, Sequence) and not isinstance(source, str) else [source]
    are_paths = all(isinstance(item, str | os.PathLike) for item in listed)
    return [Path(path).expanduser() for path in listed] if are_paths else []


def _of_paths(
    named: list[Sample],
    options: Options,
    ignored: Collection[Path],
    scratch: unpack.Scratch,
    *,
    are_stated: bool = False,
    within: Sequence[Path] = (),
) -> Part:
    """``are_stated`` if a sheet has said what the samples are, ``within`` some folders."""
    for sample in named:
        existing(sample.paths[0])
    found = find(named, ignored, scratch)
    if are_stated and (
        inner := [s.name for s in found.samples if s.name not in {n.name for n in named}]
    ):
        raise InputError(
            f"A path in the sheet holds the samples {listing(inner)}. Name one's file."
        )
    parts = {}
    for sample in found.samples:
        try:
            parts[sample.name] = read_sample(sample, options, scratch)
        except InputError as error:
            if len(found.samples) == 1:
                raise
            raise InputError(f"Sample {sample.name!r}: {error}") from None

    notes = [*found.notes, *(note for part in parts.values() for note in part.data.notes)]
    used = found.archives | {file: name for name, part in parts.items() for file in part.files}
    entries = [Entry(str(file), "file", name) for file, name in used.items()]
    for folder in dict.fromkeys([*found.folders, *within]):
        entries += account.of_folder(folder, used, ignored, notes)
    first, *others = parts.values()
    data = join_samples({n: p.data for n, p in parts.items()}, notes) if others else first.data
    data = replace(data, notes=(), entries=(*entries, *data.entries)).noting(*notes)
    return Part(data, {} if others else first.maps)


def _of_sheet(
    sheet: Table,
    paths: list[Path],
    folder: Any,
    options: Options,
    ignored: Collection[Path],
    scratch: unpack.Scratch,
    wanted: Collection[str],
) -> Part:
    """Each row's path is one library."""
    rows = sheets.library_rows(sheet, paths)
    named = [Sample(name, (path,)) for name, path in zip(rows.index, paths, strict=True)]
    part = _of_paths(named, options, ignored, scratch, are_stated=True, within=_paths_in(folder))
    cells = part.data.cells
    libraries = np.repeat(rows.index[0], len(cells))
    for column in part.data.sample_columns:
        libraries, cells = np.asarray(cells[column]), cells.drop(columns=column)
    notes: list[str] = []
    cells = overlaid(
        cells,
        rows.loc[libraries].set_axis(cells.index),
        sheet.name,
        notes,
        set(wanted) - {"sample"},
    )
    return part._replace(
        data=replace(part.data, cells=cells, sample_columns=("sample",)).noting(*notes)
    )


def _with_tables(
    data: Dataset,
    tables: Mapping[str, Table],
    sheet_key: str | None,
    wanted: Collection[str],
    subset: Mapping[str, object],
    notes: list[str],
) -> Dataset:
    cells, genes = data.cells, data.genes
    if table := tables.get("cell"):
        table = table.spelt_like([cells.index], notes)
        data = data.take_cells(table.covers(cells.index, notes))
        cells = overlaid(
            data.cells, table.aligned(data.cells.index, notes), table.name, notes, wanted
        )
    if table := tables.get("gene"):
        table = table.spelt_like([genes.index], notes)
        genes = overlaid(genes, table.aligned(genes.index, notes), table.name, notes)
    if genes.index.has_duplicates:
        repeated = listing(genes.index[genes.index.duplicated()].unique())
        notes.append(Remark(f"Duplicate gene names were made unique with -1, -2, ...: {repeated}."))
        genes = genes.set_axis(unique_names(genes.index))
    data = replace(data, cells=plain_columns(cells), genes=plain_columns(genes))
    if table := tables.get("sample"):
        known = {name: values for name, values in subset.items() if name in data.cells}
        return join.with_sheet(data, table, sheet_key, wanted, in_subset(data.cells, known), notes)
    return data


def _by_cell(labels: Any, cells: pd.Index) -> pd.Series:
    if isinstance(labels, pd.Series) and not isinstance(labels.index, pd.RangeIndex):
        return labels
    if np.shape(labels) != (len(cells),):
        raise InputError(
            f"labels is a column's name, or one label for each of {len(cells):,} cells."
        )
    return pd.Series(np.asarray(labels), cells)
