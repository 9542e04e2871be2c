"""What the steps found, as plain values. Writers and figures take these, and compute no step."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np
import pandas as pd

from simcd.biology.naming import OwnNames
from simcd.clustering.labels import Clusters
from simcd.design.contrasts import Hypothesis, Question
from simcd.design.study import Study
from simcd.embedding.cell_map import CellMap
from simcd.embedding.convergence import Convergence
from simcd.sampler.draws import Draws
from simcd.settings import MIN_LOG2FC


@dataclass(frozen=True)
class Request:
    """What a folder of results answers, and how it is written. Its saved fit remembers this."""

    question: Question | None = None
    within: str | None = None
    min_log2fc: float = MIN_LOG2FC
    gene_sets: str | Mapping[str, list[str]] | None = None  # a collection, or the user's own
    compact: bool = True
    single_cells: bool = True
    columns: tuple[str, ...] = ()  # of the cells, that the page has beside those that were used


@dataclass(frozen=True)
class Review:
    """Whether the calls survive. Made by `Fit.review`.

    Attributes:
        genes: Each call, with ``least_log2fc`` and ``hinges_on``, and whether it is a change of
            ``composition``. The ``group`` is empty for a call in all cells.
        shares: Likewise for the groups whose share changed.
        pathways: Likewise for the gene sets that moved.
        shuffles: A row for each shuffle of the conditions, with its ``calls`` and ``real_calls``.
        clusters: How well each cluster returns, from 0 to 1, when a tenth of the cells is left out.
    """

    genes: pd.DataFrame
    shares: pd.DataFrame
    pathways: pd.DataFrame
    shuffles: pd.DataFrame
    clusters: pd.DataFrame
    _about: str = field(default="", repr=False)  # a digest of the question and the groups

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        return {item.name: getattr(self, item.name) for item in fields(self) if item.repr}

    def __getitem__(self, name: str) -> pd.DataFrame:
        return self.tables[name]


@dataclass(eq=False)
class FitState:
    """All that a saved fit holds. None stands for a step that has not run."""

    study: Study
    provenance: dict[str, str]
    known_map: CellMap | None = None
    known_draws: Draws | None = None
    found_clusters: Clusters | None = None  # the default ones
    chosen_clusters: Clusters | None = None  # any that take their place
    own_names: OwnNames = field(default_factory=OwnNames)
    request: Request = field(default_factory=Request)
    review: Review | None = None


@dataclass(frozen=True)
class Grouping:
    """Groups of cells as every table and figure shows them."""

    kind: str  # "cluster", "name", or a column
    groups: pd.Categorical
    captions: dict[str, str]  # by group, in the order of their families
    colours: dict[str, str]

    @property
    def captioned(self) -> pd.Categorical:
        return self.groups.reorder_categories(list(self.captions)).rename_categories(self.captions)

    @property
    def caption_colours(self) -> dict[str, str]:
        return {caption: self.colours[group] for group, caption in self.captions.items()}


@dataclass(frozen=True)
class MappedCells:
    study: Study
    embedding: pd.DataFrame
    umap: np.ndarray | None
    clusters: Clusters
    types: Grouping  # the clusters, merged by their names
    measures: pd.DataFrame  # of quality
    settings: dict[str, Any]
    convergence: Convergence


@dataclass(frozen=True)
class Findings:
    """The tables that answer one request."""

    cells: MappedCells
    request: Request
    provenance: dict[str, str]
    draws: Draws | None
    tested: Grouping  # the groups of the tables by group
    hypotheses: list[Hypothesis]
    markers: pd.DataFrame
    names: pd.DataFrame  # of the clusters
    shown_names: pd.Series  # by cluster
    own_names: pd.Series  # by cluster, with None where the user gave none
    sums: np.ndarray  # (tested groups + 1, libraries, genes)
    overall: pd.DataFrame | None = None
    by_group: pd.DataFrame | None = None
    pathways: pd.DataFrame | None = None
    pathways_by_group: pd.DataFrame | None = None
    abundance: pd.DataFrame | None = None
    responses: pd.DataFrame | None = None
    least_changes: dict[tuple[str, str | None], float] = field(default_factory=dict)
    review: Review | None = None
    # (cells,): depths on the scale of the tests, for "overall" and "by_group"
    depths: dict[str, np.ndarray] = field(default_factory=dict)

    @property
    def study(self) -> Study:
        return self.cells.study

    @property
    def term(self) -> str | None:
        """The covariate that samples are shown by."""
        return shown_term(self.study, self.request.question)

    @property
    def notes(self) -> list[str]:
        tables = self.overall, self.by_group, self.abundance, self.pathways, self.names
        notes = [note for t in tables if t is not None for note in t.attrs.get("notes", [])]
        return list(dict.fromkeys([*self.study.notes, *notes]))


def shown_term(study: Study, question: Question | None) -> str | None:
    asked = str(question.term).split(":") if question else []
    return next((c.name for c in study.design.covariates if c.name in asked), None)
