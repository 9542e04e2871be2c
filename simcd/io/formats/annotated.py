"""AnnData and MuData, in memory or as .h5ad, .h5mu and zarr. Only what a fit needs is read."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import pandas as pd
from scipy import sparse

from simcd.errors import InputError, Remark, listing
from simcd.io.matrix import CELLS_BY_GENES, Matrix
from simcd.io.stored import StoredMatrix
from simcd.io.values import holds_counts

RAW_OPTION = "use_raw=True (--use-raw)"
X_OPTION = "X, by leaving that option out"
_RNA_NAMES = ("rna", "gex", "gene_expression", "gene expression", "expression", "gene")


@dataclass(frozen=True)
class Choice:
    """Which of a container's matrices the user asks for."""

    layer: str | None = None
    use_raw: bool = False

    def pick(self, readers: Mapping[str, Callable[[], Any]]) -> tuple[Any, dict[str, Any]]:
        """The chosen values, and the readers of the others."""
        if self.use_raw and self.layer is not None:
            raise InputError("Give layer or use_raw, not both.")
        name = (
            RAW_OPTION
            if self.use_raw
            else X_OPTION
            if self.layer is None
            else layer_option(self.layer)
        )
        others = {option: read for option, read in readers.items() if option != name}
        if name not in readers:
            lack = (
                "no .raw"
                if self.use_raw
                else "no X"
                if self.layer is None
                else f"no layer {self.layer!r}"
            )
            raise InputError(
                f"The data have {lack}. Choose from: {'; '.join(others) or 'nothing'}."
            )
        return readers[name](), others


def layer_option(name: str) -> str:
    return f"layer={name!r} (--layer {name})"


def from_anndata(adata: Any, choice: Choice, notes: list[str]) -> Matrix:
    if hasattr(adata, "mod"):
        rna = adata.mod[_rna_modality(list(adata.mod), notes)]
        matrix = from_anndata(rna, choice, notes)
        matrix.rows = _with_shared_columns(matrix.rows, adata.obs)
        return matrix
    own = adata.X  # A view or a file is read on each access.
    holders = {X_OPTION: lambda: own} if own is not None else {}
    holders |= {
        layer_option(n): partial(adata.layers.get, n) for n in adata.layers if n is not None
    }
    holders |= {RAW_OPTION: lambda: adata.raw.X} if adata.raw is not None else {}
    values, others = choice.pick(holders)
    element = getattr(values, "group", values)  # of a backed AnnData
    values = StoredMatrix.if_large(element, values.shape) or values
    tables = (adata.obs, (adata.raw if choice.use_raw else adata).var)
    cells, genes = (t.to_memory() if hasattr(t, "to_memory") else t for t in tables)
    if choice.use_raw:
        genes = _with_shared_columns(genes, adata.var)
    maps = {name: partial(adata.obsm.get, name) for name in adata.obsm}
    return Matrix(values, cells, genes, CELLS_BY_GENES, alternatives=others, maps=maps)


def read_zarr(path: Path, choice: Choice, notes: list[str]) -> Matrix:
    import zarr

    return read_group(zarr.open_group(path, mode="r"), choice, notes, may_stay=False)


def read_group(root: Any, choice: Choice, notes: list[str], may_stay: bool) -> Matrix:
    """From an open HDF5 or zarr file. With ``may_stay``, large counts are left in it."""
    if "mod" in root:
        rna = root["mod"][_rna_modality(list(root["mod"]), notes)]
        matrix = read_group(rna, choice, notes, may_stay)
        matrix.rows = _with_shared_columns(matrix.rows, _table(root["obs"]))
        return matrix
    if "obs" not in root or "var" not in root:
        raise InputError("The file has no obs and var, so it is not AnnData. Write it as .h5ad.")
    raw = next((key for key in ("raw/X", "raw.X") if key in root), None)
    keys = {X_OPTION: "X"} if "X" in root else {}
    keys |= {layer_option(name): f"layers/{name}" for name in root.get("layers", [])}
    keys |= {RAW_OPTION: raw} if raw else {}
    cells = _table(root["obs"], root)
    # Later reads open the file again, since the caller closes it.
    source = root.file.filename if isinstance(root, h5py.Group) else root
    readers = {
        option: partial(
            _values,
            source,
            root[key].name if isinstance(source, str) else key,
            len(cells),
            may_stay,
        )
        for option, key in keys.items()
    }
    # SeuratDisk marks no encoding, and puts the counts in .raw if X has scaled or logged values.
    is_seurat = raw and "X" in root and "encoding-type" not in root.attrs and choice == Choice()
    if is_seurat and not holds_counts(readers[X_OPTION]()) and holds_counts(readers[RAW_OPTION]()):
        notes.append(Remark("X does not hold counts, so they were read from .raw."))
        choice = Choice(use_raw=True)
    values, others = choice.pick(readers)
    genes = _table(root[raw[:-1] + "var" if raw and choice.use_raw else "var"], root)
    if values.shape != (len(cells), len(genes)):
        raise InputError(
            f"The counts are {values.shape[0]:,} x {values.shape[1]:,}, but the file names "
            f"{len(cells):,} cells and {len(genes):,} genes. Write it again."
        )
    if choice.use_raw:
        genes = _with_shared_columns(genes, _table(root["var"], root))
    stored = root["obsm"] if "obsm" in root and not hasattr(root["obsm"], "dtype") else {}
    places = {
        name: stored[name].name if isinstance(source, str) else f"obsm/{name}" for name in stored
    }
    maps = {name: partial(_element, source, key) for name, key in places.items()}
    return Matrix(values, cells, genes, CELLS_BY_GENES, alternatives=others, maps=maps)


def _element(source: Any, key: str) -> Any:
    from anndata.io import read_elem

    if isinstance(source, str):
        with h5py.File(source, "r") as file:
            return _element(file, key)
    return source[key][...] if hasattr(source[key], "dtype") else read_elem(source[key])


def _values(source: Any, key: str, n_cells: int, may_stay: bool) -> Any:
    if isinstance(source, str):
        with h5py.File(source, "r") as file:
            return _values(file, key, n_cells, may_stay)
    element = source[key]
    if hasattr(element, "dtype"):
        return (may_stay and StoredMatrix.if_large(element, element.shape)) or element[...]
    shape = tuple(map(int, element.attrs.get("shape", element.attrs.get("h5sparse_shape", ()))))
    if len(shape) != 2:
        raise InputError(f"The matrix {key} does not state its shape. Write the file again.")
    kind = str(element.attrs.get("encoding-type", element.attrs.get("h5sparse_format", "")))
    by_column = "csc" in kind or element["indptr"].shape[0] != n_cells + 1
    if may_stay and not by_column and (stored := StoredMatrix.if_large(element, shape)):
        return stored
    parts = tuple(element[name][...] for name in ("data", "indices", "indptr"))
    matrix = (sparse.csc_array if by_column else sparse.csr_array)(parts, shape)
    matrix.check_format()
    return matrix


def _table(element: Any, root: Any = None) -> pd.DataFrame:
    from anndata.io import read_elem

    with warnings.catch_warnings():  # Old encodings are read rightly; repeated names are ours.
        warnings.simplefilter("ignore")
        if _text(element.attrs.get("encoding-version", "")) == "0.2.0":
            return read_elem(element)
        if hasattr(element, "dtype"):  # A record array, with its categories in uns.
            columns = {name: element[...][name] for name in element.dtype.names}
            index = element.dtype.names[0]
            levels = {name: root.get(f"uns/{name}_categories") for name in columns}
        else:
            columns = {
                n: e[...] if hasattr(e := element[n], "dtype") else read_elem(e)
                for n in element
                if n != "__categories"
            }
            index = _text(element.attrs.get("_index", "_index"))
            levels = {name: element.get(f"__categories/{name}") for name in columns}
    for name, values in columns.items():
        if (categories := levels[name]) is not None:
            codes = np.where(values < 0, -1, values).astype(int)  # R's NA is the least integer.
            columns[name] = pd.Categorical.from_codes(codes, decoded(categories[...]))
        elif isinstance(values, np.ndarray):
            columns[name] = decoded(values)
    names = columns.pop(index)
    return pd.DataFrame(columns, index=names)


def decoded(values: np.ndarray) -> np.ndarray:
    """With HDF5's bytes as text."""
    return np.array(list(map(_text, values)), object) if values.dtype.kind in "SO" else values


def _text(value: Any) -> Any:
    value = value.item() if isinstance(value, np.ndarray) and value.size == 1 else value
    return value.decode(errors="replace") if isinstance(value, bytes) else value


def _rna_modality(names: list[str], notes: list[str]) -> str:
    found = [name for name in names if name.lower() in _RNA_NAMES] or names
    if len(found) != 1:
        raise InputError(
            f"None of the modalities {listing(names)} is named 'rna'. Give mdata[NAME]."
        )
    if len(names) > 1:
        notes.append(Remark(f"Of the modalities {listing(names)}, {found[0]!r} was read."))
    return found[0]


def _with_shared_columns(cells: pd.DataFrame, shared: pd.DataFrame) -> pd.DataFrame:
    """MuData keeps shared columns in a table of its own, and var may have some that raw lacks."""
    if shared.index.has_duplicates:
        return cells
    added = shared.drop(columns=cells.columns, errors="ignore").reindex(cells.index)
    return pd.concat([cells, added], axis=1) if cells.index.is_unique else cells
