"""A map for the extended model that does not show its strata."""

from dataclasses import replace

import numpy as np

from simcd.model import align
from simcd.model.posterior import Posterior, principal_axes
from simcd.model.spec import Model
from simcd.model.staged import factors


def without_strata(posterior: Posterior, model: Model, seed: int) -> Posterior:
    """Place each cell again, given the genes' parameters, under one normal prior for all cells.

    The strata pull shallow cells to their centres, which would show one cloud as islands. The
    shifts come back into these scores, and are then removed type by type.
    """
    m, fitted = model.gene_design.shape[1], posterior.genes
    assert fitted is not None
    genes = np.hstack([model.gene_design, fitted.loadings])
    log_depth = posterior.cell_effects[:, 0]
    cells = np.hstack([posterior.cell_effects, posterior.scores])
    spread = cells.var(axis=0) / np.append(np.ones(m), np.maximum(posterior.factor_signal, 0.05))
    state = factors.Factors(
        genes=genes,
        gene_variance=np.zeros_like(genes),
        intercept=fitted.coefficients[0],
        size=np.exp(fitted.gene_log_size + posterior.cell_log_size.mean(), dtype=np.float32),
        precision=1 / (spread + 1e-6),
    )
    placed = factors.project(state, model.counts, np.exp(log_depth))[:, m:]
    assert model.batches is not None
    order, scores = model.batches.cells, np.empty_like(placed)
    scores[order] = align.aligned((placed - placed.mean(axis=0))[order], model.batches, seed)
    axes = principal_axes(scores)
    return replace(
        posterior,
        scores=scores @ axes,
        genes=replace(fitted, loadings=fitted.loadings @ axes),
        factor_signal=posterior.factor_signal @ axes**2,
    )
