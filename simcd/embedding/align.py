"""Lines the cell types up across conditions and samples.

Cells are a mixture about a few dozen centres. Each batch moves all its cells by one shift, and
those near each centre by another. docs/model.md gives the reasons for each phase.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse, special

from simcd.compute import kmeans
from simcd.compute.blocks import indicators
from simcd.compute.neighbours import nearest
from simcd.compute.workers import SERIAL
from simcd.embedding import mixture
from simcd.embedding.batches import Batches, combined, design_groups
from simcd.embedding.counterparts import brought_together
from simcd.embedding.order import MOST_CELLS
from simcd.embedding.own_types import with_own_types

MOST_CENTRES = 30
CELLS_PER_CENTRE = 30
LEAST_CENTRED_CELLS = 20
LEAST_LIKENESS = 0.25
DIFFERENCE_LEVEL = 1e-4
MIXING_CELLS = 1500


@dataclass(frozen=True)
class Phase:
    rounds: int
    by_type: bool = True
    typical_only: bool = False  # Among few centres, a batch of one type would be drawn to another.
    mixing: float = 0.0  # above 0, draws a batch to the centres that lack it
    least_variance: float = 0.0  # of the shifts, in units of the same spread


COARSE = Phase(2, by_type=False, typical_only=True)
SHARED = Phase(2, by_type=False)
FOR_MAP = Phase(10, mixing=4.0, least_variance=0.3)


def aligned(
    scores: np.ndarray, batches: Batches, counts: sparse.csr_array, seed: int
) -> np.ndarray:
    """The scores (cells, K), with batches mixed as well as their types allow.

    Only what goes with the scores counts as a batch: shifts that are noise would still jiggle the
    clusters. So a random label changes nothing, and nor does one that the samples imply.
    ``counts`` are the informative genes', in the first of the cells.
    """
    design = batches.design
    samples = batches.samples
    if not scores.shape[1] or (design.shape[1] == 1 and samples is None):
        return scores
    columns, samples_differ = _what_shifts(scores[:MOST_CELLS], batches[:MOST_CELLS], seed)
    design = design[:, columns]
    groupings = [samples] if samples is not None and samples_differ else []
    if design.shape[1] == 1 and not groupings:
        return scores
    groups = design_groups(design)
    groupings = [
        groups,
        *groupings,
        *(combined([groups, own]) for own in groupings if groups.any()),
    ]
    fit = _Mixture(scores, design, groupings)
    rng = np.random.default_rng(seed)
    least = min(3, len(scores) // 8) or 1
    most = int(np.clip(len(scores) // CELLS_PER_CENTRE, least, MOST_CENTRES))
    # From coarse to fine, so that a batch's shift is gone before it could pass for a cell type.
    for n_centres in (n for n in (2, 4, 8, 16) if n < most and fit.is_centred):
        fit.seed(n_centres, rng)
        fit.run(COARSE)
    fit.seed(most, rng)
    fit.run(SHARED)
    fit.join_counterparts(most, rng)
    fit.run(FOR_MAP)
    points = fit.corrected()
    del fit  # Its arrays are as large as the scores.
    if len(groupings) < 2:
        return points
    return with_own_types(scores, points, groups, groupings[-1], counts, rng)


def _what_shifts(scores: np.ndarray, batches: Batches, seed: int) -> tuple[list[int], bool]:
    """The design's columns that go with the scores, its intercept first; and whether samples do."""
    features = _features(scores, np.random.default_rng(seed))
    centred = batches.design[:, 1:] - batches.design[:, 1:].mean(axis=0)
    samples_differ = False
    if (samples := batches.samples) is not None:
        sums = indicators(samples).T @ features / np.sqrt(np.bincount(samples))[:, None]
        if samples_differ := _is_signal(sums, len(sums) - 1):
            centred = centred - kmeans.means(centred, samples)[samples]
    varies = np.abs(centred).max(axis=0, initial=0) > 1e-9
    solver = np.linalg.pinv(centred[:, varies])
    effects = solver @ features / np.linalg.norm(solver, axis=1, keepdims=True)
    is_signal = [_is_signal(row[None], 1) for row in effects]
    return [0, *(1 + np.flatnonzero(varies)[is_signal])], samples_differ


def _mixing(points: np.ndarray, batch: np.ndarray) -> float:
    """The share of cells whose nearest neighbour is of another batch."""
    points, batch = (a[:: 1 + len(points) // MIXING_CELLS] for a in (points, batch))
    found = nearest(points, points, 2, SERIAL)[0]
    other = np.where(found[:, 0] == np.arange(len(found)), found[:, 1], found[:, 0])
    return float(np.mean(batch[other] != batch))


class _Mixture:
    """Cells are held in the order of their batches, the finest combinations of the groupings."""

    def __init__(self, scores: np.ndarray, design: np.ndarray, groupings: Sequence[np.ndarray]):
        batch = combined(groupings)
        self.order = np.argsort(batch, kind="stable")
        self.batch = batch[self.order]
        self.edges = np.flatnonzero(np.diff(self.batch, prepend=-1, append=-1))
        self.levels = np.array([own[self.order[self.edges[:-1]]] for own in groupings], np.int64)
        self.raw = scores.astype(np.float32, copy=False)[self.order]
        self.design = (design - design.mean(axis=0))[self.order, 1:].astype(np.float32)
        self.solver = np.linalg.pinv(self.design)
        self.slopes = self.solver @ self.raw
        self.points = self.raw - self.design @ self.slopes
        self._centre_batches()
        # Batches with types of their own, such as tumours, differ in mean without being shifted.
        # Centring then pulls apart the cells that they do share, and most of the mixing is lost.
        self.is_centred = _mixing(self.points, self.batch) >= _mixing(self.raw, self.batch) / 2
        if not self.is_centred:
            self.points = self.raw.copy()
            self.slopes = 0 * self.slopes

    def _centre_batches(self) -> None:
        """Start a batch at the common mean only if it varies along the axes that the others do.

        The mean of a batch of one cell type says where that type lies, not how the batch moved.
        """
        centred = self.points - kmeans.means(self.points, self.batch)[self.batch]
        spread = centred.T @ centred / len(centred)
        sizes = np.diff(self.edges)
        likeness = np.bincount(self.batch, np.vecdot(centred @ spread, centred)) / sizes
        is_alike = likeness > LEAST_LIKENESS * np.sum(spread**2)
        self.is_typical = is_alike & (sizes >= LEAST_CENTRED_CELLS)
        np.copyto(self.points, centred, where=self.is_typical[self.batch, None])

    def seed(self, n_centres: int, rng: np.random.Generator) -> None:
        self.centres = kmeans.means(self.points, kmeans.neighbourhoods(self.points, n_centres, rng))

    def join_counterparts(self, n_centres: int, rng: np.random.Generator) -> None:
        """Memberships reach only so far, so a wider gap within a type is closed first."""
        for level in self.levels if self.is_centred else self.levels[:1]:
            places = kmeans.neighbourhoods(self.points, n_centres, rng)
            self.points = brought_together(self.points, places, level[self.batch], self.batch)
        self.seed(n_centres, rng)

    def corrected(self) -> np.ndarray:
        points = np.empty_like(self.points)
        points[self.order] = self.points
        points -= self.points.mean(axis=0, dtype=float).astype(np.float32)
        return points

    def run(self, phase: Phase) -> None:
        batches = (self.edges, self.levels)
        may_move = self.is_typical | (not phase.typical_only)
        least_noise = np.zeros(self.points.shape[1], np.float32)
        for round_ in range(phase.rounds):
            members, noise = mixture.memberships(
                self.points, self.centres, *batches, phase.mixing, least_noise
            )
            # Shifts by type draw cells to the centres. Taken for less noise, that would feed on
            # itself, until each centre was a clump.
            if phase.by_type and not round_:
                least_noise = noise
            self.slopes += self.solver @ self.points - (self.solver @ members) @ self.centres
            np.dot(self.design, -self.slopes, out=self.points)
            self.points += self.raw
            self.centres = mixture.remove_shifts(
                self.points, members, *batches, noise, may_move, phase.by_type, phase.least_variance
            )
            del members


def _features(scores: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The scores and the cells' neighbourhoods, as uncorrelated columns of unit variance."""
    n_places = max(1, min(MOST_CENTRES, len(scores) // 100))
    places = np.eye(n_places, dtype=np.float32)[kmeans.neighbourhoods(scores, n_places, rng), 1:]
    features = np.hstack([scores, places], dtype=np.float32)
    features -= features.mean(axis=0, dtype=float).astype(np.float32)
    variances, axes = np.linalg.eigh(features.T @ features / len(features))
    kept = variances > 1e-5 * variances.max()
    # A few outlying cells in one small batch must not make it differ.
    features = np.clip(features @ (axes[:, kept] / np.sqrt(variances[kept])), -4, 4)
    return features - features.mean(axis=0, dtype=float)


def _is_signal(z: np.ndarray, df: int) -> bool:
    return bool(df * z.size and special.chdtrc(df * z.shape[1], np.sum(z**2)) < DIFFERENCE_LEVEL)
