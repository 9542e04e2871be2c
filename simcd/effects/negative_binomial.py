"""Negative binomial regressions of pseudobulk sums, for many genes at once, on the last axis.

    observed[unit, gene] ~ NB(mean, variance = mean + dispersion[gene] * spread[unit] * mean^2)
    log mean = log expected[unit, gene] + regressors[unit] . coefficients[gene]

The map has a solver of its own, for a few dozen dense regressors on thousands of cells. This one
has a few units, donors as blocks, and constraints, and needs exact Hessians for its errors.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from simcd.compute.elementary import F, exp, log1p
from simcd.compute.jit import inlined, kernel, vectorised

LONGEST_STEP = 2.5
SWEPT_UP_TO = 8  # Larger matrices go to LAPACK, whose cost per call then matters little.
DENSE_UP_TO = 32  # blocks. Products with more are quicker as sparse ones.


@dataclass(frozen=True, eq=False)
class Layout:
    """The regressors of some units: the columns of ``design``, then indicators of ``blocks``.

    Blocks are the levels of one factor, such as donors or a screen's targets. No unit is in two,
    so their information is diagonal, and the cost grows only linearly with their number.
    """

    design: np.ndarray  # (units, Q)
    blocks: np.ndarray  # (B, units)
    precision: np.ndarray  # (Q + B, 1 or genes), of the priors
    sources: np.ndarray  # (Q + B,): each one's column in the study's design, or -1 for a sample
    given_spread: np.ndarray | None = None

    @cached_property
    def spread(self) -> np.ndarray:
        """(units,): each one's variance between samples, against the gene's own."""
        return np.ones(len(self.design), F) if self.given_spread is None else self.given_spread

    def placed(self, contrasts: np.ndarray) -> np.ndarray:
        """Weights (contrasts, P) on the study's columns, as weights on these regressors."""
        return contrasts[:, self.sources] * (self.sources >= 0)

    @cached_property
    def pairs(self) -> np.ndarray:
        """(Q * Q, units)"""
        return np.einsum("up,uq->pqu", self.design, self.design).reshape(-1, len(self.design))

    @cached_property
    def crossed(self) -> Any:
        """(B * Q, units): each block's rows of the design."""
        return self._quick((self.blocks[:, None] * self.design.T).reshape(-1, len(self.design)))

    @cached_property
    def by_term(self) -> Any:
        """(Q + B, units)"""
        return self._quick(np.vstack([self.design.T, self.blocks]))

    def _quick(self, matrix: np.ndarray) -> Any:
        return sparse.csr_array(matrix) if len(self.blocks) > DENSE_UP_TO else matrix

    def linear_weights(
        self, hypotheses: Sequence[np.ndarray], depth: np.ndarray
    ) -> list[np.ndarray]:
        """For each, (contrasts, units): the units' parts in least squares weighted by depth."""
        at = Curvature.at(self, depth[:, None].astype(F))
        return [
            np.hstack([at.influence(at.solve(row[:, None])) for row in rows]).T
            for rows in hypotheses
        ]


@dataclass(frozen=True)
class Solution:
    coefficients: np.ndarray  # (Q + B, genes)
    mean: np.ndarray  # (units, genes)

    def of_genes(self, genes: np.ndarray) -> "Solution":
        return Solution(self.coefficients.take(genes, axis=1), self.mean.take(genes, axis=1))


@dataclass(frozen=True)
class Curvature:
    """The information at some weights, inverted by the Schur complement of the blocks."""

    layout: Layout
    weights: np.ndarray  # (units, genes)
    covariance: np.ndarray  # (Q, Q, genes)
    block_means: np.ndarray  # (B, Q, genes): of the design, by these weights
    block_weights: np.ndarray  # (B, genes)

    @classmethod
    def at(cls, layout: Layout, weights: np.ndarray) -> "Curvature":
        q = layout.design.shape[1]
        n_genes = weights.shape[1]
        information = (layout.pairs @ weights).astype(float)
        # This ridge keeps rounding from making the information indefinite.
        information[:: q + 1] *= 1 + 8 * np.finfo(weights.dtype).eps
        information[:: q + 1] += layout.precision[:q]
        information = information.reshape(q, q, n_genes)
        sums = (layout.crossed @ weights).reshape(-1, q, n_genes)
        totals = sums[:, 0] + layout.precision[q:].astype(weights.dtype)  # The intercept is first.
        means = sums / totals[:, None]
        if len(means):
            information -= np.einsum("bpg,bqg->pqg", sums, means)
        return cls(layout, weights, inverse(information).astype(weights.dtype), means, totals)

    def solve(self, vector: np.ndarray) -> np.ndarray:
        """(Q + B, genes): the inverse of the information, times ``vector`` (Q + B, 1 or genes)."""
        q = len(self.covariance)
        vector = vector.astype(self.weights.dtype, copy=False)
        own = np.broadcast_to(vector[:q], self.covariance.shape[1:])
        if not len(self.block_means):
            return np.einsum("pqg,qg->pg", self.covariance, own)
        own = own - np.einsum("bqg,bg->qg", self.block_means, vector[q:])
        own = np.einsum("pqg,qg->pg", self.covariance, own)
        pulled = np.einsum("bqg,qg->bg", self.block_means, own)
        return np.vstack([own, vector[q:] / self.block_weights - pulled])

    def of_contrasts(self, contrasts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each one's `solve` (contrasts, Q + B, genes), and their covariance."""
        directions = np.array([self.solve(contrast[:, None]) for contrast in contrasts])
        return directions, contrasts.astype(directions.dtype) @ directions

    def influence(self, direction: np.ndarray) -> np.ndarray:
        """(units, genes): how much each unit's log ratio counts in a contrast, from its `solve`."""
        return (self.layout.by_term.T @ direction) * self.weights

    def variances_and_leverages(self) -> tuple[np.ndarray, np.ndarray]:
        """(Q + B, genes) and (units, genes)"""
        layout = self.layout
        n_genes = self.weights.shape[1]
        spread = layout.pairs.T @ self.covariance.reshape(-1, n_genes)
        pulled = np.einsum("pqg,bqg->bpg", self.covariance, self.block_means)
        own = np.einsum("bpg,bpg->bg", pulled, self.block_means) + 1 / self.block_weights
        if len(own):
            pulled[:, 0] -= own / 2
            spread -= 2 * (layout.crossed.T @ pulled.reshape(-1, n_genes))
        spread *= self.weights
        return np.vstack([np.einsum("ppg->pg", self.covariance), own]), spread.clip(0, 1, spread)


def inverse(matrices: np.ndarray) -> np.ndarray:
    """Of positive definite (P, P, genes), by Gauss-Jordan sweeps along the genes. It overwrites."""
    if len(matrices) > SWEPT_UP_TO:
        return np.linalg.inv(matrices.transpose(2, 0, 1)).transpose(1, 2, 0)
    _sweep(matrices := np.ascontiguousarray(matrices))
    return matrices


@kernel
def _sweep(matrices: np.ndarray) -> None:
    n, _, n_genes = matrices.shape
    pivot = np.empty(n_genes)
    factor = np.empty(n_genes)
    for k in range(n):
        for g in range(n_genes):
            pivot[g] = 1 / matrices[k, k, g]
            matrices[k, k, g] = 1
        for j in range(n):
            for g in range(n_genes):
                matrices[k, j, g] *= pivot[g]
        for i in range(n):
            if i != k:
                for g in range(n_genes):
                    factor[g] = matrices[i, k, g]
                    matrices[i, k, g] = 0
                for j in range(n):
                    for g in range(n_genes):
                        matrices[i, j, g] -= factor[g] * matrices[k, j, g]


def standardised(covariance: np.ndarray, effects: np.ndarray) -> np.ndarray:
    """The inverse of (contrasts, contrasts, genes), times (contrasts, genes)."""
    if len(effects) == 1:
        return effects / covariance[0]
    return np.einsum("abg,bg->ag", inverse(covariance.astype(float)), effects).astype(effects.dtype)


def start(observed: np.ndarray, expected: np.ndarray, layout: Layout) -> Solution:
    """No effects, at each gene's overall level."""
    level = (observed.sum(axis=0) + F(0.1)) / expected.sum(axis=0)
    return Solution(np.zeros((len(layout.sources), len(level)), F), expected * level)


def newton_steps(
    observed: np.ndarray,
    dispersion: np.ndarray,
    layout: Layout,
    solution: Solution,
    n_steps: int,
    null: np.ndarray | None = None,
    tolerance: float = 0.01,
) -> Solution:
    """Newton steps, until their chi-squared is within ``tolerance``.

    The contrasts ``null`` (contrasts, Q + B) are held at zero.
    """
    coefficients = solution.coefficients.copy()
    mean = solution.mean.copy()
    precision = layout.precision.astype(F)
    squares = np.zeros(len(dispersion), F)
    while n_steps:
        n_steps -= 1
        residuals = np.empty_like(mean)
        weights = np.empty_like(mean)
        _residuals_and_weights(observed, mean, dispersion, layout.spread, residuals, weights)
        at = Curvature.at(layout, weights)
        step = at.solve(layout.by_term @ residuals - precision * coefficients)
        if null is not None:
            directions, covariance = at.of_contrasts(null)
            pull = standardised(covariance, null.astype(F) @ (coefficients + step))
            step -= np.einsum("apg,ag->pg", directions, pull)
        coefficients += step * _take_step(layout.by_term.T @ step, weights, mean, squares)
        moving = np.flatnonzero(squares > tolerance)  # Newton's error is the step's square.
        if 2 * len(moving) < len(squares):
            break
    if n_steps and len(moving):
        if precision.shape[1] > 1:
            layout = replace(layout, precision=precision[:, moving])
        some = observed.take(moving, axis=1), dispersion[moving], layout
        rest = newton_steps(
            *some, Solution(coefficients, mean).of_genes(moving), n_steps, null, tolerance
        )
        coefficients[:, moving] = rest.coefficients
        mean[:, moving] = rest.mean
    return Solution(coefficients, mean)


@vectorised
def _residuals_and_weights(
    observed: np.ndarray,
    mean: np.ndarray,
    dispersion: np.ndarray,
    spread: np.ndarray,
    residuals: np.ndarray,
    weights: np.ndarray,
) -> None:
    for unit in range(len(mean)):
        y = observed[unit]
        mu = mean[unit]
        slope = residuals[unit]
        curvature = weights[unit]
        for g in range(len(y)):
            phi = dispersion[g] * spread[unit]
            damping = F(1) / (F(1) + phi * mu[g])
            slope[g] = (y[g] - mu[g]) * damping
            # The observed curvature, but at least half the expected: a step then seldom overshoots.
            curvature[g] = mu[g] * damping * max((F(1) + phi * y[g]) * damping, F(0.5))


@vectorised
def _take_step(
    change: np.ndarray, weights: np.ndarray, mean: np.ndarray, squares: np.ndarray
) -> np.ndarray:
    """Moves the means, finds each gene's chi-squared, and returns the share of its step taken."""
    shrink = np.empty(len(squares), F)
    for g in range(len(squares)):
        squares[g] = 0
        shrink[g] = LONGEST_STEP
    for unit in range(len(mean)):
        own = change[unit]
        weight = weights[unit]
        for g in range(len(own)):
            squares[g] += own[g] * own[g] * weight[g]
            shrink[g] = max(shrink[g], abs(own[g]))
    for g in range(len(squares)):
        shrink[g] = F(LONGEST_STEP) / shrink[g]
    for unit in range(len(mean)):
        own = change[unit]
        mu = mean[unit]
        for g in range(len(own)):
            mu[g] = max(mu[g] * exp(own[g] * shrink[g]), F(1e-15))
    return shrink


@vectorised
def deviance(
    observed: np.ndarray, mean: np.ndarray, dispersion: np.ndarray, spread: np.ndarray
) -> np.ndarray:
    """(genes,)"""
    total = np.zeros(len(dispersion), F)
    for unit in range(len(mean)):
        y = observed[unit]
        mu = mean[unit]
        for g in range(len(y)):
            total[g] += unit_deviance(y[g], mu[g], F(1) / (dispersion[g] * spread[unit]))
    return total


@inlined
def unit_deviance(y: F, mean: F, size: F) -> F:
    """Written in log1p of differences, which float32 holds at large counts."""
    own = y * log1p((y - mean) * size / (mean * (y + size)))
    return F(2) * (own - size * log1p((y - mean) / (mean + size)))
