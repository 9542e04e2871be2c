"""The chains, reduced to what a fit keeps."""

import numpy as np

from simcd.embedding.cell_map import CellMap, GeneModel, checked_cells, predictions
from simcd.sampler.chain import Chain
from simcd.sampler.draws import Draws, Posterior


def summarise(chains: list[Chain], rng: np.random.Generator) -> Posterior:
    n_draws = sum(len(chain.traces["effects"]) for chain in chains)
    means = {
        name: np.sum([c.sums[name] for c in chains], axis=0) / n_draws for name in chains[0].sums
    }
    # Popping frees each chain's draws as they are copied.
    traces = {
        name: np.stack([chain.traces.pop(name) for chain in chains])
        for name in list(chains[0].traces)
    }

    scores = means.pop("scores")
    loadings = means.pop("loadings")
    axes = np.linalg.eigh(scores @ scores.T)[1][:, ::-1].T
    turned = axes @ loadings
    if len(axes):  # Fix the signs: each factor's largest loading is positive.
        largest = np.take_along_axis(turned, np.abs(turned).argmax(axis=1)[:, None], axis=1)
        axes = axes * np.where(largest < 0, -1, 1)
    scores = axes @ scores
    total = np.diag(axes @ means.pop("score_squares") @ axes.T)
    loadings = (axes @ loadings).T

    # The chains' last draws say what the model expects of each gene.
    model = chains[0].state.model
    cells = checked_cells(model.n_cells, rng)
    fits = [
        (state.log_mean(cells).T, state.gene_log_size + state.cell_log_size[cells, None])
        for state in (chain.state for chain in chains)
    ]
    information = np.mean(
        [(1 / (np.exp(-mean) + np.exp(-size))).mean(axis=0) for mean, size in fits], axis=0
    )
    cell_map = CellMap(
        scores=scores.T,
        factor_signal=(scores**2).sum(axis=1) / total,
        cell_effects=means["cell_effects"].T,
        cell_log_size=means["cell_log_size"],
        genes=GeneModel(
            loadings=loadings,
            coefficients=traces["effects"].mean(axis=(0, 1), dtype=float),
            gene_log_size=means["gene_log_size"],
            **predictions(model.counts[cells], fits),
        ),
    )
    draws = Draws(**traces, sample_sd=means["sample_sd"], information=information)
    return Posterior(cell_map, draws)
