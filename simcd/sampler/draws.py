"""What a sampler keeps besides the map."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from simcd.embedding.cell_map import CellMap


@dataclass(frozen=True)
class Draws:
    """Draws have the axes (chains, draws, ...)."""

    effects: np.ndarray  # draws of (P, genes)
    effect_precision: np.ndarray  # draws of (P,)
    log_means: np.ndarray  # draws of a spread of entries of the fitted matrix
    log_size: np.ndarray  # draws of the cells' mean log size
    cell_log_size: np.ndarray  # (cells,): posterior means
    zeros: np.ndarray  # (2, genes): the share of zeros, observed and predicted
    variance: np.ndarray  # (2, genes): likewise

    def of_contrast(self, weights: np.ndarray) -> np.ndarray:
        """(chains, draws, genes), in natural logs."""
        return np.einsum("p,cdpg->cdg", weights.astype(np.float32), self.effects)


class Posterior(NamedTuple):
    cell_map: CellMap  # the posterior means
    draws: Draws


def mean_and_sd(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    sd = draws.std(axis=(0, 1), ddof=1).astype(float)
    return draws.mean(axis=(0, 1), dtype=float), np.maximum(sd, 1e-9)
