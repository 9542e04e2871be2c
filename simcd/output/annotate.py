"""A fit's results in AnnData, by scanpy's conventions."""

from typing import Any

import numpy as np
import pandas as pd

from simcd.analysis import Analysis
from simcd.errors import InputError, listing
from simcd.io.read import unique_names
from simcd.io.tables import clean_names


def annotate(fit: Analysis, adata: Any, key: str, labels: pd.Series) -> None:
    cells, genes = clean_names(adata.obs_names), unique_names(clean_names(adata.var_names))
    if not cells.isin(fit.embedding.index).any():
        examples = listing(fit.embedding.index[:3])
        raise InputError(f"None of these cells was in the fit, whose names begin {examples}.")
    adata.obs[f"{key}_cluster"] = labels.astype("category").reindex(cells).array
    adata.obsm[f"X_{key}"] = fit.embedding.reindex(cells).to_numpy(np.float32)
    # As with scanpy's PCA, a gene that was left out loads on nothing.
    adata.varm[f"{key}_loadings"] = fit.loadings.reindex(genes, fill_value=0).to_numpy(np.float32)
    adata.uns[key] = {
        "params": {name: value for name, value in fit.settings.items() if value is not None},
        "n_active_factors": fit.n_active_factors,
        "converged": fit.convergence.converged,
        "notes": "\n".join(fit.notes),
    }
