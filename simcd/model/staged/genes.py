"""The second stage: each gene's regression on the design and the cells' states."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from simcd.model import kmeans, order, variances
from simcd.model.batches import MOST_DOSES, combined, design_groups
from simcd.model.posterior import GeneModel, Posterior, checked_cells, predictions
from simcd.model.spec import Model
from simcd.model.staged import newton
from simcd.model.staged.factors import WIDE_PRECISION
from simcd.model.staged.newton import Regressors
from simcd.workers import Workers, slices

MOST_ROUNDS = 8
TOLERANCE = 0.5  # A gene has settled when a step gains less than this much chi-squared.
DISPERSIONS = np.geomspace(0.003, 50, 36)
HESSIAN_BINS = 32
TRANSPOSED_CELLS = 4096
CHECKED_GENES = 96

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
    def of(cls, model: Model, scores: np.ndarray, cell_effects: np.ndarray) -> "GeneProblem":
        assert model.batches is not None
        training = model.batches[: order.MOST_CELLS]
        cells, groups = training.cells, design_groups(training.design)
        places = kmeans.neighbourhoods(scores[cells], HESSIAN_BINS, np.random.default_rng(0))
        # The bins' products would otherwise grow with the cube of a screen's levels.
        bins = combined([groups * (groups.max() < MOST_DOSES), places])
        cells = cells[by_bin := np.argsort(bins, kind="stable")]
        precision = np.repeat(
            [WIDE_PRECISION, model.priors.effect_sd**-2, 1],
            [1, model.n_covariates - 1, scores.shape[1]],
        )
        values = np.hstack([model.cell_design[cells], scores[cells]])
        regressors = Regressors.of(values, bins=bins[by_bin])
        effects, traced = cell_effects[cells].astype(np.float32), min(1, model.n_covariates - 1)
        return cls(by_bin, regressors, precision, effects, traced)


def gene_model(
    model: Model, posterior: Posterior, workers: Workers, counts: sparse.csr_matrix | None = None
) -> GeneModel:
    """``counts`` are those of the training cells, if they are at hand."""
    assert model.batches is not None
    training = model.batches[: order.MOST_CELLS]
    counts = training.counts_of(model.counts, workers) if counts is None else counts
    problem = GeneProblem.of(model, posterior.scores, posterior.cell_effects)
    found = _regress(problem, counts, model.gene_design, model.margins.gene_totals, workers)
    coefficients, loadings = np.split(found["coefficients"], [model.n_covariates], axis=1)
    log_size = log_sizes(found["evidence"], model.margins.gene_totals)
    shown = checked_cells(counts.shape[0], np.random.default_rng(0))
    known = model.cell_design, posterior.scores, posterior.cell_effects
    by_cell = np.hstack([values[training.cells[shown]] for values in known], dtype=np.float32)
    log_mean = by_cell @ np.hstack([found["coefficients"], model.gene_design], dtype=np.float32).T
    checks = predictions(counts[shown], [(log_mean, log_size.astype(np.float32))])
    return GeneModel(loadings, coefficients.T, log_size, path=found["path"], **checks)


def settled(
    model: Model,
    counts: sparse.csr_matrix,
    scores: np.ndarray,
    cell_effects: np.ndarray,
    workers: Workers,
) -> np.ndarray:
    """Whether the regressions come to rest, for some genes from the commonest to the rarest."""
    ranked = np.lexsort(model.margins[2:])
    genes = ranked[np.linspace(0, len(ranked) - 1, min(CHECKED_GENES, len(ranked))).astype(int)]
    problem, totals = GeneProblem.of(model, scores, cell_effects), model.margins.gene_totals[genes]
    return _regress(problem, counts[:, genes], model.gene_design[genes], totals, workers)["settled"]


def _regress(
    problem: GeneProblem,
    counts: sparse.csr_matrix,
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

    found, places = list(workers.map(fit_tile, tiles, "Fitting genes")), np.argsort(ranked)
    return {name: np.concatenate([part[name] for part in found])[places] for name in found[0]}


def _fit_tile(problem: GeneProblem, counts: np.ndarray, gene_design: np.ndarray) -> Arrays:
    """Arrays with a row for each of the genes of ``counts`` (genes, cells)."""
    regressors, n = problem.regressors, len(counts)
    depth = np.exp(problem.cell_effects[:, 0]).sum()
    coefficients = np.zeros((n, len(problem.precision)))
    coefficients[:, 0] = np.log((counts.sum(axis=1) + 0.1) / depth)
    size, ones = np.full(n, 2, np.float32), np.ones(counts.shape[1], np.float32)
    level = (coefficients[:, :1] - np.log(2)).astype(np.float32)
    logit = level + problem.cell_effects[:, 0]
    if gene_design.shape[1] > 1:
        logit += gene_design[:, 1:].astype(np.float32) @ problem.cell_effects[:, 1:].T

    found = {
        "coefficients": coefficients,
        "evidence": np.empty((n, 4)),
        "settled": np.zeros(n, bool),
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
        coefficients[active], found["evidence"][active] = own, evidence.T
        found["path"][active, round_:] = own[:, problem.traced, None]
        new_size = newton.rough_size(evidence)
        # The size matters only to a gene whose means come near it.
        misweighted = np.abs(np.log(new_size / size)) * np.minimum(
            evidence[2] / evidence[1] / new_size, 1
        )
        moving = (gain > TOLERANCE) | (misweighted > 0.25)
        found["settled"][active] = ~moving
        if not moving.any():
            break
        logit = logit[moving] + np.log(size / new_size)[moving, None]
        active, counts, size = active[moving], counts[moving], new_size[moving]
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
