"""Damaged cells and near-empty droplets of one library."""

import re

import numpy as np
import pandas as pd
from scipy import optimize, sparse, special

from simcd.compute import kmeans
from simcd.compute.blocks import indicators
from simcd.quality.profiles import GENES, components

# The 13 protein-coding genes, by symbol and by the Ensembl ids of human and mouse.
_MITOCHONDRIAL = re.compile(
    r"(?i)(^|_)mt[-._](nd[1-6]|nd4l|co[1-3]|atp[68]|cyt?b)$"
    r"|ENSG00000(198(888|763|804|712|899|938|840|886|786|695|727)|228253|212907)"
    r"|ENSMUSG000000(643(41|45|51|54|56|57|58|60|63|67|68|70)|65947)"
)
DEVIATIONS = 3  # robust standard deviations, as in scater (McCarthy et al. 2017)
LEAST_DAMAGE = 0.1  # A lower mitochondrial share is healthy (Osorio and Cai 2021).
ORDER_OF_MAGNITUDE = 10  # below the deepest cells, Cell Ranger doubts a barcode (Zheng et al. 2017)
MOST_PROFILES = 12
CELLS_PER_PROFILE = 25
EMPTY_SHARE = 1 / 5  # of the usual depth of the cells that it resembles
OWN_TYPE = 0.05  # nats per count, by which a type's own profile beats any mixture of the others


def mitochondrial(genes: pd.DataFrame) -> np.ndarray:
    names = [genes.index, *(values for _, values in genes.items() if values.dtype == "category")]
    return np.any([list(map(_is_mitochondrial, map(str, own))) for own in names], axis=0)


def _is_mitochondrial(name: str) -> bool:
    return ("mt" in name.lower() or "ENS" in name) and bool(_MITOCHONDRIAL.search(name))


def damaged(share: np.ndarray, detected: np.ndarray) -> np.ndarray:
    """A cell that has burst keeps its mitochondria. The limit is learnt from the quarter of cells
    with the most genes, which are whole even where most of a library is not.
    """
    whole = special.logit(share[detected >= np.quantile(detected, 0.75)].clip(1e-3, 0.999))
    centre = np.median(whole)
    limit = special.expit(centre + DEVIATIONS * 1.4826 * np.median(np.abs(whole - centre)))
    return share > np.clip(limit, LEAST_DAMAGE, 1 / 2)


def near_empty(counts: sparse.csr_array) -> np.ndarray:
    """Few counts alone do not tell: platelets have few. A droplet has few for the cells, or the
    mixture of cells, that it resembles.
    """
    depth = np.asarray(counts.sum(axis=1)).ravel()
    is_low = depth < np.quantile(depth, 0.99) / ORDER_OF_MAGNITUDE
    is_low |= depth < EMPTY_SHARE * np.median(depth)
    if not is_low.any():
        return is_low
    counts = counts[:, np.argsort(-counts.count_nonzero(axis=0), kind="stable")[: 2 * GENES]]
    groups = _groups(counts, ~is_low)
    sums = [np.asarray(counts[group].sum(axis=0)).ravel() for group in (~is_low, *groups)]
    profiles = np.array([(own + 0.1) / (own + 0.1).sum() for own in sums])
    usual = [np.median(depth[group]) for group in (~is_low, *groups)]
    likelihood = [counts @ np.log(profile) for profile in profiles]
    for group in _groups(counts, is_low):
        if (own := _own_profile(counts[group], profiles)) is not None:
            likelihood.append(counts @ np.log(own))
            usual.append(np.median(depth[group]))
    return is_low & (depth < EMPTY_SHARE * np.array(usual)[np.argmax(likelihood, axis=0)])


def _groups(counts: sparse.csr_array, among: np.ndarray) -> list[np.ndarray]:
    cells = np.flatnonzero(among)
    n = int(np.clip(len(cells) // CELLS_PER_PROFILE, 1, MOST_PROFILES))
    if n == 1:
        return [cells]
    labels = kmeans.neighbourhoods(components(counts[cells]), n, np.random.default_rng(0))
    return [cells[labels == label] for label in range(labels.max() + 1)]


def _own_profile(counts: sparse.csr_array, others: np.ndarray) -> np.ndarray | None:
    """These cells' profile, if that of one half predicts the other better than a mixture does."""
    halves = (indicators(np.arange(counts.shape[0]) % 2, 2).T @ counts).toarray()
    whole = halves.sum(axis=0)
    scale = np.sqrt(others[0])
    mixture = optimize.nnls((others / scale).T, whole / scale)[0] @ others + 1e-9
    mixture /= mixture.sum()

    def smoothed(sums: np.ndarray) -> np.ndarray:
        return (sums + len(sums) * mixture) / (sums.sum() + len(sums))

    gain = sum(held @ np.log(smoothed(rest) / mixture) for held, rest in (halves, halves[::-1]))
    return smoothed(whole) if gain > OWN_TYPE * whole.sum() else None
