"""What a reader of a table of changes should know."""

import numpy as np
import pandas as pd

from simcd.design.study import Study
from simcd.design.units import INDEPENDENT_CELLS
from simcd.effects.by_group import NO_REPLICATES, Outcome
from simcd.effects.sums import cell_weights
from simcd.errors import listing
from simcd.settings import FDR

MOST_SWITCHED_GENES = 10  # about as many as tell the sexes apart
NOTABLE_SPREAD = 4  # as a ratio of variances: samples that differ twice as widely
NAME_REPLICATES = "Add replicates, and name them with sample= (--sample)."


def of_genes(study: Study, table: pd.DataFrame) -> list[str]:
    # Each part of the table has a row for every input gene, and its first says how it went.
    firsts = table.iloc[:: len(study.selection.gene_status)]
    notes = of_replicates(study, firsts, "Add replicates, or leave out sample= to rank genes.")
    skipped = firsts[firsts["status"].str.startswith("not tested")]
    for status, rows in skipped.groupby("status", sort=False, observed=True):
        names = list(dict.fromkeys(rows.get("group", ["of all cells"])))
        subject = f"Groups {listing(names)} were" if names[1:] else f"Group {names[0]!r} was"
        notes.append(f"{subject} {status}")
    return list(dict.fromkeys([*notes, *_never_counted(table), *_dominant_cells(study)]))


def of_replicates(study: Study, rows: pd.DataFrame, remedy: str = NAME_REPLICATES) -> list[str]:
    """The study's notes, and what the ``rows`` say of their replicates."""
    notes = study.notes
    if (rows["status"] == NO_REPLICATES).any():
        notes.append(
            "No samples are left to measure the variation between them, so there is no fdr "
            f"where the status says so. {remedy}"
        )
    if study.replication and (rows["replicates"] == INDEPENDENT_CELLS).any():
        notes.append(
            "This quantity varies within samples, so its test treats cells as independent."
        )
    return notes


def of_spread(outcomes: list[Outcome]) -> list[str]:
    """A side's extra variance is learnt for all genes at once, and each gene has its own."""
    spread = max(outcome.small_side_spread for outcome in outcomes)
    if spread < NOTABLE_SPREAD:
        return []
    return [
        f"The samples of a smaller side differ from each other {np.sqrt(spread):.1f} times as "
        "widely as those of the largest. The test allows for that, but with few samples only "
        "roughly, so more calls may be wrong than the fdr says. Check a gene in each sample."
    ]


def _dominant_cells(study: Study) -> list[str]:
    """Counting noise is measured between cells, which fails if a handful outweigh the rest."""
    weights = cell_weights(study.margins) * study.margins.cell_totals
    effective = weights.sum() ** 2 / (weights @ weights)  # Kish 1965
    if effective**2 >= len(weights):
        return []
    names = study.data.cells.index[np.argsort(-weights)[:3]]
    return [
        f"A few cells, led by {listing(names)}, hold most of the counts, so the fdr cannot be "
        "trusted. They may be clumps of cells. Leave them out, and fit again."
    ]


def _never_counted(table: pd.DataFrame) -> list[str]:
    """Biology seldom takes many common genes to exactly zero. Joining two gene lists does."""
    called = np.flatnonzero(table["fdr"] <= FDR)
    sides = [table[name].to_numpy() for name in ("share_reference", "share_level")]
    lower, higher = np.sort([side[called] for side in sides], axis=0)
    genes = table.index[called[(lower == 0) & (higher > 1 / 2)]].unique()
    if len(genes) > MOST_SWITCHED_GENES:  # A small group can lack a gene that the others have.
        rows = table.loc[table.index.isin(genes), ["contrast", "share_reference", "share_level"]]
        most = rows.groupby(["gene", "contrast"], sort=False).max()
        genes = most.index[most.min(axis=1) == 0].unique("gene")
    if len(genes) <= MOST_SWITCHED_GENES:
        return []
    return [
        f"{len(genes):,} genes are in most cells of one side, and have no counts at all on the "
        f"other: {listing(genes, 5)}. If the sides were counted against different gene lists and "
        "then joined, those zeros are not real. Keep the genes that both lists have."
    ]
