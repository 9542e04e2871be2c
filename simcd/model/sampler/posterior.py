"""The chains, reduced to what a fit keeps."""

from dataclasses import dataclass

import numpy as np

from simcd.model.sampler.chain import Chain

CHECKED_CELLS = 500


@dataclass(frozen=True)
class Posterior:
    """Draws have the axes (chains, draws, ...); the rest are posterior means."""

    effects: np.ndarray  # draws of (P, genes)
    effect_precision: np.ndarray  # draws of (P,)
    log_means: np.ndarray  # draws of a spread of entries of the fitted matrix
    log_size: np.ndarray  # draws of the mean log size in the most abundant tenth of genes
    sample_df: np.ndarray  # draws of (groupings,)
    scores: np.ndarray  # (cells, K), on principal axes
    loadings: np.ndarray  # (genes, K)
    factor_signal: np.ndarray  # (K,): the share of a factor's variance that is not posterior noise
    cell_effects: np.ndarray  # (cells, M)
    cell_log_size: np.ndarray  # (cells,)
    gene_log_size: np.ndarray  # (genes,)
    sample_sd: np.ndarray  # (groupings, genes)
    information: np.ndarray  # (genes,): what one cell tells of the log mean, as a precision
    zeros: np.ndarray  # (2, genes): the share of zeros, observed and predicted
    variance: np.ndarray  # (2, genes): likewise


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

    scores, loadings = means.pop("scores"), means.pop("loadings")
    axes = np.linalg.eigh(scores @ scores.T)[1][:, ::-1].T
    turned = axes @ loadings
    if len(axes):  # Fix the signs: each factor's largest loading is positive.
        largest = np.take_along_axis(turned, np.abs(turned).argmax(axis=1)[:, None], axis=1)
        axes = axes * np.where(largest < 0, -1, 1)
    scores = axes @ scores
    total = np.diag(axes @ means.pop("score_squares") @ axes.T)
    return Posterior(
        scores=scores.T,
        loadings=(axes @ loadings).T,
        factor_signal=(scores**2).sum(axis=1) / total,
        cell_effects=means.pop("cell_effects").T,
        **_expectations(chains, rng),
        **traces,
        **means,
    )


def _expectations(chains: list[Chain], rng: np.random.Generator) -> dict[str, np.ndarray]:
    """What the chains' last draws expect of each gene, in a sample of the cells."""
    model = chains[0].state.model
    cells = np.sort(rng.permutation(model.n_cells)[:CHECKED_CELLS])
    observed = model.counts[cells].toarray().T
    zeros, variance, information = np.zeros((3, model.n_genes))
    for chain in chains:
        state = chain.state
        mean = np.exp(state.log_mean(cells))
        size = np.exp(state.gene_log_size[:, None] + state.cell_log_size[cells])
        zeros += np.exp(-size * np.log1p(mean / size)).mean(axis=1)
        variance += (mean + mean**2 / size).mean(axis=1) + mean.var(axis=1)
        information += (mean / (1 + mean / size)).mean(axis=1)
    return {
        "zeros": np.stack([(observed == 0).mean(axis=1), zeros / len(chains)]),
        "variance": np.stack([observed.var(axis=1, dtype=float), variance / len(chains)]),
        "information": information / len(chains),
    }
