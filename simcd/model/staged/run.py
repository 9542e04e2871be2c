"""From a model to its posterior, stage by stage."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import sparse

from simcd import blocks
from simcd.model import align, kmeans
from simcd.model.batches import combined
from simcd.model.checkpoint import Checkpoint
from simcd.model.posterior import Posterior, Steps, checked_cells, predictions, principal_axes
from simcd.model.spec import Model
from simcd.model.staged import factors, genes
from simcd.model.staged.factors import Factors
from simcd.model.staged.newton import Regressors
from simcd.workers import Workers, slices

TRAINING_CELLS = 20_000  # Genes are fitted on this many; all cells get states and enter the tests.
SPARE_FACTORS = 5  # for the shifts, which would otherwise use up a given number of factors
HESSIAN_BINS = 32
TRANSPOSED_CELLS = 4096

Arrays = dict[str, np.ndarray]


def fit(
    model: Model, n_factors: int | None, seed: int, workers: Workers, checkpoint: Checkpoint
) -> Posterior:
    """With ``n_factors`` None the data choose their number."""
    rngs = np.random.default_rng(seed).spawn(4)
    totals = model.margins.cell_totals
    depth = totals / totals.mean()
    training = np.zeros(model.n_cells, bool)
    training[rngs[0].permutation(model.n_cells)[:TRAINING_CELLS]] = True
    counts = blocks.load(model.counts if training.all() else model.counts[training], workers)
    m = model.gene_design.shape[1]

    cells, noise, movement = _cell_coefficients(
        model, counts, depth, training, n_factors, rngs[1], workers, checkpoint
    )
    alignments = [
        partial(align.for_map, cells[:, m:], model.cell_design, model.samples, seed),
        partial(align.for_tests, cells[:, m:], model.cell_design, model.batches, seed),
    ]
    scores, states = workers.map(lambda compute: compute(), alignments, "Lining up cell types")
    axes, state_axes = (principal_axes(values)[:, :n_factors] for values in (scores, states))
    scores, states = scores @ axes, states @ (axes if n_factors is None else state_axes)
    cell_effects = np.column_stack([np.log(depth), cells[:, 1:m]])

    found = _fit_genes(model, counts, training, states, cell_effects, rngs[2], workers, checkpoint)
    coefficients, state_loadings = np.split(found["coefficients"], [model.n_covariates], axis=1)
    loadings = state_loadings if n_factors is None else state_loadings @ state_axes.T @ axes
    signs = np.where(loadings.max(axis=0) < -loadings.min(axis=0), -1, 1)
    log_size = genes.log_sizes(found["evidence"], np.log(model.margins.gene_totals))
    shown = checked_cells(counts.shape[0], rngs[3])
    regressors = np.hstack([model.cell_design, states, cell_effects])[training][shown]
    log_mean = regressors.astype(np.float32) @ np.hstack(
        [found["coefficients"], model.gene_design]
    ).T.astype(np.float32)
    variance = scores.var(axis=0)
    return Posterior(
        scores=scores * signs,
        loadings=loadings * signs,
        states=states,
        state_loadings=state_loadings,
        coefficients=coefficients.T,
        factor_signal=variance / (variance + noise[m:] @ axes**2),
        cell_effects=cell_effects,
        cell_log_size=np.zeros(model.n_cells),
        gene_log_size=log_size,
        **predictions(counts[shown], [(log_mean, log_size.astype(np.float32))]),
        trace=Steps(movement, found["path"], found["settled"]),
    )


def _cell_coefficients(
    model: Model,
    counts: sparse.csr_matrix,
    depth: np.ndarray,
    training: np.ndarray,
    n_factors: int | None,
    rng: np.random.Generator,
    workers: Workers,
    checkpoint: Checkpoint,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Every cell's coefficients, their mean variance, and how far each round moved the fit."""
    m, own_depth = model.gene_design.shape[1], depth[training]
    if n_factors == 0 and m == 1:
        return np.zeros((model.n_cells, 1)), np.zeros(1), np.zeros(0)
    informative = factors.informative_genes(counts, own_depth, workers)
    dense, by_gene = _dense(counts, informative, workers)
    n_shifts = sum(batch.max() for batch in model.batches) + model.n_covariates - 1
    wanted = n_factors and n_factors + min(n_shifts, SPARE_FACTORS)

    def remembered(name: str, compute: Callable[[], Factors]) -> Factors:
        return Factors(**checkpoint.step(name, lambda: vars(compute())))

    design = model.gene_design[informative]
    state = remembered(
        "start", lambda: factors.start(dense, own_depth, design, wanted, rng, workers)
    )
    movement = []
    with workers.bar("Learning the cells' states", factors.ROUNDS, " rounds") as bar:
        for round_ in range(factors.ROUNDS):
            improve = partial(
                factors.improve, state, dense, by_gene, own_depth, m, round_ == 0, workers
            )
            before, state = state, remembered(f"round{round_}", improve)
            movement.append(factors.distance(before, state, m))
            bar.update()
    cells = state.cells
    if not training.all():
        project = partial(_project_block, state.without_cells(), informative)
        passes = partial(
            blocks.map_blocks,
            project,
            model.counts,
            depth,
            workers=workers,
            stage="Placing all cells",
        )
        cells = checkpoint.parts("cells", lambda skip: passes(skip=skip))["cells"]
    return cells, state.cell_variance.mean(axis=0), np.array(movement)


def _dense(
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


def _project_block(
    state: Factors, informative: np.ndarray, block: sparse.csr_matrix, depth: np.ndarray
) -> Arrays:
    return {"cells": factors.project(state, block[:, informative], depth).astype(np.float32)}


def _fit_genes(
    model: Model,
    counts: sparse.csr_matrix,
    training: np.ndarray,
    states: np.ndarray,
    cell_effects: np.ndarray,
    rng: np.random.Generator,
    workers: Workers,
    checkpoint: Checkpoint,
) -> Arrays:
    values = np.hstack([model.cell_design, states])[training]
    places = kmeans.neighbourhoods(states[training], HESSIAN_BINS, rng)
    bins = combined([model.batches[0][training], places])
    order = np.argsort(bins, kind="stable")
    precision = np.repeat(
        [factors.WIDE_PRECISION, model.priors.effect_sd**-2, 1],
        [1, model.n_covariates - 1, states.shape[1]],
    )
    problem = genes.GeneProblem(
        Regressors.of(values[order], bins=bins[order]),
        precision,
        cell_effects[training][order].astype(np.float32),
        traced=min(1, model.n_covariates - 1),
    )
    chunks = list(
        workers.map(lambda p: counts[order[p]].T.tocsr(), slices(len(order), TRANSPOSED_CELLS))
    )
    # Genes of like abundance settle in as many rounds, so they share a tile.
    ranked = np.argsort(-model.margins.gene_totals, kind="stable")
    tiles = [ranked[part] for part in slices(model.n_genes, problem.regressors.tile_rows)]

    def fit_tile(tile: np.ndarray) -> Arrays:
        dense = np.hstack([chunk[tile].toarray() for chunk in chunks])
        return genes.fit_genes(problem, dense, model.gene_design[tile])

    found = checkpoint.parts(
        "genes", lambda skip: workers.map(fit_tile, tiles[skip:], "Fitting genes")
    )
    return {name: array[np.argsort(ranked)] for name, array in found.items()}
