"""Known changes and faults, planted in real cells by dropping or moving counts at random."""

import numpy as np
import pandas as pd
from scipy import sparse

from simcd.biology.gene_sets import GeneSets
from simcd.compute.blocks import by_entry, indicators, with_values
from simcd.settings import COLLECTIONS

LEAST_PLANTED_SET = 15  # genes, the usual least size of a set that is tested
READS_SHAPE = 0.5  # of a molecule's number of reads, which amplification makes very uneven


def gene_effects(
    n_genes: int, share: float, log2fc: float, rng: np.random.Generator, up: float | None = None
) -> np.ndarray:
    """Log2 changes in a ``share`` of the genes. A share ``up`` of them rise; by default half."""
    signs = rng.choice([-1, 1], n_genes, p=None if up is None else [1 - up, up])
    return log2fc * signs * (rng.random(n_genes) < share)


def are_variable(counts: sparse.csr_array, share: float) -> np.ndarray:
    """That share of the genes whose normalised counts have the largest variance over their mean."""
    depth = np.maximum(counts.sum(axis=1), 1)
    levels = with_values(counts, counts.data * by_entry(counts, np.median(depth) / depth))
    mean = levels.mean(axis=0)
    dispersion = (levels.power(2).mean(axis=0) - mean**2) / (mean + 1e-12)
    return dispersion >= np.quantile(dispersion, 1 - share)


def set_effects(
    genes: pd.Index, n_sets: int, share: float, log2fc: float, rng: np.random.Generator
) -> tuple[np.ndarray, pd.DataFrame]:
    """A ``share`` of the genes of each of some Hallmark sets move one way.

    Sets overlap. So beside the sign that each was ``planted`` with, its ``net`` change is given.
    """
    sets = GeneSets.of(COLLECTIONS[0], genes)
    effects = np.zeros(len(genes))
    signs = np.zeros(len(sets.names))
    large = np.flatnonzero(sets.sizes >= LEAST_PLANTED_SET)
    for number in rng.permutation(large)[:n_sets]:
        members = rng.permutation(sets.members[[number]].indices)
        signs[number] = rng.choice([-1, 1])
        effects[members[: round(share * len(members))]] = signs[number] * log2fc
    return effects, pd.DataFrame({"planted": signs, "net": sets.members @ effects}, sets.names)


def thinned(
    counts: sparse.csr_array,
    log2fc: np.ndarray,
    dose: np.ndarray,
    strength: np.ndarray,
    depth: np.ndarray,
    rng: np.random.Generator,
) -> sparse.csr_array:
    """Binomial thinning (Gerard 2020): real noise, with known effects.

    By cell, ``dose`` runs from 0 in the reference to 1, and ``depth`` is the share kept.
    """
    entries = counts.tocoo()
    cell = entries.row
    change = log2fc[entries.col]
    kept = depth[cell] * 2.0 ** (strength[cell] * (dose[cell] * change - np.maximum(change, 0)))
    entries.data = rng.binomial(entries.data.astype(int), kept)
    entries.eliminate_zeros()
    return entries.tocsr()


def with_noise(
    counts: sparse.csr_array, samples: np.ndarray, sd: np.ndarray, rng: np.random.Generator
) -> sparse.csr_array:
    """Each sample's genes get their own log2 effects, with the cell's ``sd``.

    Thinning can only lower counts, so the effects are cut at two sds and shifted down by that.
    """
    noise = rng.standard_normal((samples.max() + 1, counts.shape[1])).clip(-2, 2) - 2
    entries = counts.tocoo()
    kept = 2.0 ** (sd[entries.row] * noise[samples[entries.row], entries.col])
    entries.data = rng.binomial(entries.data.astype(int), kept)
    entries.eliminate_zeros()
    return entries.tocsr()


def with_ambient(
    counts: sparse.csr_array, samples: np.ndarray, share: np.ndarray, rng: np.random.Generator
) -> sparse.csr_array:
    """Each cell's ``share`` of molecules is drawn again, from its sample's average profile."""
    lost = with_values(
        counts, rng.binomial(counts.data.astype(int), np.repeat(share, np.diff(counts.indptr)))
    )
    cumulative = (indicators(samples).T @ counts).toarray().cumsum(axis=1)
    cells = np.repeat(np.arange(counts.shape[0]), np.asarray(lost.sum(axis=1)).ravel())
    genes = np.empty(len(cells), int)
    for sample, profile in enumerate(cumulative):
        own = samples[cells] == sample
        genes[own] = np.searchsorted(profile, profile[-1] * rng.random(own.sum()), "right")
    return counts - lost + sparse.csr_array((np.ones_like(cells), (cells, genes)), counts.shape)


def amplified(counts: sparse.csr_array, reads: float, rng: np.random.Generator) -> sparse.csr_array:
    """Counts without UMIs: each molecule gives ``reads`` on average, and at least one."""
    more = rng.gamma(READS_SHAPE * counts.data, max(reads - 1, 0) / READS_SHAPE)
    return with_values(counts, counts.data + np.rint(more))


def depleted_labels(labels: np.ndarray, count: int, rng: np.random.Generator) -> list[str]:
    """Random ones of the labels with a hundredth of the cells."""
    names, sizes = np.unique(labels, return_counts=True)
    return rng.permutation(names[100 * sizes >= len(labels)])[:count].tolist()
