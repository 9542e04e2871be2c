"""From a model to its posterior, stage by stage."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import sparse

from simcd import blocks
from simcd.model import align, order
from simcd.model.batches import Batches, design_groups
from simcd.model.checkpoint import Checkpoint
from simcd.model.posterior import Posterior, Steps, principal_axes
from simcd.model.spec import Model
from simcd.model.staged import factors, genes
from simcd.model.staged.factors import Factors
from simcd.model.staged.informative import informative_genes
from simcd.workers import Workers

SPARE_FACTORS = 5  # for the shifts, which would otherwise use up a given number of factors

Arrays = dict[str, np.ndarray]


def fit(
    model: Model, n_factors: int | None, seed: int, workers: Workers, checkpoint: Checkpoint
) -> Posterior:
    """With ``n_factors`` None the data choose their number."""
    rng = np.random.default_rng(seed).spawn(2)[1]
    batches, totals, m = model.batches, model.margins.cell_totals, model.gene_design.shape[1]
    assert batches is not None
    # Until the end, the cells are in the batches' order.
    training, depth = batches[: order.MOST_CELLS], totals / totals[batches.cells].mean()
    counts = training.counts_of(model.counts, workers)

    cells, noise, movement = _cell_coefficients(
        model, batches, counts, depth, n_factors, rng, workers, checkpoint
    )
    with workers.waiting("Lining the samples up"):
        scores = align.aligned(cells[:, m:], batches, seed)
    axes, places = principal_axes(scores)[:, :n_factors], np.argsort(batches.cells)
    scores = scores @ axes
    scores = scores[places] * np.where(np.sum(scores**3, axis=0) < 0, -1, 1)  # The long tail is up.
    cell_effects, variance = np.column_stack([np.log(depth), cells[places, 1:m]]), scores.var(0)
    posterior = Posterior(
        scores=scores,
        factor_signal=variance / (variance + noise[m:] @ axes**2),
        cell_effects=cell_effects,
        cell_log_size=np.zeros(model.n_cells),
        trace=Steps(movement, genes.settled(model, counts, scores, cell_effects, workers)),
        genes=None,
    )
    if isinstance(model.counts, blocks.LazyCounts):  # They may be gone when it is wanted.
        return replace(posterior, genes=genes.gene_model(model, posterior, workers, counts))
    return posterior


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
    informative = informative_genes(counts, own_depth, factors.INFORMATIVE_GENES)
    counts = counts[:, informative]
    n_shifts = sum(grouping.n_levels - 1 for grouping in model.groupings)
    n_shifts += design_groups(model.cell_design).max() + model.n_covariates - 1
    wanted = n_factors and n_factors + min(n_shifts, SPARE_FACTORS)

    def remembered(name: str, compute: Callable[[], Factors]) -> Factors:
        return Factors(**checkpoint.step(name, lambda: vars(compute())))

    design = model.gene_design[informative]
    movement = []
    with workers.bar("Learning the cells' states", 1 + len(factors.GENE_STEPS), " rounds") as bar:
        start = partial(factors.start, counts, own_depth, design, wanted, rng, workers)
        state = remembered("start", start)
        tiles = factors.Tiles.of(counts, state.cells[:, m:], workers)
        bar.update()
        for round_, n_steps in enumerate(factors.GENE_STEPS):
            improve = partial(factors.improve, state, tiles, own_depth, m, n_steps, workers)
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
