"""Pseudobulk sums, scaled so that their counting noise is that of a Poisson count.

A stratum is a set of cells that are expected to be alike, such as a cluster. docs/error-rates.md
has the equations.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain

import numpy as np

from simcd.compute.blocks import Counts, LazyCounts, Margins, indicators, sums_by
from simcd.compute.jit import kernel, vectorised
from simcd.compute.workers import MOST_DEFAULT_THREADS, SERIAL, Workers, slices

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

    @classmethod
    def total(cls, parts: Iterable["Sums"]) -> "Sums":
        first = next(rest := iter(parts))
        sums = [first.counts, first.detected, first.scaled, first.cells]
        rows = [first]
        for part in rest:
            own = part.counts, part.detected, part.scaled, part.cells
            is_ours = sums[0] is not first.counts  # The first part's arrays must stay as they are.
            sums = [
                np.add(a, b, out=a if is_ours else None) for a, b in zip(sums, own, strict=True)
            ]
            rows.append(replace(first, depths=part.depths, totals=part.totals))
        stacked = (np.vstack([getattr(row, name) for row in rows]) for name in ("depths", "totals"))
        return cls(*sums, *stacked)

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
        depths = self.depths.astype(float)
        profiles = profiles.astype(float) + 1e-30
        mass = depths.sum(axis=1)
        first = depths @ tested
        second = depths @ np.sum(tested**2, axis=1)
        within = (second - np.sum(first**2, axis=1) / mass) @ profiles
        total = second @ profiles - np.sum((first.T @ profiles) ** 2, axis=0) / (mass @ profiles)
        is_defined = total > 1e-9 * (second @ profiles)
        return np.divide(within, total, out=np.ones_like(total), where=is_defined).clip(0, 1)


def cell_weights(margins: Margins) -> np.ndarray:
    """A cell's mean over its variance, 1 / (1 + a depth), in the typical detected gene.

    Where counts are far noisier than Poisson, as reads are, a deep cell says no more than another.
    """
    depth = margins.cell_totals
    totals = margins.gene_totals
    rates = totals / depth.sum()
    depth_squares = depth @ depth
    excess = (margins.gene_squares - totals) / (rates * depth_squares) - rates
    typical = np.quantile(excess, 0.5, weights=margins.gene_detected, method="inverted_cdf")
    return 1 / (1 + max(typical, 0) * depth)


def by_stratum(
    counts: Counts, margins: Margins, units: np.ndarray, strata: np.ndarray, workers: Workers
) -> Iterator[Sums]:
    """In the order of ``strata``, which are numbered from 0; a cell with -1 is left out."""
    n_units = units.max() + 1
    n_genes = counts.shape[1]
    weights = cell_weights(margins)
    depth = weights * margins.cell_totals
    by_cell = np.array([np.ones_like(depth), depth, depth**2, depth * weights])
    n_strata = strata.max() + 1

    def one_pass(batch: slice, own: Workers) -> list[Sums]:
        inside = (strata >= batch.start) & (strata < batch.stop)
        labels = np.where(inside, (strata - batch.start) * n_units + units, -1)
        n_labels = (batch.stop - batch.start) * n_units
        sums = sums_by(
            labels, (n_labels, 5), _add_cells, counts, weights, depth,
            workers=own, stage="Summing cells",
        )  # fmt: skip
        sizes = (by_cell[:, inside] @ indicators(labels[inside], n_labels)).astype(np.float32)
        by_rows = own.map(
            lambda rows: _scaled(sums[rows], sizes[:, rows]), slices(n_labels, n_units)
        )
        return list(by_rows)

    strata_at_once = int(MOST_SUMS / n_units / n_genes) or 1
    if isinstance(counts, LazyCounts) or strata_at_once < MOST_DEFAULT_THREADS:
        batches = slices(n_strata, strata_at_once)
        passes: Iterator[list[Sums]] = (one_pass(batch, workers) for batch in batches)
    else:  # Each thread has room for a stratum of its own, and visits only its cells.
        passes = workers.map(partial(one_pass, own=SERIAL), slices(n_strata, 1), "Summing cells")
    return chain.from_iterable(passes)


@kernel
def _add_cells(
    indptr: np.ndarray,
    genes: np.ndarray,
    counts: np.ndarray,
    labels: np.ndarray,
    sums: np.ndarray,
    weights: np.ndarray,
    depth: np.ndarray,
) -> None:
    """Counts, detection, and the weighted counts: alone, squared, and times the weighted depth."""
    for cell in range(len(labels)):
        own = sums[labels[cell]]
        weight = np.float32(weights[cell])
        own_depth = np.float32(depth[cell])
        for entry in range(np.uint64(indptr[cell]), np.uint64(indptr[cell + 1])):
            gene = np.uint32(genes[entry])
            value = counts[entry] * weight
            own[0, gene] += counts[entry]
            own[1, gene] += np.float32(1)
            own[2, gene] += value
            own[3, gene] += value * value
            own[4, gene] += value * own_depth


@vectorised
def _residuals(sums: np.ndarray, depth: np.ndarray, depth_squares: np.ndarray) -> np.ndarray:
    """(2, genes): squared residuals about each row's rate, and what a dispersion of 1 gives."""
    found = np.zeros((2, sums.shape[2]), np.float32)
    for row in range(len(sums)):
        weighted = sums[row, 2]
        squares = sums[row, 3]
        by_depth = sums[row, 4]
        residual = found[0]
        unfitted = found[1]
        total = depth[row]
        square = depth_squares[row]
        for g in range(len(weighted) if total else 0):
            rate = weighted[g] / total
            own = squares[g] - rate * (by_depth[g] + by_depth[g] - rate * square)
            residual[g] += max(own, np.float32(0))
            unfitted[g] += weighted[g] * max(np.float32(1) - square / total**2, np.float32(0))
    return found


def _scaled(sums: np.ndarray, sizes: np.ndarray) -> Sums:
    """The dispersion is the cells' squared residuals about their unit, over their sum."""
    cells, depth, depth_squares, if_poisson = np.ascontiguousarray(sizes)
    moments = sums, depth, depth_squares
    within = _residuals(*moments)
    overall = _residuals(*(m.sum(axis=0)[None] for m in moments))
    # One cell's worth about the stratum's rate, for genes seen only in cells alone in their unit.
    residual, unfitted = within + overall / cells.sum() + 1e-20
    scaled = sums[:, 2] / np.maximum(residual / unfitted, if_poisson.sum() / depth.sum())
    counts = sums[:, 0].copy()
    detected = sums[:, 1].copy()
    return Sums(counts, detected, scaled, cells, depth[None], scaled.sum(axis=0)[None])
