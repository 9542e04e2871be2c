"""How much of a change in one group of cells could be RNA that leaked from the other cells."""

from collections.abc import Sequence

import numpy as np

from simcd.effects.glm import Layout

# The genes that a group expresses least, against the other cells, up to this share of the other
# cells' counts. SoupX also takes a few strong markers (Young and Behjati 2020).
FOREIGN_SHARE = 0.05


def explained_shares(
    own: np.ndarray, whole: np.ndarray, layout: Layout, hypotheses: Sequence[np.ndarray]
) -> list[np.ndarray]:
    """For each hypothesis, by gene: the contrast of the leak over that of the group's rates.

    ``own`` and ``whole`` are counts (units, genes), of the group and of all cells.
    """
    depth = own.sum(axis=1)
    others = np.maximum(whole - own, 0)
    rates = own / depth[:, None]
    soup = others / np.maximum(others.sum(axis=1, keepdims=True), 1)
    foreign = _foreign_genes(own.sum(axis=0), depth @ soup)
    # A unit's leak is at most what would give all its counts of those genes.
    share = rates[:, foreign].sum(axis=1) / np.maximum(soup[:, foreign].sum(axis=1), 1e-9)
    leak = np.minimum(share, 1)[:, None] * (soup - own.sum(axis=0) / depth.sum())
    pairs = (
        (weights @ rates, weights @ leak) for weights in layout.linear_weights(hypotheses, depth)
    )
    return [
        np.sum(seen * leaked, axis=0) / (np.sum(seen**2, axis=0) + 1e-30) for seen, leaked in pairs
    ]


def _foreign_genes(counts: np.ndarray, if_all_leaked: np.ndarray) -> np.ndarray:
    order = np.argsort((counts + 1) / np.maximum(if_all_leaked, 1e-9), kind="stable")
    reached = np.cumsum(if_all_leaked[order])
    return order[: 1 + np.searchsorted(reached, FOREIGN_SHARE * reached[-1])]
