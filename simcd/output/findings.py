"""The tables that answer one question about a study, as the command writes and the report shows."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from simcd import questions
from simcd.analysis import Analysis
from simcd.design.contrasts import Question
from simcd.settings import FOUND_CLUSTERS, INTERVAL, MIN_LOG2FC


@dataclass(frozen=True)
class Findings:
    clusters: pd.Series
    markers: pd.DataFrame
    groups: pd.Categorical  # those of ``by_group`` and ``abundance``
    grouping: str
    term: str | None = None  # the covariate that samples are shown by
    overall: pd.DataFrame | None = None
    by_group: pd.DataFrame | None = None
    abundance: pd.DataFrame | None = None
    knows_groups: bool = True  # False if ``by_group`` is the user's, of cells that it does not name

    @property
    def notes(self) -> list[str]:
        tables = (t for t in (self.overall, self.by_group, self.abundance) if t is not None)
        return list(
            dict.fromkeys(note for table in tables for note in table.attrs.get("notes", []))
        )


def find(
    analysis: Analysis,
    question: Question | None,
    within: str | None = None,
    min_log2fc: float = MIN_LOG2FC,
    genes: bool = True,
) -> Findings:
    """Groups are tested if ``within`` names them, or by cluster if there are samples."""
    clusters = analysis.cluster()
    by: Any = within or clusters
    groups, tables = analysis.groups(by), {}
    if question and genes:
        tables["overall"] = questions.de(analysis, question, None, min_log2fc, INTERVAL)
        if within or (analysis.job.settings.sample and len(groups.categories) > 1):
            tables["by_group"] = questions.de(analysis, question, by, min_log2fc, INTERVAL)
    if question:
        tables["abundance"] = questions.abundance(analysis, question, by, INTERVAL)
    names = [covariate.name for covariate in analysis.job.design.covariates]
    term = next(
        (name for name in names if question and name in str(question.term).split(":")), None
    )
    return Findings(
        clusters, analysis.markers(clusters), groups, within or FOUND_CLUSTERS, term, **tables
    )
