"""Clusters that are doublets of two others."""

from itertools import combinations

import numpy as np

from simcd.clustering.distinction import FOLD, GroupSums

LEAST_MARKERS = (
    10  # of each parent against the other. Two types that shade into each other lack them.
)
MOST_MARKERS = 50
LEAST_PART = 0.1  # of the typical marker's level in its parent


def parents(sums: GroupSums) -> list[tuple[int, ...]]:
    """For each group, the two larger ones that it is the sum of, or none.

    It has most of the markers that each has against the other, in about the shares of one mixture,
    and no marker against both. And as a doublet holds two cells, it is no shallower than they are.
    """
    n = len(sums.cells)
    everyone = np.arange(n)
    rates = (sums.counts + 0.5) / sums.depth[:, None]
    depth = sums.depth / sums.cells
    is_marker = np.array([sums.strengths(group, everyone, FOLD) >= 1 for group in range(n)])
    # (owner, other, group): the typical level of the owner's markers against the other
    parts = np.zeros((n, n, n))
    for owner, other in zip(*np.nonzero(is_marker.sum(axis=2) >= LEAST_MARKERS), strict=True):
        genes = np.flatnonzero(is_marker[owner, other])
        genes = genes[np.argsort(-rates[owner, genes], kind="stable")[:MOST_MARKERS]]
        own, rest = rates[owner, genes], rates[other, genes]
        parts[owner, other] = np.quantile((rates[:, genes] - rest) / (own - rest), 0.25, axis=1)

    def is_sum(group: int, first: int, second: int) -> bool:
        shares = parts[first, second, group], parts[second, first, group]
        if min(shares) < LEAST_PART or not 1 / 2 < sum(shares) < 3 / 2:
            return False
        is_own = is_marker[group, first] & is_marker[group, second]
        return not is_own.any() and depth[group] > (depth[first] + depth[second]) / 2

    found: list[tuple[int, ...]] = []
    for group in range(n):
        larger = np.flatnonzero(sums.cells > 2 * sums.cells[group]).tolist()
        pairs = [pair for pair in combinations(larger, 2) if is_sum(group, *pair)]
        found.append(max(pairs, key=lambda pair: sums.cells[list(pair)].prod(), default=()))
    return found
