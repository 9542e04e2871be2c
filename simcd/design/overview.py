"""What was read, as a short table. It is printed before a fit, and opens the report."""

import pandas as pd

from simcd.design.study import Study
from simcd.errors import listing
from simcd.io.account import Entry
from simcd.io.dataset import as_labels

MOST_LEVELS = 12


def rows(study: Study) -> list[tuple[str, str]]:
    selection = study.selection
    cells = study.data.cells
    sample = study.settings.sample
    genes = selection.gene_status.value_counts()
    n_read = selection.cells_read or len(cells)
    samples = as_labels(cells[sample]) if sample else None
    found = [
        (
            "Samples",
            f"{samples.nunique():,}, in {sample!r}" if samples is not None else "not found",
        ),
        ("Cells", f"{len(cells):,} of {n_read:,} read"),
        ("Genes", f"{genes['fitted']:,} of {genes.sum():,} read"),
    ]
    if study.data.joined_on:
        found.append(("Sheet joined on", study.data.joined_on))
    for covariate in (c for c in study.design.covariates if not c.is_batch):
        values = covariate.values(cells)
        levels = covariate.levels
        for level in levels[:MOST_LEVELS]:
            inside = (values == level).to_numpy()
            members = "" if samples is None else f" of {listing(sorted(samples[inside].unique()))}"
            found.append((f"{covariate.name} = {level}", f"{inside.sum():,} cells{members}"))
        if len(levels) > MOST_LEVELS:
            found.append((covariate.name, f"and {len(levels) - MOST_LEVELS:,} more levels"))
    lost = {
        "cells": n_read - len(cells),
        "genes without counts": genes.get("not detected", 0),
        "filtered genes": genes.get("filtered", 0),
    }
    left_out = [f"{n:,} {what}" for what, n in lost.items() if n]
    unused = inputs(study).query("reason != ''")
    for reason, items in unused.groupby("reason", sort=False)["item"]:
        found.append(("Not used", f"{listing(items, 4)}: {reason}"))
    if len(unused):
        left_out.append("what is listed as not used")
    return [*found, ("Left out", ", ".join(left_out) or "nothing")]


def inputs(study: Study) -> pd.DataFrame:
    return pd.DataFrame(list(study.data.entries), columns=list(Entry._fields), dtype=object)


def text(study: Study) -> str:
    table = rows(study)
    width = max(len(name) for name, _ in table)
    return "\n".join(f"{name:{width}}  {value}" for name, value in table)
