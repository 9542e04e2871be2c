"""Negative binomial regressions of many rows on the same regressors, by Newton's method.

Rows are genes or cells. Products are left to BLAS, and the work between them to kernels.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from simcd.compute import kmeans
from simcd.compute.elementary import F, exp
from simcd.compute.jit import inlined, vectorised

TILE_ENTRIES = 400_000  # A tile's working arrays stay in the processor's cache.
LEAST_TILE_ROWS = 48  # BLAS slows down on fewer.
LONGEST_STEP = 3.0  # in any log mean
COLUMNS_PER_BIN = 8  # With fewer, exact Hessians cost little more.
OVERSHOOT = 0.6


def tile_rows(n_columns: int) -> int:
    return max(LEAST_TILE_ROWS, TILE_ENTRIES // n_columns)


@dataclass(frozen=True)
class Regressors:
    """The regressors, and the products of their pairs, from which one product gives Hessians.

    Similar columns may share a bin, and its mean products. The Hessian is then approximate and
    nearly free; the likelihood's gradient stays exact.
    """

    values: np.ndarray  # (columns, D)
    products: np.ndarray  # (D (D + 1) / 2 + D, bins or columns): a lower triangle, then variances
    bins: np.ndarray  # (columns,), or empty

    @classmethod
    def of(
        cls,
        values: np.ndarray,
        variance: np.ndarray | None = None,
        bins: np.ndarray | None = None,
        weights: np.ndarray | None = None,
    ) -> "Regressors":
        """``variance`` is the regressors' own uncertainty. ``weights`` are for the bins' means."""
        values = np.ascontiguousarray(values, F)
        variance = np.ascontiguousarray(0 * values if variance is None else variance, F)
        labels = (np.arange(len(values)) if bins is None else bins).astype(np.uint32)
        weights = np.ones(len(values)) if weights is None else weights
        shares = (weights / np.bincount(labels, weights)[labels]).astype(F)
        n = values.shape[1]
        products = np.zeros((labels.max() + 1, n * (n + 3) // 2), F)
        _mean_products(values, variance, labels, shares, products)
        return cls(values, products.T, labels[:0] if bins is None else labels)

    @cached_property
    def by_term(self) -> np.ndarray:
        return np.ascontiguousarray(self.values.T)


def bins_of(points: np.ndarray, n_bins: int) -> np.ndarray | None:
    """Neighbourhoods of the columns, which lie at these ``points``; None if they are too few."""
    if len(points) < COLUMNS_PER_BIN * n_bins:
        return None
    return kmeans.neighbourhoods(points, n_bins, np.random.default_rng(0))


@vectorised
def _mean_products(
    values: np.ndarray, variance: np.ndarray, bins: np.ndarray, shares: np.ndarray, out: np.ndarray
) -> None:
    n = values.shape[1]
    for column in range(len(values)):
        own = values[column]
        for i in range(n):
            row = out[bins[column], i * (i + 1) // 2 :]
            weight = own[i] * shares[column]
            for j in range(i + 1):
                row[j] += weight * own[j]
            out[bins[column], n * (n + 1) // 2 + i] += shares[column] * variance[column, i]


def newton_steps(
    counts: np.ndarray,
    sizes: tuple[np.ndarray, np.ndarray],
    logit: np.ndarray,
    regressors: Regressors,
    coefficients: np.ndarray,
    precision: np.ndarray,
    n_steps: int,
) -> tuple[np.ndarray, np.ndarray]:
    """Move ``coefficients`` (rows, D) and ``logit``, the log of mean over size, in place.

    An entry's size is the product of its row's and its column's ``sizes``. The priors are normal
    about zero. Returns each coefficient's variance given the others, and the chi-squared that
    each row's last step gained.
    """
    n_rows, n = coefficients.shape
    work = np.empty_like(logit)
    weights = np.empty((n_rows, regressors.products.shape[1]), F)
    step = np.zeros((n, n_rows), F)
    gain = np.zeros(n_rows, F)
    diagonal = np.arange(n) * (np.arange(n) + 3) // 2
    for _ in range(n_steps):
        _residuals_and_weights(counts, *sizes, logit, regressors.bins, work, weights)
        hessian = regressors.products @ weights.T
        ridge = hessian[-n:] + precision[:, None]
        slope = ((work @ regressors.values).T - ridge * coefficients.T).astype(F, order="C")
        # The last term keeps float32's rounding from making a Hessian indefinite.
        hessian[diagonal] = curvature = ridge + (1 + 1e-5) * hessian[diagonal]
        _next_step(hessian, slope, gain, step, np.empty_like(step))
        np.matmul(step.T, regressors.by_term, out=work)
        _take_step(work, step, logit)
        gain = np.einsum("dr,dr->r", slope, step)
        coefficients += step.T
    return 1 / curvature.T, np.abs(gain)


@vectorised
def _residuals_and_weights(
    counts: np.ndarray,
    row_sizes: np.ndarray,
    column_sizes: np.ndarray,
    logit: np.ndarray,
    bins: np.ndarray,
    residuals: np.ndarray,
    weights: np.ndarray,
) -> None:
    """The log-likelihood's slope in each logit, and its curvature there, summed by bin."""
    spare = np.empty(counts.shape[1], F)
    for row in range(len(counts)):
        y = counts[row]
        x = logit[row]
        slope = residuals[row]
        size = row_sizes[row]
        sums = weights[row]
        curvature = spare if len(bins) else sums
        for j in range(len(y)):
            odds = exp(x[j])
            failure = F(1) / (F(1) + odds)
            expected = (y[j] + size * column_sizes[j]) * (odds * failure)
            slope[j] = y[j] - expected
            curvature[j] = expected * failure
        for number in range(len(sums) if len(bins) else 0):
            sums[number] = 0
        for j in range(len(bins)):
            sums[bins[j]] += curvature[j]


@vectorised
def _next_step(
    hessian: np.ndarray, slope: np.ndarray, gain: np.ndarray, step: np.ndarray, solved: np.ndarray
) -> None:
    """Replace the last ``step``. Cholesky's method runs on all rows at once, and overwrites."""
    n, n_rows = slope.shape
    total = np.empty(n_rows, F)
    for i in range(n):
        own = i * (i + 1) // 2
        for j in range(i + 1):
            other = j * (j + 1) // 2
            for r in range(n_rows):
                total[r] = hessian[own + j, r]
            for k in range(j):
                _subtract_product(total, hessian[own + k], hessian[other + k])
            entry = hessian[own + j]
            pivot = hessian[other + j]
            if j < i:
                for r in range(n_rows):
                    entry[r] = total[r] * pivot[r]
            else:  # The diagonal is kept as its reciprocal.
                for r in range(n_rows):
                    entry[r] = F(1) / np.sqrt(max(total[r], F(1e-6) * entry[r]))
        for r in range(n_rows):
            solved[i, r] = slope[i, r]
        for k in range(i):
            _subtract_product(solved[i], hessian[own + k], solved[k])
        for r in range(n_rows):
            solved[i, r] *= hessian[own + i, r]
    for i in range(n - 1, -1, -1):
        for k in range(i + 1, n):
            _subtract_product(solved[i], hessian[k * (k + 1) // 2 + i], solved[k])
        for r in range(n_rows):
            solved[i, r] *= hessian[i * (i + 3) // 2, r]

    # A step that ended on a steep downhill is taken back to where the secant puts the top.
    for r in range(n_rows):
        ending = F(0)
        for i in range(n):
            ending += slope[i, r] * step[i, r]
        overshot = gain[r] > 0 and ending < -OVERSHOOT * gain[r]
        for i in range(n):
            step[i, r] = step[i, r] * ending / (gain[r] - ending) if overshot else solved[i, r]


@inlined
def _subtract_product(total: np.ndarray, first: np.ndarray, second: np.ndarray) -> None:
    for r in range(len(total)):
        total[r] -= first[r] * second[r]


@vectorised
def _take_step(change: np.ndarray, step: np.ndarray, logit: np.ndarray) -> None:
    """Each row's step is shortened to `LONGEST_STEP`. A fall may be twice as long as a rise."""
    for row in range(len(logit)):
        own = change[row]
        x = logit[row]
        # Positive floats are in the order of their bits, whose maximum has a vector instruction.
        reach = F(LONGEST_STEP).view(np.int32)
        for j in range(len(x)):
            reach = max(reach, F(max(own[j], F(-0.5) * own[j])).view(np.int32))
        shrink = F(LONGEST_STEP) / np.int32(reach).view(F)
        for j in range(len(x)):
            x[j] += shrink * own[j]
        for i in range(len(step)):
            step[i, row] *= shrink


def dispersion_evidence(counts: np.ndarray, size: np.ndarray, logit: np.ndarray) -> np.ndarray:
    """(4, rows): the weighted sums of squared residuals, of means and of squared means, and how
    many cells would hold those sums if all had one mean.

    The first is expected to be the second plus the dispersion times the third.
    """
    sums = np.empty((4, len(counts)))
    _moments(counts, size, logit, sums)
    sums[3] = (sums[1] + sums[2] / size) ** 2 / sums[2]
    return sums


@vectorised
def _moments(counts: np.ndarray, size: np.ndarray, logit: np.ndarray, out: np.ndarray) -> None:
    for row in range(len(counts)):
        y = counts[row]
        x = logit[row]
        own_size = size[row]
        squares = means = mean_squares = F(1e-12)
        for j in range(len(y)):
            odds = exp(x[j])
            weight = F(1) / (F(1) + odds)
            mean = own_size * (odds * weight)
            residual = y[j] * weight - mean
            squares += residual * residual
            means += mean * weight
            mean_squares += mean * mean
        out[0, row] = squares
        out[1, row] = means
        out[2, row] = mean_squares


def rough_size(evidence: np.ndarray) -> np.ndarray:
    """(rows,): a size to fit with. A sparse gene, which says little of its own, gets about 2."""
    squares, means, mean_squares, _ = evidence
    return 1 / np.clip((squares - means + 2) / (mean_squares + 4), 0.01, 20).astype(F)
