"""The chains, reduced to what a fit keeps."""

import numpy as np

from simcd.compute.blocks import margins
from simcd.embedding.cell_map import CellMap
from simcd.sampler.chain import Chain
from simcd.sampler.draws import Draws, Posterior

CHECKED_CELLS = 500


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

    cell_map = CellMap(
        scores=scores.T,
        factor_signal=(scores**2).sum(axis=1) / total,
        cell_effects=means["cell_effects"].T,
        loadings=loadings,
    )
    draws = Draws(**traces, cell_log_size=means["cell_log_size"], **_predictions(chains, rng))
    return Posterior(cell_map, draws)


def _predictions(chains: list[Chain], rng: np.random.Generator) -> dict[str, np.ndarray]:
    """Each gene's zeros and variance in some cells, beside what the chains' last draws expect."""
    model = chains[0].state.model
    cells = np.sort(rng.permutation(model.n_cells)[:CHECKED_CELLS])
    zeros, variance = np.zeros((2, model.n_genes))
    for chain in chains:
        mean = np.exp(chain.state.log_mean(cells).T)
        size = np.exp(chain.state.cell_log_size[cells, None])
        odds = mean / size
        variance += (mean * (1 + odds + mean)).mean(axis=0) - mean.mean(axis=0) ** 2
        zeros += np.exp(-size * np.log1p(odds)).mean(axis=0)
    detected, first, second = (total / len(cells) for total in margins(model.counts[cells])[2:])
    return {
        "zeros": np.stack([1 - detected, zeros / len(chains)]),
        "variance": np.stack([second - first**2, variance / len(chains)]),
    }
