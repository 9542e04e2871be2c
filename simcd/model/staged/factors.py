"""The first stage: a factor model of the informative genes, which gives each cell its scores."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import reduce

import numpy as np
from scipy import sparse

from simcd.blocks import by_entry, with_values
from simcd.model import kmeans
from simcd.model.staged import newton
from simcd.model.staged.newton import Regressors, tile_rows
from simcd.workers import Workers, slices

INFORMATIVE_GENES = 2000
FACTORS = (10, 40)  # the fewest and the most that the data may choose
GENE_STEPS = (3, 1, 1)  # Newton steps, in each round of EM
PROJECTION_STEPS = 5
POWER_ITERATIONS = 3
WIDE_PRECISION = 0.01  # of intercepts
HESSIAN_BINS = 48


@dataclass(frozen=True)
class Factors:
    """log mean = log depth + intercept + [gene covariates, loadings] . the cell's coefficients"""

    genes: np.ndarray  # (genes, M + K): the gene design, then the loadings
    gene_variance: np.ndarray  # the same shape
    intercept: np.ndarray  # (genes,)
    size: np.ndarray  # (genes,)
    precision: np.ndarray  # (M + K,): of the cells' coefficients
    cells: np.ndarray = field(default_factory=lambda: np.zeros(0))  # (cells, M + K)
    cell_variance: np.ndarray = field(default_factory=lambda: np.zeros(0))

    @property
    def by_term(self) -> np.ndarray:
        """(M + K + 2, genes): times a cell's coefficients, its log depth and 1, the logits."""
        level = self.intercept - np.log(self.size)
        return np.vstack([self.genes.T, np.ones(len(level)), level], dtype=np.float32)

    def without_cells(self) -> "Factors":
        return Factors(self.genes, self.gene_variance, self.intercept, self.size, self.precision)


@dataclass(frozen=True)
class Tiles:
    """The counts in pieces that fit the processor's cache, by cell and by gene."""

    by_cell: list[tuple[slice, sparse.csr_matrix]]
    by_gene: list[tuple[slice, sparse.csr_matrix]]  # with the cells in ``order``
    order: np.ndarray
    bins: np.ndarray  # neighbourhoods of the cells in that order, which share their Hessians

    @classmethod
    def of(cls, counts: sparse.csr_matrix, scores: np.ndarray, workers: Workers) -> "Tiles":
        def cut(by_gene: bool) -> list[tuple[slice, sparse.csr_matrix]]:
            rows = counts[order].T.tocsr() if by_gene else counts
            return [(p, rows[p]) for p in slices(rows.shape[0], tile_rows(rows.shape[1]))]

        bins = kmeans.neighbourhoods(scores, HESSIAN_BINS, np.random.default_rng(0))
        order = np.argsort(bins, kind="stable")
        by_cell, by_gene = workers.map(cut, [False, True])
        return cls(by_cell, by_gene, order, bins[order])


def start(
    counts: sparse.csr_matrix,
    depth: np.ndarray,
    gene_design: np.ndarray,
    n_factors: int | None,
    rng: np.random.Generator,
    workers: Workers,
) -> Factors:
    """Principal components of ``counts`` (cells, genes). They also say how many factors."""
    n_cells, n_genes = counts.shape
    room = max(min(n_cells - 2, n_genes - gene_design.shape[1] - 1), 0)
    most = min(FACTORS[1] if n_factors is None else n_factors, room)
    components, strength = _principal_components(counts, depth, most, rng, workers)
    if n_factors is None:
        # Noise of unit variance reaches this singular value (Marchenko and Pastur 1967).
        above_noise = np.sum(strength > np.sqrt(n_cells) + np.sqrt(n_genes))
        components = components[:, : max(FACTORS[0], above_noise)]
    scores = components * strength[: components.shape[1]] / np.sqrt(n_genes)
    fixed = np.zeros((n_cells, gene_design.shape[1]))
    cells = np.hstack([fixed, scores])
    genes = np.hstack([gene_design, np.zeros((n_genes, scores.shape[1]))])
    return Factors(
        genes=genes,
        gene_variance=np.zeros_like(genes),
        intercept=np.log(np.ones(n_cells) @ counts / depth.sum()),
        size=np.full(n_genes, 2, np.float32),
        precision=np.ones(cells.shape[1]),
        cells=cells,
        cell_variance=np.zeros_like(cells),
    )


def _principal_components(
    counts: sparse.csr_matrix, depth: np.ndarray, n: int, rng: np.random.Generator, workers: Workers
) -> tuple[np.ndarray, np.ndarray]:
    """Of the standardised logs, by subspace iteration: (cells, n) and the singular values."""
    scale = (np.median(depth) / depth).astype(np.float32)

    def logs(part: slice) -> np.ndarray:
        rows = counts[part]
        return with_values(rows, np.log(1 + rows.data * by_entry(rows, scale[part]))).toarray()

    def total(function: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        return reduce(np.add, workers.map(function, tiles))

    tiles = list(workers.map(logs, slices(len(depth), 512)))
    mean = total(lambda tile: np.ones(len(tile), np.float32) @ tile) / len(depth)
    squares = total(lambda tile: np.einsum("cg,cg->g", np.subtract(tile, mean, out=tile), tile))
    sd = np.sqrt(squares / len(depth))[:, None] + 1e-6
    basis = rng.standard_normal((counts.shape[1], min(n + 15, *counts.shape)), np.float32) / sd
    for _ in range(POWER_ITERATIONS):
        basis[:] = _left_vectors(total(lambda tile: tile.T @ (tile @ basis)) / sd)[0] / sd
    left, strength = _left_vectors(np.vstack(list(workers.map(lambda tile: tile @ basis, tiles))))
    return left[:, :n], strength[:n]


def _left_vectors(tall: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Its left singular vectors and values, from its small Gram matrix."""
    tall = tall.astype(float)
    squares, axes = np.linalg.eigh(tall.T @ tall)
    strength = np.sqrt(np.maximum(squares[::-1], 1e-12 * squares[-1]) + 1e-30)
    return tall @ (axes[:, ::-1] / strength), strength


def improve(
    state: Factors, tiles: Tiles, depth: np.ndarray, m: int, n_steps: int, workers: Workers
) -> Factors:
    """One round of variational EM: the genes, the cells, then the factors' axes and scales.

    Each side's uncertainty is a ridge on the other, which keeps a spare factor from fitting noise.
    """
    state = _update_genes(state, tiles, depth, m, n_steps, workers)
    regressors = Regressors.of(state.genes, state.gene_variance)

    def update(tile: tuple[slice, sparse.csr_matrix]) -> tuple[np.ndarray, np.ndarray]:
        part, counts = tile
        return _fit_cells(state, regressors, counts, depth[part], state.cells[part], 1)

    cells, variance = map(np.vstack, zip(*workers.map(update, tiles.by_cell), strict=True))
    return _rebalanced(replace(state, cells=cells, cell_variance=variance), m)


def _update_genes(
    state: Factors, tiles: Tiles, depth: np.ndarray, m: int, n_steps: int, workers: Workers
) -> Factors:
    ones, order = np.ones((len(depth), 1), np.float32), tiles.order
    regressors = Regressors.of(
        np.hstack([ones, state.cells[order, m:]]),
        np.hstack([0 * ones, state.cell_variance[order, m:]]),
        tiles.bins,
    )
    cells = np.column_stack([state.cells, np.log(depth), ones]).astype(np.float32)[order].T.copy()
    level = state.intercept - np.log(state.size)
    genes = np.column_stack([state.genes, np.ones(len(level)), level]).astype(np.float32)
    coefficients = np.column_stack([state.intercept, state.genes[:, m:]])
    precision = np.append(WIDE_PRECISION, np.ones(coefficients.shape[1] - 1))

    def update(tile: tuple[slice, sparse.csr_matrix]) -> tuple[np.ndarray, np.ndarray]:
        part, counts = tile[0], tile[1].toarray()
        logit, size = genes[part] @ cells, state.size[part]
        variance, _ = newton.newton_steps(
            counts, (size, ones.ravel()), logit, regressors, coefficients[part], precision, n_steps
        )
        return variance, newton.rough_size(newton.dispersion_evidence(counts, size, logit))

    variance, size = map(np.concatenate, zip(*workers.map(update, tiles.by_gene), strict=True))
    return replace(
        state,
        genes=np.hstack([state.genes[:, :m], coefficients[:, 1:]]),
        gene_variance=np.hstack([state.gene_variance[:, :m], variance[:, 1:]]),
        intercept=coefficients[:, 0],
        size=size,
    )


def _fit_cells(
    state: Factors,
    regressors: Regressors,
    counts: sparse.csr_matrix,
    depth: np.ndarray,
    cells: np.ndarray,
    n_steps: int,
) -> tuple[np.ndarray, np.ndarray]:
    cells, ones = cells.copy(), np.ones(len(depth), np.float32)
    known = np.column_stack([cells, np.log(depth), ones]).astype(np.float32)
    logit = known @ state.by_term
    return cells, newton.newton_steps(
        counts.toarray(), (ones, state.size), logit, regressors, cells, state.precision, n_steps
    )[0]


def project(state: Factors, counts: sparse.csr_matrix, depth: np.ndarray) -> np.ndarray:
    """The coefficients of any cells, given the genes'."""
    regressors = Regressors.of(state.genes, state.gene_variance)
    origin = np.zeros((len(depth), len(state.precision)))
    parts = (
        _fit_cells(state, regressors, counts[p], depth[p], origin[p], PROJECTION_STEPS)
        for p in slices(len(depth), tile_rows(counts.shape[1]))
    )
    return np.vstack([cells for cells, _ in parts])


def distance(before: Factors, after: Factors, m: int) -> float:
    """The root mean square change in the factors' part of the log means."""
    cells = np.hstack([after.cells[:, m:], -before.cells[:, m:]])
    genes = np.hstack([after.genes[:, m:], before.genes[:, m:]])
    return float(
        np.sqrt(abs(np.sum((cells.T @ cells) * (genes.T @ genes))) / len(cells) / len(genes))
    )


def _rebalanced(state: Factors, m: int) -> Factors:
    """Keep the means, but centre the factors, turn them onto principal axes, and learn priors."""
    cells, genes = state.cells.copy(), state.genes.copy()
    cell_variance, gene_variance = state.cell_variance.copy(), state.gene_variance.copy()
    centre = cells.mean(axis=0)
    cells -= centre
    intercept = state.intercept + genes @ centre
    common = genes[:, m:].mean(axis=0)  # What all genes do together is depth.
    genes[:, m:] -= common
    cells[:, 0] += cells[:, m:] @ common

    def moments(values: np.ndarray, variance: np.ndarray) -> np.ndarray:
        return values[:, m:].T @ values[:, m:] / len(values) + np.diag(variance[:, m:].mean(axis=0))

    root = np.linalg.cholesky(moments(genes, gene_variance))
    turn = root @ np.linalg.eigh(root.T @ moments(cells, cell_variance) @ root)[1][:, ::-1]
    for values, variance, matrix in (
        (cells, cell_variance, turn),
        (genes, gene_variance, np.linalg.inv(turn).T),
    ):
        values[:, m:] = values[:, m:] @ matrix
        variance[:, m:] = variance[:, m:] @ matrix**2
    precision = 1 / np.mean(cells**2 + cell_variance, axis=0)
    return Factors(genes, gene_variance, intercept, state.size, precision, cells, cell_variance)
