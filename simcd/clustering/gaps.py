"""Whether there is a gap between two groups of cells, where a gradient would have none."""

import numpy as np
from scipy import special

FOLDS = 4
STEPS = 8  # between the groups' medians, at which a gap may begin or end
LEAST_NEAR_CELLS = 50
CORE = 0.68  # of a group's cells: one standard deviation either way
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
    marks = np.array([np.quantile(part, [(1 - CORE) / 2, 0.5, (1 + CORE) / 2]) for part in along])
    medians, cores = marks[:, 1], marks[:, ::2]
    if medians[0] >= medians[1]:
        return 0.0
    cells, edges = (
        np.sort(np.concatenate(along)),
        np.linspace(medians[0], medians[1], STEPS + 1)[1:-1],
    )
    starts, ends = (edges[side] for side in np.triu_indices(len(edges), 1))
    between = np.searchsorted(cells, ends) - np.searchsorted(cells, starts)
    in_cores = np.maximum(np.diff(np.searchsorted(cells, cores)), 1)
    expected = density * in_cores / (np.diff(cores) + 1e-9) * (ends - starts)
    below_both = _deficit(between, expected, in_cores, DIP**depth).min(axis=0)
    # A small group beside a large one makes a shoulder and no dip. In one cloud or gradient the
    # log density is concave, so it lies above the line between the two cores (Walther 2002).
    near = ((starts + ends) / 2 - medians[0]) / np.diff(medians)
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
    middle = (first.mean(axis=0) + second.mean(axis=0)) / 2
    groups, dimension = [first - middle, second - middle], first.shape[1]
    along = [np.empty(len(group)) for group in groups]
    for fold in range(FOLDS):
        rest = [group[np.arange(len(group)) % FOLDS != fold] for group in groups]
        means = [part.mean(axis=0) for part in rest]
        # The groups count alike, and each spread is shrunk by a cell for every dimension.
        scatters = [(part - mean).T @ (part - mean) for part, mean in zip(rest, means, strict=True)]
        typical = sum(map(np.trace, scatters)) / sum(map(len, rest)) * np.eye(dimension) + 1e-12
        spread = sum(
            (s + typical) / (len(p) + dimension) for s, p in zip(scatters, rest, strict=True)
        )
        axis = np.linalg.solve(spread + 1e-9 * np.eye(dimension), means[1] - means[0])
        axis /= axis @ (means[1] - means[0]) + 1e-300
        for places, group in zip(along, groups, strict=True):
            places[fold::FOLDS] = group[fold::FOLDS] @ axis
    return along
