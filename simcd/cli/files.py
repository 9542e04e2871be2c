"""The files that only the command line writes."""

import gzip
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.io import mmwrite

from simcd.compute.atomic import atomic
from simcd.errors import InputError
from simcd.io import find, join
from simcd.io.dataset import Dataset
from simcd.io.symbols import gene_ids, gene_symbols
from simcd.io.tables import Table, existing
from simcd.output import replacing
from simcd.output.hdf5 import new_hdf5
from simcd.output.tables import as_text, write_tsv
from simcd.output.workbook import write_workbook

FOR_R = ("matrix.mtx.gz", "features.tsv.gz", "barcodes.tsv.gz", "cells.tsv")


def write_sheet(counts: Sequence[Path], given: Path | None, out: Path, overwrite: bool) -> None:
    """A row for each file that would be read, with the columns of the ``given`` sheet."""
    ignored = [given.resolve()] if given else []
    samples = [
        inner
        for sample in find.as_samples([existing(path) for path in counts])
        for inner in (
            find.in_folder(sample.paths[0], ignored, [])
            if sample.paths[0].is_dir() and not find.is_zarr(sample.paths[0])
            else [sample]
        )
    ]
    rows = [(s.name, os.path.relpath(path, out.parent)) for s in samples for path in s.paths]
    sheet = pd.DataFrame(rows, columns=["sample", "path"])
    if given:
        sheet = sheet.join(_rows_for(sheet["sample"], Table(given, "sample", [])))
    with atomic(out, overwrite=overwrite) as partial:
        if out.suffix == ".xlsx":
            write_workbook({"samples": sheet}, partial, is_whole=True)
        else:
            sheet.map(as_text).to_csv(
                partial, sep="\t" if out.suffix == ".tsv" else ",", index=False
            )


def _rows_for(samples: pd.Series, sheet: Table) -> pd.DataFrame:
    """Joined as a fit would. Where that fails, the columns come empty, to be filled in."""
    columns = sheet.frame.columns.drop(["sample", "path"], errors="ignore")
    numbered = sheet.with_frame(
        sheet.frame.assign(**{"simcd row": "row " + sheet.frame.index.astype(str)})
    )
    cells = pd.DataFrame({"sample": pd.Categorical(samples)}, samples.index.astype(str))
    data = Dataset(
        sparse.csr_array((len(cells), 0)), cells, pd.DataFrame(), sample_columns=("sample",)
    )
    try:
        joined = join.with_sheet(data, numbered, None, (), np.zeros(len(cells), bool), []).cells
    except InputError:
        return pd.DataFrame("", samples.index, columns)
    rows = sheet.frame.set_axis(numbered.frame["simcd row"])[columns]
    return rows.reindex(joined["simcd row"].astype(object)).set_axis(samples.index)


def write_h5ad(data: Any, path: Path, overwrite: bool) -> None:
    import anndata  # Its import is slow.

    data.strings_to_categoricals()
    with atomic(path, overwrite=overwrite) as partial, new_hdf5(partial) as file:
        anndata.io.write_elem(file, "/", data)


def write_for_r(data: Any, folder: Path, overwrite: bool) -> None:
    """An AnnData in Cell Ranger's layout, which Seurat's Read10X opens, with ``cells.tsv``."""
    if folder.suffix and not folder.is_dir():
        raise InputError(f"Cannot write a {folder.suffix} file. Name an .h5ad file, or a folder.")
    with replacing.claimed(folder):
        if any(
            not path.name.startswith(".") and path.name not in FOR_R for path in folder.iterdir()
        ):
            raise InputError(f"{folder} exists and holds other files. Name a new folder.")
        earlier = replacing.earlier_results(folder, FOR_R)
        replacing.check_room(folder, FOR_R, earlier, overwrite)
        with replacing.replacing(folder, earlier) as new:
            _write_cell_ranger(data, new)


def _write_cell_ranger(data: Any, folder: Path) -> None:
    counts = sparse.coo_array(data.X.T)
    if np.all(counts.data == np.rint(counts.data)):
        counts.data = counts.data.astype(np.int64)  # The matrix's own astype would sort it.
    with gzip.open(folder / "matrix.mtx.gz", "wb", compresslevel=1) as file:
        mmwrite(file, counts, symmetry="general")
    names = data.var_names.to_series()
    found = {"id": gene_ids(data.var), "name": gene_symbols(data.var)}
    features = pd.DataFrame({k: names if v is None else v.fillna(names) for k, v in found.items()})
    features["type"] = "Gene Expression"
    for name, table in (("features", features), ("barcodes", data.obs_names.to_series())):
        table.to_csv(folder / f"{name}.tsv.gz", sep="\t", header=False, index=False)
    cells = data.obs.rename_axis("cell")
    own = list(cells)
    for key, prefix in (("X_simcd", "factor"), ("X_simcd_umap", "umap")):
        for number, values in enumerate(data.obsm[key].T if key in data.obsm else [], 1):
            cells[f"{prefix}_{number}"] = values
    write_tsv(cells, folder / "cells.tsv", exact=own)
