"""What changed: the questions that a fit answers, with the caveats of each answer."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from simcd.analysis import Analysis
from simcd.biology.gene_sets import LEAST_GENES, GeneSets, Source
from simcd.design.contrasts import Hypothesis, Question, resolve
from simcd.design.job import Job
from simcd.design.units import INDEPENDENT_CELLS
from simcd.effects import gradient
from simcd.effects.abundance import abundance_table
from simcd.effects.by_group import NO_REPLICATES, Outcome
from simcd.effects.memory import check_test_memory
from simcd.effects.pathways import pathway_table
from simcd.effects.sums import cell_weights
from simcd.effects.table import Tabulator
from simcd.errors import InputError, listing
from simcd.settings import FDR
from simcd.workers import one_blas_thread

MOST_SWITCHED_GENES = 10  # about as many as tell the sexes apart


@dataclass(frozen=True)
class Tests:
    """One question's tests, from which the tables of genes and of gene sets are made."""

    analysis: Analysis
    question: Question
    hypotheses: list[Hypothesis]
    groups: pd.Index | None
    outcomes: list[list[Outcome]]  # by group, and last of all cells
    sets: GeneSets | None

    @classmethod
    @one_blas_thread()
    def of(
        cls, analysis: Analysis, question: Question, within: Any, sets: GeneSets | None = None
    ) -> "Tests":
        hypotheses = resolve(analysis.job.design, question)
        tester = replace(analysis.tester, gene_sets=sets and sets.members)
        if within is None:
            types = analysis.broad.labels
            check_test_memory(analysis.job, hypotheses, 0, analysis.workers.threads)
            with analysis.workers.waiting("Testing genes"):
                outcomes = [tester.overall(hypotheses, types)]
            return cls(analysis, question, hypotheses, None, outcomes, sets)
        groups = analysis.groups(within)
        check_test_memory(
            analysis.job, hypotheses, len(groups.categories), analysis.workers.threads
        )
        outcomes = tester.by_group(hypotheses, groups.codes.astype(int))
        return cls(analysis, question, hypotheses, groups.categories, outcomes, sets)


def de(
    analysis: Analysis, question: Question, within: Any, min_log2fc: float, interval: float
) -> pd.DataFrame:
    if not min_log2fc >= 0 or not 0 < interval < 1:
        raise InputError("min_log2fc must be at least 0, and interval between 0 and 1.")
    return gene_table(Tests.of(analysis, question, within), min_log2fc, interval)


def gene_table(tests: Tests, min_log2fc: float, interval: float) -> pd.DataFrame:
    analysis, question = tests.analysis, tests.question
    with one_blas_thread(), analysis.workers.waiting("Making the table of genes"):
        tabulator = Tabulator(analysis.tester, min_log2fc * np.log(2), interval)
        table = (
            tabulator.overall(tests.hypotheses, tests.outcomes[0])
            if tests.groups is None
            else tabulator.within(tests.hypotheses, tests.groups, tests.outcomes)
        )
    # Each part of the table has a row for every input gene, and its first says how it went.
    firsts = table.iloc[:: len(analysis.job.selection.gene_status)]
    notes = _caveats(analysis, firsts, "Add replicates, or leave out sample= to rank genes.")
    skipped = firsts[firsts["status"].str.startswith("not tested")]
    for status, rows in skipped.groupby("status", sort=False, observed=True):
        names = list(dict.fromkeys(rows.get("group", ["of all cells"])))
        subject = f"Groups {listing(names)} were" if names[1:] else f"Group {names[0]!r} was"
        notes.append(f"{subject} {status}")
    notes += _never_counted(table) + _dominant_cells(analysis)
    table.attrs.update(notes=list(dict.fromkeys(notes)), question=vars(question).copy())
    return table


def pathways(
    analysis: Analysis, question: Question, within: Any, source: Source, interval: float
) -> pd.DataFrame:
    if not 0 < interval < 1:
        raise InputError("interval must be between 0 and 1.")
    return set_table(
        Tests.of(analysis, question, within, gene_sets(analysis.job, source)), interval
    )


def gene_sets(job: Job, source: Source) -> GeneSets:
    sets = GeneSets.of(source, *job.gene_aliases)
    if sets.sizes.max() < LEAST_GENES:
        raise InputError(
            f"{sets.match} No set has {LEAST_GENES} of them. The data's genes are named like "
            f"{listing(job.data.genes.index[:3])}. Give their symbols with genes= (--genes), or a "
            "GMT file that names them so."
        )
    return sets


def set_table(tests: Tests, interval: float) -> pd.DataFrame:
    analysis, sets = tests.analysis, tests.sets
    assert sets is not None
    parts = [
        (hypothesis, outcome, group)
        for group, own in zip(
            [None] if tests.groups is None else tests.groups, tests.outcomes, strict=False
        )
        for hypothesis, outcome in zip(tests.hypotheses, own, strict=True)
    ]
    table = pathway_table(sets, parts, analysis.gene_labels.to_numpy(str), interval)
    notes = _caveats(analysis, table, "Add replicates, and name them with sample= (--sample).")
    table.attrs.update(notes=notes, matched=sets.match, gene_sets=sets.title)
    return table


def abundance(analysis: Analysis, question: Question, by: Any, interval: float) -> pd.DataFrame:
    if not 0 < interval < 1:
        raise InputError("interval must be between 0 and 1.")
    job = analysis.job
    hypotheses, groups = resolve(job.design, question), analysis.groups(by)
    with one_blas_thread(), analysis.workers.waiting("Testing shares"):
        table = abundance_table(job, hypotheses, groups, interval)
    remedy = "Add replicates, and name them with sample= (--sample)."
    table.attrs["notes"] = _caveats(analysis, table, remedy)
    return table


def cell_changes(
    analysis: Analysis, question: Question, genes: str | Sequence[str]
) -> pd.DataFrame:
    hypotheses = resolve(analysis.job.design, question)
    contrasts = [contrast for hypothesis in hypotheses for contrast in hypothesis.contrasts]
    if len(contrasts) > 1:
        raise InputError(
            f"Changes by cell are for one contrast, and this term has "
            f"{listing(contrast.name for contrast in contrasts)}. Name a level."
        )
    names = [genes] if isinstance(genes, str) else list(genes)
    if not names:
        raise InputError("Name at least one gene.")
    with one_blas_thread():
        found = gradient.cell_changes(
            analysis.tester, hypotheses[0], analysis.gene_positions(names)
        )
    columns = pd.MultiIndex.from_product([["log2fc", "sd"], names], names=[None, "gene"])
    values = np.hstack(found) * np.float32(contrasts[0].per_unit / np.log(2))
    table = pd.DataFrame(values, analysis.cells.index.rename("cell"), columns)
    table.attrs.update(contrast=contrasts[0].name, notes=analysis.notes)
    return table


def _caveats(analysis: Analysis, rows: pd.DataFrame, remedy: str) -> list[str]:
    notes = analysis.notes
    if (rows["status"] == NO_REPLICATES).any():
        notes.append(
            "No samples are left to measure the variation between them, so there is no fdr "
            f"where the status says so. {remedy}"
        )
    if analysis.job.replication and (rows["replicates"] == INDEPENDENT_CELLS).any():
        notes.append(
            "This quantity varies within samples, so its test treats cells as independent."
        )
    return notes


def _dominant_cells(analysis: Analysis) -> list[str]:
    """Counting noise is measured between cells, which fails if a handful outweigh the rest."""
    weights = cell_weights(analysis.margins) * analysis.margins.cell_totals
    effective = weights.sum() ** 2 / (weights @ weights)  # Kish 1965
    if effective**2 >= len(weights):
        return []
    names = analysis.cells.index[np.argsort(-weights)[:3]]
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
