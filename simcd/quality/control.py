"""Each cell's measures, and why it is left out."""

import numpy as np
import pandas as pd
from scipy import sparse

from simcd.compute import blocks
from simcd.compute.blocks import Margins
from simcd.compute.workers import Workers, one_blas_thread
from simcd.errors import Remark, listing
from simcd.io.dataset import Dataset, as_labels
from simcd.quality import damage, doublets

KEPT = "kept"
DAMAGED = "damaged"
NEAR_EMPTY = "near-empty"
DOUBLET = "doublet"
FAULTS = [DAMAGED, NEAR_EMPTY, DOUBLET]
_LIBRARY_COLUMNS = ("file", "sample", "library", "orig.ident")
UNEVEN_LOSS = 0.1  # between the shares of cells that two conditions lose
UNFILTERED = 0.01  # of the cells are plainly damaged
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


def _is_common(is_faulty: np.ndarray) -> bool:
    return bool(is_faulty.mean() > UNFILTERED)


def may_be_unfiltered(data: Dataset, margins: Margins, among: np.ndarray, workers: Workers) -> bool:
    """A quick look, which settles it for cleaned data."""
    total = margins.cell_totals[among]
    is_mitochondrial = damage.mitochondrial(data.genes).astype(np.float32)
    if (
        not among.any()
        or (is_raw := damage.empty_droplets(total).any())
        or not is_mitochondrial.any()
    ):
        return bool(among.any() and is_raw)
    parts = blocks.map_blocks(lambda block: block @ is_mitochondrial, data.counts, workers=workers)
    return _is_common(np.concatenate(list(parts))[among] > PLAINLY_DAMAGED * total)


@one_blas_thread()
def judge(
    data: Dataset,
    among: np.ndarray,
    sample: str | None,
    conditions: list[str],
    seed: int,
    workers: Workers,
    *,
    is_asked: bool,
) -> pd.DataFrame | None:
    """A row for every cell. Those ``among`` them get a ``status``, library by library.

    A donor's ``conditions`` are taken to be libraries of their own, unless a column names those.
    Unless it ``is_asked`` for, doublets stay, and data that look cleaned give None.
    """
    if not among.any():
        return None
    is_mitochondrial = damage.mitochondrial(data.genes)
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
        depth = table["counts"].to_numpy()[cells]
        is_empty = (depth == 0) | damage.empty_droplets(depth)
        status = np.where(is_empty, NEAR_EMPTY, KEPT).astype(object)
        if not len(rest := np.flatnonzero(~is_empty)):
            return cells, status, None
        counts = blocks.load(data.counts[cells[rest]])
        is_damaged = damage.damaged(counts, share[cells[rest]], is_mitochondrial)
        status[rest[is_damaged]] = DAMAGED
        counts, rest = counts[~is_damaged], rest[~is_damaged]
        if len(rest):
            is_empty = damage.near_empty(counts)
            status[rest[is_empty]] = NEAR_EMPTY
            counts = counts[~is_empty]
        is_searched = is_asked and counts.shape[0] >= doublets.LEAST_CELLS
        return cells, status, doublets.Library.of(counts, seed) if is_searched else None

    share = table["mitochondrial_share"].fillna(0).to_numpy()
    found = list(workers.map(screened, np.unique(libraries[among]).tolist(), "Quality control"))
    status = table["status"].to_numpy(copy=True)
    score = np.full(len(table), np.nan)
    for cells, own, _ in found:
        status[cells] = own
    is_plainly_damaged = (status == DAMAGED) & (share > PLAINLY_DAMAGED)
    is_raw = damage.empty_droplets(table["counts"].to_numpy()[among]).any()
    if not (is_asked or is_raw or _is_common(is_plainly_damaged[among])):
        return None
    if large := [(cells[own == KEPT], library) for cells, own, library in found if library]:
        judged = doublets.scores([library for _, library in large])
        for (cells, _), (own, is_doublet) in zip(large, judged, strict=True):
            score[cells] = own
            status[cells[is_doublet]] = DOUBLET
    return table.assign(doublet_score=score, status=status)


def notes_on(table: pd.DataFrame, conditions: list[pd.Series], *, is_asked: bool) -> list[str]:
    """What was left out, what could not be checked, and whether the conditions fared alike."""
    judged = table["status"].isin([KEPT, *FAULTS]).to_numpy()
    is_lost = table["status"].isin(FAULTS)
    sizes = table["status"].value_counts()
    faults = FAULTS if is_asked else FAULTS[:-1]
    reasons = ", ".join(f"{sizes.get(fault, 0):,} {fault}" for fault in faults)
    outcome = f"left out {is_lost.sum():,} of {judged.sum():,} cells: {reasons}."
    notes: list[str] = [
        Remark(
            f"Quality control {outcome}"
            if is_asked
            else f"The data were unfiltered, so quality control {outcome} qc=False (--no-qc) "
            "keeps all, and qc=True (--qc) also removes doublets."
        )
    ]
    if table["mitochondrial_share"].isna().all():
        notes.append("No mitochondrial genes were found, so damaged cells could not be told.")
    small = table["sample"][table["doublet_score"].isna() & (table["status"] == KEPT)].unique()
    if is_asked and len(small):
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
