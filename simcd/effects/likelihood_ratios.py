"""Tests on the sums of some units: likelihood ratios, averaged over each gene's unknown variance.

A unit's scaled sum is negative binomial, and its dispersion is the variance between samples. The
tail area is averaged over that variance's posterior (Ignatiadis and Sen 2025), so that counting
noise, which the cells have measured, costs no degrees of freedom.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline

from simcd.compute import variances
from simcd.compute.elementary import F, log1p
from simcd.compute.jit import inlined, vectorised
from simcd.compute.workers import slices
from simcd.effects import negative_binomial, probabilities
from simcd.effects.negative_binomial import Curvature, Layout, Solution

# These trade the precision of the arithmetic against its time.
KNOTS = np.geomspace(2e-4, 9, 7)  # The likelihood is computed at these variances,
GRID = np.geomspace(KNOTS[0], KNOTS[-1], 37)  # and interpolated to these.
WALD_UP_TO = 1.5  # Below this z, the Wald statistic serves for the likelihood ratio.
LEAST_INFORMATIVE_COUNT = 10  # With fewer, the likelihood of a gene's variance is taken as flat.
POISSON = np.float32(1e-6)  # a dispersion that stands for none
CHUNK_ENTRIES = 600_000
MOST_STEPS = 20
PRIOR_COUNT = 0.125  # over all units, so that a side without counts stays finite, as in edgeR
WIDENING = 8  # The prior of a 16-fold change is then all but flat.


@dataclass(frozen=True)
class Problem:
    observed: np.ndarray  # (units, genes)
    expected: np.ndarray  # the same shape; see `with_size_factors`
    layout: Layout
    replicated: bool  # whether samples are left to measure their variance
    covariates: np.ndarray  # (genes, n) of that variance's trend
    totals: np.ndarray  # (genes,): the plain counts
    typical_variance: float  # where its search starts
    samples: np.ndarray | None = None  # (samples, units), where a sample's units vary together
    size_factors: np.ndarray | float = 1.0  # (units,), which ``expected`` holds


@dataclass(frozen=True)
class Estimate:
    """By gene, in natural logs. Of several contrasts, ``mean`` and ``sd`` are the largest's."""

    mean: np.ndarray
    sd: np.ndarray
    z: np.ndarray  # has the normal tail of the test
    unshrunk: np.ndarray  # the mean under a prior that widens for large changes
    counting: np.ndarray  # the part of the variance that more cells would remove
    null_sd: np.ndarray  # as if nothing had changed, so it says nothing of z
    null_counting: np.ndarray  # likewise


class Fitted(NamedTuple):
    estimates: list[Estimate]  # one for each hypothesis
    variances: np.ndarray  # (genes,): between samples
    recentring: np.ndarray  # (units,): the factor on their depths that unchanged genes ask for


def estimate(
    problem: Problem, hypotheses: Sequence[np.ndarray], *, may_widen: bool = True
) -> Fitted:
    """Each hypothesis is some contrasts (contrasts, regressors) that are zero together.

    1. Fit each gene at a typical variance, and find the likelihood of its own.
    2. Learn a prior on the variances from all genes.
    3. Centre the effects on the unchanged genes.
    4. Fit again, and average each likelihood ratio's tail over the variance's posterior.
    5. If it ``may_widen`` the prior, fit the large changes once more. That moves no z.
    """
    layout = problem.layout
    n_units, n_genes = problem.observed.shape
    width = len(layout.sources) * max(layout.design.shape[1], *map(len, hypotheses))
    chunks = slices(n_genes, max(64, CHUNK_ENTRIES // max(n_units, width // 4)))
    observed = [np.ascontiguousarray(problem.observed[:, genes]) for genes in chunks]
    first_fits = map(partial(_first_fit, problem), observed, chunks)
    solutions, sds, evidence = zip(*first_fits, strict=True)

    if problem.replicated:
        grid = GRID
        trend = problem.covariates, problem.totals, problem.typical_variance
        posterior = variances.posterior(np.hstack(evidence).T, grid, *trend)
    else:
        grid = np.zeros(1)
        posterior = np.ones((n_genes, 1), F)

    # The unchanged genes' effects go into the offsets, so the means stay as they are.
    coefficients = np.hstack([solution.coefficients for solution in solutions])
    sd = np.hstack(sds)
    centre = np.zeros((len(sd), 1), F)
    is_effect = layout.sources > 0
    centre[is_effect, 0] = list(
        map(probabilities.unchanged_effect, coefficients[is_effect], sd[is_effect])
    )
    centred = [Solution(own.coefficients - centre, own.mean) for own in solutions]

    by_chunk = [
        _test(problem, counts, solution, posterior[genes], grid, hypotheses, may_widen)
        for genes, counts, solution in zip(chunks, observed, centred, strict=True)
    ]
    depth = problem.expected.sum(axis=1)
    rates = problem.observed.sum(axis=0) / depth.sum() + 1e-12
    estimates = []
    for *pieces, unit_weights in zip(
        *by_chunk, layout.linear_weights(hypotheses, depth), strict=True
    ):
        *fields, between = np.hstack(pieces)
        counting = np.max(unit_weights**2 @ (1 / depth)) / rates
        estimates.append(Estimate(*np.vstack([*fields, np.sqrt(counting + between), counting])))
    return Fitted(estimates, posterior @ grid.astype(F), np.exp(layout.by_term.T @ centre[:, 0]))


def with_size_factors(problem: Problem) -> Problem:
    """Each unit's depth is set again, by weights that give a few abundant genes no more say."""
    observed = problem.observed
    expected = problem.expected
    expected = expected * ((observed.sum(axis=0) + 1e-9) / expected.sum(axis=0))
    weights = 1 / (1 + np.float32(problem.typical_variance) * expected)
    factors = (np.vecdot(observed, weights) + 1) / (np.vecdot(expected, weights) + 1)
    expected = np.maximum(expected * factors[:, None], 1e-12)
    return replace(problem, expected=expected, size_factors=factors)


def _first_fit(
    problem: Problem, observed: np.ndarray, genes: slice
) -> tuple[Solution, np.ndarray, np.ndarray]:
    """At the typical variance: the fit, its sds, and the log-likelihoods of the variances."""
    layout = problem.layout
    typical = POISSON + F(problem.replicated * problem.typical_variance)
    origin = negative_binomial.start(observed, problem.expected[:, genes], layout)
    n_genes = observed.shape[1]
    dispersion = np.full(n_genes, typical)
    solution = negative_binomial.newton_steps(
        observed, dispersion, layout, origin, MOST_STEPS, tolerance=0.1
    )
    variance, leverage = _curvature(layout, solution, dispersion).variances_and_leverages()
    evidence = np.zeros((len(GRID), n_genes), F)
    if problem.replicated:
        some = np.flatnonzero(observed.sum(axis=0) >= LEAST_INFORMATIVE_COUNT)
        parts = (values.take(some, axis=1) for values in (observed, solution.mean, leverage))
        deviances, rests = _at_knots(*parts, layout.spread, KNOTS.astype(F))
        between = _interpolation()
        found = np.exp(between @ np.log(np.maximum(deviances, 0) + 1)) + between @ rests
        share = 1 if problem.samples is None else len(problem.samples) / len(observed)
        evidence[:, some] = -0.5 * share * found
    return solution, np.sqrt(variance), evidence


def _curvature(layout: Layout, solution: Solution, dispersion: np.ndarray) -> Curvature:
    by_unit = layout.spread[:, None] * solution.mean
    return Curvature.at(layout, solution.mean / (1 + dispersion * by_unit))


@vectorised
def _at_knots(
    observed: np.ndarray,
    mean: np.ndarray,
    leverage: np.ndarray,
    spread: np.ndarray,
    knots: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Twice the negative log-likelihood at fixed means, with Cox and Reid's adjustment for them.

    Its two parts (knots, genes), the deviance and the rest, are smooth enough to interpolate.
    """
    deviances = np.zeros((len(knots), mean.shape[1]), F)
    rests = np.zeros(deviances.shape, F)
    for number in range(len(knots)):
        deviance = deviances[number]
        rest = rests[number]
        for unit in range(len(mean)):
            phi = knots[number] * spread[unit]
            size = F(1) / phi
            y = observed[unit]
            mu = mean[unit]
            hat = leverage[unit]
            for g in range(len(y)):
                deviance[g] += negative_binomial.unit_deviance(y[g], mu[g], size)
            for g in range(len(y)):
                rest[g] += log1p(phi * y[g]) - hat[g] * log1p(phi * mu[g])
                rest[g] += F(2) * (_stirling(size) - _stirling(y[g] + size))
    return deviances, rests


@inlined
def _stirling(x: F) -> F:
    """log Gamma less Stirling's formula, within 0.04."""
    return (x + F(0.4)) / (F(12) * x * (x + F(0.4)) + F(0.45))


@cache
def _interpolation() -> np.ndarray:
    """(GRID, KNOTS)"""
    return CubicSpline(np.log(KNOTS), np.eye(len(KNOTS)))(np.log(GRID)).astype(F)


def _test(
    problem: Problem,
    observed: np.ndarray,
    solution: Solution,
    weights: np.ndarray,
    grid: np.ndarray,
    hypotheses: Sequence[np.ndarray],
    may_widen: bool,
) -> list[np.ndarray]:
    """For each hypothesis, the fields of an `Estimate` as rows, but last the samples' variance."""
    layout = problem.layout
    grid = grid.astype(F)
    fitted = np.exp(weights @ np.log(grid + POISSON))
    mean_variance = weights @ grid
    solution = negative_binomial.newton_steps(observed, fitted, layout, solution, MOST_STEPS)
    at = _curvature(layout, solution, fitted)
    widened = (
        _with_wide_prior(observed, fitted, layout, solution) if may_widen else solution.coefficients
    )
    results = []
    for contrasts in hypotheses:
        effects = contrasts @ solution.coefficients
        covariance, fixed, slope = _variance_line(problem, at, contrasts, fitted)
        statistic = np.sum(effects * negative_binomial.standardised(covariance, effects), axis=0)
        inflation = fixed + slope * mean_variance

        strong = np.flatnonzero(statistic > WALD_UP_TO**2 * len(contrasts) ** 0.5)
        z = probabilities.normal_score(statistic / inflation, len(contrasts))
        if len(strong):
            y = observed.take(strong, axis=1)
            phi = fitted[strong]
            free = solution.of_genes(strong)
            null = negative_binomial.newton_steps(y, phi, layout, free, 2 * MOST_STEPS, contrasts)
            ratio = negative_binomial.deviance(y, null.mean, phi, layout.spread)
            ratio -= negative_binomial.deviance(y, free.mean, phi, layout.spread)
            line = _variance_line(problem, _curvature(layout, null, phi), contrasts, phi)[1:]
            scaled = np.maximum(ratio, 0)[:, None] / (line[0][:, None] + line[1][:, None] * grid)
            z[strong] = probabilities.normal_score(scaled, len(contrasts), weights[strong])

        mean = effects[0]
        unshrunk = contrasts[0] @ widened
        variance = covariance[0, 0]
        if len(contrasts) > 1:
            largest = np.abs(effects).argmax(axis=0)
            genes = np.arange(len(z))
            mean = effects[largest, genes]
            unshrunk = (contrasts @ widened)[largest, genes]
            variance = covariance[largest, largest, genes]
        sd = np.sqrt(variance * inflation)
        between = variance * (inflation - fixed)
        results.append(
            np.array([mean, sd, np.copysign(z, mean), unshrunk, variance * fixed, between])
        )
    return results


def _with_wide_prior(
    observed: np.ndarray, dispersion: np.ndarray, layout: Layout, solution: Solution
) -> np.ndarray:
    """The coefficients again. A normal prior would hold a large change back where counts are
    noisy, so its sd grows with any effect over twofold: one step towards a prior with long tails.
    """
    coefficients = solution.coefficients.copy()
    excess = np.maximum(np.abs(coefficients) - F(np.log(2)), 0) * (layout.sources > 0)[:, None]
    if len(large := np.flatnonzero(excess.any(axis=0))):
        wide = replace(
            layout, precision=1 / (1 / layout.precision + (WIDENING * excess[:, large]) ** 2)
        )
        counts = observed.take(large, axis=1) + F(PRIOR_COUNT / len(observed))
        some = counts, dispersion[large], wide, solution.of_genes(large)
        refitted = negative_binomial.newton_steps(*some, MOST_STEPS).coefficients
        is_larger = (
            np.sum((np.abs(refitted) - np.abs(coefficients[:, large])) * excess[:, large], axis=0)
            > 0
        )
        coefficients[:, large[is_larger]] = refitted[:, is_larger]
    return coefficients


def _variance_line(
    problem: Problem, at: Curvature, contrasts: np.ndarray, fitted: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The contrasts' covariance at the ``fitted`` variance between samples, and how it would grow.

    At a variance v, it is (fixed + slope v) times as large.
    """
    directions, covariance = at.of_contrasts(contrasts)
    fixed, slope = np.zeros((2, len(fitted)))
    for number, direction in enumerate(directions):
        influence = at.influence(direction)
        variance = covariance[number, number]
        influence *= np.sqrt(problem.layout.spread)[:, None]
        together = apart = np.einsum("ug,ug->g", influence, influence) / variance
        if problem.samples is not None:
            influence = problem.samples @ influence
            together = np.maximum(np.einsum("ug,ug->g", influence, influence) / variance, apart)
        fixed += np.maximum(1 - fitted * apart, 1e-3)
        slope += together
    return covariance, fixed / len(contrasts), slope / len(contrasts)
