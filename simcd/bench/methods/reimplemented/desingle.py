"""DEsingle's main test (Miao et al. 2018): a likelihood ratio of zero-inflated models.

For a given size the best mean and inflation have near-closed forms, so each fit is a search in
one dimension. The follow-up tests that sort genes into types are left out.
"""

import math

import numpy as np
from scipy import stats

from simcd.compute.jit import helper, kernel

LOG_SIZE_RANGE = (-12.0, math.log(1e4))  # Above 1e4 the original switches to Poisson.
GRID_POINTS = 15
REFINEMENTS = 22
_GOLDEN = (math.sqrt(5) - 1) / 2


def normalise(counts: np.ndarray) -> np.ndarray:
    """Divide ``counts`` (genes, cells) by median-of-ratio factors of positive counts; round up."""
    positive = np.where(counts > 0, counts, np.nan).astype(float)
    reference = np.exp(np.nanmean(np.log(positive), axis=1, keepdims=True))
    return np.ceil(counts / np.nanmedian(positive / reference, axis=0))


def desingle(counts: np.ndarray, treated: np.ndarray) -> dict[str, np.ndarray]:
    """The statistic, p-value and log2 fold change for each gene. Genes must not be all zero."""
    values = normalise(counts)
    groups = values[:, ~treated], values[:, treated]
    first, second, pooled = (_fit_rows(np.ascontiguousarray(np.sort(v))) for v in (*groups, values))
    statistic = np.maximum(2 * (first + second - pooled), 0)
    with np.errstate(divide="ignore"):
        log2fc = np.log2(groups[1].mean(axis=1) / groups[0].mean(axis=1))
    return {"statistic": statistic, "pvalue": stats.chi2.sf(statistic, 3), "log2fc": log2fc}


@kernel
def _fit_rows(ordered: np.ndarray) -> np.ndarray:
    """Each sorted row's largest log-likelihood, less the terms log y! that cancel in the test."""
    best = np.zeros(len(ordered))
    values = np.empty(ordered.shape[1])
    repeats = np.empty(ordered.shape[1])
    grid = np.linspace(LOG_SIZE_RANGE[0], LOG_SIZE_RANGE[1], GRID_POINTS)
    for row in range(len(ordered)):
        n = 0
        for value in ordered[row]:
            if value > 0 and (n == 0 or value != values[n - 1]):
                values[n] = value
                repeats[n] = 1
                n += 1
            elif value > 0:
                repeats[n - 1] += 1
        if n == 0:
            continue
        sample = (values[:n], repeats[:n], ordered.shape[1])
        heights = np.array([_profile(log_size, *sample) for log_size in grid])
        peak = int(heights.argmax())
        low = grid[max(peak - 1, 0)]
        high = grid[min(peak + 1, GRID_POINTS - 1)]
        inner = low + _GOLDEN * (high - low)
        height = _profile(inner, *sample)
        for _ in range(REFINEMENTS):  # Golden section; `high` is the end nearer to `inner`.
            probe = high + _GOLDEN * (low - high)
            probed = _profile(probe, *sample)
            if probed > height:
                high = inner
                inner = probe
                height = probed
            else:
                low = high
                high = probe
        best[row] = max(height, heights[peak])
    return best


@helper
def _profile(log_size: float, values: np.ndarray, repeats: np.ndarray, n_cells: int) -> float:
    size = math.exp(log_size)
    n_positive = 0.0
    total = 0.0
    rising = 0.0
    for i in range(len(values)):
        n_positive += repeats[i]
        total += repeats[i] * values[i]
        rising += repeats[i] * math.lgamma(values[i] + size)
    rising -= n_positive * math.lgamma(size)
    n_zero = n_cells - n_positive

    mean = total / n_cells
    log_zero = -size * math.log1p(mean / size)
    if math.exp(log_zero) >= n_zero / n_cells:  # The plain model already has zeros enough.
        return rising + total * math.log(mean / (mean + size)) + n_cells * log_zero

    # Otherwise the zeros fit exactly, and the mean is that of a zero-truncated model.
    mean = target = total / n_positive
    for _ in range(100):
        log_zero = -size * math.log1p(mean / size)
        excess = mean + target * math.expm1(log_zero)
        step = excess / (1 - target * math.exp(log_zero) * size / (size + mean))
        mean -= step
        if abs(step) < 1e-9 * mean:
            break
    log_zero = -size * math.log1p(mean / size)
    share = math.log(n_positive / n_cells) - math.log(-math.expm1(log_zero))
    positives = rising + total * math.log(mean / (mean + size)) + n_positive * (log_zero + share)
    return positives + n_zero * math.log(n_zero / n_cells)
