"""A map for the extended model that does not show its strata."""

from dataclasses import replace

import numpy as np

from simcd.embedding import align, factors
from simcd.embedding.cell_map import CellMap, principal_axes
from simcd.sampler.model import Model


def without_strata(cell_map: CellMap, model: Model, seed: int) -> CellMap:
    """Place each cell again, given the genes' parameters, under one normal prior for all cells.

    The strata pull shallow cells to their centres, which would show one cloud as islands. The
    shifts come back into these scores, and are then removed type by type.
    """
    n_fixed = model.gene_design.shape[1]
    fitted = cell_map.genes
    assert fitted is not None
    genes = np.hstack([model.gene_design, fitted.loadings])
    log_depth = cell_map.cell_effects[:, 0]
    cells = np.hstack([cell_map.cell_effects, cell_map.scores])
    spread = cells.var(axis=0) / np.append(
        np.ones(n_fixed), np.maximum(cell_map.factor_signal, 0.05)
    )
    state = factors.Factors(
        genes=genes,
        gene_variance=np.zeros_like(genes),
        intercept=fitted.coefficients[0],
        size=np.exp(fitted.gene_log_size + cell_map.cell_log_size.mean(), dtype=np.float32),
        precision=1 / (spread + 1e-6),
    )
    placed = factors.project(state, model.counts, np.exp(log_depth))[:, n_fixed:]
    assert model.batches is not None
    order = model.batches.cells
    scores = np.empty_like(placed)
    scores[order] = align.aligned((placed - placed.mean(axis=0))[order], model.batches, seed)
    axes = principal_axes(scores)
    return replace(
        cell_map,
        scores=scores @ axes,
        genes=replace(fitted, loadings=fitted.loadings @ axes),
        factor_signal=cell_map.factor_signal @ axes**2,
    )
