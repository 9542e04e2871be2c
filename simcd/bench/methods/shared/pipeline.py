"""The steps of scanpy's standard pipeline, at the settings of its tutorials."""

from collections.abc import Sequence
from importlib.metadata import version

import anndata
import numpy as np
import scanpy
from scipy import sparse

from simcd.bench.methods.shared import RESOLUTIONS, USUAL_RESOLUTION

VERSION = version("scanpy")
VARIABLE_GENES = 2000
COMPONENTS = 30


def variable_genes(counts: object) -> anndata.AnnData:
    """Log-normalised values of the most variable genes. ``var_names`` are their positions."""
    data = anndata.AnnData(sparse.csr_matrix(counts, copy=True))  # scanpy misreads a sparse array.
    scanpy.pp.normalize_total(data, target_sum=1e4)
    scanpy.pp.log1p(data)
    if data.n_vars <= VARIABLE_GENES:
        return data
    scanpy.pp.highly_variable_genes(data, n_top_genes=VARIABLE_GENES)
    return data[:, data.var["highly_variable"]].copy()


def leiden(embedding: np.ndarray, seed: int, resolution: float = USUAL_RESOLUTION) -> np.ndarray:
    return sweep(embedding, seed, [resolution])[0]


def sweep(
    embedding: np.ndarray, seed: int, resolutions: Sequence[float] = RESOLUTIONS
) -> list[np.ndarray]:
    data = anndata.AnnData(shape=(len(embedding), 0), obsm={"X_map": embedding})
    # scikit-learn's exact search is quicker here than compiling the approximate one.
    scanpy.pp.neighbors(data, use_rep="X_map", transformer="sklearn", random_state=seed)
    found = []
    for resolution in resolutions:
        scanpy.tl.leiden(data, resolution, flavor="igraph", n_iterations=2, random_state=seed)
        found.append(data.obs["leiden"].cat.codes.to_numpy())
    return found
