"""Negative binomial regressions of units' sums, for many genes at once. Genes are the last axis."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

LONGEST_STEP = 2.5
BLOCK_PRECISION = 0.1
CONSTRAINT = 1e9
SWEPT_UP_TO = 8  # Larger matrices go to LAPACK, whose cost per call then matters little.


@dataclass(frozen=True, eq=False)
class Layout:
    """The design of some units, whose ``blocks`` each have an effect of their own if paired."""

    design: np.ndarray  # (units, P)
    precision: np.ndarray  # (P,)
    blocks: np.ndarray | None = None  # (blocks, units): indicators

    @cached_property
    def pairs(self) -> np.ndarray:
        """(P * P, units)"""
        return np.einsum("up,uq->pqu", self.design, self.design).reshape(-1, len(self.design))

    def linear_weights(
        self, hypotheses: Sequence[np.ndarray], depth: np.ndarray
    ) -> list[np.ndarray]:
        """For each, (contrasts, units): the units' parts in least squares weighted by depth."""
        at = Curvature.at(self, depth[:, None].astype(np.float32))
        return [np.array([at.influence(row)[:, 0] for row in rows]) for rows in hypotheses]


@dataclass(frozen=True)
class Solution:
    coefficients: np.ndarray  # (P, genes)
    block_effects: np.ndarray  # (blocks, genes)
    mean: np.ndarray  # (units, genes)

    def of_genes(self, genes: np.ndarray | slice) -> "Solution":
        return Solution(*(values[:, genes] for values in vars(self).values()))


@dataclass(frozen=True)
class Curvature:
    """The information at some weights, with the blocks' effects integrated out."""

    layout: Layout
    weights: np.ndarray  # (units, genes)
    covariance: np.ndarray  # (P, P, genes)
    block_means: np.ndarray  # (blocks, P, genes): of the design, by these weights
    block_weights: np.ndarray  # Both are empty without blocks.

    @classmethod
    def at(cls, layout: Layout, weights: np.ndarray, null: np.ndarray | None = None) -> "Curvature":
        """``null`` (contrasts, P) are held at zero."""
        p = len(layout.precision)
        information = (layout.pairs @ weights).reshape(p, p, -1).astype(float)
        # This ridge keeps float32's rounding from making the information indefinite.
        information[range(p), range(p)] *= 1 + 1e-6
        information[range(p), range(p)] += layout.precision[:, None]
        means = totals = np.zeros(0)
        if layout.blocks is not None:
            totals = layout.blocks @ weights + np.float32(BLOCK_PRECISION)
            spread = layout.blocks[:, None] * layout.design.T
            sums = (spread.reshape(-1, len(weights)) @ weights).reshape(len(totals), p, -1)
            means = sums / totals[:, None]
            information -= np.einsum("bpg,bqg->pqg", sums, means)
        if null is not None:
            information += CONSTRAINT * (null.T @ null)[..., None]
        return cls(layout, weights, _inverse(information), means, totals)

    def influence(self, contrast: np.ndarray) -> np.ndarray:
        """(units, genes): how much each unit's log ratio counts in the contrast's estimate."""
        direction = np.tensordot(contrast, self.covariance, 1).astype(np.float32)
        along = self.layout.design @ direction
        if self.layout.blocks is not None:
            along -= self.layout.blocks.T @ np.einsum("bpg,pg->bg", self.block_means, direction)
        return along * self.weights

    def leverages(self) -> np.ndarray:
        """(units, genes)"""
        layout, covariance = self.layout, self.covariance.astype(np.float32)
        spread = layout.pairs.T @ covariance.reshape(len(layout.pairs), -1)
        if layout.blocks is not None:
            pulled = np.einsum("pqg,bqg->bpg", covariance, self.block_means)
            own = np.einsum("bpg,bpg->bg", pulled, self.block_means) + 1 / self.block_weights
            crossed = (layout.blocks[:, None] * layout.design.T).reshape(-1, len(spread))
            spread += layout.blocks.T @ own - 2 * crossed.T @ pulled.reshape(len(crossed), -1)
        return np.clip(spread * self.weights, 0, 1)


def _inverse(matrices: np.ndarray) -> np.ndarray:
    """Of positive definite (P, P, genes), by Gauss-Jordan sweeps that run along the genes."""
    if len(matrices) > SWEPT_UP_TO:
        return np.linalg.inv(matrices.transpose(2, 0, 1)).transpose(1, 2, 0)
    for k in range(len(matrices)):
        pivot = 1 / matrices[k, k]
        column = matrices[:, k].copy()
        row = column * pivot
        matrices -= column[:, None] * row
        matrices[k] = matrices[:, k] = row
        matrices[k, k] = -pivot
    return -matrices


def start(observed: np.ndarray, expected: np.ndarray, layout: Layout) -> Solution:
    """No effects, at each gene's overall level."""
    level = (observed.sum(axis=0) + 0.1) / expected.sum(axis=0)
    n_blocks = 0 if layout.blocks is None else len(layout.blocks)
    zeros = (np.zeros((n, len(level))) for n in (len(layout.precision), n_blocks))
    return Solution(next(zeros), next(zeros), expected * level)


def newton_steps(
    observed: np.ndarray,
    dispersion: np.ndarray,
    layout: Layout,
    solution: Solution,
    n_steps: int,
    null: np.ndarray | None = None,
    tolerance: float = 0.01,
) -> tuple[Solution, np.ndarray]:
    """Newton steps, until their chi-squared is within ``tolerance``. Also the last, in sds."""
    coefficients, effects, mean = (values.copy() for values in vars(solution).values())
    genes: np.ndarray | slice = slice(None)
    remaining = np.zeros(observed.shape[1])
    for _ in range(n_steps):
        y, mu, phi = observed[:, genes], mean[:, genes], dispersion[:, genes]
        damping = 1 / (1 + phi * mu)
        residuals = (y - mu) * damping
        # The larger of the observed and the expected curvature: a step then seldom overshoots.
        at = Curvature.at(layout, mu * damping * np.maximum((1 + phi * y) * damping, 0.5), null)
        slope = layout.design.T @ residuals - layout.precision[:, None] * coefficients[:, genes]
        if null is not None:
            slope -= CONSTRAINT * null.T @ (null @ coefficients[:, genes])
        if layout.blocks is not None:
            block_slope = layout.blocks @ residuals - BLOCK_PRECISION * effects[:, genes]
            slope -= np.einsum("bpg,bg->pg", at.block_means, block_slope.astype(np.float32))
        step = np.einsum("pqg,qg->pg", at.covariance, slope)
        change = layout.design @ step.astype(np.float32)
        block_step = effects[:, genes]
        if layout.blocks is not None:
            pulled = np.einsum("bpg,pg->bg", at.block_means, step.astype(np.float32))
            block_step = block_slope / at.block_weights - pulled
            change += layout.blocks.T @ block_step.astype(np.float32)
        remaining[genes] = np.sqrt(np.einsum("ug,ug->g", change * at.weights, change))
        shrink = LONGEST_STEP / np.maximum(np.abs(change).max(axis=0), LONGEST_STEP)
        coefficients[:, genes] += shrink * step
        effects[:, genes] += shrink * block_step
        mean[:, genes] = mu * np.exp(change * shrink)
        moving = np.flatnonzero(remaining**2 > tolerance)  # Newton's error is the step's square.
        if not len(moving):
            break
        genes = moving if 2 * len(moving) < len(remaining) else genes
    return Solution(coefficients, effects, mean), remaining


def deviance(observed: np.ndarray, mean: np.ndarray, dispersion: np.ndarray | float) -> np.ndarray:
    """(genes,). Written in log1p of differences, which float32 holds at large counts."""
    size = 1 / dispersion
    gap = (observed - mean) / (mean + size)
    own = np.log1p(np.maximum((observed - mean) * size / (mean * (observed + size)), -0.9999999))
    return 2 * (observed * own - size * np.log1p(np.maximum(gap, -0.9999999))).sum(
        axis=0, dtype=float
    )


def moved(solution: Solution, coefficients: np.ndarray) -> Solution:
    """The same means, after ``coefficients`` (P,) have gone into the offsets."""
    return replace(solution, coefficients=solution.coefficients - coefficients[:, None])
