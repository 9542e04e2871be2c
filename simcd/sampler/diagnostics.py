"""Rank-normalised split R-hat and bulk effective sample size (Vehtari et al. 2021).

ArviZ computes these one variable at a time, which takes longer than the fit on 10,000 genes.
These versions work on all variables at once, and the tests hold them to ArviZ's.
"""

import numpy as np
from scipy import fft
from scipy.special import ndtri

BATCH = 1024


def rhat_and_ess(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For ``draws`` (chains, draws, variables), two arrays (variables,)."""
    half = draws.shape[1] // 2
    rhat = np.empty(draws.shape[2])
    ess = np.empty(draws.shape[2])
    for start in range(0, draws.shape[2], BATCH):
        batch = slice(start, start + BATCH)
        split = np.concatenate([draws[:, :half, batch], draws[:, -half:, batch]])
        split = np.ascontiguousarray(split.transpose(2, 0, 1))
        bulk = _normal_scores(split)
        folded = _normal_scores(np.abs(split - np.median(split, axis=(1, 2), keepdims=True)))
        rhat[batch] = np.maximum(_rhat(bulk), _rhat(folded))
        ess[batch] = _ess(bulk)
    return rhat, ess


def _normal_scores(values: np.ndarray) -> np.ndarray:
    """Replace values by normal quantiles of their ranks; ties take the mean of their scores."""
    flat = values.reshape(len(values), -1)
    n = flat.shape[1]
    order = flat.argsort(axis=1)
    starts_run = np.ones(flat.shape, bool)
    ordered = np.take_along_axis(flat, order, axis=1)
    starts_run[:, 1:] = ordered[:, 1:] != ordered[:, :-1]
    run = np.cumsum(starts_run.ravel()) - 1
    quantiles = np.tile(ndtri((np.arange(1, n + 1) - 0.375) / (n + 0.25)), len(flat))
    tied = (np.bincount(run, quantiles) / np.bincount(run))[run]
    scores = np.empty(flat.shape)
    np.put_along_axis(scores, order, tied.reshape(flat.shape), axis=1)
    return scores.reshape(values.shape)


def _variances(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The within-chain variance and the pooled estimate, floored for chains that never moved."""
    n = values.shape[2]
    within = np.maximum(values.var(axis=2, ddof=1).mean(axis=1), 1e-12)
    return within, within * (n - 1) / n + values.mean(axis=2).var(axis=1, ddof=1)


def _rhat(values: np.ndarray) -> np.ndarray:
    within, pooled = _variances(values)
    return np.sqrt(pooled / within)


def _ess(values: np.ndarray) -> np.ndarray:
    _, chains, n = values.shape
    length = fft.next_fast_len(2 * n, real=True)
    spectrum = fft.rfft(values - values.mean(axis=2, keepdims=True), length)
    power = (spectrum.real**2 + spectrum.imag**2).mean(axis=1)
    autocovariance = fft.irfft(power, length)[:, : n - n % 2] / n
    within, pooled = _variances(values)
    correlation = 1 - (within[:, None] - autocovariance) / pooled[:, None]
    correlation[:, 0] = 1
    # Geyer's initial monotone sequence.
    pairs = np.minimum.accumulate(correlation[:, ::2] + correlation[:, 1::2], axis=1)
    time = 2 * np.maximum(pairs, 0).sum(axis=1) - 1
    return chains * n / np.maximum(time, 1 / np.log10(chains * n))
