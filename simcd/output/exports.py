"""A fit's cells for other programs: AnnData by scanpy's conventions, sums, and tables."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from simcd.compute import blocks
from simcd.compute.workers import Workers
from simcd.design.samples import combinations
from simcd.design.study import Study
from simcd.embedding.batches import combined
from simcd.errors import InputError, listing
from simcd.io.dataset import as_label
from simcd.io.tables import clean_names, unique_names
from simcd.output.colours import GREY, colours_for
from simcd.output.results import MappedCells
from simcd.settings import BROAD_CLUSTERS, FOUND_CLUSTERS, NAMES

MOST_CELLS_APART = 5  # A visit has more cells than this, on average.
SCANPY_UMAP = "X_umap"
LABEL_COLUMNS = (FOUND_CLUSTERS, BROAD_CLUSTERS, NAMES)


def annotate(
    mapped: MappedCells, loadings: pd.DataFrame, n_active_factors: int, adata: Any, key: str
) -> None:
    cells = clean_names(adata.obs_names)
    genes = unique_names(clean_names(adata.var_names))
    fitted = mapped.embedding.index
    if not cells.isin(fitted).any():
        raise InputError(
            f"None of these cells was in the fit. Their names begin {listing(cells[:3])}, and the "
            f"fit's {listing(fitted[:3])}. Make the names agree."
        )
    _check_keys(adata, key)
    columns = _labels(mapped)
    for name in LABEL_COLUMNS:
        if f"{key}_{name}" in adata.obs and name not in columns:  # It is of other clusters.
            del adata.obs[f"{key}_{name}"]
    for name, values in columns.items():
        adata.obs[f"{key}_{name}"] = values.reindex(cells).array
        adata.uns[f"{key}_{name}_colors"] = _colours(mapped, values)
    adata.obsm[f"X_{key}"] = mapped.embedding.reindex(cells).to_numpy(np.float32)
    # As with scanpy's PCA, a gene that was left out loads on nothing.
    adata.varm[f"{key}_loadings"] = loadings.reindex(genes, fill_value=0).to_numpy(np.float32)
    if mapped.umap is not None:
        places = pd.DataFrame(mapped.umap, fitted).reindex(cells).to_numpy(np.float32)
        current = adata.obsm.get(SCANPY_UMAP)
        ours = adata.obsm.get(f"X_{key}_umap")
        if current is None or (ours is not None and np.array_equal(current, ours, equal_nan=True)):
            adata.obsm[SCANPY_UMAP] = places.copy()
        adata.obsm[f"X_{key}_umap"] = places
    adata.uns[key] = {
        "params": {name: value for name, value in mapped.settings.items() if value is not None},
        "n_active_factors": n_active_factors,
        "converged": mapped.convergence.converged,
        "notes": "\n".join(mapped.study.notes),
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


def _labels(mapped: MappedCells) -> pd.DataFrame:
    clusters = mapped.clusters
    columns = {FOUND_CLUSTERS: clusters.labels, NAMES: mapped.types.groups}
    if clusters.broad is not None:
        columns[BROAD_CLUSTERS] = clusters.broad
    return pd.DataFrame(columns, mapped.embedding.index)


def _colours(mapped: MappedCells, labels: pd.Series) -> list[str]:
    """Those of the report."""
    if labels.name == BROAD_CLUSTERS:
        return colours_for(len(labels.cat.categories))
    types = (
        pd.Series(mapped.types.groups, dtype=object).groupby(labels.array, observed=False).first()
    )
    return [mapped.types.colours.get(name, GREY) for name in types]


def with_counts(mapped: MappedCells, workers: Workers) -> Any:
    """An AnnData of the fitted counts and their tables, to be annotated."""
    import anndata  # Its import is slow.

    data = mapped.study.data
    cells = data.cells.drop(columns=[f"simcd_{name}" for name in LABEL_COLUMNS], errors="ignore")
    measures = mapped.measures.dropna(axis=1, how="all").add_prefix("simcd_")
    counts = sparse.csr_matrix(blocks.load(data.counts, workers), copy=True)  # as scanpy needs
    return anndata.AnnData(counts, _for_hdf5(cells.assign(**measures)), _genes(mapped.study))


def _genes(study: Study) -> pd.DataFrame:
    genes = study.data.genes
    if study.selection.symbols is not None and "symbol" not in genes:
        genes = genes.assign(symbol=study.gene_labels)
    return _for_hdf5(genes)


def _for_hdf5(table: pd.DataFrame) -> pd.DataFrame:
    """A slash in a name would make a group there."""
    names = unique_names(pd.Index([name.replace("/", "|") or "unnamed" for name in table]))
    return table.set_axis(names, axis=1).rename_axis(None)


def pseudobulk(study: Study, groups: pd.Categorical, workers: Workers) -> Any:
    import anndata  # Its import is slow.

    sample = study.settings.sample
    if sample is None:
        raise InputError("Sums are by sample. Fit with sample= (--sample) to name that column.")
    inside = groups.codes >= 0
    cells = study.data.cells[inside]
    # A quantity that each cell has for itself parts no sums. One of each visit does.
    terms = [
        c.column
        for c in study.design.covariates
        if c.levels or MOST_CELLS_APART * combinations(cells, (sample, c.column)).max() < len(cells)
    ]
    varying = [name for name in terms if _varies(cells[name], combinations(cells, (sample,)))]
    rows = np.full(len(groups), -1)
    rows[inside] = combined(
        [groups.codes[inside].astype(int), combinations(cells, (sample, *varying))]
    )

    n_rows = rows.max() + 1

    def summed(block: sparse.csr_array, own: np.ndarray) -> sparse.csr_array:
        return blocks.indicators(own % (n_rows + 1), n_rows + 1).T.tocsr()[:n_rows] @ block

    sums: Any = sum(blocks.map_blocks(summed, study.data.counts, rows, workers=workers))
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
    return anndata.AnnData(values, _for_hdf5(table), _genes(study))


def _varies(values: pd.Series, labels: np.ndarray) -> bool:
    return bool(combined([labels, pd.factorize(values)[0] + 1]).max() > labels.max())


def cell_table(mapped: MappedCells) -> pd.DataFrame:
    """A row for each cell: its labels, the user's columns, and its places on the two maps."""
    labels = _labels(mapped)
    places = pd.DataFrame(mapped.umap, labels.index, ["umap_1", "umap_2"]).join(mapped.embedding)
    taken = {*labels, *places, "cell"}
    own = mapped.study.data.cells.set_axis(labels.index)
    own = own.rename(columns=lambda name: f"input_{name}" if name in taken else name)
    table = pd.concat([labels, own, places], axis=1)
    table.attrs["own_columns"] = list(own)
    return table
