"""HDF5 files: which kind one is, and the readers of 10x and loom."""

import warnings
from functools import partial
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
from scipy import sparse

from simcd.errors import InputError
from simcd.io.formats import annotated
from simcd.io.formats.annotated import Choice, decoded
from simcd.io.matrix import CELLS_BY_GENES, Matrix, side_by_side
from simcd.workers import slices

MAGIC = b"\x89HDF"
_LOOM_GENES = ("Gene", "var_names", "gene_name", "gene_names", "Accession", "gene_id")
_LOOM_CELLS = ("CellID", "obs_names", "cell_names", "cell_id", "barcode", "Barcode")


def read_hdf5(path: Path, choice: Choice, notes: list[str], may_stay: bool) -> Matrix:
    with h5py.File(path, "r") as file:
        if "obs" in file:
            return annotated.read_group(file, choice, notes, may_stay)
        if "row_attrs" in file and "matrix" in file:
            return _read_loom(file, choice)
        if "assays" in file:
            raise InputError(
                f"{path} is an h5Seurat file. In R, run SeuratDisk::Convert(file, dest = 'h5ad')."
            )
        if not (genomes := _genomes(file)):
            kind = (
                "lists molecules, not counts"
                if "umi" in file
                else "holds no counts that SimCD knows"
            )
            raise InputError(f"{path} {kind}. Give filtered_feature_bc_matrix.h5, or an .h5ad.")
    return side_by_side({name: _read_10x(path, name) for name in genomes}, notes)


def lacks_counts(path: Path) -> bool:
    """Whether it is a sound HDF5 file of something else. The reader names a damaged one."""
    try:
        with h5py.File(path, "r") as file:
            return not ({"obs", "row_attrs", "assays"} & set(file) or _genomes(file))
    except OSError:
        return False


def _genomes(file: h5py.File) -> list[str]:
    return [n for n, item in file.items() if isinstance(item, h5py.Group) and "barcodes" in item]


def _read_10x(path: Path, group: str) -> Matrix:
    import scanpy

    with warnings.catch_warnings():  # Duplicate names get their own message later.
        warnings.filterwarnings("ignore", message=".*names are not unique")
        data = scanpy.read_10x_h5(path, genome=None if group == "matrix" else group, gex_only=False)
    return Matrix(data.X, data.obs, data.var, CELLS_BY_GENES)


def _read_loom(file: h5py.File, choice: Choice) -> Matrix:
    """anndata's reader is deprecated and needs loompy, for what is a matrix and two tables."""
    keys = {annotated.X_OPTION: "matrix"}
    keys |= {annotated.layer_option(name): f"layers/{name}" for name in file.get("layers", [])}
    values, others = choice.pick(
        {k: partial(_loom_values, file.filename, v) for k, v in keys.items()}
    )
    cells = _loom_table(file["col_attrs"], _LOOM_CELLS, values.shape[0], "cell")
    genes = _loom_table(file["row_attrs"], _LOOM_GENES, values.shape[1], "gene")
    return Matrix(values, cells, genes, CELLS_BY_GENES, alternatives=others)


def _loom_values(path: str, key: str) -> sparse.csr_matrix:
    with h5py.File(path, "r") as file:
        parts = (file[key][:, cells].T for cells in slices(file[key].shape[1], 1024))
        return sparse.vstack(
            [sparse.csr_matrix(part, dtype=np.float32) for part in parts], format="csr"
        )


def _loom_table(
    group: h5py.Group, name_columns: tuple[str, ...], n: int, kind: str
) -> pd.DataFrame:
    columns = {
        name: decoded(item[()])
        for name, item in group.items()
        if getattr(item, "shape", None) == (n,)
    }
    key = next((name for name in name_columns if name in columns), None)
    return pd.DataFrame(
        columns, index=columns.pop(key) if key else [f"{kind}_{i + 1}" for i in range(n)]
    )
