"""Lines the cell types up across conditions and samples.

Cells are a mixture about a few dozen centres. Each batch moves all its cells by one shift, and
those near each centre by another. docs/model.md gives the reasons for each phase.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import stats

from simcd.blocks import indicators
from simcd.model import kmeans

MOST_CENTRES = 30
CELLS_PER_CENTRE = 30
LEAST_CENTRED_CELLS = 20
LEAST_LIKENESS = 0.25
DIFFERENCE_LEVEL = 1e-4
BALANCING_ROUNDS = 4


@dataclass(frozen=True)
class Phase:
    rounds: int
    by_type: bool = True
    softness: float = 1.5  # the memberships' variance, in units of the spread about a centre
    mixing: float = 0.0  # above 0, draws a batch to the centres that lack it; -1 learns its shares
    least_variance: float = 0.0  # of the shifts, in units of the same spread


SHARED = Phase(2, by_type=False)
FOR_MAP = Phase(8, mixing=2.0, least_variance=0.3)
# Barely shrunk, so that samples' shifts are removed as fully as the design's. Otherwise the
# chance difference between two sets of samples would count in an effect and not in its error.
FOR_TESTS = Phase(6, softness=1.0, mixing=-1.0, least_variance=5.0)


def align(
    scores: np.ndarray,
    design: np.ndarray,
    groupings: Sequence[np.ndarray],
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """The scores (cells, K) for the map, and the states for the tests.

    ``groupings`` label the cells, coarse to fine: the design's groups, then the samples.
    """
    if not scores.shape[1] or (design.shape[1] == 1 and not any(g.any() for g in groupings)):
        return scores, scores
    mixture = _Mixture(scores, design, groupings)
    most = int(
        np.clip(len(scores) // CELLS_PER_CENTRE, min(3, len(scores) // 8) or 1, MOST_CENTRES)
    )
    # From coarse to fine, so that a batch's shift is gone before it could pass for a cell type.
    for n_centres in [*(n for n in (2, 4, 8, 16) if n < most), most]:
        mixture.seed(n_centres, rng)
        mixture.run(SHARED)
    mixture.run(FOR_MAP)
    # Shifts that are only noise would still jiggle the clusters.
    differ = _batches_differ(scores, design, groupings, rng)
    for_map = mixture.corrected() if differ else scores
    mixture.run(FOR_TESTS)
    return for_map, mixture.corrected()


class _Mixture:
    """Cells are held in the order of their batches, the finest combinations of the groupings."""

    def __init__(self, scores: np.ndarray, design: np.ndarray, groupings: Sequence[np.ndarray]):
        batch = combined(groupings)
        self.order = np.argsort(batch, kind="stable")
        self.batch = batch[self.order]
        self.starts = np.unique(self.batch, return_index=True)[1]
        self.runs = list(map(slice, self.starts, [*self.starts[1:], len(batch)]))
        self.levels = [grouping[self.order[self.starts]] for grouping in groupings]
        self.raw = scores[self.order].astype(np.float32)
        self.design = (design - design.mean(axis=0))[self.order, 1:].astype(np.float32)
        self.solver = np.linalg.pinv(self.design)
        self.slopes = self.solver @ self.raw
        self.points = self.raw - self.design @ self.slopes
        self._centre_batches()

    def _centre_batches(self) -> None:
        """Start a batch at the common mean only if it varies along the axes that the others do.

        The mean of a batch of one cell type says where that type lies, not how the batch moved.
        """
        centred = self.points - kmeans.means(self.points, self.batch)[self.batch]
        spread = centred.T @ centred / len(centred)
        for run in self.runs:
            likeness = np.vecdot(centred[run] @ spread, centred[run]).mean()
            if len(centred[run]) >= LEAST_CENTRED_CELLS and likeness > LEAST_LIKENESS * np.sum(
                spread**2
            ):
                self.points[run] = centred[run]

    def seed(self, n_centres: int, rng: np.random.Generator) -> None:
        self.centres = kmeans.means(self.points, kmeans.neighbourhoods(self.points, n_centres, rng))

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
            centres, shifts = _split(means / sizes[..., None], sizes, self.levels, noise, phase)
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
        kernel *= -0.5 * noise.sum() / (phase.softness * np.sum(noise**2))
        np.exp(np.maximum(kernel, -30, out=kernel), out=kernel)

        weights = np.ones((len(self.runs), len(self.centres)), np.float32)
        for _ in range(BALANCING_ROUNDS if phase.mixing else 0):
            seen = [
                w * ((1 / (kernel[run] @ w)) @ kernel[run])
                for run, w in zip(self.runs, weights, strict=True)
            ]
            weights = _balancing(np.array(seen), self.levels, phase.mixing)
        for run, w in zip(self.runs, weights, strict=True):
            kernel[run] *= w / (kernel[run] @ w)[:, None]
        return kernel, noise


def _balancing(seen: np.ndarray, levels: list[np.ndarray], mixing: float) -> np.ndarray:
    """Each batch's prior weights on the centres. Above 0 this is Harmony's (Korsunsky 2019)."""
    weights = np.ones(seen.shape, np.float32)
    for level in [levels[0], *levels[1:][-1:]] if mixing > 0 else levels[-1:]:
        observed = indicators(level).T @ seen
        expected = np.outer(observed.sum(axis=1), observed.sum(axis=0)) / observed.sum()
        weights *= (((expected + 1) / (observed + (mixing > 0) * expected + 1)) ** mixing)[level]
    return weights


def _split(
    means: np.ndarray, sizes: np.ndarray, levels: list[np.ndarray], noise: np.ndarray, phase: Phase
) -> tuple[np.ndarray, np.ndarray]:
    """Split ``means`` (batches, centres, K) into the centres and the batches' shrunken shifts."""

    def average(values: np.ndarray) -> np.ndarray:
        return np.einsum("bc,bck->ck", sizes, values) / sizes.sum(axis=0)[:, None]

    def shift(level: np.ndarray, by_type: bool) -> np.ndarray:
        sums, counts = sizes[..., None] * residuals, sizes[..., None]
        if not by_type:
            sums, counts = sums.sum(axis=1, keepdims=True), counts.sum(axis=1, keepdims=True)
        total = indicators(level).T
        sums, counts = (
            (total @ a.reshape(len(a), -1)).reshape(-1, *a.shape[1:]) for a in (sums, counts)
        )
        seen = counts / (counts + 1)
        excess = np.sum(sums**2 / (counts + 1), axis=(0, 1)) - noise * seen.sum()
        between = np.maximum(excess, 0) / np.sum(counts * seen) + phase.least_variance * noise
        return (sums * between / (counts * between + noise))[level]

    centres = average(means)
    residuals = means - centres
    shared = [np.zeros(1)] * len(levels)
    for _ in range(3):
        for number, level in enumerate(levels):
            residuals += shared[number]
            shared[number] = shift(level, by_type=False)
            residuals -= shared[number]
        centres += (step := average(residuals))
        residuals -= step
    for level in levels if phase.by_type else ():
        residuals -= shift(level, by_type=True)
    return centres, means - centres - residuals


def _batches_differ(
    scores: np.ndarray,
    design: np.ndarray,
    groupings: Sequence[np.ndarray],
    rng: np.random.Generator,
) -> bool:
    """Whether the scores' means, or the shares of neighbourhoods, go with a batch or a covariate."""
    n = len(scores)
    places = indicators(kmeans.neighbourhoods(scores, max(1, min(MOST_CENTRES, n // 100)), rng))
    features = np.hstack([scores, places.toarray()[:, 1:]])
    features -= features.mean(axis=0)
    variances, axes = np.linalg.eigh(features.T @ features / n)
    kept = variances > 1e-9 * variances.max()
    features = features @ (axes[:, kept] / np.sqrt(variances[kept]))
    # A few outlying cells in one small batch must not decide this.
    features = np.clip(features, -4, 4)
    features -= features.mean(axis=0)
    projections = [np.linalg.qr(design)[0].T @ features]
    projections += [
        (indicators(g).T @ features) / np.sqrt(np.bincount(g))[:, None] for g in groupings
    ]
    return any(
        len(p) > 1 and stats.chi2.sf(np.sum(p**2), (len(p) - 1) * p.shape[1]) < DIFFERENCE_LEVEL
        for p in projections
    )


def combined(groupings: Sequence[np.ndarray]) -> np.ndarray:
    """A label from 0 for each combination of the labels."""
    labels = np.zeros(len(groupings[0]), np.int64)
    for grouping in groupings:
        labels = np.unique(labels * (grouping.max() + 1) + grouping, return_inverse=True)[1]
    return labels
