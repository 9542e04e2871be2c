"""Each cell's score for a set of genes, against genes of like level (Tirosh et al. 2016)."""

import re
from collections.abc import Callable, Iterable

import numpy as np
import pandas as pd
from scipy import sparse

from simcd.biology.gene_sets import DATA, GeneSets, key
from simcd.compute import blocks
from simcd.compute.workers import Workers
from simcd.design.study import Study
from simcd.errors import InputError, listing, unknown
from simcd.settings import COLLECTIONS, PER

CELL_CYCLE = DATA / "cell_cycle.gmt"
BINS = 25  # of the genes' levels, as in scanpy and Seurat


def cell_scores(study: Study, genes: str | Iterable[str], workers: Workers) -> pd.Series:
    """The mean log level of the genes, less that of all the others in their bins."""
    name, is_member = _members(study, genes)
    scale = PER / study.margins.cell_totals

    def logs(block: sparse.csr_array, own: np.ndarray) -> sparse.csr_array:
        return blocks.with_values(block, np.log1p(block.data * blocks.by_entry(block, own)))

    def over_blocks(function: Callable[[sparse.csr_array], np.ndarray]) -> list[np.ndarray]:
        counts = study.data.counts
        return list(
            blocks.map_blocks(lambda *a: function(logs(*a)), counts, scale, workers=workers)
        )

    levels = np.sum(over_blocks(lambda block: block.sum(axis=0)), axis=0)
    n_bins = min(BINS, len(levels) // BINS or 1)
    bins = np.argsort(np.argsort(levels, kind="stable")) * n_bins // len(levels)
    members, others = np.bincount(bins, is_member), np.bincount(bins, ~is_member)
    weights = np.where(is_member, 1, -(members / np.maximum(others, 1))[bins]) / is_member.sum()
    scores = np.concatenate(over_blocks(lambda block: block @ weights))
    return pd.Series(scores, study.data.cells.index.rename("cell"), name=name)


def _members(study: Study, genes: str | Iterable[str]) -> tuple[str, np.ndarray]:
    if isinstance(genes, str):
        return _named_set(study, genes)
    listed = list(genes)
    found = GeneSets.matched({"score": listed}, study.gene_aliases)
    if not found.members.nnz:
        raise InputError(
            f"None of the genes {listing(listed, 5)} has counts in the fit, whose genes are named "
            f"like {listing(study.gene_labels[:3])}."
        )
    return "score", found.members.toarray()[0] > 0


def _named_set(study: Study, name: str) -> tuple[str, np.ndarray]:
    wanted = re.sub(r"[^A-Z0-9]+", "_", key(name).replace("G2/M", "G2M"))
    known: list[str] = []
    for source in (CELL_CYCLE, *COLLECTIONS):
        sets = GeneSets.of(source, *study.gene_aliases)
        known += list(sets.names)
        forms = [wanted, f"{wanted}_PHASE", f"{str(source).upper()}_{wanted}"]
        if len(places := np.flatnonzero(sets.names.isin(forms))):
            if not sets.sizes[places[0]]:
                raise InputError(f"No gene of {name!r} has counts in the fit. {sets.match}")
            return sets.names[places[0]], sets.members[[places[0]]].toarray()[0] > 0
    raise unknown("gene set", name.upper(), known, ", and genes go in a list")
