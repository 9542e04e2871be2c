"""The check that a matrix holds counts, or estimates of counts."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from simcd import blocks
from simcd.blocks import Counts, LazyCounts
from simcd.errors import InputError
from simcd.io.stored import StoredMatrix
from simcd.workers import SERIAL, Workers, slices

LARGEST_COUNT = 2**24  # float32 holds every whole number up to here.
LARGEST_LOG_VALUE = 25.0
ROWS_AT_ONCE = 2000
ROUNDING = 1e-4
LEAST_WHOLE_SHARE = 0.2
INSPECTED_CELLS = 300
ESTIMATED_NOTE = (
    "Some counts have fractions, as those from alevin, kallisto or SoupX do. They are taken as "
    "estimated counts."
)


def to_counts(values: Any) -> Counts:
    """A CSR copy, or a view of what is too large for that. The caller's matrix is never touched."""
    if isinstance(values, LazyCounts):
        return values
    if isinstance(values, StoredMatrix) or blocks.is_dask(values):
        return LazyCounts.of(values)
    if hasattr(values, "to_memory"):  # A backed AnnData.
        values = values.to_memory()
    if np.dtype(values.dtype).kind not in "biuf":
        raise InputError(f"The counts have the type {values.dtype}. Give numbers only.")
    if sparse.issparse(values):
        return blocks.as_csr(values)
    parts = (np.asarray(values[p], np.float32) for p in slices(values.shape[0], ROWS_AT_ONCE))
    return sparse.vstack([sparse.csr_matrix(part) for part in parts], format="csr")


def as_counts(
    values: Any,
    cells: pd.Index,
    genes: pd.Index,
    alternatives: dict[str, Any],
    notes: list[str],
    workers: Workers,
) -> Counts:
    """``alternatives`` read the source's other matrices, by the option that selects each."""
    counts = to_counts(values)
    fault, has_fractions = inspect(counts, workers)
    if fault:
        cause, cell, gene, value = fault
        usable = [option for option, read in alternatives.items() if holds_counts(read())]
        remedy = f"These do hold counts: {'; '.join(usable)}." if usable else "Give the raw counts."
        raise InputError(
            f"SimCD needs raw counts, but {cause}: for example {value:.6g} for gene "
            f"{genes[gene]!r} in cell {cells[cell]!r}. {remedy}"
        )
    if has_fractions:
        notes.append(ESTIMATED_NOTE)
    elif sparse.issparse(counts):
        np.rint(counts.data, out=counts.data)
        if not counts.data.all():
            counts.eliminate_zeros()
    return counts


def holds_counts(values: Any) -> bool:
    """Judged on the first cells."""
    if values is None or 0 in values.shape:
        return False
    return not inspect(to_counts(values[0 : min(ROWS_AT_ONCE, values.shape[0])]))[0]


Fault = tuple[str, int, int, float]  # its cause, and an example's cell, gene and value


def inspect(counts: Counts, workers: Workers = SERIAL) -> tuple[Fault | None, bool]:
    """What keeps the values from being counts, if anything, and whether any has a fraction."""
    cells = np.arange(counts.shape[0])
    parts = list(
        blocks.map_blocks(_inspect_block, counts, cells, workers=workers, stage="Checking counts")
    )
    if fault := next((fault for fault, _ in parts if fault), None):
        return fault, False
    examples = [example for _, example in parts if example]
    if not examples:
        return None, False
    # From the first cell with a fraction on, as a study may join whole counts with others.
    first = min(examples[0][0], len(cells) - INSPECTED_CELLS)
    if kind := _transformation(
        blocks.load(counts[(cells >= first) & (cells < first + INSPECTED_CELLS)])
    ):
        return (f"the values are not whole numbers, as in {kind} data", *examples[0]), True
    return None, True


def _inspect_block(
    block: sparse.csr_matrix, cells: np.ndarray
) -> tuple[Fault | None, tuple[int, int, float] | None]:
    """A value that can be no count, and one with a fraction."""
    values = block.data

    def example(bad: np.ndarray) -> tuple[int, int, float]:
        entry = int(bad.argmax())
        cell = cells[np.searchsorted(block.indptr, entry, side="right") - 1]
        return int(cell), int(block.indices[entry]), float(values[entry])

    for cause, bad in (
        ("some values are missing (NaN or empty)", np.isnan(values)),
        ("some values are negative, as in scaled data", values < 0),
        (f"some values are infinite or above {LARGEST_COUNT:,}", values > LARGEST_COUNT),
    ):
        if bad.any():
            return (cause, *example(bad)), None
    fractional = ~_is_whole(values)
    return None, example(fractional) if fractional.any() else None


def _is_whole(values: np.ndarray) -> np.ndarray:
    return np.abs(values - np.rint(values)) <= ROUNDING + 3e-7 * values


def _transformation(sample: sparse.csr_matrix) -> str | None:
    """What was done to these cells' values; None if they are estimates of counts.

    Sharing reads out between genes leaves many counts whole. Removing ambient RNA leaves most
    just under a whole number, each by its own amount. Neither makes the cells' totals alike.
    """
    values = sample.data.astype(float)
    could_be_logs = values.max() < LARGEST_LOG_VALUE
    if could_be_logs:
        for base in (np.e, 2, 10):
            undone = base**values - 1
            is_whole = np.abs(undone - np.rint(undone)) < 2e-3 * (undone + 1).clip(max=20)
            if (is_whole.mean() > 0.98 and values.max() > 0.5) or _has_equal_totals(sample, undone):
                return "log-transformed"
    if _has_equal_totals(sample, values):
        return "normalised"
    if np.mean(_is_whole(values)) >= LEAST_WHOLE_SHARE:
        return None
    cells = np.repeat(np.arange(sample.shape[0]), np.diff(sample.indptr))
    distinct = len(np.unique(cells + 1j * values))  # Scaling a cell keeps its ties.
    if np.mean(np.ceil(values) - values < 0.25) > 0.5 and distinct > 0.5 * len(values):
        return None
    return "log-transformed" if could_be_logs else "normalised"


def _has_equal_totals(sample: sparse.csr_matrix, values: np.ndarray) -> bool:
    totals = blocks.with_values(sample, values) @ np.ones(sample.shape[1])
    low, high = np.quantile(totals[totals > 0], [0.1, 0.9])
    return bool(np.count_nonzero(totals) > 2 and high < 1.01 * low)
