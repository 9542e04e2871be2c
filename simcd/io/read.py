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

from simcd.blocks import is_dask
from simcd.errors import InputError, listing, unknown
from simcd.io import axes, folders, unpack
from simcd.io.dataset import Dataset, in_subset
from simcd.io.formats import annotated, delimited, hdf5, market, r_objects
from simcd.io.formats.annotated import Choice
from simcd.io.matrix import Matrix, only_genes, side_by_side
from simcd.io.sheets import with_sheet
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
from simcd.io.values import as_counts
from simcd.settings import ORIENTATIONS
from simcd.workers import SERIAL, Workers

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
    workers: Workers = SERIAL,
) -> Dataset:
    """Read and check counts. `simcd.fit` describes the arguments.

    ``wanted`` names the covariates that the fit will ask for, in case they lie among the counts.
    The cells that ``subset`` will leave out need no row in the sheet.
    """
    if orientation is not None and orientation not in ORIENTATIONS:
        raise unknown("orientation", orientation, ORIENTATIONS)
    notes: list[str] = []
    given = {"cell": cells, "gene": genes, "sample": sheet}
    tables = {kind: Table(table, kind, notes) for kind, table in given.items() if table is not None}
    if sheet_key and sheet is None:
        raise InputError("sheet_key names a column of the sheet. Give the sheet too (--sheet).")
    lacking = set(wanted).difference(*(table.frame.columns for table in tables.values()))
    ignored = {existing(t).resolve() for t in given.values() if isinstance(t, str | os.PathLike)}
    with closing(unpack.Scratch()) as scratch:
        reader = _Reader(
            Choice(layer, use_raw), orientation, tables, lacking, ignored, scratch, workers, notes
        )
        try:
            data = reader.dataset(source)
        except InputError as error:
            error.args = (scratch.as_given(str(error)),)
            raise
    if "cell" in tables:
        data = data.take_cells(tables["cell"].covers(data.cells.index, notes))
    cell_frame = _joined(data.cells, tables.get("cell"), notes)
    gene_frame, joined_on = _joined(data.genes, tables.get("gene"), notes), None
    if "sample" in tables:
        known = {name: values for name, values in (subset or {}).items() if name in cell_frame}
        cell_frame, joined_on = with_sheet(
            cell_frame, tables["sample"], sheet_key, wanted, in_subset(cell_frame, known), notes
        )
    if gene_frame.index.has_duplicates:
        repeated = listing(gene_frame.index[gene_frame.index.duplicated()].unique())
        notes.append(f"Duplicate gene names were made unique with -1, -2, ...: {repeated}.")
        gene_frame.index = unique_names(gene_frame.index)
    told = tuple(dict.fromkeys(map(scratch.as_given, notes)))
    return Dataset(data.counts, cell_frame, gene_frame, told, joined_on)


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

    def _study(self, samples: dict[str, list[Path]], depth: int) -> Dataset:
        found = {}
        for name, paths in samples.items():
            try:
                found[name] = self._sample(paths, depth)
            except InputError as error:
                if len(samples) == 1:
                    raise
                raise InputError(f"Sample {name!r}: {error}") from None
        if len(found) == 1:
            return found[name]
        named = {
            n: replace(d, genes=d.genes.set_axis(unique_names(d.genes.index)))
            for n, d in found.items()
        }
        return join_samples(named, self.notes)

    def _sample(self, paths: list[Path], depth: int) -> Dataset:
        if len(paths) == 1:
            return self._from_path(paths[0], depth)
        with naming_damage(paths[0].parents[1]):
            genomes = {path.parent.name: market.read_market(path, self.notes) for path in paths}
        return self._checked(side_by_side(genomes, self.notes))

    def _from_path(self, path: Path, depth: int = 0) -> Dataset:
        with naming_damage(path):
            if path.is_file() and unpack.is_archive(path):
                if depth >= MOST_NESTED_ARCHIVES:
                    raise InputError(f"{path} is archives within archives. Unpack it yourself.")
                path, depth = self.scratch.folder_of(path), depth + 1
                if len(members := list(path.iterdir())) == 1:
                    return self._from_path(members[0], depth)
            if not path.is_dir() or folders.is_zarr(path):
                return self._checked(self._matrix(path))
            samples = folders.find_samples(path, self.ignored, self.notes)
        return self._study(samples, depth)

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

    def _checked(self, matrix: Matrix) -> Dataset:
        if self.choice != Choice() and matrix.alternatives is None:
            raise InputError(
                "Only AnnData, loom and R objects have layers. Leave out layer and use_raw."
            )
        if 0 in matrix.values.shape:
            raise InputError(f"The counts are empty: their shape is {matrix.values.shape}.")
        for table in filter(None, map(self.tables.get, ("cell", "gene"))):
            table.follow_r([matrix.rows.index, matrix.columns.index], self.notes)
        orientation = matrix.orientation or self.orientation
        orientation = orientation or axes.find_orientation(
            matrix, self.tables.get("cell"), self.tables.get("gene")
        )
        values, cells, genes = matrix.values, matrix.rows, matrix.columns
        if orientation == "genes-by-cells":
            values, cells, genes = values.T, genes, cells
        values, genes = only_genes(values, genes, self.notes)
        cells, genes = (table.set_axis(clean_names(table.index)) for table in (cells, genes))
        if cells.index.has_duplicates:
            repeated = listing(cells.index[cells.index.duplicated()].unique())
            raise InputError(
                f"Cell names must be unique, but {repeated} repeat. "
                "Prefix each with its sample, or call adata.obs_names_make_unique()."
            )
        counts = as_counts(
            values, cells.index, genes.index, matrix.alternatives or {}, self.notes, self.workers
        )
        return Dataset(counts, cells, genes)


def _joined(own: pd.DataFrame, table: Table | None, notes: list[str]) -> pd.DataFrame:
    if table is not None:
        own = overlaid(own, table.aligned(own.index), table.name, notes)
    return plain_columns(own)
