"""Negative binomial regressions of many rows on the same regressors, by Newton's method.

Rows are genes or cells. All the work on entries is BLAS or one of NumPy's vector loops, in float32
and in place, so nothing is compiled and Python's lock is free.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from simcd.model.kmeans import means

TILE_ENTRIES = 400_000  # A tile's working arrays stay in the processor's cache.
LEAST_TILE_ROWS = 48  # BLAS slows down on fewer.
LONGEST_STEP = 3.0  # in any log mean
CELLS_PER_BIN = 8  # With fewer, exact Hessians cost little more.
OVERSHOOT = 0.6
LARGEST_LOGIT = 30.0


@dataclass(frozen=True)
class Regressors:
    """The regressors, and the products of their pairs, from which one product gives Hessians.

    With bins, each run of similar columns shares its mean products. The Hessian is then
    approximate and nearly free; the gradient stays exact, and so does the solution.
    """

    values: np.ndarray  # (columns, D)
    products: np.ndarray  # (bins or columns, D (D + 1) / 2)
    places: np.ndarray  # (D, D): where each pair is among the products
    bin_starts: np.ndarray | None

    @classmethod
    def of(
        cls, values: np.ndarray, variance: np.ndarray | None = None, bins: np.ndarray | None = None
    ) -> "Regressors":
        """``variance`` is the regressors' own uncertainty. ``bins`` must be sorted."""
        values = np.ascontiguousarray(values, np.float32)
        n = values.shape[1]
        first, second = np.triu_indices(n)
        places = np.empty((n, n), int)
        places[first, second] = places[second, first] = np.arange(len(first))
        extra = np.zeros((len(values), 0)) if variance is None else variance
        if bins is None or len(values) < CELLS_PER_BIN * (bins[-1] + 1):
            products = np.hstack([values[:, first] * values[:, second], extra], dtype=np.float32)
            return cls(values, products, places, None)
        starts = np.unique(bins, return_index=True)[1]
        moments = np.array([part.T @ part / len(part) for part in np.split(values, starts[1:])])
        products = np.hstack([moments[:, first, second], means(extra, bins)], dtype=np.float32)
        return cls(values, products, places, starts)

    @cached_property
    def by_term(self) -> np.ndarray:
        return np.ascontiguousarray(self.values.T)

    @property
    def tile_rows(self) -> int:
        return max(LEAST_TILE_ROWS, TILE_ENTRIES // len(self.values))

    def curvature(self, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The Hessians (rows, D, D), and the ridge that the regressors' uncertainty adds."""
        if self.bin_starts is not None:
            weights = np.add.reduceat(weights, self.bin_starts, axis=1)
        sums, n = weights @ self.products, self.values.shape[1]
        ridge = sums[:, n * (n + 1) // 2 :]
        return sums.take(self.places, axis=1), ridge if ridge.size else np.zeros(n)


def odds_of(logit: np.ndarray, out: np.ndarray) -> np.ndarray:
    """Its exponential, short of overflow. Looking is much quicker than capping."""
    return np.exp(
        logit if logit.max() < LARGEST_LOGIT else np.minimum(logit, LARGEST_LOGIT), out=out
    )


def newton_steps(
    counts: np.ndarray,
    size: np.ndarray,
    logit: np.ndarray,
    regressors: Regressors,
    coefficients: np.ndarray,
    precision: np.ndarray,
    n_steps: int,
) -> tuple[np.ndarray, np.ndarray]:
    """Move ``coefficients`` (rows, D) and ``logit``, the log of mean over size, in place.

    The priors are normal about zero. Returns each coefficient's variance given the others, and
    the chi-squared that each row's last step gained.
    """
    total = counts + size
    share, rest = np.empty_like(logit), np.empty_like(logit)
    step, gain = np.zeros(coefficients.shape), np.zeros(len(coefficients))
    diagonal = np.arange(coefficients.shape[1])
    for _ in range(n_steps):
        odds_of(logit, share)
        np.add(share, 1, out=rest)
        share /= rest
        share *= total
        hessian, ridge = regressors.curvature(np.divide(share, rest, out=rest))
        slope = np.subtract(counts, share, out=share) @ regressors.values
        slope = slope - (precision + ridge) * coefficients
        # The last term keeps float32's rounding from making a Hessian indefinite.
        hessian[:, diagonal, diagonal] += precision + ridge + 1e-5 * hessian[:, diagonal, diagonal]

        # A step that ended on a steep downhill is taken back to where the secant puts the top.
        ending = np.einsum("rd,rd->r", slope, step)
        overshot = (ending < -OVERSHOOT * gain) & (gain > 0)
        back = step * (ending / np.where(overshot, gain - ending, 1))[:, None]
        step = np.where(overshot[:, None], back, np.linalg.solve(hessian, slope[..., None])[..., 0])
        np.matmul(step.astype(np.float32), regressors.by_term, out=share)
        reach = np.maximum(share.max(axis=1), -0.5 * share.min(axis=1))
        if (reach > LONGEST_STEP).any():
            shrink = LONGEST_STEP / np.maximum(reach, LONGEST_STEP)[:, None]
            step *= shrink
            share *= shrink
        gain = np.einsum("rd,rd->r", slope, step)
        logit += share
        coefficients += step
    return 1 / hessian[:, diagonal, diagonal], np.abs(gain)


def dispersion_evidence(counts: np.ndarray, size: np.ndarray, logit: np.ndarray) -> np.ndarray:
    """(4, rows): the weighted sums of squared residuals, of means and of squared means, and how
    many cells would hold those sums if all had one mean. ``size`` is (rows, 1).

    The first is expected to be the second plus the dispersion times the third.
    """
    odds = odds_of(logit, np.empty_like(logit))
    weight = odds + 1
    np.divide(1, weight, out=weight)
    odds *= weight
    odds *= size
    residual = counts * weight
    residual -= odds
    pairs = ((residual, residual), (odds, weight), (odds, odds))
    squares, means, mean_squares = (np.vecdot(a, b).astype(float) + 1e-12 for a, b in pairs)
    n_effective = (means + mean_squares / size[:, 0]) ** 2 / mean_squares
    return np.array([squares, means, mean_squares, n_effective])


def rough_size(evidence: np.ndarray) -> np.ndarray:
    """(rows,): a size to fit with. A sparse gene, which says little of its own, gets about 2."""
    squares, means, mean_squares, _ = evidence
    return 1 / np.clip((squares - means + 2) / (mean_squares + 4), 0.01, 20).astype(np.float32)
