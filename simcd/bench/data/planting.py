"""Known changes planted in real cells, by dropping counts or cells at random."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from simcd.io.dataset import Dataset


def gene_effects(n: int, thin: dict[str, Any] | None, rng: np.random.Generator) -> np.ndarray:
    if not thin:
        return np.zeros(n)
    return thin["log2fc"] * rng.choice([-1, 1], n) * (rng.random(n) < thin["share"])


def cell_strength(
    cells: pd.DataFrame, labels: np.ndarray | None, thin: dict[str, Any]
) -> np.ndarray:
    """The share of each gene's effect that a cell has: by label, or rising along a column."""
    if thin.get("along"):
        return cells[thin["along"]].rank(pct=True).to_numpy()
    if thin.get("labels") and labels is not None:
        return np.isin(labels, thin["labels"]).astype(float)
    return np.ones(len(cells))


def thinned(
    data: Dataset, side: np.ndarray, log2fc: np.ndarray, depth: np.ndarray, rng: np.random.Generator
) -> Dataset:
    """Binomial thinning of the lower group (Gerard 2020): real noise, with known effects.

    By cell, ``side`` is its strength, negative in the reference, and ``depth`` the share kept.
    """
    entries = data.counts.tocoo()
    change = side[entries.row] * log2fc[entries.col]
    kept = depth[entries.row] * 2.0 ** np.minimum(change, 0)
    entries.data = rng.binomial(entries.data.astype(int), kept)
    entries.eliminate_zeros()
    return replace(data, counts=entries.tocsr())


def depleted_labels(
    labels: np.ndarray, deplete: dict[str, Any], rng: np.random.Generator
) -> list[str]:
    """The named labels, or ``count`` random ones of those with a hundredth of the cells."""
    if deplete.get("labels"):
        return list(deplete["labels"])
    names, sizes = np.unique(labels, return_counts=True)
    return rng.permutation(names[100 * sizes >= len(labels)])[: deplete.get("count", 1)].tolist()
