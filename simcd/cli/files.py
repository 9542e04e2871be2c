"""The files that only the command line reads and writes."""

import gzip
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd
from scipy import sparse
from scipy.io import mmwrite

import simcd
from simcd.compute.atomic import atomic
from simcd.errors import InputError, listing
from simcd.io.read import sample_paths
from simcd.io.tables import Table, clean_names, existing, naming_damage, read_text_table
from simcd.io.text import MISSING
from simcd.output.tables import FORMULA, as_text, write_tsv

LABEL_COLUMNS = ("name", "label", "cluster")


def apply_labels(fit: simcd.Fit, source: str) -> None:
    """From a column of the cells, or a table with a row for each cell or for each cluster."""
    is_table = Path(source).suffix.lower().startswith((".csv", ".tsv", ".txt", ".xls", ".gz"))
    if not is_table and not Path(source).exists():
        fit.set_clusters(source)
        return
    with naming_damage(path := existing(source)):
        table = read_text_table(path, [])
    if table.shape[1] < 2:
        raise InputError(f"{path} needs two columns: the cells or the clusters, and their names.")
    others = table.columns[1:]
    column = next((c for name in LABEL_COLUMNS for c in others if c.lower() == name), None)
    if column is None and len(others) > 1:
        raise InputError(f"Of the columns {listing(others)} in {path}, call one 'name'.")
    keys = clean_names(table.iloc[:, 0].map(_as_typed))
    labels = pd.Series(clean_names(table[column or others[0]].map(_as_typed)), keys)
    labels = labels.mask(labels.isin(MISSING))
    if (labels.groupby(level=0).nunique() > 1).any():
        repeated = listing(keys[keys.duplicated()].unique(), 5)
        raise InputError(f"{path} gives several names to {repeated}. Keep one row for each.")
    if keys.isin(fit.cluster().index).mean() > 1 / 2:
        fit.set_clusters(labels)
    else:
        fit.set_names({key: None if pd.isna(name) else name for key, name in labels.items()})


def _as_typed(text: str) -> str:
    """Without the apostrophe that keeps a spreadsheet from running it."""
    return text[1:] if text.startswith("'") and FORMULA.match(text[1:]) else text


def write_sheet(counts: Sequence[Path], given: Path | None, out: Path, overwrite: bool) -> None:
    """A row for each file that would be read, with the columns of the ``given`` sheet."""
    found = sample_paths(counts, ignored=[given] if given else [])
    paths = [(name, path) for name, own in found.items() for path in own]
    rows = [(name, os.path.relpath(path, out.parent)) for name, path in paths]
    sheet = pd.DataFrame(rows, columns=["sample", "path"])
    if given:
        table = Table(given, "sample", [])
        share, key = table.best_key(pd.Index(found))
        if share:
            known = table.frame.drop(columns=["sample", "path"], errors="ignore")
            known = known.set_axis(table.names(key))
            sheet = sheet.join(known[~known.index.duplicated()], on="sample")
    with atomic(out, overwrite=overwrite) as partial:
        separator = "\t" if out.suffix == ".tsv" else ","
        sheet.map(as_text).to_csv(partial, sep=separator, index=False)


def write_for_r(data: Any, folder: Path) -> None:
    """An AnnData in Cell Ranger's layout, which Seurat's Read10X opens, with ``cells.tsv``."""
    if folder.suffix:
        raise InputError(f"Cannot write a {folder.suffix} file. Name an .h5ad file, or a folder.")
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"{folder} exists and is not an empty folder. Name a new one.")
    folder.mkdir(parents=True, exist_ok=True)
    with gzip.open(folder / "matrix.mtx.gz", "wb", compresslevel=1) as file:
        mmwrite(file, sparse.coo_array(data.X.T), symmetry="general")
    genes = data.var_names
    features = pd.DataFrame({"id": data.var.get("gene_ids", genes), "name": genes}, genes)
    features["type"] = "Gene Expression"
    features.to_csv(folder / "features.tsv.gz", sep="\t", header=False, index=False)
    data.obs_names.to_series().to_csv(
        folder / "barcodes.tsv.gz", sep="\t", header=False, index=False
    )
    cells = data.obs.rename_axis("cell")
    for key, prefix in (("X_simcd", "factor"), ("X_simcd_umap", "umap")):
        for number, values in enumerate(data.obsm[key].T if key in data.obsm else [], 1):
            cells[f"{prefix}_{number}"] = values
    write_tsv(cells, folder / "cells.tsv")
