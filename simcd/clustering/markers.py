"""The genes that mark each group of cells."""

from functools import partial

import numpy as np

from simcd.blocks import Counts, sums_by
from simcd.jit import kernel
from simcd.settings import PER
from simcd.workers import Workers

LEAST_MEAN = 0.1  # It is added to both sides of a fold change, which would else be infinite.
MOST_SAMPLE_FOLDS = 8


def marker_statistics(
    counts: Counts,
    groups: np.ndarray,
    samples: np.ndarray,
    totals: tuple[np.ndarray, np.ndarray],
    workers: Workers,
) -> dict[str, np.ndarray]:
    """Arrays (groups, genes) that compare each group with all other cells.

    ``groups`` is -1 for a cell in none; ``totals`` are the counts by cell and by gene.
    """
    n_groups, n_folds = groups.max() + 1, min(samples.max() + 1, MOST_SAMPLE_FOLDS)
    labels = np.where(groups < 0, n_groups, groups) * n_folds + samples % n_folds
    overall = (totals[1] * (PER / totals[1].sum())).astype(np.float32)
    shape, add = ((n_groups + 1) * n_folds, 3), partial(_add_cells, overall)
    sums = sums_by(labels, shape, add, counts, PER / totals[0], workers=workers, stage="Markers")
    sums = sums.reshape(n_groups + 1, n_folds, 3, -1).transpose(2, 0, 1, 3)
    sizes = np.bincount(labels, minlength=(n_groups + 1) * n_folds).reshape(-1, n_folds, 1)

    inside, n_inside = sums.sum(axis=2, dtype=float), sizes.sum(axis=1)
    outside = (inside.sum(axis=1, keepdims=True) - inside) / np.maximum(len(labels) - n_inside, 1)
    # Leaving out the samples that show a gene most takes away what only one donor has. Samples
    # that hold most of the group cannot be left out.
    rest = n_inside[:, None] - sizes
    without = (inside[2, :, None] - sums[2]) / np.maximum(rest, 1)
    inside = inside / np.maximum(n_inside, 1)
    steady = np.where(4 * rest >= n_inside[:, None], without, inside[2, :, None]).min(axis=1)
    log2fc = np.log2((inside[0] + LEAST_MEAN) / (outside[0] + LEAST_MEAN))
    steady_fold = log2fc + np.log2((steady + 1e-9) / (inside[2] + 1e-9)).clip(max=0)
    columns = {
        "log2fc": log2fc,
        "share_in": inside[1],
        "share_out": outside[1],
        "mean_in": inside[0],
        "mean_out": outside[0],
        "score": (steady - outside[2]) * np.sqrt(np.maximum(steady_fold, 0.01)),
    }
    return {name: values[:n_groups] for name, values in columns.items()}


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
            gene, level = np.uint32(genes[entry]), counts[entry] * scale[cell]
            own[0, gene] += level
            own[1, gene] += 1
            own[2, gene] += level / (level + overall[gene])
