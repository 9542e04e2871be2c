"""A quick map of one library's cells."""

import numpy as np
from scipy import sparse

from simcd.compute.pca import principal_components
from simcd.compute.workers import SERIAL

GENES = 1000
COMPONENTS = 20


def components(counts: sparse.csr_array) -> np.ndarray:
    """(cells, at most `COMPONENTS`): principal components of the log-normalised counts."""
    depth = np.maximum(counts.sum(axis=1), 1)
    rng = np.random.default_rng(0)
    left, strength = principal_components(counts, depth, COMPONENTS, rng, SERIAL, standardise=False)
    return left * strength
