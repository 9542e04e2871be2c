"""Whether there is a gap between two groups of cells, where a gradient would have none."""

import numpy as np
from scipy import special

FOLDS = 4
STEPS = 8  # between the groups' medians, at which a gap may begin or end
CORE = 0.68  # of a group's cells: one standard deviation either way
MARKS = (1 + CORE * np.array([-1, 0, 1])) / 2  # the quantiles of a core's ends and its middle
WINDOWS = (1 + np.array(np.triu_indices(STEPS - 1, 1))) / STEPS  # from one median to the other
# docs/clusters.md says on which data these were chosen.
LEAST_SEPARATION = 2.5  # of the means, in the sum of the spreads. A cut gradient has 1.7.
NEAR_SHARE, LEAST_NEAR_CELLS = 1 / 3, 150


def gap_evidence(
    first: np.ndarray, second: np.ndarray, junction: np.ndarray, density: float
) -> float:
    """z of the claim that cells between the groups are sparser than a gradient would leave them.

    The groups touch at the point ``junction``. A ``density`` of 1 asks just that. A lower one asks
    for a gap that is so much emptier.
    """
    along = _projected(first, second)
    dip, shoulder = _evidence(along, density)
    # The heavy tail of a real cloud makes a shoulder too, but does not stand apart.
    distance, spread = along[1].mean() - along[0].mean(), along[0].std() + along[1].std()
    evidence = max(dip, shoulder * (distance * density**0.5 > LEAST_SEPARATION * spread))
    if not evidence or max(len(first), len(second)) <= LEAST_NEAR_CELLS:
        return evidence
    # A curved gradient piles up at both ends of a straight axis. So the cells near the junction,
    # where it is nearly straight, must show the gap by themselves.
    near = _projected(_near(first, junction), _near(second, junction))
    return min(evidence, max(_evidence(near, max(density, 1))))


def _near(group: np.ndarray, junction: np.ndarray) -> np.ndarray:
    """In their own order, which keeps the folds random."""
    ranked = np.argsort(np.sum((group - junction) ** 2, axis=1), kind="stable")
    return group[np.sort(ranked[: max(int(NEAR_SHARE * len(group)), LEAST_NEAR_CELLS)])]


def _evidence(along: list[np.ndarray], density: float) -> tuple[float, float]:
    """The z of a dip between the groups' cores, and that of a shoulder."""
    marks = np.array(
        [np.interp(MARKS * (len(p) - 1), np.arange(len(p)), np.sort(p)) for p in along]
    )
    medians, cores = marks[:, 1], marks[:, ::2]
    if medians[0] >= medians[1]:
        return 0.0, 0.0
    cells = np.sort(np.concatenate(along))
    starts, ends = medians[0] + WINDOWS * (medians[1] - medians[0])
    between = np.searchsorted(cells, ends) - np.searchsorted(cells, starts)
    in_cores = np.maximum(np.diff(np.searchsorted(cells, cores)), 1)
    expected = density * in_cores / (np.diff(cores) + 1e-9) * (ends - starts)
    below_both = _deficit(between, expected, in_cores).min(axis=0)
    # A small group beside a large one makes a shoulder and no dip. In one cloud or gradient the
    # log density is concave, so it lies above the line between the two cores (Walther 2002).
    near = ((starts + ends) / 2 - medians[0]) / (medians[1] - medians[0])
    shares = np.array([1 - near, near])
    on_line = density * np.prod(expected**shares, axis=0)
    below_line = _deficit(between, on_line, 1 / np.sum(shares**2 / in_cores, axis=0))
    return float(below_both.max()), float(below_line.max())


def _deficit(seen: np.ndarray, expected: np.ndarray, behind: np.ndarray) -> np.ndarray:
    """z of the likelihood ratio of two Poisson rates, where ``behind`` cells gave ``expected``.

    It is 0 where more cells were seen than expected.
    """
    total, chance = seen + behind, expected / (expected + behind)
    ratio = special.rel_entr(seen, total * chance) + special.rel_entr(behind, total * (1 - chance))
    return (seen <= expected) * np.sqrt(2 * np.maximum(ratio, 0))


def _projected(first: np.ndarray, second: np.ndarray) -> list[np.ndarray]:
    """Each cell's place on Fisher's discriminant axis, as learnt from the cells of other folds.

    In many dimensions, an axis learnt from the same cells would show a gap between any two groups.
    """
    groups, dimension = (first, second), first.shape[1]
    middle = (first.sum(axis=0) / len(first) + second.sum(axis=0) / len(second)) / 2
    # With a column of ones, one product holds a fold's size, sums and squares.
    padded = np.zeros((2, -(-max(map(len, groups)) // FOLDS) * FOLDS, dimension + 1))
    for own, group in zip(padded, groups, strict=True):
        own[: len(group), 1:], own[: len(group), 0] = group - middle, 1
    folds = padded.reshape(2, -1, FOLDS, dimension + 1).swapaxes(1, 2)  # (groups, folds, cells, .)
    moments = folds.mT @ folds
    rest = moments.sum(axis=1, keepdims=True) - moments
    sizes, sums = rest[..., :1, :1], rest[..., 1:, :1]
    scatters, difference = rest[..., 1:, 1:] - sums * sums.mT / sizes, np.diff(sums / sizes, axis=0)
    # The groups count alike, and each spread is shrunk by a cell for every dimension.
    typical = np.einsum("gfkk->f", scatters)[:, None, None] / sizes.sum(axis=0) + 1e-9
    spread = np.sum((scatters + typical * np.eye(dimension)) / (sizes + dimension), axis=0)
    axes = np.linalg.solve(spread, difference[0])
    along = (folds[..., 1:] @ (axes / (axes.mT @ difference[0] + 1e-300))).swapaxes(1, 2)
    return [places.ravel()[: len(group)] for places, group in zip(along, groups, strict=True)]
