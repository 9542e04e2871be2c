"""A fit's cells for other programs: AnnData by scanpy's conventions, sums, and tables."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from simcd.analysis import Analysis
from simcd.compute import blocks
from simcd.design.samples import combinations
from simcd.embedding.batches import MOST_DOSES, combined
from simcd.errors import InputError, listing
from simcd.io.dataset import as_label
from simcd.io.tables import clean_names, unique_names
from simcd.output.colours import colours_for
from simcd.settings import BROAD_CLUSTERS, FOUND_CLUSTERS, NAMES

SCANPY_UMAP = "X_umap"
LABEL_COLUMNS = (FOUND_CLUSTERS, BROAD_CLUSTERS, NAMES)


def annotate(
    analysis: Analysis, adata: Any, key: str, labels: pd.Series | None, umap: bool
) -> None:
    cells = clean_names(adata.obs_names)
    genes = unique_names(clean_names(adata.var_names))
    fitted = analysis.cells.index
    if not cells.isin(fitted).any():
        raise InputError(
            f"None of these cells was in the fit. Their names begin {listing(cells[:3])}, and the "
            f"fit's {listing(fitted[:3])}. Make the names agree."
        )
    _check_keys(adata, key)
    columns = _labels(analysis) if labels is None else labels.astype("category").to_frame("cluster")
    for name in LABEL_COLUMNS:
        if f"{key}_{name}" in adata.obs and name not in columns:  # It is of other clusters.
            del adata.obs[f"{key}_{name}"]
    for name, values in columns.items():
        adata.obs[f"{key}_{name}"] = values.reindex(cells).array
        adata.uns[f"{key}_{name}_colors"] = colours_for(len(values.cat.categories))
    adata.obsm[f"X_{key}"] = analysis.embedding.reindex(cells).to_numpy(np.float32)
    # As with scanpy's PCA, a gene that was left out loads on nothing.
    loadings = analysis.loadings.reindex(genes, fill_value=0)
    adata.varm[f"{key}_loadings"] = loadings.to_numpy(np.float32)
    if umap:
        places = pd.DataFrame(analysis.umap, fitted).reindex(cells).to_numpy(np.float32)
        current = adata.obsm.get(SCANPY_UMAP)
        ours = adata.obsm.get(f"X_{key}_umap")
        if current is None or (ours is not None and np.array_equal(current, ours, equal_nan=True)):
            adata.obsm[SCANPY_UMAP] = places.copy()
        adata.obsm[f"X_{key}_umap"] = places
    adata.uns[key] = {
        "params": {name: value for name, value in analysis.settings.items() if value is not None},
        "n_active_factors": analysis.n_active_factors,
        "converged": analysis.convergence.converged,
        "notes": "\n".join(analysis.study.notes),
    }


def _check_keys(adata: Any, key: str) -> None:
    """An earlier annotation under this key is replaced. Anything else there is the user's."""
    if isinstance(adata.uns.get(key), dict) and "n_active_factors" in adata.uns[key]:
        return
    places = {
        "obs": [f"{key}_{name}" for name in LABEL_COLUMNS],
        "obsm": [f"X_{key}", f"X_{key}_umap"],
        "varm": [f"{key}_loadings"],
        "uns": [key],
    }
    taken = [
        f"{place}[{n}]"
        for place, names in places.items()
        for n in names
        if n in getattr(adata, place)
    ]
    if taken:
        raise InputError(
            f"The data already have {listing(taken)}, which SimCD did not write. "
            "Choose another key=, or delete them."
        )


def _labels(analysis: Analysis) -> pd.DataFrame:
    clusters = analysis.clusters
    columns = {FOUND_CLUSTERS: clusters.labels, NAMES: analysis.namer.merged(analysis.groups(None))}
    if clusters.broad is not None:
        columns[BROAD_CLUSTERS] = clusters.broad
    return pd.DataFrame(columns, analysis.cells.index.rename("cell"))


def to_anndata(analysis: Analysis) -> Any:
    import anndata  # Its import is slow.

    data = analysis.study.data
    ours = [f"simcd_{name}" for name in LABEL_COLUMNS]
    cells = data.cells.drop(columns=ours, errors="ignore")
    quality = analysis.study.selection.quality
    measures = analysis.measures if quality is None else quality.drop(columns=["sample", "status"])
    measures = measures.loc[cells.index].dropna(axis=1, how="all").add_prefix("simcd_")
    counts = blocks.load(data.counts, analysis.workers).copy()
    adata = anndata.AnnData(counts, _for_hdf5(cells.assign(**measures)), _for_hdf5(data.genes))
    annotate(analysis, adata, "simcd", None, umap=True)
    return adata


def _for_hdf5(table: pd.DataFrame) -> pd.DataFrame:
    """A slash in a name would make a group there."""
    names = unique_names(pd.Index([name.replace("/", "|") or "unnamed" for name in table]))
    return table.set_axis(names, axis=1).rename_axis(None)


def pseudobulk(analysis: Analysis, by: Any) -> Any:
    import anndata  # Its import is slow.

    study = analysis.study
    sample = study.settings.sample
    if sample is None:
        raise InputError("Sums are by sample. Fit with sample= (--sample) to name that column.")
    groups = analysis.groups(by)
    inside = groups.codes >= 0
    cells = analysis.cells[inside]
    terms = [
        c.column
        for c in study.design.covariates
        if c.levels or cells[c.column].nunique() <= MOST_DOSES
    ]
    varying = [name for name in terms if _varies(cells[name], combinations(cells, (sample,)))]
    rows = np.full(len(groups), -1)
    rows[inside] = combined(
        [groups.codes[inside].astype(int), combinations(cells, (sample, *varying))]
    )

    n_rows = rows.max() + 1

    def summed(block: sparse.csr_array, own: np.ndarray) -> sparse.csr_array:
        return blocks.indicators(own % (n_rows + 1), n_rows + 1).T.tocsr()[:n_rows] @ block

    sums: Any = sum(blocks.map_blocks(summed, study.data.counts, rows, workers=analysis.workers))
    firsts = np.unique(rows[inside], return_index=True)[1]
    constant = [name for name in cells if not _varies(cells[name], rows[inside])]
    table = cells[constant].iloc[firsts]
    added = {"group": groups[inside][firsts], "cells": np.bincount(rows[inside])}
    names = [table[name].map(as_label).to_numpy(str) for name in (sample, *varying)]
    index = ["_".join(parts) for parts in zip(*names, added["group"], strict=True)]
    # The user's own columns keep their names, since the design uses them.
    table = table.assign(**{f"simcd_{k}" if k in table else k: v for k, v in added.items()})
    table.index = unique_names(pd.Index(index))
    values = sums.toarray()
    values = values.astype(np.int64) if np.all(values == np.rint(values)) else values
    return anndata.AnnData(values, _for_hdf5(table), _for_hdf5(study.data.genes))


def _varies(values: pd.Series, labels: np.ndarray) -> bool:
    return bool(combined([labels, pd.factorize(values)[0] + 1]).max() > labels.max())


def cell_table(analysis: Analysis) -> pd.DataFrame:
    """A row for each cell: its cluster, its place on the map and the UMAP, and its sample."""
    labels = _labels(analysis)
    umap = pd.DataFrame(analysis.umap, labels.index, ["umap_1", "umap_2"])
    ours = [labels[[FOUND_CLUSTERS]], analysis.embedding, umap, labels.drop(columns=FOUND_CLUSTERS)]
    table = pd.concat(ours, axis=1)
    own = analysis.cells.set_axis(table.index)
    taken = {*table, "cell"}
    return table.join(own.rename(columns=lambda name: f"input_{name}" if name in taken else name))
