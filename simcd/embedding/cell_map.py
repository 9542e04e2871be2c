"""The map of the cells, in one form for every engine."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from simcd.compute import blocks
from simcd.compute.workers import Workers


@dataclass(frozen=True)
class Rounds:
    """The course of the factor model's fit."""

    movement: np.ndarray  # (rounds,): how far each moved the informative genes' log means
    settled: np.ndarray  # for each training cell, whether its last step was within its error

    @property
    def unsettled(self) -> float:
        return float(np.mean(~self.settled))


@dataclass(frozen=True)
class CellMap:
    """Posterior means or modes."""

    scores: np.ndarray  # (cells, K), on principal axes
    factor_signal: np.ndarray  # (K,): the share of a factor's variance that is not posterior noise
    cell_effects: np.ndarray  # (cells, M)
    loadings: np.ndarray | None = None  # (genes, K); 0 for a gene that the map does not use
    rounds: Rounds | None = None  # None for a sampler's map, and for the user's own


def principal_axes(scores: np.ndarray) -> np.ndarray:
    """(K, K): the axes as columns, by decreasing variance."""
    return np.linalg.eigh(scores.T @ scores)[1][:, ::-1]


def regressed_loadings(
    counts: blocks.Counts, depth: np.ndarray, scores: np.ndarray, workers: Workers
) -> np.ndarray:
    """(genes, K), for a map that came without any: the slopes of log(1 + count) on its scores."""
    centred = scores - scores.mean(axis=0)

    def products(block: sparse.csr_array, scale: np.ndarray, own: np.ndarray) -> np.ndarray:
        logs = np.log1p(block.data * blocks.by_entry(block, scale))
        return blocks.with_values(block, logs).T @ own

    parts = blocks.map_blocks(products, counts, np.median(depth) / depth, centred, workers=workers)
    return sum(parts) @ np.linalg.pinv(centred.T @ centred)
