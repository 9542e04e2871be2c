"""Pseudobulk sums, scaled so that their counting noise is that of a Poisson count.

A stratum is a set of cells that are expected to be alike, such as a cluster. docs/error-rates.md
has the equations.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from simcd.blocks import Counts, Margins, by_entry, indicators, sums_by
from simcd.workers import Workers, slices

MOST_SUMS = 2e7  # entries that one pass fills; more strata take more passes
FITTING_ROUNDS = 10


@dataclass(frozen=True)
class Sums:
    """Of one stratum, or of several added up."""

    counts: np.ndarray  # (units, genes)
    detected: np.ndarray  # (units, genes): cells with a count
    scaled: np.ndarray  # (units, genes): each stratum's counts over its quasi-Poisson dispersion
    cells: np.ndarray  # (units,)
    depths: np.ndarray  # (strata, units): the cells' weighted total counts
    totals: np.ndarray  # (strata, genes): of ``scaled``

    def __add__(self, other: "Sums") -> "Sums":
        pairs = list(zip(vars(self).values(), vars(other).values(), strict=True))
        return Sums(*(np.add(*pair) for pair in pairs[:4]), *map(np.vstack, pairs[4:]))

    def profiles(self) -> np.ndarray:
        """(strata, genes): the rates that fit ``scaled`` when a unit moves all its strata alike.

        This is iterative proportional fitting, with one prior count on each unit's ratio.
        """
        rates = self.totals / self.depths.sum(axis=1, keepdims=True)
        for _ in range(FITTING_ROUNDS if len(rates) > 1 else 0):
            ratios = (self.scaled + 1) / (self.depths.T @ rates + 1)
            rates = self.totals / (self.depths @ ratios)
        return rates

    def efficiency(self, profiles: np.ndarray, tested: np.ndarray) -> np.ndarray:
        """(genes,): the share of the variance of ``tested`` (units, n) that lies within strata.

        The rest says nothing of a change: a stratum that one side lacks has no counterpart.
        """
        depths, profiles = self.depths.astype(float), profiles.astype(float) + 1e-30
        mass, first, second = (
            depths.sum(axis=1),
            depths @ tested,
            depths @ np.sum(tested**2, axis=1),
        )
        within = (second - np.sum(first**2, axis=1) / mass) @ profiles
        total = second @ profiles - np.sum((first.T @ profiles) ** 2, axis=0) / (mass @ profiles)
        is_defined = total > 1e-9 * (second @ profiles)
        return np.divide(within, total, out=np.ones_like(total), where=is_defined).clip(0, 1)


def cell_weights(margins: Margins) -> np.ndarray:
    """A cell's mean over its variance, 1 / (1 + a depth), in the typical detected gene.

    Where counts are far noisier than Poisson, as reads are, a deep cell says no more than another.
    """
    depth, totals = margins.cell_totals, margins.gene_totals
    rates, depth_squares = totals / depth.sum(), depth @ depth
    excess = (margins.gene_squares - totals) / (rates * depth_squares) - rates
    typical = np.quantile(excess, 0.5, weights=margins.gene_detected, method="inverted_cdf")
    return 1 / (1 + max(typical, 0) * depth)


def by_stratum(
    counts: Counts, margins: Margins, units: np.ndarray, strata: np.ndarray, workers: Workers
) -> Iterator[Sums]:
    """In the order of ``strata``, which are numbered from 0; a cell with -1 is left out."""
    n_units, n_genes, weights = units.max() + 1, counts.shape[1], cell_weights(margins)
    depth = weights * margins.cell_totals
    by_cell = np.array([np.ones_like(depth), depth, depth**2, depth * weights])
    for batch in slices(strata.max() + 1, int(MOST_SUMS / n_units / n_genes) or 1):
        inside = (strata >= batch.start) & (strata < batch.stop)
        labels = np.where(inside, (strata - batch.start) * n_units + units, -1)
        n_labels = (batch.stop - batch.start) * n_units
        sums = sums_by(
            labels,
            n_labels,
            _entries,
            counts,
            weights,
            depth,
            workers=workers,
            stage="Summing cells",
        )
        sizes = (by_cell[:, inside] @ indicators(labels[inside], n_labels)).astype(np.float32)
        for rows in slices(n_labels, n_units):
            yield _scaled(sums[:, rows], sizes[:, rows])


def _entries(block: sparse.csr_matrix, weights: np.ndarray, depth: np.ndarray) -> list[np.ndarray]:
    values = block.data * by_entry(block, weights)
    return [block.data, np.ones_like(values), values, values**2, values * by_entry(block, depth)]


def _residuals(
    sums: np.ndarray,
    squares: np.ndarray,
    by_depth: np.ndarray,
    depth: np.ndarray,
    depth_squares: np.ndarray,
) -> np.ndarray:
    """(2, genes): squared residuals about each row's rate, and what a dispersion of 1 gives."""
    depth = np.maximum(depth, 1e-9)
    rates = sums / depth
    residuals = squares - rates * (2 * by_depth - rates * depth_squares)
    return np.maximum([residuals, sums * (1 - depth_squares / depth**2)], 0).sum(axis=1)


def _scaled(sums: np.ndarray, sizes: np.ndarray) -> Sums:
    """The dispersion is the cells' squared residuals about their unit, over their sum."""
    counts, detected, weighted, squares, by_depth = sums
    cells, depth, depth_squares, if_poisson = sizes
    moments = weighted, squares, by_depth, depth[:, None], depth_squares[:, None]
    within, overall = _residuals(*moments), _residuals(*(m.sum(axis=0)[None] for m in moments))
    # One cell's worth about the stratum's rate, for genes seen only in cells alone in their unit.
    residual, unfitted = within + overall / cells.sum() + 1e-20
    scaled = weighted / np.maximum(residual / unfitted, if_poisson.sum() / depth.sum())
    return Sums(
        counts.copy(), detected.copy(), scaled, cells, depth[None], scaled.sum(axis=0)[None]
    )
