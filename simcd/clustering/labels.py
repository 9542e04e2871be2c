"""The numbering of clusters."""

import numpy as np


def number_by_size(labels: np.ndarray) -> np.ndarray:
    _, first, inverse, sizes = np.unique(
        labels, return_index=True, return_inverse=True, return_counts=True
    )
    return np.argsort(np.lexsort((first, -sizes)))[inverse]
