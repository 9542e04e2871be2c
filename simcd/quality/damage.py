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
CHANCE = special.ndtr(-DEVIATIONS)
LEAST_DAMAGE = 0.1  # A lower mitochondrial share is healthy (Osorio and Cai 2021).
ORDER_OF_MAGNITUDE = 10  # below the deepest cells, Cell Ranger doubts a barcode (Zheng et al. 2017)
MOST_PROFILES = 12
CELLS_PER_PROFILE = 25
EMPTY_SHARE = 1 / 5  # of the usual depth of the cells that it resembles
EMPTY_DROPLET = 100  # counts, below which EmptyDrops takes a barcode as empty (Lun et al. 2019)
DEPLETED = 2 / 3  # of the usual counts of its type
MARKER_FOLD = 8  # as between clusters
LEAST_MARKERS = 3
LEAST_TYPE_CELLS = 10
OWN_TYPE = 0.05  # nats per count, by which a type's own profile beats any mixture of the others


def mitochondrial(genes: pd.DataFrame) -> np.ndarray:
    names = [genes.index, *(values for _, values in genes.items() if values.dtype == "category")]
    return np.any([list(map(_is_mitochondrial, map(str, own))) for own in names], axis=0)


def _is_mitochondrial(name: str) -> bool:
    return ("mt" in name.lower() or "ENS" in name) and bool(_MITOCHONDRIAL.search(name))


def damaged(
    counts: sparse.csr_array, share: np.ndarray, is_mitochondrial: np.ndarray
) -> np.ndarray:
    """A cell that has burst keeps its mitochondria, and loses the rest.

    So a high mitochondrial ``share`` is judged against the type that a cell resembles, which may
    be a type of its own, such as heart muscle. The other genes' counts must also be few.
    """
    is_suspect = share > _limit(share, counts.count_nonzero(axis=1))
    if not is_suspect.any() or is_suspect.all():
        return is_suspect
    counts = counts[:, ~is_mitochondrial]
    depth = np.asarray(counts.sum(axis=1)).ravel()
    counts = _common_genes(counts)
    groups = _groups(counts, ~is_suspect)
    highest = np.max([_profile(counts[group]) for group in groups], axis=0)
    for group in _groups(counts, is_suspect & (depth > 0)):
        own = counts[group]
        is_marker = _profile(own) > MARKER_FOLD * highest
        if np.sum(is_marker & (own.count_nonzero(axis=0) > len(group) / 4)) >= LEAST_MARKERS:
            groups += [group] * (len(group) >= LEAST_TYPE_CELLS)
    kinds = np.argmax([counts @ np.log(_profile(counts[group])) for group in groups], axis=0)
    usual_depth = np.array([np.median(depth[group]) for group in groups])[kinds]
    limits = np.array([_limit(share[group], depth[group], most=1) for group in groups])[kinds]
    is_rich, is_depleted = is_suspect & (share > limits), depth < DEPLETED * usual_depth
    # Some whole cells are shallow too. If the rich ones are no more often so, depth tells nothing.
    by_chance = is_depleted[~is_suspect].mean()
    if special.bdtrc(is_depleted[is_rich].sum() - 1, is_rich.sum(), by_chance) > CHANCE:
        return is_rich & (share > 1 / 2)
    return is_rich & (is_depleted | (share > 1 / 2))


def _limit(share: np.ndarray, size: np.ndarray, most: float = 1 / 2) -> float:
    """Learnt from the largest quarter of the cells, which are whole even where most are not."""
    whole = special.logit(share[size >= np.quantile(size, 0.75)].clip(1e-3, 0.999))
    centre = np.median(whole)
    limit = special.expit(centre + DEVIATIONS * 1.4826 * np.median(np.abs(whole - centre)))
    return float(np.clip(limit, LEAST_DAMAGE, most))


def _common_genes(counts: sparse.csr_array) -> sparse.csr_array:
    return counts[:, np.argsort(-counts.count_nonzero(axis=0), kind="stable")[: 4 * GENES]]


def _profile(counts: sparse.csr_array) -> np.ndarray:
    sums = np.asarray(counts.sum(axis=0)).ravel() + 0.1
    return sums / sums.sum()


def empty_droplets(depth: np.ndarray) -> np.ndarray:
    """Barcodes that no one would take for cells, if they are most of all, as in a raw matrix."""
    typical = np.quantile(depth, 0.75, weights=depth + 1e-9, method="inverted_cdf")
    is_empty = depth < min(EMPTY_DROPLET, typical / ORDER_OF_MAGNITUDE)
    return is_empty & (is_empty.mean() > 1 / 2)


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
    profiles = np.array([_profile(counts[group]) for group in (~is_low, *groups)])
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
        return [cells] if len(cells) else []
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
