"""The check that a matrix holds counts."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from simcd.errors import InputError

LARGEST_COUNT = 2**24  # float32 holds every whole number up to here.
LARGEST_LOG_VALUE = 25.0
ROWS_AT_ONCE = 2000


def to_sparse(values: Any) -> sparse.csr_matrix:
    """A CSR copy with sorted, unique entries. The caller's matrix is never touched."""
    if hasattr(values, "to_memory"):  # A backed AnnData.
        values = values.to_memory()
    if np.dtype(values.dtype).kind not in "biuf":
        raise InputError(f"The counts have the type {values.dtype}. Give numbers only.")
    dtype = np.float64 if values.dtype == np.float64 else np.float32
    if sparse.issparse(values):
        matrix = sparse.csr_matrix(values.astype(dtype))
    else:
        starts = range(0, values.shape[0], ROWS_AT_ONCE)
        blocks = (np.asarray(values[start : start + ROWS_AT_ONCE], dtype) for start in starts)
        matrix = sparse.vstack([sparse.csr_matrix(block) for block in blocks], format="csr")
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    return matrix


def find_fault(values: np.ndarray) -> tuple[str, int] | None:
    """What keeps the values from being counts, and the position of an example."""
    if (bad := np.isnan(values)).any():
        return f"{bad.sum():,} values are missing (NaN or empty)", int(bad.argmax())
    if (bad := values < 0).any():
        return f"{bad.sum():,} values are negative, as in scaled data", int(bad.argmax())
    if (bad := values > LARGEST_COUNT).any():
        return f"{bad.sum():,} values are infinite or above {LARGEST_COUNT:,}", int(bad.argmax())
    if (bad := np.abs(values - np.rint(values)) > 1e-4).any():
        kind = "log-transformed" if values.max() < LARGEST_LOG_VALUE else "normalised"
        return f"{bad.sum():,} values are not whole numbers, as in {kind} data", int(bad.argmax())
    return None


def as_counts(
    values: Any, cells: pd.Index, genes: pd.Index, alternatives: dict[str, Any]
) -> sparse.csr_matrix:
    matrix = to_sparse(values)
    if fault := find_fault(matrix.data):
        cause, entry = fault
        cell = cells[np.searchsorted(matrix.indptr, entry, side="right") - 1]
        usable = [
            option
            for option, other in alternatives.items()
            if other is not None and not find_fault(to_sparse(other).data)
        ]
        remedy = f"These do hold counts: {'; '.join(usable)}." if usable else "Give the raw counts."
        raise InputError(
            f"SimCD needs raw counts, but {cause}: for example {matrix.data[entry]:.6g} for gene "
            f"{genes[matrix.indices[entry]]!r} in cell {cell!r}. {remedy}"
        )
    matrix.data = np.rint(matrix.data).astype(np.float32, copy=False)
    matrix.eliminate_zeros()
    return matrix
