"""Whether there is a gap between two groups of cells, where a gradient would have none."""

import numpy as np
from scipy import special

FOLDS = 4
STEPS = 8  # between the groups' medians, at which a gap may begin or end
CORE = 0.68  # of a group's cells: one standard deviation either way
# A shoulder must sink to the dip to this power, because real clouds have heavier tails than normal
# ones. docs/clusters.md says on which data it was chosen.
SHOULDER_POWER = 2.5


def gap_evidence(first: np.ndarray, second: np.ndarray, dip: float) -> float:
    """z of the claim that cells between the groups are under ``dip`` times as dense as in both."""
    along = _projected(first, second)
    quantiles = np.array([np.quantile(part, [(1 - CORE) / 2, 0.5, (1 + CORE) / 2]) for part in along])
    if quantiles[0, 1] >= quantiles[1, 1]:
        return -np.inf
    cells = np.sort(np.concatenate(along))
    marks = np.linspace(*quantiles[:, 1], STEPS + 1)[1:-1]
    starts, ends = (marks[side] for side in np.triu_indices(len(marks), 1))
    between = np.searchsorted(cells, ends) - np.searchsorted(cells, starts)
    cores = np.maximum(np.diff(np.searchsorted(cells, quantiles[:, ::2])), 1)
    densities = cores / (np.diff(quantiles[:, ::2]) + 1e-9)
    below_both = _deficit(between, dip * densities * (ends - starts), cores).min(axis=0)
    # A small group beside a large one makes a shoulder and no dip. In one cloud or gradient the
    # log density is concave, so it lies above the line between the two cores (Walther 2002).
    near = ((starts + ends) / 2 - quantiles[0, 1]) / np.diff(quantiles[:, 1])
    shares = np.array([1 - near, near])
    on_line = np.prod(densities**shares, axis=0) * (ends - starts)
    below_line = _deficit(between, dip**SHOULDER_POWER * on_line, 1 / np.sum(shares**2 / cores, axis=0))
    return float(max(below_both.max(), below_line.max()))


def _deficit(seen: np.ndarray, expected: np.ndarray, behind: np.ndarray) -> np.ndarray:
    """z of the likelihood ratio of two Poisson rates, where ``behind`` cells gave ``expected``."""
    total, chance = seen + behind, expected / (expected + behind)
    ratio = special.rel_entr(seen, total * chance) + special.rel_entr(behind, total * (1 - chance))
    return np.sign(expected - seen) * np.sqrt(2 * np.maximum(ratio, 0))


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
        spread = sum((s + typical) / (len(p) + dimension) for s, p in zip(scatters, rest, strict=True))
        axis = np.linalg.solve(spread + 1e-9 * np.eye(dimension), means[1] - means[0])
        axis /= axis @ (means[1] - means[0]) + 1e-300
        for places, group in zip(along, groups, strict=True):
            places[fold::FOLDS] = group[fold::FOLDS] @ axis
    return along
