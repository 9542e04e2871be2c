"""Each cell's measures, and why it is left out."""

import numpy as np
import pandas as pd
from scipy import sparse

from simcd.compute import blocks
from simcd.compute.workers import Workers, one_blas_thread
from simcd.errors import listing
from simcd.io.dataset import Dataset, as_labels
from simcd.quality import damage, doublets

KEPT = "kept"
DAMAGED = "damaged"
NEAR_EMPTY = "near-empty"
DOUBLET = "doublet"
FAULTS = [DAMAGED, NEAR_EMPTY, DOUBLET]
_LIBRARY_COLUMNS = ("file", "sample", "library", "orig.ident")
UNEVEN_LOSS = 0.1  # between the shares of cells that two conditions lose
PLAINLY_DAMAGED = 0.25  # mitochondrial share; few studies keep such cells


def measures(data: Dataset, workers: Workers) -> pd.DataFrame:
    is_mitochondrial = 1.0 * damage.mitochondrial(data.genes)

    def of_block(block: sparse.csr_array) -> np.ndarray:
        return np.array(
            [block @ np.ones(block.shape[1]), block.count_nonzero(axis=1), block @ is_mitochondrial]
        )

    total, detected, part = np.hstack(
        list(blocks.map_blocks(of_block, data.counts, workers=workers))
    )
    share = part / np.maximum(total, 1) if is_mitochondrial.any() else np.nan
    return pd.DataFrame(
        {"counts": total, "genes": detected, "mitochondrial_share": share}, data.cells.index
    )


def unfiltered_note(data: Dataset) -> list[str]:
    is_mitochondrial = damage.mitochondrial(data.genes)
    if isinstance(data.counts, blocks.LazyCounts) or not is_mitochondrial.any():
        return []
    beyond_limit = (is_mitochondrial - PLAINLY_DAMAGED).astype(np.float32)
    n = np.sum(data.counts @ beyond_limit > 0)
    note = (
        f"The data look unfiltered: in {n:,} cells over {PLAINLY_DAMAGED:.0%} of the counts are "
        "mitochondrial. To leave out damaged cells and doublets, give qc=True (--qc)."
    )
    return [note] if 100 * n > len(data.cells) else []


@one_blas_thread()
def judge(
    data: Dataset,
    among: np.ndarray,
    sample: str | None,
    conditions: list[str],
    seed: int,
    workers: Workers,
) -> pd.DataFrame:
    """A row for every cell. Those ``among`` them get a ``status``, library by library.

    A donor's ``conditions`` are taken to be libraries of their own, unless a column names those.
    """
    conditions = [] if data.cells.columns.isin(_LIBRARY_COLUMNS).any() else conditions
    table = measures(data, workers).assign(doublet_score=np.nan, status=KEPT)
    columns = [
        c for c in dict.fromkeys((sample, *_LIBRARY_COLUMNS, *conditions)) if c in data.cells
    ]
    labels = data.cells[columns].apply(as_labels).fillna("") if columns else table[[]]
    libraries = labels.groupby(columns).ngroup().to_numpy() if columns else np.zeros(len(table))
    table.insert(0, "sample", labels[columns[0]] if columns else "all cells")

    def screened(library: int) -> tuple[np.ndarray, np.ndarray, doublets.Library | None]:
        cells = np.flatnonzero(among & (libraries == library))
        counts = blocks.load(data.counts[cells])
        own = table.iloc[cells]
        share = own["mitochondrial_share"].fillna(0).to_numpy()
        status = np.where(damage.damaged(share, own["genes"].to_numpy()), DAMAGED, KEPT).astype(
            object
        )
        status[own["counts"].to_numpy() == 0] = NEAR_EMPTY
        if len(rest := np.flatnonzero(status == KEPT)):
            status[rest[damage.near_empty(counts[rest])]] = NEAR_EMPTY
        counts = counts[status == KEPT]
        is_large = counts.shape[0] >= doublets.LEAST_CELLS
        return cells, status, doublets.Library.of(counts, seed) if is_large else None

    found = list(workers.map(screened, np.unique(libraries[among]).tolist(), "Quality control"))
    status = table["status"].to_numpy(copy=True)
    score = np.full(len(table), np.nan)
    for cells, own, _ in found:
        status[cells] = own
    if large := [(cells[own == KEPT], library) for cells, own, library in found if library]:
        judged = doublets.scores([library for _, library in large])
        for (cells, _), (own, is_doublet) in zip(large, judged, strict=True):
            score[cells] = own
            status[cells[is_doublet]] = DOUBLET
    return table.assign(doublet_score=score, status=status)


def notes_on(table: pd.DataFrame, conditions: list[pd.Series]) -> list[str]:
    """What was left out, what could not be checked, and whether the conditions fared alike."""
    judged = table["status"].isin([KEPT, *FAULTS]).to_numpy()
    is_lost = table["status"].isin(FAULTS)
    sizes = table["status"].value_counts()
    reasons = ", ".join(f"{sizes.get(fault, 0):,} {fault}" for fault in FAULTS)
    notes = [f"Quality control left out {is_lost.sum():,} of {judged.sum():,} cells: {reasons}."]
    if table["mitochondrial_share"].isna().all():
        notes.append("No mitochondrial genes were found, so damaged cells could not be told.")
    if len(
        small := table["sample"][table["doublet_score"].isna() & (table["status"] == KEPT)].unique()
    ):
        notes.append(f"Libraries of {listing(small, 5)} have too few cells to look for doublets.")
    for condition in conditions:
        lost = is_lost[judged].groupby(condition[judged], observed=True).mean()
        if np.ptp(lost) > UNEVEN_LOSS:
            notes.append(
                f"Quality control left out {lost.max():.0%} of the cells where {condition.name!r} "
                f"is {lost.idxmax()!r}, and {lost.min():.0%} where it is {lost.idxmin()!r}. "
                "A change between them may come from the samples' handling."
            )
    return notes
