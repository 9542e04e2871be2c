"""The first stage: a factor model of the informative genes, which gives each cell its scores."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import reduce

import numpy as np
from scipy import sparse, special
from scipy.linalg import qr, svd

from simcd.blocks import by_entry, map_blocks, with_values
from simcd.model import kmeans
from simcd.model.staged import newton
from simcd.model.staged.newton import Regressors
from simcd.workers import Workers, slices

INFORMATIVE_GENES = 2000
FACTORS = (10, 40)  # the fewest and the most that the data may choose
ROUNDS = 4
PROJECTION_STEPS = 5
POWER_ITERATIONS = 4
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

    def without_cells(self) -> "Factors":
        return Factors(self.genes, self.gene_variance, self.intercept, self.size, self.precision)


def informative_genes(
    counts: sparse.csr_matrix, depth: np.ndarray, workers: Workers, n_genes: int = INFORMATIVE_GENES
) -> np.ndarray:
    """The genes whose deviance from a constant share most exceeds that of counting noise.

    Plain deviance would favour abundant genes, whose noise alone has more of it.
    """
    parts = map_blocks(_deviance_sums, counts, depth, np.arange(len(depth)), workers=workers)
    totals, deviance, places = np.sum(list(parts), axis=0)
    rate = np.maximum(totals, 1e-9) / depth.sum()
    means, values = np.geomspace(1e-5, 30, 70), np.arange(1, 120)[:, None]
    chances = np.exp(values * np.log(means) - means - special.gammaln(values + 1))
    of_noise = np.sum(chances * values * np.log(values / means), axis=0)
    depths = np.quantile(depth, np.linspace(0.05, 0.95, 10))
    expected = np.interp(np.log(np.outer(rate, depths)), np.log(means), of_noise).mean(axis=1)
    excess = deviance - totals * np.log(rate) - len(depth) * expected
    ranked = np.lexsort((places, -excess))[:n_genes]  # Not even a tie goes by the genes' order.
    return ranked[totals[ranked] > 0]


def _deviance_sums(block: sparse.csr_matrix, depth: np.ndarray, places: np.ndarray) -> np.ndarray:
    relative = block.data / by_entry(block, depth.astype(np.float32))
    terms = with_values(block, block.data * np.log(relative))
    ones = np.ones(len(depth))
    return np.array([ones @ block, ones @ terms, places @ block])


def dense_columns(
    counts: sparse.csr_matrix, columns: np.ndarray, workers: Workers
) -> tuple[np.ndarray, np.ndarray]:
    """These columns, by cell and by gene."""
    by_cell = np.empty((counts.shape[0], len(columns)), np.float32)
    by_gene = np.empty(by_cell.shape[::-1], np.float32)

    def fill(part: slice) -> None:
        by_cell[part] = counts[part][:, columns].toarray()
        by_gene[:, part] = by_cell[part].T

    list(workers.map(fill, slices(len(by_cell), 256)))
    return by_cell, by_gene


def start(
    counts: np.ndarray,
    depth: np.ndarray,
    gene_design: np.ndarray,
    n_factors: int | None,
    rng: np.random.Generator,
    workers: Workers,
) -> Factors:
    """Principal components of dense ``counts`` (cells, genes). They also say how many factors."""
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
        intercept=np.log(counts.sum(axis=0, dtype=float) / depth.sum()),
        size=np.full(n_genes, 2, np.float32),
        precision=np.ones(cells.shape[1]),
        cells=cells,
        cell_variance=np.zeros_like(cells),
    )


def _principal_components(
    counts: np.ndarray, depth: np.ndarray, n: int, rng: np.random.Generator, workers: Workers
) -> tuple[np.ndarray, np.ndarray]:
    """Of the standardised logs, by subspace iteration: (cells, n) and the singular values."""
    scale, parts = (np.median(depth) / depth).astype(np.float32)[:, None], slices(len(counts), 512)

    def total(function: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        return reduce(np.add, workers.map(function, tiles))

    tiles = list(workers.map(lambda part: np.log1p(counts[part] * scale[part]), parts))
    mean = total(lambda tile: tile.sum(axis=0)) / len(counts)
    squares = total(lambda tile: np.einsum("cg,cg->g", np.subtract(tile, mean, out=tile), tile))
    sd = np.sqrt(squares / len(counts))[:, None] + 1e-6
    basis = rng.standard_normal((counts.shape[1], min(n + 15, *counts.shape)), np.float32) / sd
    for _ in range(POWER_ITERATIONS):
        basis[:] = qr(total(lambda tile: tile.T @ (tile @ basis)) / sd, mode="economic")[0] / sd
    projected = np.vstack(list(workers.map(lambda tile: tile @ basis, tiles)))
    left, strength, _ = svd(projected, full_matrices=False)
    return left[:, :n].astype(float), strength[:n].astype(float)


def improve(
    state: Factors,
    counts: np.ndarray,
    by_gene: np.ndarray,
    depth: np.ndarray,
    m: int,
    first: bool,
    workers: Workers,
) -> Factors:
    """One round of variational EM: the genes, the cells, then the factors' axes and scales.

    Each side's uncertainty is a ridge on the other, which keeps a spare factor from fitting noise.
    """
    state = _update_genes(state, by_gene, depth, m, 4 if first else 2, workers)
    regressors = Regressors.of(state.genes, state.gene_variance)

    def update(part: slice) -> tuple[np.ndarray, np.ndarray]:
        return _fit_cells(state, regressors, counts[part], depth[part], state.cells[part], 1)

    parts = workers.map(update, slices(len(counts), regressors.tile_rows))
    cells, variance = map(np.vstack, zip(*parts, strict=True))
    return _rebalanced(replace(state, cells=cells, cell_variance=variance), m)


def _update_genes(
    state: Factors, by_gene: np.ndarray, depth: np.ndarray, m: int, n_steps: int, workers: Workers
) -> Factors:
    ones = np.ones((len(depth), 1))
    bins = kmeans.neighbourhoods(state.cells[:, m:], HESSIAN_BINS, np.random.default_rng(0))
    order = np.argsort(bins, kind="stable")
    regressors = Regressors.of(
        np.hstack([ones, state.cells[:, m:]])[order],
        np.hstack([0 * ones, state.cell_variance[:, m:]])[order],
        bins[order],
    )
    cells = np.column_stack([state.cells, np.log(depth), ones]).astype(np.float32)[order].T.copy()
    level = state.intercept - np.log(state.size)
    genes = np.column_stack([state.genes, np.ones(len(level)), level]).astype(np.float32)
    coefficients = np.column_stack([state.intercept, state.genes[:, m:]])
    precision = np.append(WIDE_PRECISION, np.ones(coefficients.shape[1] - 1))

    def update(part: slice) -> tuple[np.ndarray, np.ndarray]:
        logit, size = genes[part] @ cells, state.size[part, None]
        counts = by_gene[part].take(order, axis=1)
        variance, _ = newton.newton_steps(
            counts, size, logit, regressors, coefficients[part], precision, n_steps
        )
        return variance, newton.rough_size(newton.dispersion_evidence(counts, size, logit))

    parts = workers.map(update, slices(len(by_gene), regressors.tile_rows))
    variance, size = map(np.concatenate, zip(*parts, strict=True))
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
    counts: np.ndarray,
    depth: np.ndarray,
    cells: np.ndarray,
    n_steps: int,
) -> tuple[np.ndarray, np.ndarray]:
    cells = cells.copy()
    logit = cells.astype(np.float32) @ regressors.by_term
    logit += np.log(depth, dtype=np.float32)[:, None]
    logit += (state.intercept - np.log(state.size)).astype(np.float32)
    return cells, newton.newton_steps(
        counts, state.size, logit, regressors, cells, state.precision, n_steps
    )[0]


def project(state: Factors, counts: sparse.csr_matrix, depth: np.ndarray) -> np.ndarray:
    """The coefficients of any cells, given the genes'."""
    regressors = Regressors.of(state.genes, state.gene_variance)
    origin = np.zeros((len(depth), len(state.precision)))
    parts = (
        _fit_cells(state, regressors, counts[p].toarray(), depth[p], origin[p], PROJECTION_STEPS)
        for p in slices(len(depth), regressors.tile_rows)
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
