"""A fit's results in AnnData, by scanpy's conventions."""

from typing import Any

import numpy as np
import pandas as pd

from simcd.analysis import Analysis
from simcd.errors import InputError, listing
from simcd.io.tables import clean_names, unique_names
from simcd.output.colours import colours_for

SCANPY_UMAP = "X_umap"


def annotate(analysis: Analysis, adata: Any, key: str, labels: pd.Series, umap: bool) -> None:
    cells, genes = clean_names(adata.obs_names), unique_names(clean_names(adata.var_names))
    fitted = analysis.cells.index
    if not cells.isin(fitted).any():
        raise InputError(
            f"None of these cells was in the fit. Their names begin {listing(cells[:3])}, and the "
            f"fit's {listing(fitted[:3])}. Make the names agree."
        )
    _check_keys(adata, key)
    clusters = labels.astype("category").reindex(cells).array
    adata.obs[f"{key}_cluster"] = clusters
    adata.uns[f"{key}_cluster_colors"] = colours_for(len(clusters.categories))
    adata.obsm[f"X_{key}"] = analysis.embedding.reindex(cells).to_numpy(np.float32)
    # As with scanpy's PCA, a gene that was left out loads on nothing.
    loadings = analysis.loadings.reindex(genes, fill_value=0)
    adata.varm[f"{key}_loadings"] = loadings.to_numpy(np.float32)
    if umap:
        places = pd.DataFrame(analysis.umap, fitted).reindex(cells).to_numpy(np.float32)
        current, ours = adata.obsm.get(SCANPY_UMAP), adata.obsm.get(f"X_{key}_umap")
        if current is None or (ours is not None and np.array_equal(current, ours, equal_nan=True)):
            adata.obsm[SCANPY_UMAP] = places.copy()
        adata.obsm[f"X_{key}_umap"] = places
    adata.uns[key] = {
        "params": {name: value for name, value in analysis.settings.items() if value is not None},
        "n_active_factors": analysis.n_active_factors,
        "converged": analysis.convergence.converged,
        "notes": "\n".join(analysis.notes),
    }


def _check_keys(adata: Any, key: str) -> None:
    """An earlier annotation under this key is replaced. Anything else there is the user's."""
    if isinstance(adata.uns.get(key), dict) and "n_active_factors" in adata.uns[key]:
        return
    places = {
        "obs": [f"{key}_cluster"],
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
