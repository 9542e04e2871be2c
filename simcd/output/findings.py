"""The tables that answer one question about a study, as the command writes and the report shows."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import pandas as pd

from simcd import questions
from simcd.analysis import Analysis
from simcd.biology.gene_sets import GeneSets
from simcd.design.contrasts import Question
from simcd.design.job import Job
from simcd.errors import InputError
from simcd.settings import COLLECTIONS, FOUND_CLUSTERS, INTERVAL, MIN_LOG2FC
from simcd.workers import SERIAL, one_blas_thread

Tables = dict[str, pd.DataFrame]


@dataclass(frozen=True)
class Findings:
    clusters: pd.Series
    groups: pd.Categorical  # those of ``by_group`` and ``abundance``
    grouping: str
    term: str | None  # the covariate that samples are shown by
    markers: pd.DataFrame
    names: pd.DataFrame  # of the clusters
    overall: pd.DataFrame | None = None
    by_group: pd.DataFrame | None = None
    pathways: pd.DataFrame | None = None
    pathways_by_group: pd.DataFrame | None = None
    abundance: pd.DataFrame | None = None
    knows_groups: bool = True  # False if ``by_group`` is the user's, of cells that it does not name

    @property
    def notes(self) -> list[str]:
        tables = (t for t in (self.overall, self.by_group, self.abundance) if t is not None)
        return list(
            dict.fromkeys(note for table in tables for note in table.attrs.get("notes", []))
        )


def usual_sets(job: Job) -> GeneSets | None:
    """The default collection, if the genes have names that it knows."""
    try:
        return questions.gene_sets(job, COLLECTIONS[0])
    except InputError:
        return None


@one_blas_thread()
def find(
    analysis: Analysis,
    question: Question | None,
    within: str | None = None,
    min_log2fc: float = MIN_LOG2FC,
    sets: GeneSets | None = None,
    genes: bool = True,
) -> Findings:
    """Groups are tested if ``within`` names them, or by cluster if there are samples."""
    clusters = analysis.cluster()
    by: Any = within or clusters
    groups = analysis.groups(by)

    def tested(cells: Any, gene_table: str, set_table: str) -> Tables:
        assert question is not None
        tests = questions.Tests.of(analysis, question, cells, sets)
        tables = {gene_table: questions.gene_table(tests, min_log2fc, INTERVAL)} if genes else {}
        return tables | ({set_table: questions.set_table(tests, INTERVAL)} if sets else {})

    def drawn() -> Tables:
        with analysis.workers.waiting("Drawing the map"):
            _ = analysis.umap
        return {}

    steps: list[Callable[[], Tables]] = [drawn]
    steps.append(lambda: {"markers": analysis.markers(clusters), "names": analysis.names(clusters)})
    if question and (genes or sets):
        steps.insert(0, partial(tested, None, "overall", "pathways"))
        if within or (analysis.job.settings.sample and len(groups.categories) > 1):
            steps.insert(0, partial(tested, by, "by_group", "pathways_by_group"))
    if question:
        steps.append(lambda: {"abundance": questions.abundance(analysis, question, by, INTERVAL)})
    # The steps of a large study take much memory, and each already has every thread.
    results = (SERIAL if analysis.is_large else analysis.workers).run(steps)
    tables = {name: table for found in results for name, table in found.items()}
    names = [covariate.name for covariate in analysis.job.design.covariates]
    term = next(
        (name for name in names if question and name in str(question.term).split(":")), None
    )
    return Findings(clusters, groups, within or FOUND_CLUSTERS, term, **tables)
