"""Lines the cell types up across conditions and samples.

Cells are a mixture about a few dozen centres. Each batch moves all its cells by one shift, and
those near each centre by another. docs/model.md gives the reasons for each phase.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse, special

from simcd.blocks import indicators
from simcd.model import kmeans
from simcd.model.batches import Batches, combined, design_groups
from simcd.model.counterparts import brought_together

MOST_CENTRES = 30
CELLS_PER_CENTRE = 30
LEAST_CENTRED_CELLS = 20
LEAST_LIKENESS = 0.25
DIFFERENCE_LEVEL = 1e-4
BALANCING_ROUNDS = 4
SOFTNESS = 1.5  # the memberships' variance, in units of the spread about a centre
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


def aligned(scores: np.ndarray, batches: Batches, seed: int) -> np.ndarray:
    """The scores (cells, K), with batches mixed as well as their types allow.

    Only what goes with the scores counts as a batch: shifts that are noise would still jiggle the
    clusters. So a random label changes nothing, and nor does one that the samples imply.
    """
    design, samples = batches.design, batches.samples
    if not scores.shape[1] or (design.shape[1] == 1 and samples is None):
        return scores
    features = _features(scores, np.random.default_rng(seed))
    centred = design[:, 1:] - design[:, 1:].mean(axis=0)
    groupings = []
    if samples is not None:
        sums = indicators(samples).T @ features / np.sqrt(np.bincount(samples))[:, None]
        if _is_signal(sums, len(sums) - 1):
            groupings.append(samples)
            centred = centred - kmeans.means(centred, samples)[samples]
    varies = np.abs(centred).max(axis=0, initial=0) > 1e-9
    solver = np.linalg.pinv(centred[:, varies])
    effects = solver @ features / np.linalg.norm(solver, axis=1, keepdims=True)
    design = design[
        :, [0, *(1 + np.flatnonzero(varies)[[_is_signal(row[None], 1) for row in effects]])]
    ]
    if design.shape[1] == 1 and not groupings:
        return scores
    groups = design_groups(design)
    groupings = [
        groups,
        *groupings,
        *(combined([groups, own]) for own in groupings if groups.any()),
    ]
    mixture, rng = _Mixture(scores, design, groupings), np.random.default_rng(seed)
    least = min(3, len(scores) // 8) or 1
    most = int(np.clip(len(scores) // CELLS_PER_CENTRE, least, MOST_CENTRES))
    # From coarse to fine, so that a batch's shift is gone before it could pass for a cell type.
    for n_centres in (n for n in (2, 4, 8, 16) if n < most and mixture.is_centred):
        mixture.seed(n_centres, rng)
        mixture.run(COARSE)
    mixture.seed(most, rng)
    mixture.run(SHARED)
    mixture.join_counterparts(most, rng)
    mixture.run(FOR_MAP)
    return mixture.corrected()


def without_response(points: np.ndarray, design: np.ndarray) -> np.ndarray:
    """For the cells of one cluster: conditions that lie apart, and mix once centred, are centred.

    With few cells in each sample, a strong response would else pass for a second type.
    """
    groups = design_groups(design)
    if not groups.any() or not points.shape[1]:
        return points
    centred = points - kmeans.means(points, groups)[groups]
    return centred if _mixing(points, groups) < _mixing(centred, groups) / 2 else points


def _mixing(points: np.ndarray, batch: np.ndarray) -> float:
    """The share of cells whose nearest neighbour is of another batch."""
    points, batch = (a[:: 1 + len(points) // MIXING_CELLS] for a in (points, batch))
    distances = kmeans.squared_distances(points, points)
    np.fill_diagonal(distances, np.inf)
    return float(np.mean(batch[distances.argmin(axis=1)] != batch))


class _Mixture:
    """Cells are held in the order of their batches, the finest combinations of the groupings."""

    def __init__(self, scores: np.ndarray, design: np.ndarray, groupings: Sequence[np.ndarray]):
        batch = combined(groupings)
        self.order = np.argsort(batch, kind="stable")
        self.batch = batch[self.order]
        self.starts = np.unique(self.batch, return_index=True)[1]
        self.runs = list(map(slice, self.starts, [*self.starts[1:], len(batch)]))
        self.levels = [grouping[self.order[self.starts]] for grouping in groupings]
        self.members = [indicators(level).T.tocsr() for level in self.levels]  # (levels, batches)
        self.raw = scores[self.order].astype(np.float32)
        self.design = (design - design.mean(axis=0))[self.order, 1:].astype(np.float32)
        self.solver = np.linalg.pinv(self.design)
        self.slopes = self.solver @ self.raw
        self.points = self.raw - self.design @ self.slopes
        self._centre_batches()
        # Batches with types of their own, such as tumours, differ in mean without being shifted.
        # Centring then pulls apart the cells that they do share, and most of the mixing is lost.
        self.is_centred = _mixing(self.points, self.batch) >= _mixing(self.raw, self.batch) / 2
        if not self.is_centred:
            self.points, self.slopes = self.raw.copy(), 0 * self.slopes

    def _centre_batches(self) -> None:
        """Start a batch at the common mean only if it varies along the axes that the others do.

        The mean of a batch of one cell type says where that type lies, not how the batch moved.
        """
        centred = self.points - kmeans.means(self.points, self.batch)[self.batch]
        spread = centred.T @ centred / len(centred)
        self.is_typical = np.zeros(len(self.runs), bool)
        for number, run in enumerate(self.runs):
            likeness = np.vecdot(centred[run] @ spread, centred[run]).mean()
            if len(centred[run]) >= LEAST_CENTRED_CELLS and likeness > LEAST_LIKENESS * np.sum(
                spread**2
            ):
                self.points[run], self.is_typical[number] = centred[run], True

    def seed(self, n_centres: int, rng: np.random.Generator) -> None:
        self.centres = kmeans.means(self.points, kmeans.neighbourhoods(self.points, n_centres, rng))

    def join_counterparts(self, n_centres: int, rng: np.random.Generator) -> None:
        """Memberships reach only so far, so a wider gap within a type is closed first."""
        for level in self.levels if self.is_centred else self.levels[:1]:
            places = kmeans.neighbourhoods(self.points, n_centres, rng)
            self.points = brought_together(self.points, places, level[self.batch], self.batch)
        self.seed(n_centres, rng)

    def corrected(self) -> np.ndarray:
        points = np.empty(self.points.shape)
        points[self.order] = self.points - self.points.mean(axis=0)
        return points

    def run(self, phase: Phase) -> None:
        for _ in range(phase.rounds):
            members, noise = self._memberships(phase)
            self.slopes += self.solver @ self.points - (self.solver @ members) @ self.centres
            self.points = self.raw - self.design @ self.slopes
            sizes = np.array([members[run].sum(axis=0) for run in self.runs], float) + 1e-9
            means = np.array([members[run].T @ self.points[run] for run in self.runs])
            centres, shifts = _split(
                means / sizes[..., None], sizes, self.levels, self.members, noise, phase
            )
            shifts[~self.is_typical & phase.typical_only] = 0
            self.centres = centres.astype(np.float32)
            for run, shift in zip(self.runs, shifts.astype(np.float32), strict=True):
                self.points[run] -= members[run] @ shift

    def _memberships(self, phase: Phase) -> tuple[np.ndarray, np.ndarray]:
        """(cells, centres), and each factor's variance about the nearest centre."""
        kernel = kmeans.squared_distances(self.points, self.centres)
        nearest = kernel.argmin(axis=1)
        residuals = self.points - self.centres[nearest]
        noise = np.einsum("ck,ck->k", residuals, residuals) / len(residuals) + 1e-9
        kernel -= np.take_along_axis(kernel, nearest[:, None], axis=1)
        kernel *= -0.5 * noise.sum() / (SOFTNESS * np.sum(noise**2))
        np.exp(np.maximum(kernel, -30, out=kernel), out=kernel)

        weights = np.ones((len(self.runs), len(self.centres)), np.float32)
        for _ in range(BALANCING_ROUNDS if phase.mixing else 0):
            seen = [
                w * ((1 / (kernel[run] @ w)) @ kernel[run])
                for run, w in zip(self.runs, weights, strict=True)
            ]
            # A full step would overshoot, and the more so the stronger the mixing.
            target = _balancing(np.array(seen), self.levels, self.members, phase.mixing)
            weights *= (target / weights) ** (1 / (1 + phase.mixing))
        for run, w in zip(self.runs, weights, strict=True):
            kernel[run] *= w / (kernel[run] @ w)[:, None]
        return kernel, noise


def _balancing(
    seen: np.ndarray, levels: list[np.ndarray], members: list[sparse.csr_matrix], mixing: float
) -> np.ndarray:
    """Each batch's prior weights on the centres. This is Harmony's (Korsunsky et al. 2019)."""
    weights = np.ones(seen.shape, np.float32)
    for number in {0, len(levels) - 1}:
        level, observed = levels[number], members[number] @ seen
        expected = np.outer(observed.sum(axis=1), observed.sum(axis=0)) / observed.sum()
        weights *= (((expected + 1) / (observed + expected + 1)) ** mixing)[level]
    return weights


def _split(
    means: np.ndarray,
    sizes: np.ndarray,
    levels: list[np.ndarray],
    members: list[sparse.csr_matrix],
    noise: np.ndarray,
    phase: Phase,
) -> tuple[np.ndarray, np.ndarray]:
    """Split ``means`` (batches, centres, K) into the centres and the batches' shrunken shifts."""

    def average(values: np.ndarray) -> np.ndarray:
        return np.einsum("bc,bck->ck", sizes, values) / sizes.sum(axis=0)[:, None]

    def shift(number: int, by_type: bool) -> np.ndarray:
        sums, counts = sizes[..., None] * residuals, sizes[..., None]
        if not by_type:
            sums, counts = sums.sum(axis=1, keepdims=True), counts.sum(axis=1, keepdims=True)
        total = members[number]
        sums, counts = (
            (total @ a.reshape(len(a), -1)).reshape(-1, *a.shape[1:]) for a in (sums, counts)
        )
        seen = counts / (counts + 1)
        excess = np.sum(sums**2 / (counts + 1), axis=(0, 1)) - noise * seen.sum()
        between = np.maximum(excess, 0) / np.sum(counts * seen) + phase.least_variance * noise
        return (sums * between / (counts * between + noise))[levels[number]]

    centres = average(means)
    residuals = means - centres
    shared = [np.zeros(1)] * len(levels)
    for _ in range(3):
        for number in range(len(levels)):
            residuals += shared[number]
            shared[number] = shift(number, by_type=False)
            residuals -= shared[number]
        centres += (step := average(residuals))
        residuals -= step
    for number in range(len(levels) * phase.by_type):
        residuals -= shift(number, by_type=True)
    return centres, means - centres - residuals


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
