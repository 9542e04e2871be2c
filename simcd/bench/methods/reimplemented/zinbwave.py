"""ZINB-WaVE (Risso et al. 2018), with its default penalties and one shared dispersion.

The original runs BFGS on one gene or cell at a time. This takes damped Newton steps on all genes,
then all cells, at once.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from simcd.compute.jit import kernel

INTERCEPT_PENALTY = 1e-3  # on the logit's intercepts; those of the log mean are free
TOLERANCE = 1e-6  # relative gain of a round; the original stops at 1e-4
MAX_ROUNDS = 40
LONGEST_STEP = 3.0
ENTRIES_AT_ONCE = 200_000


@dataclass
class ZinbFit:
    """The leading axis of 2 is (log mean, logit of an inflated zero)."""

    beta: np.ndarray  # (2, genes, covariates)
    alpha: np.ndarray  # (2, genes, K)
    gamma: np.ndarray  # (2, cells)
    w: np.ndarray  # (cells, K)
    zeta: float  # log size

    def predictors(self, design: np.ndarray) -> np.ndarray:
        """(2, genes, cells)."""
        return self.beta @ design.T + self.alpha @ self.w.T + self.gamma[:, None]


def objective(fit: ZinbFit, counts: np.ndarray, design: np.ndarray) -> float:
    """The penalised log-likelihood of ``counts`` (genes, cells), with all constants."""
    n_genes, n_cells = counts.shape
    penalty = (fit.beta[..., 1:] ** 2).sum() + (fit.alpha**2).sum()
    penalty += INTERCEPT_PENALTY * ((fit.beta[1, :, 0] ** 2).sum() + (fit.gamma[1] ** 2).sum())
    penalty += n_genes / n_cells * (fit.w**2).sum()
    return _Dispersion(counts, fit.predictors(design)).log_likelihood(fit.zeta) - penalty / 2


def zinbwave(counts: np.ndarray, design: np.ndarray, n_factors: int) -> ZinbFit:
    """Fit ``counts`` (genes, cells), of which no gene or cell is all zero. Deterministic."""
    counts = np.ascontiguousarray(counts, dtype=float)
    by_cell = np.ascontiguousarray(counts.T)
    fit = _start(counts, design, n_factors)
    previous = -np.inf
    for _ in range(MAX_ROUNDS):
        _update_genes(fit, counts, design)
        _rebalance(fit)
        _update_cells(fit, by_cell, design)
        _rebalance(fit)
        fit.zeta = _Dispersion(counts, fit.predictors(design)).improve(fit.zeta)
        current = objective(fit, counts, design)
        if abs(current - previous) < TOLERANCE * abs(current):
            break
        previous = current
    return fit


def _start(counts: np.ndarray, design: np.ndarray, k: int) -> ZinbFit:
    """Row and column means, and the leading singular vectors of the residuals of log counts."""
    n_genes, n_cells = counts.shape
    depth = np.log(counts.sum(axis=0) / counts.sum() * n_cells)
    logs = np.log1p(counts / np.exp(depth))
    known = np.column_stack([design, depth])
    residuals = logs - logs @ np.linalg.pinv(known).T @ known.T
    w = np.linalg.svd(residuals, full_matrices=False)[2][:k].T * np.sqrt(n_cells)
    beta = np.zeros((2, n_genes, design.shape[1]))
    beta[0, :, 0] = np.log(counts.mean(axis=1)) + 0.2
    beta[1, :, 0] = -1.5
    return ZinbFit(beta, np.zeros((2, n_genes, k)), np.stack([depth, 0 * depth]), w, 0.0)


def _update_genes(fit: ZinbFit, counts: np.ndarray, design: np.ndarray) -> None:
    basis = np.hstack([design, fit.w])
    n = basis.shape[1]
    p = design.shape[1]
    penalty = np.ones(2 * n)
    penalty[[0, n]] = 0, INTERCEPT_PENALTY
    values = np.hstack([fit.beta[0], fit.alpha[0], fit.beta[1], fit.alpha[1]])
    offset = np.broadcast_to(fit.gamma[:, None], (2, *counts.shape))
    _newton(values, counts, (basis, basis), (slice(n), slice(n, None)), offset, penalty, fit.zeta)
    both = np.stack([values[:, :n], values[:, n:]])
    fit.beta = both[..., :p]
    fit.alpha = both[..., p:]


def _update_cells(fit: ZinbFit, counts: np.ndarray, design: np.ndarray) -> None:
    (n_cells, n_genes) = counts.shape
    k = fit.w.shape[1]
    ones = np.ones((n_genes, 1))
    bases = np.hstack([ones, fit.alpha[0]]), np.hstack([fit.alpha[1], ones])
    penalty = np.array([0, *[n_genes / n_cells] * k, INTERCEPT_PENALTY])
    values = np.column_stack([fit.gamma[0], fit.w, fit.gamma[1]])
    offset = design @ fit.beta.transpose(0, 2, 1)
    _newton(values, counts, bases, (slice(k + 1), slice(1, None)), offset, penalty, fit.zeta)
    fit.gamma = values[:, [0, -1]].T
    fit.w = values[:, 1:-1]


def _newton(
    values: np.ndarray,
    counts: np.ndarray,
    bases: tuple[np.ndarray, np.ndarray],
    parts: tuple[slice, slice],
    offset: np.ndarray,
    penalty: np.ndarray,
    zeta: float,
) -> None:
    """Improve each row of ``values``, whose ``parts`` are its coefficients on the two bases."""
    pairs = ((0, 0), (0, 1), (1, 1))
    products = [np.einsum("jp,jq->jpq", bases[a], bases[b]).astype(np.float32) for a, b in pairs]

    def evaluate(rows: np.ndarray, at: np.ndarray, derivatives: np.ndarray) -> np.ndarray:
        log_mean, logit = (at[:, parts[i]] @ bases[i].T + offset[i][rows] for i in (0, 1))
        return _terms(counts[rows], log_mean, logit, zeta, derivatives) - at**2 @ penalty / 2

    n_batches = min(len(values), max(1, counts.size // ENTRIES_AT_ONCE))
    for rows in np.array_split(np.arange(len(values)), n_batches):
        derivatives = np.empty((5, len(rows), counts.shape[1]), np.float32)
        height = evaluate(rows, values[rows], derivatives)
        gradient = -values[rows] * penalty
        information = np.tile(np.diag(penalty), (len(rows), 1, 1))
        for i in (0, 1):
            gradient[:, parts[i]] += derivatives[i] @ bases[i]
        for weight, product, (a, b) in zip(derivatives[2:], products, pairs, strict=True):
            block = np.tensordot(weight, product, axes=1)
            information[:, parts[a], parts[b]] += block
            if a != b:
                information[:, parts[b], parts[a]] += block.transpose(0, 2, 1)
        # Zeros make the likelihood non-concave; absolute curvatures still lead uphill.
        curvature, axes = np.linalg.eigh(information)
        along = np.einsum("gpq,gp->gq", axes, gradient) / (np.abs(curvature) + 1e-6)
        step = np.einsum("gpq,gq->gp", axes, np.clip(along, -LONGEST_STEP, LONGEST_STEP))
        for _ in range(6):
            better = evaluate(rows, values[rows] + step, _NO_DERIVATIVES) >= height
            values[rows[better]] += step[better]
            rows = rows[~better]
            height = height[~better]
            step = step[~better] / 3


_NO_DERIVATIVES = np.empty((0, 0, 0), np.float32)


@kernel
def _terms(
    counts: np.ndarray, log_mean: np.ndarray, logit: np.ndarray, zeta: float, out: np.ndarray
) -> np.ndarray:
    """Each row's log-likelihood without its gamma functions.

    ``out`` receives the slopes in (log mean, logit), then minus the three second derivatives.
    """
    size = math.exp(zeta)
    totals = np.zeros(len(counts))
    for i in range(counts.shape[0]):
        for j in range(counts.shape[1]):
            y = counts[i, j]
            log_ratio = min(log_mean[i, j] - zeta, 200.0)
            ratio = math.exp(log_ratio)
            odds = math.exp(min(max(logit[i, j], -200.0), 200.0))
            log_total = math.log(1 + ratio)
            inflated = 0.0  # The probability, given the count, that it is an inflated zero.
            if y > 0:
                totals[i] += y * log_ratio - (y + size) * log_total - math.log(1 + odds)
            else:
                either = odds + math.exp(-size * log_total)
                totals[i] += math.log(either / (1 + odds))
                inflated = odds / either
            if len(out):
                p = ratio / (1 + ratio)
                prior = odds / (1 + odds)
                slope = y - (y + size) * p
                doubt = inflated * (1 - inflated)
                out[0, i, j] = (1 - inflated) * slope
                out[1, i, j] = inflated - prior
                out[2, i, j] = (1 - inflated) * (y + size) * p * (1 - p) - doubt * slope**2
                out[3, i, j] = doubt * slope
                out[4, i, j] = prior * (1 - prior) - doubt
    return totals


def _rebalance(fit: ZinbFit) -> None:
    """Keep every predictor, and move towards the split of them that has the least penalty."""
    n_cells = len(fit.w)
    n_genes = fit.alpha.shape[1]
    centre = fit.w.mean(axis=0)
    fit.w = fit.w - centre
    fit.beta[..., 0] += fit.alpha @ centre
    centre = fit.alpha[0].mean(axis=0)
    fit.alpha[0] -= centre
    fit.gamma[0] += fit.w @ centre

    cell_basis, cell_part = np.linalg.qr(fit.w)
    gene_basis, gene_part = np.linalg.qr(fit.alpha.reshape(2 * n_genes, -1))
    left, strength, right = np.linalg.svd(cell_part @ gene_part.T)
    scale = (n_cells / n_genes) ** 0.25
    fit.w = cell_basis @ left * np.sqrt(strength) * scale
    fit.alpha = (gene_basis @ right.T * np.sqrt(strength) / scale).reshape(fit.alpha.shape)


class _Dispersion:
    """The log-likelihood as a function of the shared log size."""

    def __init__(self, counts: np.ndarray, predictors: np.ndarray) -> None:
        self._counts = np.ascontiguousarray(counts, dtype=float)
        self._predictors = predictors
        self._values, self._repeats = np.unique(counts[counts > 0], return_counts=True)

    def log_likelihood(self, zeta: float) -> float:
        y = self._values
        size = np.exp(zeta)
        gammas = special.gammaln(y + size) - special.gammaln(size) - special.gammaln(y + 1)
        rest = _terms(self._counts, *self._predictors, float(zeta), _NO_DERIVATIVES)
        return float(rest.sum() + gammas @ self._repeats)

    def improve(self, zeta: float) -> float:
        """One Newton step by finite differences, of at most 1 and up to a size of e^12."""
        below, here, above = (self.log_likelihood(zeta + probe) for probe in (-0.02, 0, 0.02))
        slope = (above - below) / 0.04
        curvature = (2 * here - above - below) / 0.02**2
        return min(zeta + slope / max(curvature, abs(slope), 1e-9), 12.0)
