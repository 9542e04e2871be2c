"""Loaders of the paper's data sets, from the files as their publishers lay them out."""

import tarfile
import tempfile
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import anndata
import numpy as np
import pandas as pd
from scipy import sparse

from simcd.dataset import Dataset
from simcd.errors import InputError
from simcd.io.read import read
from simcd.io.tables import plain_columns

CORTEX_HEADER_LINES = 10


def cortex(expression: Path) -> Dataset:
    """Zeisel et al. 2015: ten lines of cell annotation, a blank one, then a line per gene."""
    options = {"sep": "\t", "header": None, "keep_default_na": False}
    header = pd.read_csv(expression, nrows=CORTEX_HEADER_LINES, dtype=str, **options)
    cells = header.iloc[:, 1:].set_index(1).T.set_index("cell_id").rename_axis(columns=None)
    cells = cells.rename(columns={"level1class": "label"}).astype({"age": float, "sex": float})
    counts = pd.read_csv(expression, skiprows=CORTEX_HEADER_LINES + 1, index_col=0, **options)
    return read(counts.iloc[:, 1:].set_axis(cells.index, axis=1), cells=cells)


def pbmc(metadata: Path, **batches: Path) -> Dataset:
    """10x archives by batch, with the cells and labels of Lopez et al. 2018.

    ``metadata`` is a pickle, which the config must give with a checksum.
    """
    saved = pd.read_pickle(metadata)
    cells = pd.DataFrame(
        {
            "batch": np.where(saved["design"]["batchpbmc4k"] == 1, "pbmc4k", "pbmc8k"),
            "label": np.asarray(saved["list_clusters"], dtype=str)[saved["clusters"].ravel()],
        }
    )
    # Some barcodes occur in both batches, where their suffixes do not tell them apart.
    cells.index = pd.Index(cells["batch"] + "_" + saved["barcodes"].index.str[:16]).rename(None)
    parts = {batch: _read_archive(path) for batch, path in batches.items()}
    names = pd.Index([f"{b}_{cell[:16]}" for b, part in parts.items() for cell in part.cells.index])
    genes = next(iter(parts.values())).genes
    if not all(part.genes.equals(genes) for part in parts.values()):
        raise InputError("The PBMC archives list different genes. Use those of one 10x release.")
    counts = sparse.vstack([part.counts for part in parts.values()], format="csr")
    labelled = names.isin(cells.index)
    return read(anndata.AnnData(counts[labelled], obs=cells.loc[names[labelled]], var=genes))


def _read_archive(path: Path) -> Dataset:
    with tempfile.TemporaryDirectory() as folder, tarfile.open(path) as archive:
        archive.extractall(folder, filter="data")
        return read(folder)


def hypothalamus(counts: Path, clusters: Path) -> Dataset:
    """Chen et al. 2017 (GSE87544). A cell's name holds its batch and its diet."""
    data = read(counts, cells=clusters, orientation="genes-by-cells")
    names = data.cells.index.to_series()
    cells = pd.DataFrame(
        {
            "label": data.cells["SVM_clusterID"],
            "batch": names.str.extract(r"^(B\d)", expand=False),
            "condition": names.str.extract(r"_(Normal|Hungry)[\d.]*$", expand=False),
        }
    )
    return replace(data, cells=plain_columns(cells))


def scanpy_pbmc() -> Dataset:
    """The 700 cells of Zheng et al. 2017 inside scanpy, with their normalisation undone."""
    import scanpy

    reduced = scanpy.datasets.pbmc68k_reduced()
    scale = reduced.obs["n_counts"].to_numpy()[:, None] / 1e4
    counts = np.rint(np.expm1(reduced.raw.X.toarray()) * scale)
    cells = reduced.obs[["bulk_labels"]].rename(columns={"bulk_labels": "label"})
    return read(anndata.AnnData(counts, obs=cells, var=reduced.raw.var[[]]))


LOADERS: dict[str, Callable[..., Dataset]] = {
    loader.__name__: loader for loader in (cortex, pbmc, hypothalamus, scanpy_pbmc)
}
