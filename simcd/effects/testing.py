"""Tests on the sums of some units: likelihood ratios, averaged over each gene's unknown variance.

A unit's scaled sum is negative binomial, and its dispersion is the variance between samples. The
tail area is averaged over that variance's posterior (Ignatiadis and Sen 2025), so that counting
noise, which the cells have measured, costs no degrees of freedom.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np
from scipy.interpolate import CubicSpline

from simcd.effects import calls, glm
from simcd.effects.glm import Curvature, Layout, Solution
from simcd.jit import inlined, vectorised
from simcd.model import variances
from simcd.model.elementary import F, log1p
from simcd.workers import slices

# These trade the precision of the arithmetic against its time.
KNOTS = np.geomspace(2e-4, 9, 7)  # The likelihood is computed at these variances,
GRID = np.geomspace(KNOTS[0], KNOTS[-1], 37)  # and interpolated to these.
WALD_UP_TO = 1.5  # Below this z, the Wald statistic serves for the likelihood ratio.
LEAST_INFORMATIVE_COUNT = 10  # With fewer, the likelihood of a gene's variance is taken as flat.
POISSON = np.float32(1e-6)  # a dispersion that stands for none
CHUNK_ENTRIES = 150_000
MOST_STEPS = 20


@dataclass(frozen=True)
class Problem:
    observed: np.ndarray  # (units, genes)
    expected: np.ndarray  # the same shape; see `with_size_factors`
    layout: Layout
    replicated: bool  # whether samples are left to measure their variance
    covariates: np.ndarray  # (genes, n) of that variance's trend
    totals: np.ndarray  # (genes,): the plain counts
    typical_variance: float  # where its search starts
    cell_df: float  # of the counting noise
    samples: np.ndarray | None = None  # (samples, units), where a sample's units vary together


@dataclass(frozen=True)
class Estimate:
    """By gene, in natural logs. Of several contrasts, ``mean`` and ``sd`` are the largest's."""

    mean: np.ndarray
    sd: np.ndarray
    z: np.ndarray  # has the normal tail of the test
    counting: np.ndarray  # the part of the variance that more cells would remove
    error: np.ndarray  # the optimiser's last step, in sds
    null_sd: np.ndarray  # as if nothing had changed, so it says nothing of z


def estimate(
    problem: Problem, hypotheses: Sequence[np.ndarray]
) -> tuple[list[Estimate], np.ndarray]:
    """Each hypothesis is some contrasts (contrasts, regressors) that are zero together.

    Also returns each gene's variance between samples.
    """
    layout, (n_units, n_genes) = problem.layout, problem.observed.shape
    width = len(layout.sources) * max(layout.design.shape[1], *map(len, hypotheses))
    chunks = slices(n_genes, max(64, CHUNK_ENTRIES // max(n_units, width // 4)))
    observed = [np.ascontiguousarray(problem.observed[:, genes]) for genes in chunks]
    solutions, sds, evidence = zip(
        *map(partial(_first_fit, problem), observed, chunks), strict=True
    )
    coefficients, sd = np.hstack([own.coefficients for own in solutions]), np.hstack(sds)

    weights, grid = np.ones((n_genes, 1), F), np.zeros(1)
    if problem.replicated:
        known = problem.covariates, problem.totals, problem.typical_variance
        weights, grid = variances.posterior(np.hstack(evidence).T, GRID, *known), GRID
    # The unchanged genes' effects go into the offsets, so the means stay as they are.
    centre, effects = np.zeros((len(sd), 1), F), layout.sources > 0
    centre[effects, 0] = list(map(calls.unchanged_effect, coefficients[effects], sd[effects]))
    parts = [
        _test(
            problem,
            y,
            Solution(own.coefficients - centre, own.mean),
            weights[genes],
            grid,
            hypotheses,
        )
        for genes, y, own in zip(chunks, observed, solutions, strict=True)
    ]
    depth, estimates = problem.expected.sum(axis=1), []
    rates = problem.observed.sum(axis=0) / depth.sum() + 1e-12
    for *pieces, linear in zip(*parts, layout.linear_weights(hypotheses, depth), strict=True):
        *fields, between = np.hstack(pieces)
        null_sd = np.sqrt(np.max(linear**2 @ (1 / depth)) / rates + between)
        estimates.append(Estimate(*np.vstack([*fields, null_sd])))
    return estimates, weights @ grid.astype(F)


def with_size_factors(problem: Problem) -> Problem:
    """Each unit's depth is set again, by weights that give a few abundant genes no more say."""
    observed, expected = problem.observed, problem.expected
    expected = expected * ((observed.sum(axis=0) + 1e-9) / expected.sum(axis=0))
    weights = 1 / (1 + np.float32(problem.typical_variance) * expected)
    factors = (np.vecdot(observed, weights) + 1) / (np.vecdot(expected, weights) + 1)
    return replace(problem, expected=np.maximum(expected * factors[:, None], 1e-12))


def _first_fit(
    problem: Problem, observed: np.ndarray, genes: slice
) -> tuple[Solution, np.ndarray, np.ndarray]:
    """At the typical variance: the fit, its sds, and the log-likelihoods of the variances."""
    layout, typical = problem.layout, POISSON + F(problem.replicated * problem.typical_variance)
    origin, n_genes = glm.start(observed, problem.expected[:, genes], layout), observed.shape[1]
    dispersion = np.full(n_genes, typical)
    solution = glm.newton_steps(observed, dispersion, layout, origin, MOST_STEPS, tolerance=0.1)[0]
    variance, leverage = _curvature(layout, solution, dispersion).variances_and_leverages()
    evidence = np.zeros((len(GRID), n_genes), F)
    if problem.replicated:
        some = np.flatnonzero(observed.sum(axis=0) >= LEAST_INFORMATIVE_COUNT)
        parts = (values.take(some, axis=1) for values in (observed, solution.mean, leverage))
        deviances, spreads = _at_knots(*parts, KNOTS.astype(F))
        between = _interpolation()
        found = np.exp(between @ np.log(np.maximum(deviances, 0) + 1)) + between @ spreads
        share = 1 if problem.samples is None else len(problem.samples) / len(observed)
        evidence[:, some] = -0.5 * share * found
    return solution, np.sqrt(variance), evidence


def _curvature(layout: Layout, solution: Solution, dispersion: np.ndarray) -> Curvature:
    return Curvature.at(layout, solution.mean / (1 + dispersion * solution.mean))


@vectorised
def _at_knots(
    observed: np.ndarray, mean: np.ndarray, leverage: np.ndarray, knots: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Twice the negative log-likelihood at fixed means, with Cox and Reid's adjustment for them.

    Its two parts (knots, genes), the deviance and the rest, are smooth enough to interpolate.
    """
    deviances = np.zeros((len(knots), mean.shape[1]), F)
    spreads = np.zeros(deviances.shape, F)
    for number in range(len(knots)):
        phi, size, deviance, spread = (
            knots[number],
            F(1) / knots[number],
            deviances[number],
            spreads[number],
        )
        for unit in range(len(mean)):
            y, mu, own = observed[unit], mean[unit], leverage[unit]
            for g in range(len(y)):
                deviance[g] += glm.unit_deviance(y[g], mu[g], size)
            for g in range(len(y)):
                spread[g] += log1p(phi * y[g]) - own[g] * log1p(phi * mu[g])
                spread[g] += F(2) * (_stirling(size) - _stirling(y[g] + size))
    return deviances, spreads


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
) -> list[np.ndarray]:
    """For each hypothesis, the fields of an `Estimate` as rows, but last the samples' variance."""
    layout, grid = problem.layout, grid.astype(F)
    fitted, mean_variance = np.exp(weights @ np.log(grid + POISSON)), weights @ grid
    solution, error = glm.newton_steps(observed, fitted, layout, solution, MOST_STEPS)
    at, results = _curvature(layout, solution, fitted), []
    for contrasts in hypotheses:
        effects = contrasts @ solution.coefficients
        covariance, fixed, slope = _variance_line(problem, at, contrasts, fitted)
        statistic = np.sum(effects * glm.standardised(covariance, effects), axis=0)
        inflation = fixed + slope * mean_variance

        strong = np.flatnonzero(statistic > WALD_UP_TO**2 * len(contrasts) ** 0.5)
        z = calls.normal_score(statistic / inflation, len(contrasts))
        if len(strong):
            y, phi, free = observed.take(strong, axis=1), fitted[strong], solution.of_genes(strong)
            null = glm.newton_steps(y, phi, layout, free, 2 * MOST_STEPS, contrasts)[0]
            ratio = glm.deviance(y, null.mean, phi) - glm.deviance(y, free.mean, phi)
            line = _variance_line(problem, _curvature(layout, null, phi), contrasts, phi)[1:]
            scaled = np.maximum(ratio, 0)[:, None] / (line[0][:, None] + line[1][:, None] * grid)
            z[strong] = calls.normal_score(scaled, len(contrasts), weights[strong])

        z = calls.t_as_normal(z, problem.cell_df)
        mean, variance = effects[0], covariance[0, 0]
        if len(contrasts) > 1:
            largest, genes = np.abs(effects).argmax(axis=0), np.arange(len(z))
            mean, variance = effects[largest, genes], covariance[largest, largest, genes]
        sd, between = np.sqrt(variance * inflation), variance * (inflation - fixed)
        results.append(
            np.array([mean, sd, np.copysign(z, mean), variance * fixed, error**2, between])
        )
    return results


def _variance_line(
    problem: Problem, at: Curvature, contrasts: np.ndarray, fitted: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The contrasts' covariance at the ``fitted`` variance between samples, and how it would grow.

    At a variance v, it is (fixed + slope v) times as large.
    """
    directions, covariance = at.of_contrasts(contrasts)
    fixed, slope = np.zeros((2, len(fitted)))
    for number, direction in enumerate(directions):
        influence, variance = at.influence(direction), covariance[number, number]
        together = apart = np.einsum("ug,ug->g", influence, influence) / variance
        if problem.samples is not None:
            influence = problem.samples @ influence
            together = np.maximum(np.einsum("ug,ug->g", influence, influence) / variance, apart)
        fixed += np.maximum(1 - fitted * apart, 1e-3)
        slope += together
    return covariance, fixed / len(contrasts), slope / len(contrasts)
