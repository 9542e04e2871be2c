"""Tests on the sums of some units: likelihood ratios, averaged over each gene's unknown variance.

A unit's scaled sum is negative binomial, and its dispersion is the variance between samples. The
tail area is averaged over that variance's posterior (Ignatiadis and Sen 2025), so that counting
noise, which the cells have measured, costs no degrees of freedom.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy.interpolate import CubicSpline

from simcd.effects import calls, glm
from simcd.effects.glm import Curvature, Layout, Solution
from simcd.model import variances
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
    expected: np.ndarray  # the same shape, up to a factor for each gene and unit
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


def estimate(problem: Problem, hypotheses: Sequence[np.ndarray]) -> list[Estimate]:
    """Each hypothesis is some contrasts (contrasts, P) that are zero together."""
    problem = _with_size_factors(problem)
    layout, (n_units, n_genes) = problem.layout, problem.observed.shape
    chunks = slices(n_genes, max(64, CHUNK_ENTRIES // max(n_units, len(layout.pairs) // 4)))
    first = [_first_fit(problem, genes) for genes in chunks]
    solutions = [solution for solution, _, _ in first]
    coefficients = np.hstack([solution.coefficients for solution in solutions])
    sd = np.hstack([sd for _, sd, _ in first])

    weights, grid = np.ones((n_genes, 1), np.float32), np.zeros(1)
    if problem.replicated:
        evidence = np.vstack([evidence for _, _, evidence in first])
        weights = variances.posterior(
            evidence, GRID, problem.covariates, problem.totals, problem.typical_variance
        )
        grid = GRID
    centre = np.zeros(len(coefficients))
    centre[1:] = list(map(calls.unchanged_effect, coefficients[1:], sd[1:]))
    parts = [
        _test(problem, genes, glm.moved(solution, centre), weights[genes], grid, hypotheses)
        for genes, solution in zip(chunks, solutions, strict=True)
    ]
    depth, estimates = problem.expected.sum(axis=1), []
    rates = problem.observed.sum(axis=0) / depth.sum() + 1e-12
    for *pieces, linear in zip(*parts, layout.linear_weights(hypotheses, depth), strict=True):
        *fields, between = np.hstack(pieces)
        null_sd = np.sqrt(np.max(linear**2 @ (1 / depth)) / rates + between)
        estimates.append(Estimate(*np.vstack([*fields, null_sd])))
    return estimates


def _with_size_factors(problem: Problem) -> Problem:
    """Each unit's depth is set again, by weights that give a few abundant genes no more say."""
    observed, expected = problem.observed, problem.expected
    expected = expected * ((observed.sum(axis=0) + 1e-9) / expected.sum(axis=0))
    weights = 1 / (1 + np.float32(problem.typical_variance) * expected)
    factors = (np.vecdot(observed, weights) + 1) / (np.vecdot(expected, weights) + 1)
    return replace(problem, expected=np.maximum(expected * factors[:, None], 1e-12))


def _first_fit(problem: Problem, genes: slice) -> tuple[Solution, np.ndarray, np.ndarray]:
    """At the typical variance: the fit, its sds, and the log-likelihoods of the variances."""
    layout, observed = problem.layout, problem.observed[:, genes]
    dispersion = np.full(
        (1, observed.shape[1]), POISSON + problem.replicated * problem.typical_variance, np.float32
    )
    origin = glm.start(observed, problem.expected[:, genes], layout)
    solution = glm.newton_steps(observed, dispersion, layout, origin, MOST_STEPS, tolerance=0.1)[0]
    at = Curvature.at(layout, solution.mean / (1 + dispersion * solution.mean))
    evidence = np.zeros((observed.shape[1], len(GRID)), np.float32)
    if problem.replicated:
        some = np.flatnonzero(observed.sum(axis=0) >= LEAST_INFORMATIVE_COUNT)
        parts = (values.take(some, axis=1) for values in (observed, solution.mean, at.leverages()))
        evidence[some] = _variance_evidence(*parts)
        if problem.samples is not None:
            evidence *= len(problem.samples) / len(observed)
    return solution, np.sqrt(np.einsum("ppg->pg", at.covariance)), evidence


def _variance_evidence(observed: np.ndarray, mean: np.ndarray, leverage: np.ndarray) -> np.ndarray:
    """(genes, GRID): the log-likelihood at fixed means, with Cox and Reid's adjustment for them.

    It is half the deviance and a spread, each smooth enough to interpolate.
    """

    def stirling(x: np.ndarray | np.float32) -> np.ndarray:
        return 1 / (12 * x + 0.45 / (x + 0.4))  # log Gamma less Stirling's formula, within 0.04

    deviances, spreads = np.empty((2, len(KNOTS), observed.shape[1]))
    for number, phi in enumerate(KNOTS.astype(np.float32)):
        deviances[number] = glm.deviance(observed, mean, phi)
        spread = np.log(1 + phi * observed) - leverage * np.log(1 + phi * mean)
        if phi > 0.1:
            spread += 2 * (stirling(1 / phi) - stirling(observed + 1 / phi))
        spreads[number] = spread.sum(axis=0)
    between = _interpolation()
    return -0.5 * (np.exp(np.log(np.maximum(deviances.T, 0) + 1) @ between) + spreads.T @ between)


@cache
def _interpolation() -> np.ndarray:
    return CubicSpline(np.log(KNOTS), np.eye(len(KNOTS)))(np.log(GRID)).T


def _test(
    problem: Problem,
    genes: slice,
    solution: Solution,
    weights: np.ndarray,
    grid: np.ndarray,
    hypotheses: Sequence[np.ndarray],
) -> list[np.ndarray]:
    """For each hypothesis, the fields of an `Estimate` as rows, but last the samples' variance."""
    layout, observed = problem.layout, problem.observed[:, genes]
    fitted = np.exp(weights @ np.log(grid + POISSON), dtype=np.float32)
    dispersion = fitted[None]
    solution, error = glm.newton_steps(observed, dispersion, layout, solution, MOST_STEPS)
    at = Curvature.at(layout, solution.mean / (1 + dispersion * solution.mean))
    results = []
    for contrasts in hypotheses:
        effects = contrasts @ solution.coefficients
        covariance = np.einsum(
            "ap,pqg,bq->gab", contrasts, at.covariance, contrasts, optimize=len(contrasts) > 1
        )
        variance = np.einsum("gaa->ag", covariance)
        if len(contrasts) == 1:
            statistic = effects[0] ** 2 / variance[0]
        else:
            statistic = np.vecdot(
                effects.T, np.linalg.solve(covariance, effects.T[..., None])[..., 0]
            )
        fixed, slope = _variance_line(problem, at, contrasts, fitted)
        inflation = fixed + slope * (weights @ grid)

        strong = np.flatnonzero(statistic > WALD_UP_TO**2 * len(contrasts) ** 0.5)
        z = calls.normal_score(statistic / inflation, len(contrasts))
        if len(strong):
            y, phi, free = observed[:, strong], dispersion[:, strong], solution.of_genes(strong)
            null = glm.newton_steps(y, phi, layout, free, 2 * MOST_STEPS, contrasts)[0]
            ratio = glm.deviance(y, null.mean, phi) - glm.deviance(y, free.mean, phi)
            at_null = Curvature.at(layout, null.mean / (1 + phi * null.mean))
            line = _variance_line(problem, at_null, contrasts, fitted[strong])
            scaled = np.maximum(ratio, 0)[:, None] / (line[0][:, None] + line[1][:, None] * grid)
            z[strong] = calls.normal_score(scaled, len(contrasts), weights[strong])

        z = calls.t_as_normal(z, problem.cell_df)
        largest = np.abs(effects).argmax(axis=0)[None]
        mean, variance = (np.take_along_axis(v, largest, axis=0)[0] for v in (effects, variance))
        sd = np.sqrt(variance * inflation)
        between = variance * (inflation - fixed)
        results.append(
            np.array([mean, sd, np.copysign(z, mean), variance * fixed, error**2, between])
        )
    return results


def _variance_line(
    problem: Problem, at: Curvature, contrasts: np.ndarray, fitted: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """At a variance v between samples, an estimate's variance is (fixed + slope v) times that
    which the fit gives, at the ``fitted`` one.
    """
    fixed, slope = np.zeros((2, len(fitted)))
    for contrast in contrasts:
        variance = contrast @ np.tensordot(contrast, at.covariance, 1)
        influence = at.influence(contrast)
        apart = np.einsum("ug,ug->g", influence, influence) / variance
        if problem.samples is not None:
            influence = problem.samples @ influence
        fixed += np.maximum(1 - fitted * apart, 1e-3)
        slope += np.maximum(np.einsum("ug,ug->g", influence, influence) / variance, apart)
    return fixed / len(contrasts), slope / len(contrasts)
