"""From a model to its posterior, stage by stage."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import sparse

from simcd import blocks
from simcd.model import align, kmeans, order
from simcd.model.batches import Batches, combined, design_groups
from simcd.model.checkpoint import Checkpoint
from simcd.model.posterior import Posterior, Steps, checked_cells, predictions, principal_axes
from simcd.model.spec import Model
from simcd.model.staged import factors, genes
from simcd.model.staged.factors import Factors
from simcd.model.staged.newton import Regressors
from simcd.workers import Workers, slices

SPARE_FACTORS = 5  # for the shifts, which would otherwise use up a given number of factors
HESSIAN_BINS = 32
TRANSPOSED_CELLS = 4096

Arrays = dict[str, np.ndarray]


def fit(
    model: Model, n_factors: int | None, seed: int, workers: Workers, checkpoint: Checkpoint
) -> Posterior:
    """With ``n_factors`` None the data choose their number."""
    rngs = np.random.default_rng(seed).spawn(4)
    batches, totals, m = model.batches, model.margins.cell_totals, model.gene_design.shape[1]
    assert batches is not None
    # Until the end, the cells are in the batches' order.
    training, depth = batches[: order.MOST_CELLS], totals / totals[batches.cells].mean()
    counts = training.counts_of(model.counts, workers)

    cells, noise, movement = _cell_coefficients(
        model, batches, counts, depth, n_factors, rngs[1], workers, checkpoint
    )
    scores = align.aligned(cells[:, m:], batches, seed)
    axes = principal_axes(scores)[:, :n_factors]
    scores = scores @ axes
    cell_effects = np.column_stack([np.log(depth[batches.cells]), cells[:, 1:m]])

    known = scores[: order.MOST_CELLS], cell_effects[: order.MOST_CELLS]
    found = _fit_genes(model, counts, training, *known, rngs[2], workers, checkpoint)
    coefficients, loadings = np.split(found["coefficients"], [model.n_covariates], axis=1)
    signs = np.where(loadings.max(axis=0) < -loadings.min(axis=0), -1, 1)
    log_size = genes.log_sizes(found["evidence"], model.margins.gene_totals)
    shown = checked_cells(counts.shape[0], rngs[3])
    regressors = np.hstack([model.cell_design[training.cells], *known])[shown]
    log_mean = regressors.astype(np.float32) @ np.hstack(
        [found["coefficients"], model.gene_design]
    ).T.astype(np.float32)
    variance, places = scores.var(axis=0), np.argsort(batches.cells)
    return Posterior(
        scores=scores[places] * signs,
        loadings=loadings * signs,
        coefficients=coefficients.T,
        factor_signal=variance / (variance + noise[m:] @ axes**2),
        cell_effects=cell_effects[places],
        cell_log_size=np.zeros(model.n_cells),
        gene_log_size=log_size,
        **predictions(counts[shown], [(log_mean, log_size.astype(np.float32))]),
        trace=Steps(movement, found["path"], found["settled"]),
    )


def _cell_coefficients(
    model: Model,
    batches: Batches,
    counts: sparse.csr_matrix,
    depth: np.ndarray,
    n_factors: int | None,
    rng: np.random.Generator,
    workers: Workers,
    checkpoint: Checkpoint,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Every cell's coefficients, their mean variance, and how far each round moved the fit."""
    m, own_depth = model.gene_design.shape[1], depth[batches.cells[: counts.shape[0]]]
    if n_factors == 0 and m == 1:
        return np.zeros((model.n_cells, 1)), np.zeros(1), np.zeros(0)
    informative = factors.informative_genes(counts, own_depth, workers)
    dense, by_gene = factors.dense_columns(counts, informative, workers)
    n_shifts = sum(grouping.n_levels - 1 for grouping in model.groupings)
    n_shifts += design_groups(model.cell_design).max() + model.n_covariates - 1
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
    if counts.shape[0] < model.n_cells:
        project = partial(_project_block, state.without_cells(), informative)
        passes = partial(
            blocks.map_blocks,
            project,
            model.counts,
            depth,
            workers=workers,
            stage="Placing all cells",
        )
        cells = checkpoint.parts("cells", lambda skip: passes(skip=skip))["cells"][batches.cells]
    return cells, state.cell_variance.mean(axis=0), np.array(movement)


def _project_block(
    state: Factors, informative: np.ndarray, block: sparse.csr_matrix, depth: np.ndarray
) -> Arrays:
    return {"cells": factors.project(state, block[:, informative], depth).astype(np.float32)}


def _fit_genes(
    model: Model,
    counts: sparse.csr_matrix,
    training: Batches,
    states: np.ndarray,
    cell_effects: np.ndarray,
    rng: np.random.Generator,
    workers: Workers,
    checkpoint: Checkpoint,
) -> Arrays:
    values = np.hstack([model.cell_design[training.cells], states])
    bins = combined(
        [design_groups(training.design), kmeans.neighbourhoods(states, HESSIAN_BINS, rng)]
    )
    by_bin = np.argsort(bins, kind="stable")
    precision = np.repeat(
        [factors.WIDE_PRECISION, model.priors.effect_sd**-2, 1],
        [1, model.n_covariates - 1, states.shape[1]],
    )
    problem = genes.GeneProblem(
        Regressors.of(values[by_bin], bins=bins[by_bin]),
        precision,
        cell_effects[by_bin].astype(np.float32),
        traced=min(1, model.n_covariates - 1),
    )
    chunks = list(
        workers.map(lambda p: counts[by_bin[p]].T.tocsr(), slices(len(by_bin), TRANSPOSED_CELLS))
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
