"""Resampling-based sequential ensemble clustering (Risso et al. 2018).

The paper clusters with it, at the settings of Perraudeau et al. 2017, which are fixed here.
It keeps only very stable clusters, and often leaves most cells unassigned.
"""

import numpy as np

from simcd.errors import InputError
from simcd.kmeans import subsampled_kmeans
from simcd.linkage import complete_linkage, disagreement

UNASSIGNED = -1
FIRST_KS = range(4, 16)
SUBSAMPLES, SUBSAMPLE_SHARE = 100, 0.7
ALPHA, STABILITY = 0.1, 0.8
MIN_REMAINING = 30
CONSENSUS_ALPHA, CONSENSUS_MIN_SIZE = 0.3, 10
MOST_CELLS = 20_000  # Time and memory grow with the square.


def rsec(points: np.ndarray, seed: int) -> np.ndarray:
    """Labels for ``points`` (cells, K)."""
    if len(points) > MOST_CELLS:
        raise InputError(f"RSEC takes at most {MOST_CELLS:,} cells. Use the default method.")
    points = np.ascontiguousarray(points - points.mean(axis=0), np.float32)
    return consensus(
        np.column_stack([_sequential(points, k, np.random.default_rng(seed)) for k in FIRST_KS])
    )


def consensus(labelings: np.ndarray) -> np.ndarray:
    """Combine ``labelings`` (cells, candidates)."""
    labels = np.full(len(labelings), UNASSIGNED)
    usable = (labelings == UNASSIGNED).mean(axis=1) < 0.5
    if usable.any():
        found = cut_tree(labelings[usable], CONSENSUS_ALPHA, by_average=True)
        labels[usable] = np.where(
            np.bincount(found)[found] >= CONSENSUS_MIN_SIZE, found, UNASSIGNED
        )
    return labels


def number_by_size(labels: np.ndarray) -> np.ndarray:
    _, first, inverse, sizes = np.unique(
        labels, return_index=True, return_inverse=True, return_counts=True
    )
    return np.argsort(np.lexsort((first, -sizes)))[inverse]


def cut_tree(labelings: np.ndarray, alpha: float, *, by_average: bool) -> np.ndarray:
    """The largest nodes of a complete-linkage tree whose cells are together often enough."""
    rows = np.ascontiguousarray(labelings, np.int16)
    keys = rows.view(f"V{rows.itemsize * rows.shape[1]}").ravel()
    _, first, inverse = np.unique(keys, return_index=True, return_inverse=True)
    leaf_of_cell = np.argsort(np.argsort(first))[inverse]
    weights = np.bincount(leaf_of_cell)
    n = len(weights)
    if n == 1:
        return leaf_of_cell
    distances = disagreement(rows[np.sort(first)])
    tree = complete_linkage(distances.copy() if by_average else distances)

    members = [[leaf] for leaf in range(n)]
    for left, right in tree[:, :2].astype(int).tolist():
        members.append(members[left] + members[right])

    def passes(node: int) -> bool:
        worst = tree[node - n, 2]
        if by_average:
            leaves = members[node]
            shares = weights[leaves]
            worst = (distances[np.ix_(leaves, leaves)] @ shares).max() / shares.sum()
        return round(float(worst), 10) <= alpha

    labels, pending = np.empty(n, int), [2 * n - 2]
    while pending:
        node = pending.pop()
        if node < n or passes(node):
            labels[members[node]] = node
        else:
            pending += tree[node - n, :2].astype(int).tolist()
    return number_by_size(labels[leaf_of_cell])


def _candidates(points: np.ndarray, k: int, rng: np.random.Generator) -> np.ndarray:
    """(clusters, cells): membership of the tight clusters at one k, the largest first."""
    runs = subsampled_kmeans(
        points, min(k, int(SUBSAMPLE_SHARE * len(points))), SUBSAMPLES, SUBSAMPLE_SHARE, rng
    )
    labels = cut_tree(runs, ALPHA, by_average=False)
    sizes = np.bincount(labels)
    n_kept = int(np.sum(sizes >= max(5, len(points) // 100))) or min(10, len(sizes))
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
            if jaccard.max() >= STABILITY:
                labels[remaining[following[jaccard.max(axis=1).argmax()]]] = labels.max() + 1
                break
            current = following
        else:
            break
        start = max(3, start - 1)
    return labels
