"""HDF5 files: which kind one is, and the readers of 10x and loom."""

import html
from functools import partial
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
from scipy import sparse

from simcd.compute.workers import slices
from simcd.errors import InputError
from simcd.io.formats import annotated
from simcd.io.formats.annotated import Choice, decoded
from simcd.io.matrix import CELLS_BY_GENES, Matrix, side_by_side

MAGIC = b"\x89HDF"
_LOOM_GENES = ("Gene", "var_names", "gene_name", "gene_names", "Accession", "gene_id", "rownames")
_LOOM_CELLS = ("CellID", "obs_names", "cell_names", "cell_id", "barcode", "Barcode", "colnames")
_10X_COLUMNS = {
    "id": "gene_ids",
    "genes": "gene_ids",
    "name": "symbols",
    "gene_names": "symbols",
    "feature_type": "feature_types",
}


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
        return side_by_side({name: _read_10x(file[name]) for name in genomes}, notes)


def lacks_counts(path: Path) -> bool:
    """Whether it is a sound HDF5 file of something else. The reader names a damaged one."""
    try:
        with h5py.File(path, "r") as file:
            return not ({"obs", "row_attrs", "assays"} & set(file) or _genomes(file))
    except OSError:
        return False


def _genomes(file: h5py.File) -> list[str]:
    return [n for n, item in file.items() if isinstance(item, h5py.Group) and "barcodes" in item]


def _read_10x(group: h5py.Group) -> Matrix:
    """Genes are named by symbol, and keep their other names as columns, as in scanpy."""
    n_genes, n_cells = map(int, group["shape"][()])
    parts = tuple(group[name][()] for name in ("data", "indices", "indptr"))
    counts = sparse.csr_array(parts, (n_cells, n_genes))
    counts.check_format()
    listed = group.get("features", group)  # Before Cell Ranger 3, the lists lie beside the counts.
    columns = {
        _10X_COLUMNS.get(name, name): decoded(item[()])
        for name, item in listed.items()
        if getattr(item, "shape", None) == (n_genes,) and (listed != group or name in _10X_COLUMNS)
    }
    names = columns.pop("symbols") if "symbols" in columns else columns.pop("gene_ids")
    cells = pd.DataFrame(index=decoded(group["barcodes"][()]))
    return Matrix(counts, cells, pd.DataFrame(columns, names), CELLS_BY_GENES)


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


def _loom_values(path: str, key: str) -> sparse.csr_array:
    with h5py.File(path, "r") as file:
        parts = (file[key][:, cells].T for cells in slices(file[key].shape[1], 1024))
        return sparse.vstack(
            [sparse.csr_array(part, dtype=np.float32) for part in parts], format="csr"
        )


def _loom_table(
    group: h5py.Group, name_columns: tuple[str, ...], n: int, kind: str
) -> pd.DataFrame:
    columns = {
        name: _unescaped(decoded(item[()]))
        for name, item in group.items()
        if getattr(item, "shape", None) == (n,)
    }
    key = next((name for name in name_columns if name in columns), None)
    return pd.DataFrame(
        columns, index=columns.pop(key) if key else [f"{kind}_{i + 1}" for i in range(n)]
    )


def _unescaped(values: np.ndarray) -> np.ndarray:
    """Loom writes what is not ASCII as XML's references, such as &#946; for a beta."""
    if values.dtype != object:
        return values
    return np.array([html.unescape(v) if "&#" in str(v) else v for v in values], object)
