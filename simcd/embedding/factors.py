"""A factor model of the informative genes, which gives each cell its scores.

The count of gene g in cell c is negative binomial, with the gene's own size and

    log mean = log depth[c] + intercept[g] + loadings[g] . scores[c] + covariates[g] . bias[c].

Loadings are standard normal, and each factor's scores are normal with a learnt variance. The
genes' M covariates come from the gene design, and are by default only a 1. Variational EM
alternates Newton steps for the genes and for the cells.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from simcd.compute.blocks import by_entry, rows_of, with_values
from simcd.compute.pca import principal_components
from simcd.compute.workers import Workers, slices
from simcd.embedding import newton
from simcd.embedding.newton import Regressors, tile_rows

INFORMATIVE_GENES = 2000
FEWEST_FACTORS = 10  # that the data may choose
MOST_FACTORS = 40
FIRST_GENE_STEPS = 3  # Newton steps in the first round, since the loadings start at zero
SETTLED_STEP = 0.5  # A cell has come to rest when it moves by less than this many standard errors.
GUIDED_STEPS = 1  # It ends well within a standard error.
WIDE_PRECISION = 0.01  # of intercepts
CELL_BINS = 48  # for the Hessians of genes
GENE_BINS = 192  # for those of cells


@dataclass(frozen=True)
class Factors:
    """log mean = log depth + intercept + [gene covariates, loadings] . the cell's coefficients"""

    genes: np.ndarray  # (genes, M + K): the gene design, then the loadings
    gene_variance: np.ndarray  # the same shape
    intercept: np.ndarray  # (genes,)
    size: np.ndarray  # (genes,)
    curvature: np.ndarray  # (genes,): of the log-likelihood in the intercept
    precision: np.ndarray  # (M + K,): of the cells' coefficients
    cells: np.ndarray  # (cells, M + K)
    cell_variance: np.ndarray  # the same shape
    settled: np.ndarray  # (cells,)

    @property
    def by_term(self) -> np.ndarray:
        """(M + K + 2, genes): times a cell's coefficients, its log depth and 1, the logits."""
        level = self.intercept - np.log(self.size)
        return np.vstack([self.genes.T, np.ones(len(level)), level], dtype=np.float32)

    def as_regressors(self) -> Regressors:
        """For the cells' steps. Within a bin, each gene counts by its curvature."""
        bins = newton.bins_of(self.genes * self.cells.std(axis=0), GENE_BINS)
        return Regressors.of(self.genes, self.gene_variance, bins, self.curvature)

    def without_cells(self) -> "Factors":
        return replace(
            self, cells=self.cells[:0], cell_variance=self.cells[:0], settled=self.settled[:0]
        )


@dataclass(frozen=True)
class Tiles:
    """The counts in pieces that fit the processor's cache, by cell and by gene."""

    by_cell: list[tuple[slice, sparse.csr_array]]
    by_gene: list[tuple[slice, sparse.csr_array]]
    bins: np.ndarray | None  # neighbourhoods of the cells, for the genes' Hessians

    @classmethod
    def of(cls, counts: sparse.csr_array, scores: np.ndarray, workers: Workers) -> "Tiles":
        def cut(rows: sparse.csr_array) -> list[tuple[slice, sparse.csr_array]]:
            return [(p, rows_of(rows, p)) for p in slices(rows.shape[0], tile_rows(rows.shape[1]))]

        steps: list[Callable[[], Any]] = [
            counts.T.tocsr,
            partial(newton.bins_of, scores, CELL_BINS),
        ]
        by_gene, bins = workers.run(steps)
        return cls(cut(counts), cut(by_gene), bins)


def start(
    counts: sparse.csr_array,
    depth: np.ndarray,
    gene_design: np.ndarray,
    n_factors: int | None,
    rng: np.random.Generator,
    workers: Workers,
) -> Factors:
    """Principal components of ``counts`` (cells, genes). They also say how many factors."""
    n_cells, n_genes = counts.shape
    room = max(min(n_cells - 2, n_genes - gene_design.shape[1] - 1), 0)
    most = min(MOST_FACTORS if n_factors is None else n_factors, room)
    components, strength = principal_components(counts, depth, most, rng, workers, standardise=True)
    if n_factors is None:
        # Noise of unit variance reaches this singular value (Marchenko and Pastur 1967).
        above_noise = np.sum(strength > np.sqrt(n_cells) + np.sqrt(n_genes))
        components = components[:, : max(FEWEST_FACTORS, above_noise)]
    scores = components * strength[: components.shape[1]] / np.sqrt(n_genes)
    fixed = np.zeros((n_cells, gene_design.shape[1]))
    cells = np.hstack([fixed, scores])
    genes = np.hstack([gene_design, np.zeros((n_genes, scores.shape[1]))])
    return Factors(
        genes=genes,
        gene_variance=np.zeros_like(genes),
        intercept=np.log((np.ones(n_cells, np.float32) @ counts).astype(float) / depth.sum()),
        size=np.full(n_genes, 2, np.float32),
        curvature=np.ones(n_genes),
        precision=np.ones(cells.shape[1]),
        cells=cells,
        cell_variance=np.zeros_like(cells),
        settled=np.zeros(n_cells, bool),
    )


def improve(
    state: Factors, tiles: Tiles, depth: np.ndarray, n_fixed: int, n_steps: int, workers: Workers
) -> Factors:
    """One round of variational EM: the genes, the cells, then the factors' axes and scales.

    Each side's uncertainty is a ridge on the other, which keeps a spare factor from fitting noise.
    """
    state = _update_genes(state, tiles, depth, n_fixed, n_steps, workers)
    regressors = state.as_regressors()

    def update(tile: tuple[slice, sparse.csr_array]) -> tuple[np.ndarray, ...]:
        part, counts = tile
        return _fit_cells(state, regressors, counts, depth[part], state.cells[part], 1)

    updated = zip(*workers.map(update, tiles.by_cell), strict=True)
    cells, variance, chi_squared = map(np.concatenate, updated)
    # A step of one standard error in each of a cell's coefficients has this chi-squared.
    settled = chi_squared <= SETTLED_STEP**2 * cells.shape[1]
    return _rebalanced(
        replace(state, cells=cells, cell_variance=variance, settled=settled), n_fixed
    )


def _update_genes(
    state: Factors, tiles: Tiles, depth: np.ndarray, n_fixed: int, n_steps: int, workers: Workers
) -> Factors:
    ones = np.ones((len(depth), 1), np.float32)
    regressors = Regressors.of(
        np.hstack([ones, state.cells[:, n_fixed:]]),
        np.hstack([0 * ones, state.cell_variance[:, n_fixed:]]),
        tiles.bins,
    )
    cells = np.column_stack([state.cells, np.log(depth), ones]).T.astype(np.float32, order="C")
    level = state.intercept - np.log(state.size)
    genes = np.column_stack([state.genes, np.ones(len(level)), level]).astype(np.float32)
    coefficients = np.column_stack([state.intercept, state.genes[:, n_fixed:]])
    precision = np.append(WIDE_PRECISION, np.ones(coefficients.shape[1] - 1))

    def update(tile: tuple[slice, sparse.csr_array]) -> tuple[np.ndarray, ...]:
        part = tile[0]
        counts = tile[1].toarray()
        logit = genes[part] @ cells
        size = state.size[part]
        variance, _ = newton.newton_steps(
            counts, (size, ones.ravel()), logit, regressors, coefficients[part], precision, n_steps
        )
        evidence = newton.dispersion_evidence(counts, size, logit)
        return variance, newton.rough_size(evidence), evidence[1]

    variance, size, curvature = map(
        np.concatenate, zip(*workers.map(update, tiles.by_gene), strict=True)
    )
    return replace(
        state,
        genes=np.hstack([state.genes[:, :n_fixed], coefficients[:, 1:]]),
        gene_variance=np.hstack([state.gene_variance[:, :n_fixed], variance[:, 1:]]),
        intercept=coefficients[:, 0],
        size=size,
        curvature=curvature,
    )


def _fit_cells(
    state: Factors,
    regressors: Regressors,
    counts: sparse.csr_array,
    depth: np.ndarray,
    cells: np.ndarray,
    n_steps: int,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The new coefficients, their variances, and the chi-squared of each cell's last step."""
    cells = cells.copy()
    ones = np.ones(len(depth), np.float32)
    known = np.column_stack([cells, np.log(depth), ones]).astype(np.float32)
    logit = known @ state.by_term
    variance, chi_squared = newton.newton_steps(
        counts.toarray(), (ones, state.size), logit, regressors, cells, state.precision, n_steps
    )
    return cells, variance, chi_squared


def linear_guide(state: Factors, counts: sparse.csr_array, depth: np.ndarray) -> np.ndarray:
    """(M + K + 2, M + K): predicts the coefficients of these training cells from `_summaries`."""
    return np.linalg.lstsq(_summaries(state, counts, depth), state.cells)[0]


def _summaries(state: Factors, counts: sparse.csr_array, depth: np.ndarray) -> np.ndarray:
    """(cells, M + K + 2): the log counts times the loadings, the log depth, and 1."""
    logs = with_values(counts, np.log1p(counts.data / by_entry(counts, depth.astype(np.float32))))
    scores = logs @ state.genes.astype(np.float32)
    return np.column_stack([scores, np.log(depth), np.ones(len(depth))])


def project(
    state: Factors,
    regressors: Regressors,
    counts: sparse.csr_array,
    depth: np.ndarray,
    guide: np.ndarray,
) -> np.ndarray:
    """The coefficients of any cells, given the genes', from where a `linear_guide` puts them."""
    origin = _summaries(state, counts, depth) @ guide
    parts = (
        _fit_cells(state, regressors, rows_of(counts, p), depth[p], origin[p], GUIDED_STEPS)
        for p in slices(len(depth), tile_rows(counts.shape[1]))
    )
    return np.vstack([cells for cells, *_ in parts])


def distance(before: Factors, after: Factors, n_fixed: int) -> float:
    """The root mean square change in the factors' part of the log means."""
    cells = np.hstack([after.cells[:, n_fixed:], -before.cells[:, n_fixed:]])
    genes = np.hstack([after.genes[:, n_fixed:], before.genes[:, n_fixed:]])
    return float(
        np.sqrt(abs(np.sum((cells.T @ cells) * (genes.T @ genes))) / len(cells) / len(genes))
    )


def _rebalanced(state: Factors, n_fixed: int) -> Factors:
    """Keep the means, but centre the factors, turn them onto principal axes, and learn priors."""
    cells = state.cells.copy()
    genes = state.genes.copy()
    cell_variance = state.cell_variance.copy()
    gene_variance = state.gene_variance.copy()
    centre = cells.mean(axis=0)
    cells -= centre
    intercept = state.intercept + genes @ centre
    common = genes[:, n_fixed:].mean(axis=0)  # What all genes do together is depth.
    genes[:, n_fixed:] -= common
    cells[:, 0] += cells[:, n_fixed:] @ common

    def moments(values: np.ndarray, variance: np.ndarray) -> np.ndarray:
        return values[:, n_fixed:].T @ values[:, n_fixed:] / len(values) + np.diag(
            variance[:, n_fixed:].mean(axis=0)
        )

    root = np.linalg.cholesky(moments(genes, gene_variance))
    turn = root @ np.linalg.eigh(root.T @ moments(cells, cell_variance) @ root)[1][:, ::-1]
    for values, variance, matrix in (
        (cells, cell_variance, turn),
        (genes, gene_variance, np.linalg.inv(turn).T),
    ):
        values[:, n_fixed:] = values[:, n_fixed:] @ matrix
        variance[:, n_fixed:] = variance[:, n_fixed:] @ matrix**2
    precision = 1 / np.mean(cells**2 + cell_variance, axis=0)
    return replace(
        state,
        genes=genes,
        gene_variance=gene_variance,
        intercept=intercept,
        precision=precision,
        cells=cells,
        cell_variance=cell_variance,
    )
