"""The check that a matrix holds counts, or estimates of counts."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from simcd.compute import blocks
from simcd.compute.blocks import Counts, LazyCounts
from simcd.compute.workers import SERIAL, Workers, slices
from simcd.errors import InputError, Remark
from simcd.io.stored import StoredMatrix

LARGEST_COUNT = 2**24  # float32 holds every whole number up to here.
LARGEST_LOG_VALUE = 25.0
ROWS_AT_ONCE = 2000
ROUNDING = 1e-4
LEAST_WHOLE_SHARE = 0.2
INSPECTED_CELLS = 300
LEAST_TELLING_VALUES = 5  # Fewer could be the logs of whole multiples by chance.
ESTIMATED_NOTE = (
    "Some counts have fractions, as those from alevin, kallisto or SoupX do. They are taken as "
    "estimated counts."
)


def to_counts(values: Any, workers: Workers = SERIAL, *, is_ours: bool = False) -> Counts:
    """CSR, or a view of what is too large for that. The caller's matrix is never touched."""
    if isinstance(values, LazyCounts):
        return values
    if isinstance(values, StoredMatrix) or blocks.is_dask(values):
        return LazyCounts.of(values)
    if hasattr(values, "to_memory"):  # A backed AnnData.
        values = values.to_memory()
    if np.dtype(values.dtype).kind not in "biuf":
        raise InputError(f"The counts have the type {values.dtype}. Give numbers only.")
    if sparse.issparse(values):
        return blocks.as_csr(values, workers, copy=not is_ours)
    parts = (np.asarray(values[p], np.float32) for p in slices(values.shape[0], ROWS_AT_ONCE))
    stacked = sparse.vstack([sparse.csr_array(part) for part in parts], format="csr")
    return blocks.with_narrow_indices(stacked)


def as_counts(
    counts: Counts,
    cells: pd.Index,
    genes: pd.Index,
    alternatives: dict[str, Any],
    notes: list[str],
    workers: Workers,
) -> Counts:
    """``alternatives`` read the source's other matrices, by the option that selects each."""
    fault, has_fractions = inspect(counts, workers)
    if fault:
        cause, cell, gene, value = fault
        usable = [option for option, read in alternatives.items() if holds_counts(read())]
        remedy = f"These do hold counts: {'; '.join(usable)}." if usable else "Give the raw counts."
        if "whole numbers" in cause and not usable:
            remedy += " If these are counts that DecontX or the like corrected, round them."
        raise InputError(
            f"SimCD needs raw counts, but {cause}: for example {value:.6g} for gene "
            f"{genes[gene]!r} in cell {cells[cell]!r}. {remedy}"
        )
    if has_fractions:
        notes.append(Remark(ESTIMATED_NOTE))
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
    with_fractions = np.concatenate([own for _, own in parts])
    if not len(with_fractions):
        return None, False
    # Only those cells are judged, wherever they lie: a study may join counts with other values.
    chosen = with_fractions[:: 1 + len(with_fractions) // INSPECTED_CELLS]
    sample = blocks.load(counts[np.isin(cells, chosen)])
    logged = np.flatnonzero([_is_logged(own) for own in np.split(sample.data, sample.indptr[1:-1])])
    kind = "log-transformed" if len(logged) else _transformation(sample)
    if kind is None:
        return None, True
    cell, gene, value = _example(sample[logged] if len(logged) else sample, None)
    cause = f"the values are not whole numbers, as in {kind} data"
    if len(with_fractions) < len(cells):
        cause += f" (in {len(with_fractions):,} of the {len(cells):,} cells)"
    return (cause, int(chosen[logged[cell] if len(logged) else cell]), gene, value), True


def _inspect_block(block: sparse.csr_array, cells: np.ndarray) -> tuple[Fault | None, np.ndarray]:
    """A value that can be no count, and the cells that have a fraction."""
    values = block.data
    if not len(values) or (values.min() >= 0 and values.max() <= LARGEST_COUNT):
        if np.array_equal(values, np.rint(values)):
            return None, cells[:0]
        return None, np.unique(blocks.by_entry(block, cells)[~_is_whole(values)])
    faults = {
        "some values are missing (NaN or empty)": np.isnan(values),
        "some values are negative, as in scaled data": values < 0,
        f"some values are infinite or above {LARGEST_COUNT:,}": values > LARGEST_COUNT,
    }
    cause = next(cause for cause, is_bad in faults.items() if is_bad.any())
    row, gene, value = _example(block, faults[cause])
    return (cause, int(cells[row]), gene, value), cells[:0]


def _example(block: sparse.csr_array, is_bad: np.ndarray | None) -> tuple[int, int, float]:
    """The first such entry's row, gene and value; by default the first with a fraction."""
    entry = int(np.argmax(~_is_whole(block.data) if is_bad is None else is_bad))
    row = np.searchsorted(block.indptr, entry, side="right") - 1
    return int(row), int(block.indices[entry]), float(block.data[entry])


def _is_logged(values: np.ndarray) -> bool:
    """Whether one cell's values are log(1 + counts * a factor)."""
    distinct = np.unique(values).astype(float)
    if len(distinct) < LEAST_TELLING_VALUES or distinct[-1] >= LARGEST_LOG_VALUE:
        return False
    for base in (np.e, 2):
        counts = (base**distinct - 1) / (base ** distinct[0] - 1)
        if counts[-1] < 1000 and np.all(
            np.abs(counts - np.rint(counts)) < 1e-3 * counts.clip(max=20)
        ):
            return True
    return False


def _is_whole(values: np.ndarray) -> np.ndarray:
    return np.abs(values - np.rint(values)) <= ROUNDING + 3e-7 * values


def _transformation(sample: sparse.csr_array) -> str | None:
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
    # Correcting for collisions of UMIs raises each count by a little, the same in every cell.
    smallest = values.min()
    if 1 <= smallest < 1.01 and np.mean(values < 1.01) >= LEAST_WHOLE_SHARE:
        return None
    cells = np.repeat(np.arange(sample.shape[0]), np.diff(sample.indptr))
    distinct = len(np.unique(cells + 1j * values))  # Scaling a cell keeps its ties.
    if np.mean(np.ceil(values) - values < 0.25) > 0.5 and distinct > 0.5 * len(values):
        return None
    return "log-transformed" if could_be_logs else "normalised"


def _has_equal_totals(sample: sparse.csr_array, values: np.ndarray) -> bool:
    totals = blocks.with_values(sample, values) @ np.ones(sample.shape[1])
    low, high = np.quantile(totals[totals > 0], [0.1, 0.9])
    return bool(np.count_nonzero(totals) > 2 and high < 1.01 * low)
