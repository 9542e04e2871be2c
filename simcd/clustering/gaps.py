"""Whether there is a gap between two groups of cells, where a gradient would have none."""

import numpy as np
from scipy import special

FOLDS = 4
STEPS = 8  # between the groups' medians, at which a gap may begin or end
LEAST_NEAR_CELLS = 50
CORE = 0.68  # of a group's cells: one standard deviation either way
MARKS = (1 + CORE * np.array([-1, 0, 1])) / 2  # the quantiles of a core's ends and its middle
WINDOWS = (1 + np.array(np.triu_indices(STEPS - 1, 1))) / STEPS  # from one median to the other
# A gap must also be deep, because with enough cells any unevenness is significant.
# docs/clusters.md says on which data these two were chosen.
DIP = 0.5  # of the density in both cores: the peaks are resolved at half their height
SHOULDER = 0.2  # of the line between them. Real clouds have heavier tails than normal ones.


def gap_evidence(first: np.ndarray, second: np.ndarray, density: float) -> float:
    """z of the claim that cells between the groups are sparser than a gradient would leave them.

    A ``density`` of 1 asks just that. A lower one asks for a gap that is so much emptier.
    """
    along = _projected(first, second)
    evidence = _evidence(along, density, 1)
    if not evidence or max(len(first), len(second)) < 2 * LEAST_NEAR_CELLS:
        return evidence
    # A curved gradient piles up at both ends of a straight axis. So the halves that face each
    # other, which are nearly straight, must show some of the gap by themselves.
    near = [
        group[
            np.sort(
                np.argsort(sign * places, kind="stable")[: max(len(group) // 2, LEAST_NEAR_CELLS)]
            )
        ]
        for group, places, sign in zip((first, second), along, (-1, 1), strict=True)
    ]
    return min(evidence, 2 * _evidence(_projected(*near), 1, 1 / 2))


def _evidence(along: list[np.ndarray], density: float, depth: float) -> float:
    """``depth`` is the share of a gap's usual depth that is asked for, on the log scale."""
    marks = np.array(
        [np.interp(MARKS * (len(p) - 1), np.arange(len(p)), np.sort(p)) for p in along]
    )
    medians, cores = marks[:, 1], marks[:, ::2]
    if medians[0] >= medians[1]:
        return 0.0
    cells = np.sort(np.concatenate(along))
    starts, ends = medians[0] + WINDOWS * (medians[1] - medians[0])
    between = np.searchsorted(cells, ends) - np.searchsorted(cells, starts)
    in_cores = np.maximum(np.diff(np.searchsorted(cells, cores)), 1)
    expected = density * in_cores / (np.diff(cores) + 1e-9) * (ends - starts)
    below_both = _deficit(between, expected, in_cores, DIP**depth).min(axis=0)
    # A small group beside a large one makes a shoulder and no dip. In one cloud or gradient the
    # log density is concave, so it lies above the line between the two cores (Walther 2002).
    near = ((starts + ends) / 2 - medians[0]) / (medians[1] - medians[0])
    shares = np.array([1 - near, near])
    on_line = density * np.prod(expected**shares, axis=0)
    below_line = _deficit(
        between, on_line, 1 / np.sum(shares**2 / in_cores, axis=0), SHOULDER**depth
    )
    return float(max(below_both.max(), below_line.max()))


def _deficit(seen: np.ndarray, expected: np.ndarray, behind: np.ndarray, most: float) -> np.ndarray:
    """z of the likelihood ratio of two Poisson rates, where ``behind`` cells gave ``expected``.

    It is 0 where over ``most`` of the expected cells were seen.
    """
    total, chance = seen + behind, expected / (expected + behind)
    ratio = special.rel_entr(seen, total * chance) + special.rel_entr(behind, total * (1 - chance))
    return (seen <= most * expected) * np.sqrt(2 * np.maximum(ratio, 0))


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
