"""The genes that mark each group of cells."""

from functools import partial

import numpy as np
import pandas as pd

from simcd.compute.blocks import Counts, Margins, sums_by
from simcd.compute.jit import kernel
from simcd.compute.workers import Workers
from simcd.design.samples import combinations
from simcd.design.study import Study
from simcd.io.dataset import gene_names
from simcd.settings import PER

LEAST_MEAN = 0.1  # It is added to both sides of a fold change, which would else be infinite.
MOST_SAMPLE_FOLDS = 8


def marker_table(study: Study, groups: pd.Categorical, workers: Workers) -> pd.DataFrame:
    """Each group against all the others: a row per fitted gene and group, best first."""
    sample = study.settings.sample
    samples = combinations(study.data.cells, (sample,)) if sample else np.zeros(len(groups), int)
    codes = groups.codes.astype(int)
    columns = _statistics(study.data.counts, codes, samples, study.margins, workers)
    order = np.argsort(-columns["score"], axis=1, kind="stable")
    table = pd.DataFrame(
        {name: np.take_along_axis(v, order, axis=1).ravel() for name, v in columns.items()},
        study.data.genes.index[order.ravel()].rename("gene"),
    )
    table.insert(0, "group", np.repeat(groups.categories.to_numpy(object), order.shape[1]))
    fitted = np.flatnonzero(study.selection.gene_status == "fitted")
    return table.assign(**gene_names(study.selection, fitted[order.ravel()]))


def _statistics(
    counts: Counts, groups: np.ndarray, samples: np.ndarray, margins: Margins, workers: Workers
) -> dict[str, np.ndarray]:
    """Arrays (groups, genes). A cell whose group is -1 takes no part.

    A cell's *prominence* for a gene is level / (level + the gene's mean level). The score is

        (mean prominence inside - mean prominence outside) * sqrt(log2 fold change).

    So that no single donor makes a marker, we leave out each sample in turn, and keep the lowest
    prominence inside.
    """
    n_groups = groups.max() + 1
    n_folds = min(samples.max() + 1, MOST_SAMPLE_FOLDS)
    labels = np.where(groups < 0, -1, groups * n_folds + samples % n_folds)
    mean_level = (margins.gene_totals * (PER / margins.gene_totals.sum())).astype(np.float32)
    add = partial(_add_cells, mean_level)
    scale = PER / margins.cell_totals
    shape = n_groups * n_folds, 3
    sums = sums_by(labels, shape, add, counts, scale, workers=workers, stage="Markers")
    # The first axis has the level, detection and prominence; then come groups, folds and genes.
    sums = sums.reshape(n_groups, n_folds, 3, -1).transpose(2, 0, 1, 3)
    sizes = np.bincount(labels[labels >= 0], minlength=shape[0]).reshape(-1, n_folds, 1)

    totals = sums.sum(axis=2, dtype=float)
    n_inside = sizes.sum(axis=1)
    n_outside = np.maximum(n_inside.sum() - n_inside, 1)
    level_in, share_in, prominence_in = totals / np.maximum(n_inside, 1)
    level_out, share_out, prominence_out = (totals.sum(axis=1, keepdims=True) - totals) / n_outside

    n_rest = n_inside[:, None] - sizes
    can_spare = 4 * n_rest >= n_inside[:, None]  # Samples that hold most of the group must stay.

    def least_prominence(group: int) -> np.ndarray:
        without_fold = (totals[2, group] - sums[2, group]) / np.maximum(n_rest[group], 1)
        return np.where(can_spare[group], without_fold, prominence_in[group]).min(axis=0)

    steady = np.array(list(workers.map(least_prominence, range(n_groups))))
    log2fc = np.log2((level_in + LEAST_MEAN) / (level_out + LEAST_MEAN))
    steady_fold = log2fc + np.log2((steady + 1e-9) / (prominence_in + 1e-9)).clip(max=0)
    return {
        "log2fc": log2fc,
        "share_in": share_in,
        "share_out": share_out,
        "mean_in": level_in,
        "mean_out": level_out,
        "score": (steady - prominence_out) * np.sqrt(np.maximum(steady_fold, 0.01)),
    }


@kernel
def _add_cells(
    overall: np.ndarray,
    indptr: np.ndarray,
    genes: np.ndarray,
    counts: np.ndarray,
    labels: np.ndarray,
    sums: np.ndarray,
    scale: np.ndarray,
) -> None:
    """The level, detection, and how far a cell is above the gene's mean, from 0 to 1.

    The last is detection for a sparse gene, and still tells groups apart where all cells have one.
    """
    for cell in range(len(labels)):
        own = sums[labels[cell]]
        for entry in range(np.uint64(indptr[cell]), np.uint64(indptr[cell + 1])):
            gene = np.uint32(genes[entry])
            level = counts[entry] * scale[cell]
            own[0, gene] += level
            own[1, gene] += 1
            own[2, gene] += level / (level + overall[gene])
