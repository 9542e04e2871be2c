"""A quick map of one library's cells."""

import numpy as np
from scipy import sparse
from scipy.linalg import qr, svd

GENES = 1000
COMPONENTS = 20
POWER_ITERATIONS = 2


def components(counts: sparse.csr_matrix) -> np.ndarray:
    """(cells, at most `COMPONENTS`): principal components of the log-normalised counts."""
    depth = np.maximum(np.asarray(counts.sum(axis=1)).ravel(), 1)
    logs = (sparse.diags((depth.mean() / depth).astype(np.float32)) @ counts).log1p().toarray()
    logs -= logs.mean(axis=0)
    width = min(COMPONENTS + 10, *logs.shape)
    basis = np.random.default_rng(0).standard_normal((logs.shape[1], width), np.float32)
    for _ in range(POWER_ITERATIONS):
        basis = qr(logs.T @ (logs @ basis), mode="economic")[0]
    left, strength, _ = svd(logs @ basis, full_matrices=False)
    return (left * strength)[:, :COMPONENTS]
