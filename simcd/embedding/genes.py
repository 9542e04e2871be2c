"""Each gene's regression on the design and the map. Only the loadings and some plots need it."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from simcd.compute import kmeans, variances
from simcd.compute.workers import Workers, slices
from simcd.embedding import newton, order
from simcd.embedding.batches import MOST_DOSES, combined, design_groups
from simcd.embedding.cell_map import CellMap, GeneModel, checked_cells, predictions
from simcd.embedding.factors import WIDE_PRECISION
from simcd.embedding.inputs import MapInputs
from simcd.embedding.newton import Regressors

MOST_ROUNDS = 8
TOLERANCE = 0.5  # A gene has settled when a step gains less than this much chi-squared.
DISPERSIONS = np.geomspace(0.003, 50, 36)
HESSIAN_BINS = 32
TRANSPOSED_CELLS = 4096

Arrays = dict[str, np.ndarray]


@dataclass(frozen=True)
class GeneProblem:
    """What all genes share."""

    order: np.ndarray  # of the training cells, by the regressors' bins. The rest follow it.
    regressors: Regressors  # the design, then the states
    precision: np.ndarray
    cell_effects: np.ndarray  # (cells, M): the log depth, and the gene design's coefficients
    traced: int  # the coefficient whose path is kept

    @classmethod
    def of(cls, inputs: MapInputs, scores: np.ndarray, cell_effects: np.ndarray) -> "GeneProblem":
        training = inputs.batches[: order.MOST_CELLS]
        cells = training.cells
        groups = design_groups(training.design)
        places = kmeans.neighbourhoods(scores[cells], HESSIAN_BINS, np.random.default_rng(0))
        # The bins' products would otherwise grow with the cube of a screen's levels.
        bins = combined([groups * (groups.max() < MOST_DOSES), places])
        cells = cells[by_bin := np.argsort(bins, kind="stable")]
        precision = np.repeat(
            [WIDE_PRECISION, inputs.effect_sd**-2, 1],
            [1, inputs.n_covariates - 1, scores.shape[1]],
        )
        values = np.hstack([inputs.cell_design[cells], scores[cells]])
        regressors = Regressors.of(values, bins=bins[by_bin])
        effects = cell_effects[cells].astype(np.float32)
        traced = min(1, inputs.n_covariates - 1)
        return cls(by_bin, regressors, precision, effects, traced)


def gene_model(
    inputs: MapInputs, cell_map: CellMap, workers: Workers, counts: sparse.csr_array | None = None
) -> GeneModel:
    """``counts`` are those of the training cells, if they are at hand."""
    training = inputs.batches[: order.MOST_CELLS]
    counts = training.counts_of(inputs.counts, workers) if counts is None else counts
    problem = GeneProblem.of(inputs, cell_map.scores, cell_map.cell_effects)
    found = _regress(problem, counts, inputs.gene_design, inputs.margins.gene_totals, workers)
    coefficients, loadings = np.split(found["coefficients"], [inputs.n_covariates], axis=1)
    log_size = log_sizes(found["evidence"], inputs.margins.gene_totals)
    shown = checked_cells(counts.shape[0], np.random.default_rng(0))
    known = inputs.cell_design, cell_map.scores, cell_map.cell_effects
    by_cell = np.hstack([values[training.cells[shown]] for values in known], dtype=np.float32)
    log_mean = by_cell @ np.hstack([found["coefficients"], inputs.gene_design], dtype=np.float32).T
    checks = predictions(counts[shown], [(log_mean, log_size.astype(np.float32))])
    return GeneModel(loadings, coefficients.T, log_size, path=found["path"], **checks)


def _regress(
    problem: GeneProblem,
    counts: sparse.csr_array,
    gene_design: np.ndarray,
    totals: np.ndarray,
    workers: Workers,
) -> Arrays:
    parts = slices(counts.shape[0], TRANSPOSED_CELLS)
    chunks = list(workers.map(lambda part: counts[problem.order[part]].T.tocsr(), parts))
    # Genes of like abundance settle in as many rounds, so they share a tile.
    ranked = np.argsort(-totals, kind="stable")
    tiles = [ranked[part] for part in slices(len(ranked), newton.LEAST_TILE_ROWS)]

    def fit_tile(tile: np.ndarray) -> Arrays:
        dense = np.hstack([chunk[tile].toarray() for chunk in chunks])
        return _fit_tile(problem, dense, gene_design[tile])

    found = list(workers.map(fit_tile, tiles, "Fitting genes"))
    places = np.argsort(ranked)
    return {name: np.concatenate([part[name] for part in found])[places] for name in found[0]}


def _fit_tile(problem: GeneProblem, counts: np.ndarray, gene_design: np.ndarray) -> Arrays:
    """Arrays with a row for each of the genes of ``counts`` (genes, cells)."""
    regressors = problem.regressors
    n = len(counts)
    depth = np.exp(problem.cell_effects[:, 0]).sum()
    coefficients = np.zeros((n, len(problem.precision)))
    coefficients[:, 0] = np.log((counts.sum(axis=1) + 0.1) / depth)
    size = np.full(n, 2, np.float32)
    ones = np.ones(counts.shape[1], np.float32)
    level = (coefficients[:, :1] - np.log(2)).astype(np.float32)
    logit = level + problem.cell_effects[:, 0]
    if gene_design.shape[1] > 1:
        logit += gene_design[:, 1:].astype(np.float32) @ problem.cell_effects[:, 1:].T

    found = {
        "coefficients": coefficients,
        "evidence": np.empty((n, 4)),
    }
    found["path"] = np.tile(coefficients[:, problem.traced, None], MOST_ROUNDS + 1).astype(
        np.float32
    )
    active = np.arange(n)
    for round_ in range(1, MOST_ROUNDS + 1):
        own = coefficients[active]
        variance, gain = newton.newton_steps(
            counts, (size, ones), logit, regressors, own, problem.precision, 2
        )
        evidence = newton.dispersion_evidence(counts, size, logit)
        # Each coefficient that the data decide takes one counting cell's worth of the residuals.
        fitted = np.sum(1 - variance * problem.precision, axis=1)
        evidence[0] /= np.maximum(1 - fitted / evidence[3], 0.5)
        coefficients[active] = own
        found["evidence"][active] = evidence.T
        found["path"][active, round_:] = own[:, problem.traced, None]
        new_size = newton.rough_size(evidence)
        # The size matters only to a gene whose means come near it.
        misweighted = np.abs(np.log(new_size / size)) * np.minimum(
            evidence[2] / evidence[1] / new_size, 1
        )
        moving = (gain > TOLERANCE) | (misweighted > 0.25)
        if not moving.any():
            break
        logit = logit[moving] + np.log(size / new_size)[moving, None]
        active = active[moving]
        counts = counts[moving]
        size = new_size[moving]
    return found


def log_sizes(evidence: np.ndarray, totals: np.ndarray) -> np.ndarray:
    """Shrink the dispersions along a trend, taking squared residuals as scaled chi-squared."""
    squares, means, mean_squares, df = evidence.T[..., None]
    expected = means + DISPERSIONS * mean_squares
    log_likelihood = -0.5 * df * (squares / expected + np.log(expected / means))
    weights = variances.posterior(
        log_likelihood, DISPERSIONS, np.log(totals)[:, None], totals, typical=0.3
    )
    return -np.log(weights @ DISPERSIONS)
