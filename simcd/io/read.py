"""The one way in: any source of counts and tables becomes a checked `Dataset`."""

import os
import re
from collections.abc import Collection, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from simcd.compute.blocks import is_dask
from simcd.compute.workers import SERIAL, Workers
from simcd.errors import InputError, listing, unknown
from simcd.io import account, axes, checks, folders, sheets, unpack
from simcd.io.account import Entry
from simcd.io.dataset import Dataset, in_subset
from simcd.io.formats import annotated, delimited, hdf5, market, r_objects
from simcd.io.formats.annotated import Choice
from simcd.io.matrix import Matrix, side_by_side
from simcd.io.own_map import own_map
from simcd.io.studies import join_samples
from simcd.io.tables import (
    Table,
    TableSource,
    clean_names,
    existing,
    naming_damage,
    overlaid,
    plain_columns,
    unique_names,
)
from simcd.io.values import as_counts, to_counts
from simcd.settings import ORIENTATIONS

MOST_NESTED_ARCHIVES = 3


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
    notes: list[str] = []
    if sheet is None and sheets.is_sheet_of_paths(source):
        source, sheet = None, source
    given = {"cell": cells, "gene": genes, "sample": sheet}
    tables = {kind: Table(table, kind, notes) for kind, table in given.items() if table is not None}
    if sheet_key and sheet is None:
        raise InputError("sheet_key names a column of the sheet. Give the sheet too (--sheet).")
    lacking = set(wanted).difference(*(table.frame.columns for table in tables.values()))
    files = [existing(table) for table in given.values() if isinstance(table, str | os.PathLike)]
    listed = sheets.listed_paths(tables["sample"], source) if "sample" in tables else None
    with closing(unpack.Scratch()) as scratch:
        choice = Choice(layer, use_raw)
        ignored = {file.resolve() for file in files}
        reader = _Reader(choice, orientation, tables, lacking, ignored, scratch, workers, notes)
        try:
            if listed:
                data = reader.of_sheet(tables.pop("sample"), listed, source)
            else:
                data = reader.dataset(source)
            if embedding is not None:
                places = own_map(embedding, reader.maps, data.cells.index, notes)
                data = replace(data, embedding=places)
        except InputError as error:
            error.args = (scratch.as_given(str(error)),)
            raise
    if labels is not None and not isinstance(labels, str):
        data = replace(data, labels=_by_cell(labels, data.cells.index))
    if "cell" in tables:
        data = data.take_cells(tables["cell"].covers(data.cells.index, notes))
    cell_frame = _joined(data.cells, tables.get("cell"), notes)
    gene_frame = _joined(data.genes, tables.get("gene"), notes)
    joined_on = None
    if "sample" in tables:
        known = {name: values for name, values in (subset or {}).items() if name in cell_frame}
        cell_frame, joined_on = sheets.with_sheet(
            cell_frame, tables["sample"], sheet_key, wanted, in_subset(cell_frame, known), notes
        )
    if gene_frame.index.has_duplicates:
        repeated = listing(gene_frame.index[gene_frame.index.duplicated()].unique())
        notes.append(f"Duplicate gene names were made unique with -1, -2, ...: {repeated}.")
        gene_frame.index = unique_names(gene_frame.index)
    told = tuple(dict.fromkeys(map(scratch.as_given, notes)))
    entries = [Entry(str(file), "table") for file in files]
    entries += [Entry(*map(scratch.as_given, entry)) for entry in (*reader.entries, *data.entries)]
    return replace(
        data,
        cells=cell_frame,
        genes=gene_frame,
        notes=told,
        joined_on=joined_on,
        entries=tuple(entries),
    )


def sample_paths(sources: Sequence[Path], ignored: Collection[Path]) -> dict[str, list[Path]]:
    """By sample, the files that would be read. Nothing is opened."""
    paths = [existing(source) for source in sources]
    if len(paths) == 1 and paths[0].is_dir() and not folders.is_zarr(paths[0]):
        return folders.find_samples(paths[0], {path.resolve() for path in ignored}, [])
    if not paths:
        raise InputError("Name the folder or the files of counts to write a sheet of.")
    return {name: [path] for name, path in zip(folders.names_of(paths), paths, strict=True)}


def _by_cell(labels: Any, cells: pd.Index) -> pd.Series:
    if isinstance(labels, pd.Series) and not isinstance(labels.index, pd.RangeIndex):
        return labels
    if np.shape(labels) != (len(cells),):
        raise InputError(
            f"labels is a column's name, or one label for each of {len(cells):,} cells."
        )
    return pd.Series(np.asarray(labels), cells)


@dataclass
class _Reader:
    choice: Choice
    orientation: str | None
    tables: dict[str, Table]
    wanted: Collection[str]
    ignored: Collection[Path]
    scratch: unpack.Scratch
    workers: Workers
    notes: list[str] = field(default_factory=list)
    entries: list[Entry] = field(default_factory=list)
    maps: dict[str, Any] = field(default_factory=dict)  # of the one matrix, if there is but one
    _used: dict[Path, str] = field(default_factory=dict)  # each file's sample
    _sample_name: str = ""
    _is_stated: bool = False  # A sheet has said what the samples are.

    def of_sheet(self, sheet: Table, paths: list[Path], folder: Any) -> Dataset:
        """Each row's path is one library, so nothing about the samples is guessed."""
        rows = sheets.library_rows(sheet, paths)
        data = self._study(
            {name: [path] for name, path in zip(rows.index, paths, strict=True)}, 0, True
        )
        if folder is not None:
            self.entries += account.of_folder(
                existing(folder), self._used, self.ignored, self.notes
            )
        libraries = (
            data.cells[data.cells.columns[-1]]
            if len(rows) > 1
            else rows.index.repeat(len(data.cells))
        )
        cells = data.cells.iloc[:, :-1] if len(rows) > 1 else data.cells
        added = rows.loc[np.asarray(libraries)].set_axis(cells.index)
        return replace(data, cells=overlaid(cells, added, sheet.name, self.notes))

    def dataset(self, source: Any) -> Dataset:
        if isinstance(source, str | os.PathLike):
            return self._from_path(existing(source))
        if isinstance(source, np.ndarray) or sparse.issparse(source) or is_dask(source):
            tables = self.tables.get("cell"), self.tables.get("gene")
            return self._checked(axes.from_array(source, *tables, self.orientation))
        if isinstance(source, pd.DataFrame):
            return self._checked(delimited.from_frame(source, self.wanted, self.notes))
        if hasattr(source, "obs") and hasattr(source, "var"):
            return self._checked(annotated.from_anndata(source, self.choice, self.notes))
        if (
            isinstance(source, Sequence)
            and source
            and all(isinstance(p, str | os.PathLike) for p in source)
        ):
            paths = [existing(path) for path in source]
            return self._study(
                {n: [p] for n, p in zip(folders.names_of(paths), paths, strict=True)}, 0
            )
        raise InputError(
            f"Cannot read this {type(source).__name__}. Give AnnData, a DataFrame, an array, "
            "a path or a list of paths."
        )

    def _study(
        self, samples: dict[str, list[Path]], depth: int, are_stated: bool = False
    ) -> Dataset:
        found = {}
        outer_name = self._sample_name
        for name, paths in samples.items():
            if not are_stated and outer_name and len(samples) > 1 and self._is_stated:
                raise InputError(f"Its path holds the samples {listing(samples)}. Name one's file.")
            self._sample_name = outer_name if outer_name and len(samples) == 1 else name
            self._is_stated |= are_stated
            try:
                found[name] = self._sample(paths, depth)
            except InputError as error:
                if len(samples) == 1:
                    raise
                raise InputError(f"Sample {name!r}: {error}") from None
        self._sample_name = outer_name
        if len(found) == 1:
            return found[name]
        named = {
            n: replace(d, genes=d.genes.set_axis(unique_names(d.genes.index)))
            for n, d in found.items()
        }
        self.maps = {}
        return join_samples(named, self.notes)

    def _sample(self, paths: list[Path], depth: int) -> Dataset:
        if len(paths) == 1:
            return self._from_path(paths[0], depth)
        with naming_damage(paths[0].parents[1]):
            genomes = {path.parent.name: market.read_market(path, self.notes) for path in paths}
        return self._checked(side_by_side(genomes, self.notes), paths)

    def _from_path(self, path: Path, depth: int = 0) -> Dataset:
        with naming_damage(path):
            if path.is_file() and unpack.is_archive(path):
                if depth >= MOST_NESTED_ARCHIVES:
                    raise InputError(f"{path} is archives within archives. Unpack it yourself.")
                self._use([path])
                path = self.scratch.folder_of(path)
                depth = depth + 1
                if len(members := list(path.iterdir())) == 1:
                    return self._from_path(members[0], depth)
            if not path.is_dir() or folders.is_zarr(path):
                return self._checked(self._matrix(path), [path])
            samples = folders.find_samples(path, self.ignored, self.notes)
        data = self._study(samples, depth)
        self.entries += account.of_folder(path, self._used, self.ignored, self.notes)
        return data

    def _use(self, paths: Sequence[Path]) -> None:
        self._used |= dict.fromkeys(paths, self._sample_name)
        self.entries += [Entry(str(path), "file", self._sample_name) for path in paths]

    def _matrix(self, path: Path) -> Matrix:
        if path.is_dir():
            return annotated.read_zarr(path, self.choice, self.notes)
        if path.suffix.lower() in (".xlsx", ".xlsm"):
            return delimited.read_delimited(path, self.wanted, self.notes)
        start = unpack.first_bytes(path)
        if start.startswith((hdf5.MAGIC, b"MuData")):
            plain = self.scratch.plain_file(path)
            return hdf5.read_hdf5(
                plain, self.choice, self.notes, may_stay=not self.scratch.holds(plain)
            )
        if r_objects.MAGIC.match(start) or r_objects.ENDING.search(path.name):
            return r_objects.read_r(path, self.choice, self.notes)
        if re.search(r"(?i)\.(h5|h5ad|h5mu|loom)\b", path.name):
            raise InputError(
                f"{path} is not an HDF5 file. If it is a damaged download, get it again."
            )
        if re.search(r"(?i)\.(tar|tgz|zip)\b", path.name) and not re.search(
            r"\.(csv|tsv|txt)", path.name
        ):
            raise InputError(f"{path} is not a whole archive. Get the file again.")
        if (
            ".mtx" in path.suffixes
            or b"%%MatrixMarket" in start[:64]
            or path.name == market.ALEVIN_BINARY
        ):
            return market.read_market(path, self.notes)
        return delimited.read_delimited(path, self.wanted, self.notes)

    def _checked(self, matrix: Matrix, paths: Sequence[Path] = ()) -> Dataset:
        """Every reader's result passes through here."""
        self._use([*paths, *matrix.companions])
        self.maps = matrix.maps
        if names := matrix.unread_columns:
            reason = "it is not one plain value for each row"
            self.entries += [Entry(name, "column", self._sample_name, reason) for name in names]
        if self.choice != Choice() and matrix.alternatives is None:
            raise InputError(
                "Only AnnData, loom and R objects have layers. Leave out layer and use_raw."
            )
        if 0 in matrix.values.shape:
            raise InputError(f"The counts are empty: their shape is {matrix.values.shape}.")
        for table in filter(None, map(self.tables.get, ("cell", "gene"))):
            table.follow_versions([matrix.rows.index, matrix.columns.index])
            table.follow_r([matrix.rows.index, matrix.columns.index], self.notes)
        orientation = matrix.orientation or self.orientation
        orientation = orientation or axes.find_orientation(
            matrix, self.tables.get("cell"), self.tables.get("gene")
        )
        values = matrix.values
        cells = matrix.rows
        genes = matrix.columns
        if orientation == "genes-by-cells":
            values, cells, genes = values.T, genes, cells
        cells, genes = (table.set_axis(clean_names(table.index)) for table in (cells, genes))
        checks.check_names(cells.index, genes.index)
        data = checks.only_genes(Dataset(to_counts(values), cells, genes), self.notes)
        alternatives = matrix.alternatives or {}
        axes_names = data.cells.index, data.genes.index
        return replace(
            data, counts=as_counts(data.counts, *axes_names, alternatives, self.notes, self.workers)
        )


def _joined(own: pd.DataFrame, table: Table | None, notes: list[str]) -> pd.DataFrame:
    if table is not None:
        own = overlaid(own, table.aligned(own.index, notes), table.name, notes)
    return plain_columns(own)
