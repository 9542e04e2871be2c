"""The rule that keeps clusters apart: they have marker genes against each other.

A gene marks group A against group B if both of these hold:

- Student's t is at least 5, on log(1 + count) with each cell scaled to the median depth.
- Its rate, the summed counts over the summed depth, is some fold higher in A. One count in the
  smaller of the two depths is added to both rates. If A and B differ in their mix of conditions,
  the fold that this alone would give does not count, unless A or B is mostly one sample.

docs/clusters.md says on which data the constants were chosen.
"""

import copy
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.spatial.distance import pdist, squareform

from simcd.compute.blocks import indicators
from simcd.compute.elementary import log1p
from simcd.compute.jit import vectorised
from simcd.settings import PER

LEAST_T = 5.0
FOLD = 8.0  # between the clusters of the whole map, of which either needs a marker
PART_FOLD = 12.0  # between the parts of a cluster, of which each needs one
ONE_SAMPLE = 0.75  # of a group
LEAST_PART_CELLS = 10  # Fewer have markers by chance, or by one stray cell.


@dataclass(frozen=True)
class GroupSums:
    """Each array has a row for each group."""

    cells: np.ndarray
    depth: np.ndarray
    counts: np.ndarray  # (groups, genes)
    logs: np.ndarray
    squares: np.ndarray  # of the logs
    expected: np.ndarray  # the counts, if every cell had its condition's rates
    by_sample: np.ndarray  # (groups, samples): its share of each one's cells

    @classmethod
    def of(
        cls,
        counts: sparse.csr_array,
        depth: np.ndarray,
        typical_depth: float,
        conditions: np.ndarray,
        labels: np.ndarray,
        samples: np.ndarray | None = None,
    ) -> "GroupSums":
        """``labels`` run from 0. ``samples`` are given if the conditions have several each."""
        scale = (typical_depth / depth).astype(np.float32)
        by_group = np.zeros((3, labels.max() + 1, counts.shape[1]))
        by_condition = np.zeros((conditions.max() + 1, counts.shape[1]))
        entries = counts.indptr, counts.indices, counts.data
        _add_cells(*entries, scale, labels, conditions, by_group, by_condition)
        totals, log_totals, squares = by_group

        depths = np.zeros((labels.max() + 1, conditions.max() + 1))
        np.add.at(depths, (labels, conditions), depth)
        rates = (by_condition + 1) / (depths.sum(axis=0)[:, None] + 1)
        cells = np.bincount(labels).astype(float)
        by_sample = np.zeros((len(cells), 0 if samples is None else samples.max() + 1))
        if samples is not None:
            np.add.at(by_sample, (labels, samples), 1 / np.bincount(samples)[samples])
        return cls(
            cells, depths.sum(axis=1), totals, log_totals, squares, depths @ rates, by_sample
        )

    @property
    def is_one_samples(self) -> np.ndarray:
        """(groups,): whether it is mostly one sample's, and so no evidence of a response."""
        return self.by_sample.max(axis=1, initial=0) > ONE_SAMPLE * self.by_sample.sum(axis=1)

    def pooled(self, labels: np.ndarray) -> "GroupSums":
        """Of larger groups. ``labels`` has one for each of these."""
        return GroupSums(*(indicators(labels).T @ values for values in vars(self).values()))

    def absorb(self, kept: int, absorbed: int) -> None:
        for values in vars(self).values():
            values[kept] += values[absorbed]

    def strengths(self, group: int, others: np.ndarray, fold: float) -> np.ndarray:
        """(others, genes): at least 1 for a marker of ``group``, and at most -1 for the other's.

        It is the lesser of t over `LEAST_T`, and the log fold over that of ``fold``.
        """
        t = self._t(group, others)
        other_depth = self.depth[others, None]
        prior = 1 / np.minimum(self.depth[group], other_depth)
        own_rate = self.counts[group] / self.depth[group] + prior
        log_fold = np.log(own_rate / (self.counts[others] / other_depth + prior))
        own_expected = self.expected[group] / self.depth[group]
        by_condition = np.log(own_expected / (self.expected[others] / other_depth))
        is_lone = self.is_one_samples
        by_condition *= ~(is_lone[group] | is_lone[others, None])
        log_fold = _lesser(log_fold, log_fold - by_condition)
        return _lesser(t / LEAST_T, log_fold / np.log(fold))

    def _t(self, group: int, others: np.ndarray) -> np.ndarray:
        own_n = self.cells[group]
        other_n = self.cells[others, None]
        own_mean = self.logs[group] / own_n
        other_mean = self.logs[others] / other_n
        residual = self.squares[group] - own_n * own_mean**2
        residual = residual + self.squares[others] - other_n * other_mean**2
        variance = np.maximum(residual, 1e-9) / np.maximum(own_n + other_n - 2, 1)
        return (own_mean - other_mean) / np.sqrt(variance * (1 / own_n + 1 / other_n))

    def most_similar(self) -> np.ndarray:
        """(groups,): the other whose log rates are nearest, but for what the conditions do."""
        overall = self.counts.sum(axis=0) / self.depth.sum()
        logs = np.log1p(PER * overall * self.counts / self.expected)
        distances = squareform(pdist(logs))
        np.fill_diagonal(distances, np.inf)
        return distances.argmin(axis=1)

    def either_has_markers(self, group: int, others: np.ndarray) -> np.ndarray:
        """(others,): the strength of the best marker on either side."""
        return np.abs(self.strengths(group, others, FOLD)).max(axis=1)

    def each_has_markers(self, group: int, others: np.ndarray) -> np.ndarray:
        """(others,): the strength of the best marker on the side whose best is weaker."""
        strengths = self.strengths(group, others, PART_FOLD)
        are_large = np.minimum(self.cells[group], self.cells[others]) >= LEAST_PART_CELLS
        return np.minimum(strengths.max(axis=1), -strengths.min(axis=1)) * are_large


def _lesser(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Whichever is nearer to zero, or zero if their signs differ."""
    return np.maximum(np.minimum(first, second), 0) + np.minimum(np.maximum(first, second), 0)


Rule = Callable[[GroupSums, int, np.ndarray], np.ndarray]


@vectorised
def _add_cells(
    indptr: np.ndarray,
    genes: np.ndarray,
    counts: np.ndarray,
    scale: np.ndarray,
    labels: np.ndarray,
    conditions: np.ndarray,
    by_group: np.ndarray,
    by_condition: np.ndarray,
) -> None:
    """``by_group`` gets the counts, their logs and the logs' squares. The other gets the counts."""
    logs = np.empty(by_group.shape[2], np.float32)
    for cell in range(len(labels)):
        group = labels[cell]
        condition = conditions[cell]
        y = counts[indptr[cell] : indptr[cell + 1]]
        own = genes[indptr[cell] : indptr[cell + 1]]
        factor = scale[cell]
        for j in range(len(y)):
            logs[j] = log1p(np.float32(y[j]) * factor)
        for j in range(len(y)):
            gene = np.uint32(own[j])
            by_group[0, group, gene] += y[j]
            by_group[1, group, gene] += logs[j]
            by_group[2, group, gene] += logs[j] * logs[j]
            by_condition[condition, gene] += y[j]


def joined(sums: GroupSums, is_linked: np.ndarray, rule: Rule, least: float = 1.0) -> np.ndarray:
    """A new label from 0 for each group, once linked groups without markers are joined.

    The least distinct pair goes first, until every pair has the strength ``least``. The order of
    the joins does not depend on that, so a lower ``least`` never gives fewer groups.
    """
    n = len(is_linked)
    labels = np.arange(n)
    sums = copy.deepcopy(sums)
    is_linked = is_linked & ~np.eye(n, dtype=bool)
    strength = np.full((n, n), np.inf)

    def measure(group: int, others: np.ndarray) -> None:
        strength[group, others] = strength[others, group] = rule(sums, group, others)

    for group in range(n):
        measure(group, np.flatnonzero(is_linked[group, :group]))
    for _ in range(n - 1):
        kept, absorbed = divmod(int(strength.argmin()), n)
        if strength[kept, absorbed] >= least:
            break
        labels[labels == absorbed] = kept
        sums.absorb(kept, absorbed)
        is_linked[kept] = is_linked[:, kept] = is_linked[kept] | is_linked[absorbed]
        is_linked[absorbed] = is_linked[:, absorbed] = is_linked[kept, kept] = False
        strength[absorbed] = strength[:, absorbed] = np.inf
        measure(kept, np.flatnonzero(is_linked[kept]))
    return np.unique(labels, return_inverse=True)[1]


def closest_rivals(sums: GroupSums, n_genes: int) -> list[tuple[int, np.ndarray, np.ndarray]]:
    """For each group: the most similar one, and the best markers of either side."""
    found = []
    for group, closest in enumerate(sums.most_similar()):
        (own,) = sums.strengths(group, np.array([closest]), FOLD)
        ranked = np.argsort(-own, kind="stable")
        higher = ranked[own[ranked] >= 1][:n_genes]
        lower = ranked[own[ranked] <= -1][::-1][:n_genes]
        found.append((int(closest), higher, lower))
    return found
