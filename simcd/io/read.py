"""The one way in: any source of counts and tables becomes a checked `Dataset`."""

import lzma
import os
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from simcd.errors import InputError, listing, unknown
from simcd.io import matrices, text
from simcd.io.dataset import Dataset
from simcd.io.matrices import Matrix, names_only
from simcd.io.tables import Table, TableSource, clean_names, existing, plain_columns
from simcd.io.values import as_counts
from simcd.settings import ORIENTATIONS

_BARCODE = re.compile(r"[ACGT]{12}")
_GENE = re.compile(r"^ENS[A-Z]*G\d{6}|^(?i:actb|gapdh|malat1|b2m|rp[ls]\d+|mt-\w+)$")


def read(
    source: Any,
    *,
    cells: TableSource | None = None,
    genes: TableSource | None = None,
    layer: str | None = None,
    use_raw: bool = False,
    orientation: str | None = None,
) -> Dataset:
    """Read and check counts. `simcd.fit` describes the arguments."""
    if orientation is not None and orientation not in ORIENTATIONS:
        raise unknown("orientation", orientation, ORIENTATIONS)
    notes: list[str] = []
    with _naming_damage(cells):
        cell_table = None if cells is None else Table(cells, "cell", notes)
    with _naming_damage(genes):
        gene_table = None if genes is None else Table(genes, "gene", notes)
    if isinstance(source, np.ndarray) or sparse.issparse(source):
        matrix = _from_array(source, cell_table, gene_table, orientation)
    else:
        with _naming_damage(source):
            matrix = _find_matrix(source, layer, use_raw, notes)
    if (layer is not None or use_raw) and not matrix.alternatives:
        raise InputError("Only AnnData has layers and .raw. Leave out layer and use_raw.")
    if 0 in matrix.values.shape:
        raise InputError(f"The counts are empty: their shape is {matrix.values.shape}.")

    orientation = matrix.orientation or orientation or _orientation(matrix, cell_table, gene_table)
    values, own_cells, own_genes = matrix.values, matrix.rows, matrix.columns
    if orientation == "genes-by-cells":
        values, own_cells, own_genes = values.T, own_genes, own_cells
    cell_names, gene_names = clean_names(own_cells.index), clean_names(own_genes.index)
    if cell_names.has_duplicates:
        repeated = listing(cell_names[cell_names.duplicated()].unique())
        raise InputError(
            f"Cell names must be unique, but {repeated} repeat. "
            "Prefix each with its sample, or call adata.obs_names_make_unique()."
        )
    cell_frame = _joined(own_cells.set_axis(cell_names), cell_table)
    gene_frame = _joined(own_genes.set_axis(gene_names), gene_table)
    if gene_names.has_duplicates:
        repeated = listing(gene_names[gene_names.duplicated()].unique())
        notes.append(f"Duplicate gene names were made unique with -1, -2, ...: {repeated}.")
        gene_frame.index = unique_names(gene_names)
    counts = as_counts(values, cell_frame.index, gene_frame.index, matrix.alternatives)
    return Dataset(counts, cell_frame, gene_frame, tuple(notes))


def unique_names(names: pd.Index) -> pd.Index:
    """As anndata does it, without its warning about names that end in a number."""
    taken, seen, unique = set(names), set(), []
    for name in names:
        candidate, number = name, 0
        while candidate in seen or (number and candidate in taken):
            number += 1
            candidate = f"{name}-{number}"
        seen.add(candidate)
        unique.append(candidate)
    return pd.Index(unique, dtype=object)


@contextmanager
def _naming_damage(source: object) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (
        OSError,
        EOFError,
        KeyError,
        ValueError,
        zlib.error,
        lzma.LZMAError,
        zipfile.BadZipFile,
    ) as error:
        if not isinstance(source, str | os.PathLike):
            raise
        raise InputError(
            f"Cannot read {source}: {error}. If it is cut short or damaged, get it again."
        ) from error


def _find_matrix(source: Any, layer: str | None, use_raw: bool, notes: list[str]) -> Matrix:
    if isinstance(source, pd.DataFrame):
        return _from_frame(source)
    if hasattr(source, "obs") and hasattr(source, "layers"):
        return matrices.from_anndata(source, layer, use_raw)
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            f"Cannot read a {type(source).__name__}. Give AnnData, a DataFrame, an array or a path."
        )
    path = existing(source)
    if path.is_dir():
        return matrices.read_matrix_market(matrices.find_matrix_market(path), notes)
    if path.suffix.lower() in (".xlsx", ".xlsm"):
        return matrices.read_delimited(path, notes)
    with text.open_bytes(path) as file:
        start = file.read(64)
    if start.startswith(b"\x89HDF"):
        return matrices.read_hdf5(path, layer, use_raw, notes)
    if path.suffix.lower() in (".h5", ".h5ad"):
        raise InputError(f"{path} is not an HDF5 file. If it is a damaged download, get it again.")
    if ".mtx" in path.suffixes or b"%%MatrixMarket" in start:
        return matrices.read_matrix_market(path, notes)
    return matrices.read_delimited(path, notes)


def _from_frame(frame: pd.DataFrame) -> Matrix:
    words = [name for name, dtype in frame.dtypes.items() if dtype.kind not in "biuf"]
    if words:
        raise InputError(
            f"The columns {listing(words)} are not numbers. Put names in the index (set_index), "
            "and covariates in a table of their own."
        )
    if len(frame.columns) and all(isinstance(dtype, pd.SparseDtype) for dtype in frame.dtypes):
        values = frame.sparse.to_coo()
    else:
        values = frame.to_numpy(dtype=float, na_value=np.nan)
    corner = str(frame.index.name or "")
    return Matrix(values, names_only(frame.index), names_only(frame.columns), corner=corner)


def _from_array(
    values: Any, cells: Table | None, genes: Table | None, orientation: str | None
) -> Matrix:
    """An array has no names to join on, so it takes them from the tables, row for row."""
    if values.ndim != 2:
        raise InputError(f"The counts have the shape {values.shape}. Give a matrix.")
    if orientation == "genes-by-cells":
        values = values.T
    axes = []
    for table, length, kind in zip((cells, genes), values.shape, ("cell", "gene"), strict=True):
        if table is None:
            axes.append(names_only([f"{kind}_{i + 1}" for i in range(length)]))
        elif len(table.frame) == length:
            axes.append(
                names_only(table.frame.iloc[:, 0] if table.from_file else table.frame.index)
            )
        else:
            raise InputError(
                f"The array has {length:,} {kind}s and {table.name} {len(table.frame):,}. Arrays "
                "are read as cells by genes; for the reverse give orientation='genes-by-cells'."
            )
    return Matrix(values, axes[0], axes[1], "cells-by-genes")


def _orientation(matrix: Matrix, cells: Table | None, genes: Table | None) -> str:
    """From the tables' names if there are tables, else from names that give themselves away."""
    axes = (matrix.rows.index, matrix.columns.index)
    for table, sign in ((cells, 1), (genes, -1)):
        if table is not None:
            in_rows, in_columns = (table.best_key(names)[0] for names in axes)
            if in_rows == in_columns == 0:
                raise InputError(
                    f"No name in {table.name} matches the counts, whose rows begin "
                    f"{listing(axes[0][:3])} and columns {listing(axes[1][:3])}. "
                    f"Tables join by name: give it a column of {table.kind} names."
                )
            if min(in_rows, in_columns) == 0:
                return "cells-by-genes" if sign * (in_rows - in_columns) > 0 else "genes-by-cells"

    def has(pattern: re.Pattern[str], axis: int) -> bool:
        return any(map(pattern.search, axes[axis]))

    corner = matrix.corner.lower()
    cells_first = has(_BARCODE, 0) or has(_GENE, 1) or corner.startswith(("cell", "barcode"))
    genes_first = has(_BARCODE, 1) or has(_GENE, 0) or corner.startswith(("gene", "symbol"))
    if cells_first == genes_first:
        raise InputError(
            f"The names do not show whether the rows ({listing(axes[0][:3])}) are genes or cells. "
            "Give orientation='genes-by-cells' or 'cells-by-genes' (--orientation)."
        )
    return "cells-by-genes" if cells_first else "genes-by-cells"


def _joined(own: pd.DataFrame, table: Table | None) -> pd.DataFrame:
    if table is not None:
        added = table.aligned(own.index)
        own = pd.concat([own.drop(columns=added.columns, errors="ignore"), added], axis=1)
    return plain_columns(own)
