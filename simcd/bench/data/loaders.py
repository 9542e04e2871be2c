"""Loaders of the paper's data sets, from the files as their publishers lay them out."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import anndata
import numpy as np
import pandas as pd
from scipy import sparse

from simcd.errors import InputError, listing
from simcd.io.dataset import Dataset, column
from simcd.io.read import read
from simcd.io.tables import plain_columns
from simcd.io.text import read_rows

CORTEX_NEEDED = ("cell_id", "level1class", "age", "sex")
CORTEX_OTHERS = ("tissue", "group #", "total mRNA mol", "well", "diameter", "level2class")


def cortex(expression: Path) -> Dataset:
    """Zeisel et al. 2015: a line per column of the cell table, then a line per gene.

    Values start in the third field. A column is named in the second, and a gene in the first.
    """
    spellings = {name.lower(): name for name in (*CORTEX_NEEDED, *CORTEX_OTHERS)}
    columns: dict[str, list[str]] = {}
    genes = []
    counts = []
    notes: list[str] = []
    for line, fields in read_rows(expression, notes):
        values = fields[2:]
        if not any(values):
            continue
        if name := spellings.get(fields[1].lower()):
            columns[name] = values
        elif columns.keys() >= set(CORTEX_NEEDED):
            genes.append(fields[0])
            counts.append(_cortex_counts(values, columns["cell_id"], f"{expression}, line {line}"))
    if not genes:
        raise InputError(
            f"{expression} is not the CORTEX table, which has the lines {listing(CORTEX_NEEDED)} "
            "and then the genes. Get the file again."
        )
    cells = pd.DataFrame(columns).iloc[: len(counts[0])].set_index("cell_id")
    cells = cells.rename(columns={"level1class": "label"}).astype({"age": float, "sex": float})
    return read(pd.DataFrame(np.stack(counts), genes, cells.index), cells=cells).noting(*notes)


def _cortex_counts(values: list[str], cell_ids: list[str], place: str) -> np.ndarray:
    n_cells = len(cell_ids) - cell_ids.count("")
    try:
        return np.array(list(filter(None, values)), np.float32).reshape(n_cells)
    except ValueError:
        raise InputError(
            f"{place} does not hold a count for each of the {n_cells:,} cells. Get the file again."
        ) from None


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
    parts = {batch: read(path).in_memory() for batch, path in batches.items()}
    names = pd.Index([f"{b}_{cell[:16]}" for b, part in parts.items() for cell in part.cells.index])
    genes = next(iter(parts.values())).genes
    if not all(part.genes.equals(genes) for part in parts.values()):
        raise InputError("The PBMC archives list different genes. Use those of one 10x release.")
    counts = sparse.vstack([part.counts for part in parts.values()], format="csr")
    labelled = names.isin(cells.index)
    return read(anndata.AnnData(counts[labelled], obs=cells.loc[names[labelled]], var=genes))


def hypothalamus(counts: Path, clusters: Path) -> Dataset:
    """Chen et al. 2017 (GSE87544). A cell's name holds its batch and its diet."""
    data = read(counts, cells=clusters, orientation="genes-by-cells")
    names = data.cells.index.to_series()
    cells = pd.DataFrame(
        {
            "label": column(data.cells, "SVM_clusterID"),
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


def cell_counts(table: Path) -> Dataset:
    """A row per sample: ``sample``, ``condition``, and the number of cells of each label.

    Each counted cell becomes a cell with two constant genes, which serves tests of abundance only.
    """
    samples = pd.read_csv(table).melt(["sample", "condition"], var_name="label", value_name="n")
    sizes = samples.pop("n")
    cells = samples.loc[samples.index.repeat(sizes)].reset_index(drop=True)
    return read(np.ones((len(cells), 2)), cells=cells)


LOADERS: dict[str, Callable[..., Dataset]] = {
    loader.__name__: loader for loader in (cortex, pbmc, hypothalamus, scanpy_pbmc, cell_counts)
}
