"""The tables that answer one question about a study, as the folder holds and the report shows."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from simcd.analysis import Analysis
from simcd.biology.gene_sets import LEAST_GENES, GeneSets, Source
from simcd.biology.reference import Profiles, suggest_from
from simcd.clustering import profile
from simcd.clustering.groups import as_groups
from simcd.clustering.markers import marker_table
from simcd.compute.workers import SERIAL, one_blas_thread
from simcd.design.contrasts import Hypothesis, Question, main_term, resolve
from simcd.design.study import Study
from simcd.effects.abundance import abundance_table
from simcd.effects.memory import check_test_memory
from simcd.errors import InputError, listing
from simcd.io.dataset import column
from simcd.io.read import read
from simcd.io.symbols import gene_aliases, gene_symbols
from simcd.output import saved
from simcd.settings import BROAD_CLUSTERS, COLLECTIONS, FOUND_CLUSTERS, INTERVAL, MIN_LOG2FC, NAMES

SUGGESTED = ["suggestion", "ontology", "score", "markers", "runner_up", "runner_up_score"]


@dataclass(frozen=True)
class Request:
    """What to test. It is checked before any step runs, so that a typing error costs no fit."""

    question: Question | None
    within: Any = None
    sets: GeneSets | None = None
    notes: tuple[str, ...] = ()

    @classmethod
    def of(
        cls, analysis: Analysis, asked: Question, within: Any, gene_sets: Source | None
    ) -> "Request":
        study = analysis.study
        question, notes = with_main_term(study, asked)
        if within is not None and question is None:
            raise InputError("within needs a term to test. Give a design such as '~ condition'.")
        if isinstance(within, str) and within not in (FOUND_CLUSTERS, BROAD_CLUSTERS, NAMES):
            column(analysis.cells, within)
        if question:
            check_test_memory(study, resolve(study.design, question), 0, analysis.workers.threads)
        sets = usual_sets(study) if gene_sets is None else testable_sets(study, gene_sets)
        return cls(question, within, sets, tuple(notes))


def with_main_term(study: Study, asked: Question) -> tuple[Question | None, list[str]]:
    """A question that names no term is about the design's main one."""
    if asked.term:
        return asked, []
    level = asked.level or asked.reference or study.settings.reference
    term = main_term(study.design, level if isinstance(level, str) else None, study.settings.sample)
    if term is None and not (asked.level or asked.reference or asked.at):
        return None, []
    names = [covariate.name for covariate in study.design.covariates]
    notes = [f"Of {listing(names)}, {term!r} is tested. Choose another with --test."]
    return replace(asked, term=term or ""), notes if len(names) > 1 else []


def testable_sets(study: Study, source: Source) -> GeneSets:
    sets = GeneSets.of(source, *study.gene_aliases)
    if sets.sizes.max() < LEAST_GENES:
        raise InputError(
            f"{sets.match} No set has {LEAST_GENES} of them. The data's genes are named like "
            f"{listing(study.data.genes.index[:3])}. Give their symbols with genes= (--genes), or "
            "a GMT file that names them so."
        )
    return sets


def usual_sets(study: Study) -> GeneSets | None:
    """The default collection, if the genes have names that it knows."""
    try:
        return testable_sets(study, COLLECTIONS[0])
    except InputError:
        return None


def cluster_table(
    analysis: Analysis,
    by: Any = None,
    markers: Source | None = None,
    reference: Any = None,
    labels: str | None = None,
) -> pd.DataFrame:
    """The table of `Fit.names`."""
    study = analysis.study
    groups = analysis.groups(by)
    if reference is None and labels is None:
        suggested = analysis.namer.suggestions(groups, markers)
    elif markers is not None or reference is None:
        raise InputError("Give either markers, or a reference with the column of its labels.")
    else:
        query = Profiles.of(study.data.counts, groups, study.gene_aliases, analysis.workers)
        known = _reference_profiles(reference, labels, analysis)
        suggested = suggest_from(known, query, study.gene_labels.to_numpy(str))

    are_clusters = analysis.is_current(by)
    own = analysis.namer.own(groups, are_clusters=are_clusters)
    table = suggested[SUGGESTED].assign(cells=np.bincount(groups.codes[groups.codes >= 0]))
    table.insert(0, "name", own.where(own.notna(), table["suggestion"]))
    table["ontology_name"] = suggested["ontology_name"]
    table[BROAD_CLUSTERS] = ""
    if are_clusters and analysis.clusters.broad is not None:
        table[BROAD_CLUSTERS] = (
            pd.Series(analysis.clusters.broad, dtype=object).groupby(groups, observed=True).first()
        )
    table = table.join(profile.quality(groups, analysis.measures)).join(
        analysis.distinction(groups)
    )
    table.attrs["notes"] = list(suggested.attrs.get("notes", []))
    return table.rename_axis("group")


def _reference_profiles(reference: Any, labels: str | None, analysis: Analysis) -> Profiles:
    if saved.is_saved_fit(reference):
        reference = saved.read(reference, None, analysis.workers)
    if isinstance(reference, Analysis):
        study = reference.study
        groups = (
            reference.groups(labels) if labels else reference.namer.merged(reference.groups(None))
        )
        known = [name for name in groups.categories if not name.startswith("unknown")]
        if not known:
            raise InputError("The reference's clusters have no names. Give them with set_names.")
        groups = groups.set_categories(known)
        return Profiles.of(study.data.counts, groups, study.gene_aliases, analysis.workers)
    if labels is None:
        raise InputError("Name the reference's column of cell types with labels= (--labels).")
    data = read(reference, wanted={labels}, workers=analysis.workers)
    aliases = gene_aliases(data.genes, gene_symbols(data.genes))
    return Profiles.of(
        data.counts, as_groups(column(data.cells, labels)), aliases, analysis.workers
    )


def shares(analysis: Analysis, question: Question, by: Any, interval: float) -> pd.DataFrame:
    """The table of `Fit.abundance`."""
    hypotheses = resolve(analysis.study.design, question)
    groups = analysis.groups(by)
    with one_blas_thread(), analysis.workers.waiting("Testing shares"):
        table = abundance_table(analysis.study, hypotheses, groups, interval)
    if analysis.is_current(by) and analysis.clusters.origin != "user":
        table.attrs["notes"] += profile.one_condition_notes(analysis.distinction(groups))
    return table


@dataclass(frozen=True)
class Findings:
    clusters: pd.Series
    groups: pd.Categorical  # those of ``by_group`` and ``abundance``
    grouping: str
    term: str | None  # the covariate that samples are shown by
    hypotheses: list[Hypothesis]
    markers: pd.DataFrame
    names: pd.DataFrame  # of the clusters
    overall: pd.DataFrame | None = None
    by_group: pd.DataFrame | None = None
    pathways: pd.DataFrame | None = None
    pathways_by_group: pd.DataFrame | None = None
    abundance: pd.DataFrame | None = None
    # (cells,): depths on the scale of the tests, for "overall" and "by_group"
    depths: dict[str, np.ndarray] = field(default_factory=dict)

    @property
    def notes(self) -> list[str]:
        tables = self.overall, self.by_group, self.abundance, self.pathways
        notes = [note for t in tables if t is not None for note in t.attrs.get("notes", [])]
        return list(dict.fromkeys(notes))


@one_blas_thread()
def find(analysis: Analysis, request: Request, min_log2fc: float = MIN_LOG2FC) -> Findings:
    """Groups are tested if the request names them, or by cluster if there are samples."""
    study = analysis.study
    question = request.question
    clusters = analysis.groups(None)
    by, grouping = _grouping(analysis, request.within)
    groups = analysis.groups(by)
    _ = analysis.cell_map  # The steps below share it, and may run side by side.
    depths = {}

    def tested(within: Any, gene_table: str, set_table: str) -> dict[str, pd.DataFrame]:
        assert question is not None
        tests = analysis.test(question, within, request.sets)
        depths[gene_table] = tests.cell_depths()
        tables = {gene_table: tests.gene_table(analysis.draws, min_log2fc, INTERVAL)}
        return tables | ({set_table: tests.set_table(INTERVAL)} if request.sets else {})

    def drawn() -> dict[str, pd.DataFrame]:
        with analysis.workers.waiting("Drawing the map"):
            _ = analysis.umap
        return {}

    def described() -> dict[str, pd.DataFrame]:
        markers = marker_table(study, clusters, analysis.workers)
        tables = {"markers": markers, "names": cluster_table(analysis)}
        return tables | (
            {"abundance": shares(analysis, question, by, INTERVAL)} if question else {}
        )

    steps: list[Callable[[], dict[str, pd.DataFrame]]] = [described, drawn]
    if question:
        steps.append(partial(tested, None, "overall", "pathways"))
        if request.within is not None or (study.settings.sample and len(groups.categories) > 1):
            within = analysis.values(by)
            steps.insert(0, partial(tested, within, "by_group", "pathways_by_group"))
    # The steps of a large study take much memory, and each already has every thread.
    results = (SERIAL if analysis.is_large else analysis.workers).run(steps)
    tables = {name: table for found in results for name, table in found.items()}

    asked = str(question.term).split(":") if question else []
    term = next((c.name for c in study.design.covariates if c.name in asked), None)
    hypotheses = resolve(study.design, question) if question else []
    labels = analysis.values(None)
    return Findings(labels, groups, grouping, term, hypotheses, depths=depths, **tables)


def _grouping(analysis: Analysis, within: Any) -> tuple[Any, str]:
    """The groups to test in, and their name. Clusters that the user merged are tested together."""
    if within is not None:
        return within, within if isinstance(within, str) else "group"
    clusters = analysis.groups(None)
    if analysis.namer.own(clusters, are_clusters=True).dropna().duplicated().any():
        return analysis.by_cell(analysis.namer.merged(clusters), NAMES), NAMES
    return None, FOUND_CLUSTERS
