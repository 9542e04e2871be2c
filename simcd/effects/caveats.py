"""What a reader of a table of changes should know."""

import numpy as np
import pandas as pd

from simcd.design.study import NO_SAMPLE_NOTE, Study
from simcd.effects.group_tests import NO_REPLICATES, TESTED, Outcome
from simcd.errors import listing

NOTABLE_SPREAD = 4  # as a ratio of variances: samples that differ twice as widely


def of_genes(study: Study, table: pd.DataFrame) -> list[str]:
    # Each part of the table has a row for every input gene, and its first says how it went.
    firsts = table.iloc[:: len(study.selection.gene_status)]
    notes = of_replicates(study, firsts)
    skipped = firsts[firsts["status"].str.startswith("not tested")]
    for status, rows in skipped.groupby("status", sort=False, observed=True):
        names = list(dict.fromkeys(rows.get("group", ["of all cells"])))
        subject = f"Groups {listing(names)} were" if names[1:] else f"Group {names[0]!r} was"
        notes.append(f"{subject} {status}")
    return list(dict.fromkeys(notes))


def of_replicates(study: Study, rows: pd.DataFrame) -> list[str]:
    """The study's notes, and what the ``rows`` say of their replicates."""
    notes = study.notes
    lacking = rows[rows["status"] == NO_REPLICATES]
    if len(lacking) and NO_SAMPLE_NOTE not in notes:
        is_partial = "group" in rows and (rows["status"] == TESTED).any()
        where = f" in {listing(lacking['group'].unique())}" if is_partial else ""
        notes.append(
            f"There are too few samples{where} to measure how samples differ, so the changes are "
            "ranked and have no fdr. An error rate needs more replicates."
        )
    return notes


def of_spread(outcomes: list[Outcome]) -> list[str]:
    """A side's extra variance is learnt for all genes at once, and each gene has its own."""
    spreads = (o.regression.problem.layout.spread for o in outcomes if o.regression)
    spread = max((own.max() / own.min() for own in spreads), default=1)
    if spread < NOTABLE_SPREAD:
        return []
    return [
        f"The samples of a smaller side differ from each other {np.sqrt(spread):.1f} times as "
        "widely as those of the largest. The test allows for that, but with few samples only "
        "roughly, so more calls may be wrong than the fdr says. Check a gene in each sample."
    ]
