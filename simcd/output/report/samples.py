"""The samples compared with each other, to show an outlier or a swapped label."""

from dataclasses import dataclass

import numpy as np

from simcd.output.libraries import Libraries

GENES = 2000  # the most expressed
PRIOR_COUNT = 10  # on both sides of a ratio, so that a small sample's noise does not set it apart
LEAST_SIDE = 3  # samples, for one to be judged against the others
CLEAR_GAP = 4  # between two sides, in robust standard deviations of the samples about theirs
FAR = 3  # times as far from its side as the typical sample


@dataclass(frozen=True)
class Comparison:
    components: np.ndarray  # (libraries, 2)
    shares: np.ndarray  # (2,): of the variance
    doubts: dict[int, str]  # a sentence, by library

    @classmethod
    def of(cls, libraries: Libraries, counts: np.ndarray) -> "Comparison":
        """``counts`` are (groups, libraries, genes). Each is set against its own mix of groups."""
        by_group = counts.sum(axis=1)
        depths = counts.sum(axis=2, dtype=float)
        genes = np.argsort(-by_group.sum(axis=0), kind="stable")[:GENES]
        expected = depths.T @ (by_group[:, genes] / np.maximum(depths.sum(axis=1), 1)[:, None])
        logs = np.log((counts[..., genes].sum(axis=0) + PRIOR_COUNT) / (expected + PRIOR_COUNT))
        logs -= logs.mean(axis=0)
        variances, axes = np.linalg.eigh(logs @ logs.T)
        variances = np.pad(np.maximum(variances[:-3:-1], 0), (0, 1))[:2]
        components = np.pad(axes[:, :-3:-1], ((0, 0), (0, 1)))[:, :2] * np.sqrt(variances)
        noise = np.sum(expected / (expected + PRIOR_COUNT) ** 2, axis=1)
        return cls(
            components, variances / (np.sum(logs**2) + 1e-12), _doubts(libraries, logs, noise)
        )


def _doubts(libraries: Libraries, logs: np.ndarray, noise: np.ndarray) -> dict[int, str]:
    sides = libraries.sides.codes
    distances = _distances(logs, sides, towards=sides)
    if np.isnan(distances).all():
        return {}
    limits = FAR**2 * np.maximum(np.nanmedian(distances), noise)
    outliers = {
        n: f"{libraries.names[n]} is far from the other samples of its kind. Check its quality."
        for n in np.flatnonzero(distances > limits).tolist()
    }
    return outliers | _swapped(libraries, logs, limits)


def _distances(logs: np.ndarray, sides: np.ndarray, towards: np.ndarray) -> np.ndarray:
    """Squared, from each library to the middle of one side. NaN if that side has too few."""
    distances = np.full(len(logs), np.nan)
    for side in np.flatnonzero(np.bincount(sides) >= LEAST_SIDE):
        middle = np.median(logs[sides == side], axis=0)
        distances[towards == side] = np.sum((logs[towards == side] - middle) ** 2, axis=1)
    return distances


def _swapped(libraries: Libraries, logs: np.ndarray, limits: np.ndarray) -> dict[int, str]:
    """Each sample is placed from 0 to 1 on the line between the others' two sides."""
    sides = libraries.sides.codes
    if len(libraries.sides.categories) != 2 or np.bincount(sides).min() < LEAST_SIDE:
        return {}
    sums = np.array([logs[sides == side].sum(axis=0) for side in (0, 1)])
    places = np.empty(len(logs))
    for n, (own, side) in enumerate(zip(logs, sides, strict=True)):
        first, second = (sums - np.outer(np.eye(2)[side], own)) / (
            np.bincount(sides) - np.eye(2)[side]
        )[:, None]
        places[n] = (own - first) @ (second - first) / (np.sum((second - first) ** 2) + 1e-12)
    centres = np.array([np.median(places[sides == side]) for side in (0, 1)])
    spread = 1.4826 * np.median(np.abs(places - centres[sides]))
    if centres[1] - centres[0] < max(CLEAR_GAP * spread, 1 / 2):
        return {}
    is_across = np.abs(places - centres[1 - sides]) < np.abs(places - centres[sides]) / 2
    # An outlier may fall anywhere along the line, without being like either side.
    is_across &= _distances(logs, sides, towards=1 - sides) <= limits
    names = libraries.sides.categories
    return {
        int(n): f"{libraries.names[n]} is labelled {names[sides[n]]}, but looks like "
        f"{names[1 - sides[n]]}. Check its label: it may also just not have responded."
        for n in np.flatnonzero(is_across)
    }
