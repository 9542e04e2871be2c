"""Resampling-based sequential ensemble clustering (Risso et al. 2018).

The paper clusters with it, at the settings of Perraudeau et al. 2017, which are fixed here.
It keeps only very stable clusters, and often leaves most cells unassigned.
"""

from concurrent.futures import ThreadPoolExecutor

import numpy as np

from simcd.compute.kmeans import number_by_size
from simcd.errors import InputError
from simcd.sampler.hartigan import subsampled_kmeans
from simcd.sampler.linkage import complete_linkage, disagreement, mismatches

UNASSIGNED = -1
FIRST_KS = range(4, 16)
SUBSAMPLES = 100
SUBSAMPLE_SHARE = 0.7
ALPHA = 0.1
STABILITY = 0.8
MIN_REMAINING = 30
CONSENSUS_ALPHA = 0.3
CONSENSUS_MIN_SIZE = 10
MOST_CELLS = 20_000  # Time and memory grow with the square.


def rsec(points: np.ndarray, seed: int, threads: int = 1) -> np.ndarray:
    """Labels for ``points`` (cells, K)."""
    if len(points) > MOST_CELLS:
        raise InputError(f"RSEC takes at most {MOST_CELLS:,} cells. Use the default method.")
    points = np.ascontiguousarray(points - points.mean(axis=0), np.float32)
    with ThreadPoolExecutor(threads) as pool:
        found = pool.map(lambda k: _sequential(points, k, np.random.default_rng(seed)), FIRST_KS)
        return consensus(np.column_stack(list(found)))


def consensus(labelings: np.ndarray) -> np.ndarray:
    """Combine ``labelings`` (cells, candidates)."""
    labels = np.full(len(labelings), UNASSIGNED)
    usable = (labelings == UNASSIGNED).mean(axis=1) < 0.5
    if usable.any():
        found = _cut_by_average(labelings[usable], CONSENSUS_ALPHA)
        labels[usable] = np.where(
            np.bincount(found)[found] >= CONSENSUS_MIN_SIZE, found, UNASSIGNED
        )
    return labels


def tight_clusters(runs: np.ndarray, alpha: float) -> np.ndarray:
    """Complete-linkage clusters in which at most a share ``alpha`` of ``runs`` parts any pair."""
    rows, leaf_of_cell = _distinct_rows(runs)
    distances = mismatches(np.ascontiguousarray(rows.T, np.int8))
    tree = complete_linkage(distances, round(alpha * runs.shape[1], 10))
    root = np.arange(len(rows) + len(tree))
    for node, (left, right) in reversed(list(enumerate(tree.tolist(), len(rows)))):
        root[left] = root[right] = root[node]
    return number_by_size(root[leaf_of_cell])


def _cut_by_average(labelings: np.ndarray, alpha: float) -> np.ndarray:
    """The largest complete-linkage nodes in which no cell's mean distance exceeds ``alpha``."""
    rows, leaf_of_cell = _distinct_rows(labelings)
    n = len(rows)
    weights = np.bincount(leaf_of_cell)
    distances = disagreement(rows)
    tree = complete_linkage(distances.copy(), 1.0).tolist()
    members = [[leaf] for leaf in range(n)]
    for left, right in tree:
        members.append(members[left] + members[right])

    labels = np.empty(n, int)
    pending = [len(members) - 1]
    while pending:
        node = pending.pop()
        leaves = members[node]
        means = distances[np.ix_(leaves, leaves)] @ weights[leaves] / weights[leaves].sum()
        if round(float(means.max()), 10) <= alpha:
            labels[leaves] = node
        else:
            pending += tree[node - n]
    return number_by_size(labels[leaf_of_cell])


def _distinct_rows(labelings: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Cells with equal labels are one leaf. The leaves in order of appearance, and each cell's."""
    rows = np.ascontiguousarray(labelings, np.int16)
    keys = rows.view(f"V{rows.itemsize * rows.shape[1]}").ravel()
    _, first, inverse = np.unique(keys, return_index=True, return_inverse=True)
    return rows[np.sort(first)], np.argsort(np.argsort(first))[inverse]


def _candidates(points: np.ndarray, k: int, rng: np.random.Generator) -> np.ndarray:
    """(clusters, cells): membership of the tight clusters at one k, the largest first."""
    runs = subsampled_kmeans(
        points, min(k, int(SUBSAMPLE_SHARE * len(points))), SUBSAMPLES, SUBSAMPLE_SHARE, rng
    )
    labels = tight_clusters(runs, ALPHA)
    sizes = np.bincount(labels)
    # Where none is large, the original takes the ten largest of any size, and then spends hours
    # taking a cloud of thousands of cells apart pair by pair. Here they must hold a hundredth.
    hundredth = len(points) // 100
    n_kept = int(np.sum(sizes >= max(5, hundredth))) or min(10, int(np.sum(sizes >= hundredth)))
    return labels == np.arange(n_kept)[:, None]


def _sequential(points: np.ndarray, first_k: int, rng: np.random.Generator) -> np.ndarray:
    """Take out, one at a time, a cluster that stays the same from k to k + 1."""
    labels = np.full(len(points), UNASSIGNED)
    start = first_k
    while len(remaining := np.flatnonzero(labels == UNASSIGNED)) >= MIN_REMAINING:
        current = _candidates(points[remaining], start, rng)
        for k in range(start, first_k + 11):
            following = _candidates(points[remaining], k + 1, rng)
            shared = following.astype(float) @ current.T
            jaccard = shared / (following.sum(axis=1)[:, None] + current.sum(axis=1) - shared)
            if jaccard.max(initial=0) >= STABILITY:
                labels[remaining[following[jaccard.max(axis=1).argmax()]]] = labels.max() + 1
                break
            current = following
        else:
            break
        start = max(3, start - 1)
    return labels
