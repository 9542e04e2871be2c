"""Names from an annotated study.

Each group's pseudobulk profile is compared with those of the reference's types, as in SingleR
(Aran et al. 2019): by rank correlation, on the genes that tell the remaining candidates apart.
A group stays unknown unless it has its best match's markers, and that match has its own.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np
import pandas as pd
from scipy import sparse

from simcd.biology.gene_sets import key
from simcd.biology.names import UNKNOWN
from simcd.clustering.distinction import FOLD
from simcd.compute.blocks import Counts, indicators, map_blocks, with_values
from simcd.compute.workers import Workers
from simcd.errors import InputError, listing
from simcd.settings import PER

TUNING = 0.05  # Candidates within this of the best correlation are compared again, as in SingleR.
NEAR_HIGHEST = 2 / 3  # of the highest group's level. Leaked RNA and doublets stay well below it.
LEAST_SHARED_GENES = 50
COMMON = 0.25  # of a group's cells have a gene that marks it, as Seurat's tutorial asks
TELLING_MARKERS = 20
SHOWN_MARKERS = 8


@dataclass(frozen=True)
class Profiles:
    """Of one study's groups. The arrays are (groups, genes)."""

    names: pd.Index
    aliases: Sequence[pd.Index]  # the genes under each of their names
    counts: np.ndarray
    shares: np.ndarray  # of the cells that have a count

    @classmethod
    def of(
        cls, counts: Counts, groups: pd.Categorical, aliases: Sequence[pd.Index], workers: Workers
    ) -> "Profiles":
        n_groups = len(groups.categories)

        def block_sums(block: sparse.csr_array, codes: np.ndarray) -> np.ndarray:
            members = indicators(codes, n_groups + 1).T
            detected = with_values(block, np.ones_like(block.data))
            return np.array([(members @ values).toarray() for values in (block, detected)])

        codes = groups.codes.astype(int) % (n_groups + 1)  # Cells in no group make one more.
        by_block = map_blocks(block_sums, counts, codes, workers=workers)
        sums, detected = reduce(np.add, by_block)[:, :n_groups]
        sizes = np.bincount(codes)[:n_groups, None]
        return cls(groups.categories, aliases, sums, detected / sizes)


def suggest_from(reference: Profiles, query: Profiles, symbols: np.ndarray) -> pd.DataFrame:
    """A row for each group of the ``query``, whose genes have these ``symbols``."""
    if len(reference.names) < 2:
        raise InputError(
            f"The reference has the one type {listing(reference.names)}, so nothing shows what "
            "sets it apart. Give a reference with two types or more, or that type's markers."
        )
    theirs, ours = _shared_genes(reference, query)
    known = _levels(reference.counts[:, theirs])
    found = _levels(query.counts[:, ours])
    known_logs = np.log1p(known)
    # (types, types, genes): each type's genes, from the highest against each other type
    n_ranked = min(_n_markers(2), len(ours))
    ranked = np.array([np.argsort(known_logs - own, axis=1)[:, :n_ranked] for own in known_logs])
    choices = [_best_two(ranked, known_logs, own) for own in found]

    known_shares = reference.shares[:, theirs]
    found_shares = query.shares[:, ours]

    rows = []
    for group, (best, score, rival, rival_score) in enumerate(choices):
        genes = _markers(found, found_shares, group)
        its_genes = _markers(known, known_shares, best)
        has_its_markers = _shows(found[:, its_genes], group, known[:, its_genes], best)
        if not (has_its_markers and _shows(known[:, genes], best, found[:, genes], group)):
            row = UNKNOWN, 0.0, genes, reference.names[best], score
        else:
            genes = ranked[best, rival]
            genes = genes[query.shares[group, ours[genes]] > COMMON]
            runner_up = reference.names[rival] if rival != best else ""
            row = reference.names[best], score, genes, runner_up, rival_score
        markers = ", ".join(symbols[ours[row[2][:SHOWN_MARKERS]]])
        rows.append((row[0], "", max(row[1], 0), markers, row[3], max(row[4], 0)))
    columns = ["suggestion", "ontology", "score", "markers", "runner_up", "runner_up_score"]
    return pd.DataFrame(rows, query.names, columns).assign(ontology_name="")


def _markers(levels: np.ndarray, shares: np.ndarray, group: int) -> np.ndarray:
    """The genes that are commonest in a group, and highest against the median of the others."""
    others = np.delete(levels, group, axis=0) if len(levels) > 1 else np.ones_like(levels)
    folds = np.log(levels[group] / np.median(others, axis=0))
    return np.argsort(-folds * shares[group], kind="stable")[:TELLING_MARKERS]


def _shows(levels: np.ndarray, group: int, owners_levels: np.ndarray, owner: int) -> bool:
    """Whether a ``group`` has the typical marker of the ``owner``, a group of the other study.

    Protocols differ gene by gene, so each level is taken against its own study's highest. That
    says nothing of a gene that a whole study lacks, so the plain levels must not be far apart.
    """
    plain = levels[group] / owners_levels[owner]
    relative = plain * owners_levels.max(axis=0) / levels.max(axis=0)
    return bool(np.median(relative) >= NEAR_HIGHEST and np.median(plain) >= 1 / FOLD)


def _shared_genes(reference: Profiles, query: Profiles) -> tuple[np.ndarray, np.ndarray]:
    """Their places in each study, by the kind of name of which they share most."""
    places = [
        np.intersect1d(list(map(key, theirs)), list(map(key, ours)), return_indices=True)[1:]
        for theirs in reference.aliases
        for ours in query.aliases
    ]
    theirs, ours = max(places, key=lambda pair: len(pair[0]))
    if len(ours) < LEAST_SHARED_GENES:
        raise InputError(
            f"The reference shares only {len(ours)} genes with this study. Its genes are named "
            f"like {listing(reference.aliases[0][:3])}, and these like "
            f"{listing(query.aliases[0][:3])}. Give one of them the other's names, with genes=."
        )
    return theirs, ours


def _levels(counts: np.ndarray) -> np.ndarray:
    """Counts per 10,000, with one more count so that a small group's zero is not taken as exact."""
    return PER * (counts + 1) / np.maximum(counts.sum(axis=1, keepdims=True), 1)


def _n_markers(n_types: int) -> int:
    """For each pair of types, as in SingleR."""
    return int(500 * (2 / 3) ** np.log2(n_types))


def _best_two(
    ranked: np.ndarray, known: np.ndarray, profile: np.ndarray
) -> tuple[int, float, int, float]:
    """The best type and the runner-up, each with its correlation."""
    from scipy.stats import rankdata  # Its import is slow.

    candidates = np.arange(len(known))
    while len(candidates) > 1:
        pairs = ranked[np.ix_(candidates, candidates)][~np.eye(len(candidates), dtype=bool)]
        genes = np.unique(pairs[:, : _n_markers(len(candidates))])
        ranks = rankdata(np.vstack([profile[genes], known[candidates][:, genes]]), axis=1)
        with np.errstate(invalid="ignore"):  # A tiny group may have none of these genes.
            scores = np.nan_to_num(np.corrcoef(ranks)[0, 1:])
        order = np.argsort(-scores, kind="stable")
        best_two = candidates[order[0]], scores[order[0]], candidates[order[1]], scores[order[1]]
        candidates = candidates[order[:-1]][scores[order[:-1]] >= scores.max() - TUNING]
    return best_two
