"""From counts to the map: informative genes, a factor model, and alignment across batches."""

from functools import partial

import numpy as np
from scipy import sparse

from simcd.compute import blocks
from simcd.compute.rows import Rows
from simcd.compute.workers import Workers
from simcd.embedding import align, factors, order
from simcd.embedding.batches import design_groups
from simcd.embedding.cell_map import CellMap, Rounds, principal_axes
from simcd.embedding.convergence import UNSETTLED_LIMIT
from simcd.embedding.factors import Factors
from simcd.embedding.informative import informative_genes
from simcd.embedding.inputs import MapInputs
from simcd.embedding.newton import Regressors

SPARE_FACTORS = 5  # for the shifts, which would otherwise use up a given number of factors
MOST_ROUNDS = 15
LEARNING_CELLS = 8000  # The factors are learnt on so many, and then place every cell.


def fit_map(
    inputs: MapInputs, sample: Rows, n_factors: int | None, seed: int, workers: Workers
) -> CellMap:
    """``sample`` has the first cells in the batches' order. With ``n_factors`` None the data choose
    their number. `factors` has the model.
    """
    rng = np.random.default_rng(seed).spawn(2)[1]
    batches = inputs.batches
    n_fixed = inputs.gene_design.shape[1]
    totals = inputs.margins.cell_totals
    depth = totals / totals[batches.cells].mean()

    if n_factors == 0 and n_fixed == 1:
        scores, loadings = (np.zeros((n, 0)) for n in inputs.counts.shape)
        nothing = Rounds(np.zeros(0), np.ones(1, bool))
        return CellMap(scores, np.zeros(0), np.log(depth)[:, None], loadings, nothing)

    # Until they are aligned, the cells are in the batches' order.
    rows = sample[:LEARNING_CELLS]
    training_depth = depth[batches.cells[: rows.shape[0]]]
    informative = informative_genes(rows, training_depth, factors.INFORMATIVE_GENES, workers)
    counts = rows.of_genes(informative)
    training = counts, training_depth, inputs.gene_design[informative]
    state, rounds = _learn(*training, _with_spares(n_factors, inputs), rng, workers)

    cells = state.cells
    if len(cells) < inputs.n_cells:
        guide = factors.linear_guide(state, counts, training_depth)
        project = partial(
            _project_block, state.without_cells(), state.as_regressors(), guide, informative
        )
        placed = blocks.map_blocks(
            project, inputs.counts, depth, workers=workers, stage="Placing cells"
        )
        cells = np.concatenate(list(placed))[batches.cells]
    scores = cells[:, n_fixed:]
    if inputs.align:
        with workers.waiting("Lining the samples up"):
            scores = align.aligned(scores, batches, counts, seed)
    else:
        scores = scores - scores.mean(axis=0)
    places = np.argsort(batches.cells)
    axes = principal_axes(scores := scores.astype(float))[:, :n_factors]
    scores = scores @ axes
    skews = np.einsum("ck,ck,ck->k", scores, scores, scores)
    signs = np.where(skews < 0, -1, 1)  # The long tail is up.
    scores = scores[places]
    scores *= signs

    variance = scores.var(axis=0)
    noise = state.cell_variance.mean(axis=0)
    loadings = np.zeros((rows.shape[1], len(axes)))
    loadings[informative] = state.genes[:, n_fixed:]
    return CellMap(
        scores=scores,
        factor_signal=variance / (variance + noise[n_fixed:] @ axes**2),
        cell_effects=np.column_stack([np.log(depth), cells[places, 1:n_fixed]]),
        loadings=loadings @ axes * signs,
        rounds=rounds,
    )


def given_map(inputs: MapInputs, scores: np.ndarray, seed: int, workers: Workers) -> CellMap:
    """The user's own ``scores`` (cells, K), taken as exact."""
    totals = inputs.margins.cell_totals
    cell_effects = np.log(totals / totals.mean())[:, None]
    if inputs.gene_design.shape[1] > 1:  # The tests need each cell's bias by the genes' covariates.
        sample = Rows.of(inputs.counts, inputs.batches.cells[:LEARNING_CELLS], workers)
        cell_effects = fit_map(inputs, sample, 0, seed, workers).cell_effects
    return CellMap(scores, np.ones(scores.shape[1]), cell_effects)


def needed_bytes(inputs: MapInputs, n_factors: int | None, threads: int) -> dict[str, float]:
    """An estimate of the memory, by what the user can change."""
    n_cells, n_genes = inputs.counts.shape
    entries = int(inputs.margins.cell_detected.sum())
    training = min(n_cells, LEARNING_CELLS)
    sampled = min(order.MOST_CELLS / n_cells, 1)
    n_terms = inputs.n_covariates + (n_factors or factors.MOST_FACTORS)
    n_blocks = 3 * threads if isinstance(inputs.counts, blocks.LazyCounts) else threads
    dense_logs = 8 * training * min(n_genes, factors.INFORMATIVE_GENES)
    return {
        "fewer cells or genes (subset, min_cells)": 12 * entries * sampled + dense_logs,
        "fewer factors or coefficients": 60 * n_terms * (n_cells + n_genes),
        "fewer threads": 20 * n_blocks * entries * min(1 / 16, blocks.MOST_BLOCK_CELLS / n_cells),
    }


def _with_spares(n_factors: int | None, inputs: MapInputs) -> int | None:
    if not n_factors:
        return n_factors
    batches = inputs.batches
    n_shifts = 0 if batches.samples is None else batches.samples.max()
    n_shifts += design_groups(batches.design).max() + inputs.n_covariates - 1
    return n_factors + min(n_shifts, SPARE_FACTORS)


def _learn(
    counts: sparse.csr_array,
    depth: np.ndarray,
    gene_design: np.ndarray,
    n_factors: int | None,
    rng: np.random.Generator,
    workers: Workers,
) -> tuple[Factors, Rounds]:
    """Rounds of EM, until nearly all cells have come to rest."""
    n_fixed = gene_design.shape[1]
    movement = []
    with workers.waiting("Learning the cells' states"):
        state = factors.start(counts, depth, gene_design, n_factors, rng, workers)
        tiles = factors.Tiles.of(counts, state.cells[:, n_fixed:], workers)
        for number in range(MOST_ROUNDS):
            n_steps = factors.FIRST_GENE_STEPS if number == 0 else 1
            before = state
            state = factors.improve(state, tiles, depth, n_fixed, n_steps, workers)
            movement.append(factors.distance(before, state, n_fixed))
            if (rounds := Rounds(np.array(movement), state.settled)).unsettled <= UNSETTLED_LIMIT:
                break
    return state, rounds


def _project_block(
    state: Factors,
    regressors: Regressors,
    guide: np.ndarray,
    informative: np.ndarray,
    block: sparse.csr_array,
    depth: np.ndarray,
) -> np.ndarray:
    counts = Rows.all(block).of_genes(informative)
    return factors.project(state, regressors, counts, depth, guide).astype(np.float32)
