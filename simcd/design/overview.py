"""What was read, as a short table. It is printed before a fit, and opens the report."""

from simcd.design.job import Job
from simcd.errors import listing
from simcd.io.dataset import as_labels

MOST_LEVELS = 12


def rows(job: Job) -> list[tuple[str, str]]:
    selection, cells, sample = job.selection, job.data.cells, job.settings.sample
    genes, n_read = selection.gene_status.value_counts(), selection.cells_read or len(cells)
    samples = as_labels(cells[sample]) if sample else None
    found = [
        (
            "Samples",
            f"{samples.nunique():,}, in {sample!r}" if samples is not None else "not named",
        ),
        ("Cells", f"{len(cells):,} of {n_read:,} read"),
        ("Genes", f"{genes['fitted']:,} of {genes.sum():,} read"),
    ]
    if job.data.joined_on:
        found.append(("Sheet joined on", job.data.joined_on))
    for covariate in job.design.covariates:
        values, levels = covariate.values(cells), covariate.levels
        for level in levels[:MOST_LEVELS]:
            inside = (values == level).to_numpy()
            members = "" if samples is None else f" of {listing(sorted(samples[inside].unique()))}"
            found.append((f"{covariate.name} = {level}", f"{inside.sum():,} cells{members}"))
        if len(levels) > MOST_LEVELS:
            found.append((covariate.name, f"and {len(levels) - MOST_LEVELS:,} more levels"))
        higher = (
            f"higher in {listing(levels[1:], 3)} than in {levels[0]!r}"
            if levels
            else f"rising with {covariate.name}"
        )
        found.append(
            (
                f"A positive change in {covariate.name}",
                f"means {higher}, unless a test names another reference"
                if levels
                else f"means {higher}",
            )
        )
    lost = {
        "cells": n_read - len(cells),
        "genes without counts": genes.get("not detected", 0),
        "filtered genes": genes.get("filtered", 0),
    }
    left_out = ", ".join(f"{n:,} {what}" for what, n in lost.items() if n)
    return [*found, ("Left out", left_out or "nothing")]


def text(job: Job) -> str:
    table = rows(job)
    width = max(len(name) for name, _ in table)
    return "\n".join(f"{name:{width}}  {value}" for name, value in table)
