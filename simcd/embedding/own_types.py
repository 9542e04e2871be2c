"""Undoes the moves that laid one sample's own type on another sample's.

A batch moves all its types about alike. So cells that had to move much further than the rest of
their sample, and that have markers against the cells that they met, are not of those cells' type.
"""

import numpy as np
from scipy import sparse

from simcd.compute import kmeans
from simcd.compute.blocks import indicators, plain_sums
from simcd.compute.workers import SERIAL
from simcd.embedding.batches import combined

MOST_PLACES = 30
CELLS_PER_PLACE = 30
FURTHER = 1.2  # than the sample's nearer parts had to move
LEAST_CELLS = 5
MARKER_FOLD = 8  # as between clusters
OWN_FOLD = 3  # over the sample's other cells, so that it is no mark of the batch
LEAST_MARKERS = 2


def with_own_types(
    raw: np.ndarray,
    points: np.ndarray,
    conditions: np.ndarray,
    samples: np.ndarray,
    counts: sparse.csr_array,
    rng: np.random.Generator,
) -> np.ndarray:
    """``points`` are the ``raw`` ones, aligned. ``counts`` are those of the first cells.

    A *meeting* is the cells of one condition in one place, and a *part* is one sample's of those.
    """
    n_places = int(np.clip(len(points) // CELLS_PER_PLACE, 1, MOST_PLACES))
    places = kmeans.neighbourhoods(points, n_places, rng)
    radius = np.sqrt(np.sum((points - kmeans.means(points, places)[places]) ** 2) / len(points))
    meetings = combined([places, conditions])
    parts = combined([meetings, samples])
    first = np.unique(parts, return_index=True)[1]
    moves = raw - points
    apart = kmeans.means(moves - kmeans.means(moves, meetings)[meetings], parts)
    sizes = np.bincount(parts)
    others = 1 - sizes / np.bincount(meetings)[meetings[first]]
    gaps = np.linalg.norm(apart, axis=1) / np.maximum(others, 1e-9)

    is_far = np.zeros(len(gaps), bool)
    for sample in np.unique(samples):
        own = samples[first] == sample
        if len(usual := gaps[own & (others > 0.1) & (sizes >= LEAST_CELLS)]):
            is_far[own] = gaps[own] > max(radius, FURTHER * np.quantile(usual, 0.25))
    if not (is_far & (sizes >= LEAST_CELLS)).any():
        return points
    counted = parts[: counts.shape[0]]
    sizes = np.bincount(counted, minlength=len(sizes))
    sums = plain_sums(counted, len(sizes), counts, SERIAL)
    by_sample = indicators(samples[first]).T @ sums
    is_parted = np.zeros(meetings.max() + 1, bool)
    for part in np.flatnonzero(is_far & (sizes >= LEAST_CELLS)):
        is_met = meetings[first] == meetings[first[part]]
        if is_parted[meetings[first[part]]]:
            continue
        # The cells that it met are those that came from the other side.
        is_met &= apart @ apart[part] < 0
        own, met, kin = (
            sums[part],
            sums[is_met].sum(axis=0),
            by_sample[samples[first[part]]] - sums[part],
        )
        is_marker = (_fold(own, met) > MARKER_FOLD) & (_fold(own, kin) > OWN_FOLD)
        if is_marker.sum() >= LEAST_MARKERS:
            seen = counts[counted == part].count_nonzero(axis=0)[is_marker]
            is_common = seen > max(sizes[part] / 3, LEAST_CELLS - 1)
            is_parted[meetings[first[part]]] = is_common.sum() >= LEAST_MARKERS
    return points + (apart * (is_far & is_parted[meetings[first]])[:, None])[parts]


def _fold(own: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Of their rates, with one count in the smaller depth added to both."""
    depths = own.sum() + 1, other.sum() + 1
    return (own / depths[0] + 1 / min(depths)) / (other / depths[1] + 1 / min(depths))
