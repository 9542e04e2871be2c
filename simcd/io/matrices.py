"""One reader for each format of counts."""

import io
import re
import warnings
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.io import mmread

from simcd.errors import InputError, listing
from simcd.io import text
from simcd.io.numbers import NumberReader
from simcd.io.tables import any_rows, clean_names

_GENE_EXPRESSION = r"(?i)gene\sexpression"
_TOTAL = re.compile(r"(?i)\b(totals?|sums?)\b")


@dataclass
class Matrix:
    """Values as found, not yet checked. The tables' indexes name the rows and columns."""

    values: Any
    rows: pd.DataFrame
    columns: pd.DataFrame
    orientation: str | None = None  # where the format fixes it
    corner: str = ""  # the header of the row names
    alternatives: dict[str, Any] = field(default_factory=dict)  # by the option that selects them


def names_only(names: object) -> pd.DataFrame:
    return pd.DataFrame(index=clean_names(names))


def from_anndata(adata: Any, layer: str | None, use_raw: bool) -> Matrix:
    options = {f"layer={name!r} (--layer {name})": adata.layers[name] for name in adata.layers}
    if adata.raw is not None:
        options["use_raw=True (--use-raw)"] = adata.raw.X
    if layer is not None or use_raw:
        options["X, by leaving that option out"] = adata.X
    if use_raw and layer is not None:
        raise InputError("Give layer or use_raw, not both.")
    if use_raw and adata.raw is None:
        raise InputError(f"The data have no .raw. Their layers are: {listing(adata.layers)}.")
    if layer is not None and layer not in adata.layers:
        raise InputError(f"There is no layer {layer!r}. Choose from: {'; '.join(options)}.")
    source = adata.raw if use_raw else adata
    values = source.X if layer is None else adata.layers[layer]
    if values is None:
        raise InputError(f"The data have no X. Choose from: {'; '.join(options) or 'nothing'}.")
    return Matrix(values, adata.obs, source.var, "cells-by-genes", alternatives=options)


def read_hdf5(path: Path, layer: str | None, use_raw: bool, notes: list[str]) -> Matrix:
    import anndata
    import h5py

    with h5py.File(path, "r") as file:
        is_anndata = "obs" in file
        is_10x = any(isinstance(item, h5py.Group) and "barcodes" in item for item in file.values())
    if not is_anndata and not is_10x:
        raise InputError(f"{path} is HDF5, but neither .h5ad nor 10x counts. Convert it to .h5ad.")
    with warnings.catch_warnings():  # Duplicate names get their own message later.
        warnings.filterwarnings("ignore", message=".*names are not unique")
        if is_anndata:
            return from_anndata(anndata.read_h5ad(path), layer, use_raw)
        import scanpy

        adata = scanpy.read_10x_h5(path, gex_only=False)
    return _only_genes(from_anndata(adata, layer, use_raw), notes)


def read_delimited(path: Path, notes: list[str]) -> Matrix:
    """Row by row, so that the dense table is never in memory."""
    header, body = text.header_and_body(any_rows(path, notes), path)
    reader = NumberReader(doubtful_marks=".,")
    names, indices, values = [], [], []
    for line, (name, *fields) in body:
        try:
            numbers = reader.read(fields, f"{path}, line {line}")
        except ValueError as error:
            where = header[1 + fields.index(str(error))]
            raise InputError(
                f"{path}, line {line}, column {where!r}: {str(error)!r} is not a number. Keep one "
                "column of names and one header row, and plain counts everywhere else."
            ) from None
        if not name:
            raise InputError(f"{path}, line {line}, has no name. Name that row, or remove it.")
        names.append(name)
        indices.append(np.flatnonzero(numbers).astype(np.int32))
        values.append(numbers[indices[-1]])
    reader.check()
    if len(header) < 2 or not names or not all(header[1:]):
        raise InputError(
            f"{path} is not a table of counts. It needs a name above every column, "
            "separated by commas, semicolons or tabs, and a name at the start of every row."
        )
    starts = np.cumsum([0, *map(len, indices)])
    counts = sparse.csr_matrix(
        (np.concatenate(values), np.concatenate(indices), starts), (len(names), len(header) - 1)
    )
    rows = _not_totals(counts, names, notes)
    columns = _not_totals(counts.T, header[1:], notes)
    if not (rows.all() and columns.all()):
        counts = counts[rows][:, columns]
    return Matrix(
        counts, names_only(names)[rows], names_only(header[1:])[columns], corner=header[0]
    )


def _not_totals(counts: Any, names: list[str], notes: list[str]) -> np.ndarray:
    """False for a row that is named as the sum of the other rows, and is that sum."""
    kept = np.ones(len(names), bool)
    for row in np.flatnonzero([_TOTAL.search(name) is not None for name in names]):
        if np.array_equal(2 * counts[row].toarray(), counts.sum(axis=0)):
            kept[row] = False
            notes.append(f"Left out {names[row]!r}, which is the sum of the others.")
    return kept


def find_matrix_market(folder: Path) -> Path:
    """Old 10x folders keep the matrix one level down, under the genome's name."""
    for pattern in ("*.mtx*", "*/*.mtx*", "*/*/*.mtx*"):
        found = sorted(p for p in folder.glob(pattern) if re.search(r"^[^.].*\.mtx(\.|$)", p.name))
        # An unpacked copy beside its archive is the same matrix.
        found = [path for path in found if path.with_suffix("") not in found]
        if len(found) == 1:
            return found[0]
        if found:
            raise InputError(f"{folder} holds several matrices: {listing(found)}. Name one.")
    raise InputError(f"{folder} holds no matrix.mtx. Name a 10x folder, or a file of counts.")


def read_matrix_market(path: Path, notes: list[str]) -> Matrix:
    barcodes = _name_file(path, ("barcodes", "cells"), notes)
    features = _name_file(path, ("features", "genes"), notes)
    with text.open_text(path, notes) as file:
        lines = re.sub(r"\s*\n\s*", "\n", file.read().strip()) + "\n"
    # Some programs write 1e+05 under an "integer" banner, which would be read as 1.
    lines = lines.replace(" integer ", " real ", 1)
    values = sparse.csr_matrix(mmread(io.StringIO(lines)))

    cells = names_only([fields[0] for fields in barcodes])
    genes = names_only([fields[min(1, len(fields) - 1)] for fields in features])
    if all(len(fields) > 1 for fields in features):
        genes["gene_ids"] = [fields[0] for fields in features]
    if all(len(fields) > 2 for fields in features):
        genes["feature_types"] = [fields[2] for fields in features]
    if values.shape == (len(genes), len(cells)):
        values = values.T
    elif values.shape != (len(cells), len(genes)):
        raise InputError(
            f"{path} is {values.shape[0]:,} x {values.shape[1]:,}, but the files beside it name "
            f"{len(genes):,} genes and {len(cells):,} cells. They need one name a line, no header."
        )
    return _only_genes(Matrix(values, cells, genes, "cells-by-genes"), notes)


def _name_file(matrix: Path, kinds: tuple[str, str], notes: list[str]) -> list[list[str]]:
    stem = matrix.name.split(".mtx")[0]
    prefixes = (stem.removesuffix("matrix"), f"{stem}_", f"{stem}.", "")
    for pattern in (f"{prefix}{kind}." for prefix in prefixes for kind in kinds):
        for path in sorted(matrix.parent.iterdir()):
            if path.name.startswith(pattern):
                return [fields for _, fields in text.read_rows(path, notes, "\t;,")]
    raise InputError(
        f"{matrix} has no names. Put {kinds[0]}.tsv or {kinds[1]}.tsv beside it, one name a line."
    )


def _only_genes(matrix: Matrix, notes: list[str]) -> Matrix:
    types = matrix.columns.get("feature_types")
    if types is None:
        return matrix
    is_gene = types.astype(str).str.fullmatch(_GENE_EXPRESSION).to_numpy()
    if is_gene.all() or not is_gene.any():
        return matrix
    notes.append(f"Left out the features of type {listing(types[~is_gene].unique())}.")
    return Matrix(matrix.values[:, is_gene], matrix.rows, matrix.columns[is_gene], "cells-by-genes")
