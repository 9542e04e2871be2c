"""A sampler's draws, and those of a contrast."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from simcd.embedding.cell_map import CellMap

BISQUARE_WIDTH = 3.0


@dataclass(frozen=True)
class Draws:
    """Draws have the axes (chains, draws, ...)."""

    effects: np.ndarray  # draws of (P, genes)
    effect_precision: np.ndarray  # draws of (P,)
    log_means: np.ndarray  # draws of a spread of entries of the fitted matrix
    log_size: np.ndarray  # draws of the mean log size in the most abundant tenth of genes
    sample_df: np.ndarray  # draws of (groupings,)
    sample_sd: np.ndarray  # (groupings, genes)
    information: np.ndarray  # (genes,): what one cell tells of the log mean, as a precision


class Posterior(NamedTuple):
    cell_map: CellMap  # the posterior means
    draws: Draws


def contrast_draws(draws: Draws, weights: np.ndarray, *, centred: bool) -> np.ndarray:
    """(chains, draws, genes), in natural logs. The extended model's are ``centred`` over genes."""
    effects = np.einsum("p,cdpg->cdg", weights.astype(np.float32), draws.effects)

    def subtract_mean(gene_weights: np.ndarray) -> None:
        effects[...] -= np.einsum("cdg,g->cd", effects, gene_weights.astype(np.float32))[..., None]

    if centred:
        n_genes = effects.shape[2]
        subtract_mean(np.full(n_genes, 1 / n_genes))  # the noise that all genes share
        for _ in range(2):
            subtract_mean(typical_gene_weights(*mean_and_sd(effects)))
    return effects


def typical_gene_weights(estimate: np.ndarray, sd: np.ndarray) -> np.ndarray:
    """Weights, summing to 1, whose mean of the effects is that of the unchanged genes.

    Adding a constant to every gene's effect is the same as a change in depth, so an effect is
    defined against the typical gene. A plain mean would let a few large changes shift every other
    gene, so this is Tukey's bisquare estimate, from the median.
    """
    # The floor keeps a handful of very abundant genes from deciding the matter.
    sd = np.maximum(sd, np.quantile(sd, 0.2)) + 1e-12
    centre = np.quantile(estimate, 0.5, weights=1 / sd, method="inverted_cdf")
    for _ in range(30):
        z = (estimate - centre) / sd
        spread = max(1.0, 1.4826 * np.median(np.abs(z)))
        weights = np.maximum(1 - (z / (BISQUARE_WIDTH * spread)) ** 2, 0) ** 2 / sd**2
        weights /= weights.sum()
        before = centre
        centre = weights @ estimate
        if abs(centre - before) < 1e-7:
            break
    return weights


def mean_and_sd(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    sd = draws.std(axis=(0, 1), ddof=1).astype(float)
    return draws.mean(axis=(0, 1), dtype=float), np.maximum(sd, 1e-9)
