"""Runs the steps that answer a request, and gives their plain results."""

import hashlib
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from simcd.analysis import Analysis
from simcd.biology.gene_sets import LEAST_GENES, GeneSets, read_sets
from simcd.cluster_table import cluster_table
from simcd.clustering import profile
from simcd.clustering.labels import digests
from simcd.clustering.markers import marker_table
from simcd.compute.blocks import plain_sums
from simcd.compute.workers import SERIAL, one_blas_thread
from simcd.design.contrasts import Question, main_term, resolve
from simcd.design.study import Study
from simcd.effects.abundance import abundance_table
from simcd.effects.group_tests import TESTED
from simcd.effects.memory import check_test_memory
from simcd.effects.power import least_change
from simcd.effects.questions import Tests, check_thresholds
from simcd.effects.responses import response_table
from simcd.errors import InputError, Remark, listing
from simcd.io.dataset import column
from simcd.output.libraries import Libraries
from simcd.output.results import Findings, Grouping, Request, shown_term
from simcd.settings import COLLECTIONS, INTERVAL, NAMES


def requested(analysis: Analysis, asked: Question, **given: Any) -> tuple[Request, list[str]]:
    """What the fit remembers, but for what is ``given``, and notes on it.

    It is checked before any step runs, so that a typing error costs no fit.
    """
    study = analysis.study
    given = {name: value for name, value in given.items() if value is not None}
    sets = given.get("gene_sets", COLLECTIONS[0])
    if not (isinstance(sets, str) and sets.lower() in COLLECTIONS):
        given["gene_sets"] = read_sets(sets)  # The file may be gone when the fit is next opened.
    if "columns" in given:
        given["columns"] = tuple(map(str, np.atleast_1d(given["columns"])))
    question, notes = with_term(analysis, asked)
    request = replace(analysis.request, question=question, **given)
    if request.within is not None and question is None:
        raise InputError("within needs a term to test. Give a design such as '~ condition'.")
    is_column = isinstance(request.within, str) and not analysis.is_word(request.within)
    for name in (*request.columns, *[request.within] * is_column):
        column(analysis.cells, str(name))
    check_thresholds(INTERVAL, request.min_log2fc)
    if question:
        check_test_memory(study, resolve(study.design, question), 0, analysis.workers.threads)
    if request.gene_sets is not None:
        testable_sets(study, request.gene_sets)
    return request, notes


def with_term(analysis: Analysis, asked: Question) -> tuple[Question | None, list[str]]:
    """A question that names no term is the remembered one, or about the design's main term."""
    study = analysis.study
    remembered = analysis.request.question
    if asked.term:
        return asked, []
    says_more = any(value is not None for value in (asked.level, asked.reference)) or asked.at
    if remembered and not says_more:
        return replace(remembered, joint=remembered.joint or asked.joint), []
    level = asked.level or asked.reference or study.settings.reference
    term = main_term(study.design, level if isinstance(level, str) else None, study.settings.sample)
    if remembered and isinstance(remembered.term, str):
        again = replace(asked, term=remembered.term)
        if asked.reference is None and asked.level != remembered.reference:
            again = replace(again, reference=remembered.reference)
        with suppress(InputError):
            resolve(study.design, again)
            return again, []
    if term is None and not says_more:
        return None, []
    names = [covariate.name for covariate in study.design.covariates if not covariate.is_batch]
    note = Remark(f"Of {listing(names)}, {term!r} is tested. Choose another with --test.")
    return replace(asked, term=term or ""), [note] * (len(names) > 1)


def testable_sets(study: Study, source: Any) -> GeneSets:
    sets = GeneSets.of(source, *study.gene_aliases)
    if sets.sizes.max() < LEAST_GENES:
        raise InputError(
            f"{sets.match} No set has {LEAST_GENES} of them. The data's genes are named like "
            f"{listing(study.data.genes.index[:3])}. Give their symbols with genes= (--genes), or "
            "a GMT file that names them so."
        )
    return sets


def sets_for(study: Study, source: str | Mapping[str, list[str]] | None) -> GeneSets | None:
    """Those that were asked for, or the default collection if it knows the genes' names."""
    try:
        return testable_sets(study, source or COLLECTIONS[0])
    except InputError:
        if source is None:
            return None
        raise


def tested_groups(analysis: Analysis, within: Any) -> Any:
    """By default the clusters. Those that the user merged are tested together."""
    if within is None and analysis.given_names.dropna().duplicated().any():
        return analysis.by_cell(analysis.types, NAMES)
    return analysis.values(None) if within is None else within


def shares(
    analysis: Analysis,
    question: Question,
    by: Any,
    interval: float,
    names: pd.DataFrame | None = None,
) -> pd.DataFrame:
    """The table of `Fit.abundance`. ``names`` is the table of clusters, if it is made already."""
    hypotheses = resolve(analysis.study.design, question)
    with one_blas_thread(), analysis.workers.waiting("Testing shares"):
        table = abundance_table(analysis.study, hypotheses, analysis.groups(by), interval)
    if analysis.is_current(by) and analysis.clusters.origin != "user":
        names = cluster_table(analysis) if names is None else names
        table.attrs["notes"] += profile.one_condition_notes(names)
    return table


def replicated_tests(
    analysis: Analysis, question: Question, within: Any, what: str, sets: GeneSets | None = None
) -> Tests:
    """For a question that only replicates can answer."""
    resolve(analysis.study.design, question)
    if not analysis.study.settings.sample:
        raise InputError(
            f"{what} needs replicates. Name the donors or animals with sample= (--sample)."
        )
    tests = analysis.test(question, within, sets)
    if not any(outcome.status == TESTED for _, outcome, _ in tests.parts):
        raise InputError(
            f"{what} needs replicates, and there are too few samples to measure how they differ. "
            "It takes two on one side at least."
        )
    return tests


def responses(tests: Tests, grouping: Grouping, interval: float) -> pd.DataFrame:
    """The table of `Fit.responses`."""
    table = response_table(tests.parts, grouping.groups.value_counts(), interval)
    return captioned(table, grouping)


def captioned(table: pd.DataFrame, grouping: Grouping) -> pd.DataFrame:
    """It carries its groups' names and colours, for the figures."""
    table.attrs |= {"captions": grouping.captions, "colours": grouping.colours}
    return table


def digest_of(question: Question, analysis: Analysis, within: Any) -> str:
    """Of all that a review rests on."""
    weights = [h.weights.tolist() for h in resolve(analysis.study.design, question)]
    groups = analysis.groups(tested_groups(analysis, within))
    described = weights, analysis.clusters.digest, list(groups.categories), digests(groups)
    return hashlib.sha256(repr(described).encode()).hexdigest()


@one_blas_thread()
def find(analysis: Analysis, request: Request) -> Findings:
    """Groups are tested if the request names them, or by cluster if there are samples."""
    study = analysis.study
    question = request.question
    _ = analysis.cell_map  # The steps below share it and the names, and may run side by side.
    within = tested_groups(analysis, request.within)
    grouping = analysis.grouping(within)
    sets = sets_for(study, request.gene_sets)
    depths = {}
    least_changes = {}

    def tested(groups: Any, gene_table: str, set_table: str) -> dict[str, Any]:
        assert question is not None
        tests = analysis.test(question, groups, sets)
        depths[gene_table] = tests.cell_depths()
        least_changes.update({(h.name, g): least_change(h, o) for h, o, g in tests.parts})
        tables = {gene_table: tests.gene_table(analysis.draws, request.min_log2fc, INTERVAL)}
        if groups is not None and study.settings.sample:
            tables["responses"] = responses(tests, grouping, INTERVAL)
        return tables | ({set_table: tests.set_table(INTERVAL)} if sets else {})

    def drawn() -> dict[str, Any]:
        with analysis.workers.waiting("Drawing the map"):
            return {"cells": analysis.mapped_cells()}

    def described() -> dict[str, Any]:
        libraries = Libraries.of(study, shown_term(study, question))
        shape = len(grouping.captions) + 1, len(libraries.names)
        pairs = libraries.pairs_with(grouping.groups)
        sums = plain_sums(pairs, shape[0] * shape[1], study.data.counts, analysis.workers)
        by = None if grouping.groups.equals(analysis.groups(None)) else within
        names = cluster_table(analysis)
        return {
            "sums": sums.reshape(*shape, -1),
            "markers": marker_table(study, analysis.groups(None), analysis.workers),
            "names": names,
            "abundance": shares(analysis, question, by, INTERVAL, names) if question else None,
        }

    steps: list[Callable[[], dict[str, Any]]] = [drawn, described]
    if question:
        steps.append(partial(tested, None, "overall", "pathways"))
        if request.within is not None or (study.settings.sample and len(grouping.captions) > 1):
            steps.insert(1, partial(tested, within, "by_group", "pathways_by_group"))
    # The steps of a large study take much memory, and each already has every thread.
    results = (SERIAL if analysis.is_large else analysis.workers).run(steps)
    review = analysis.review
    if not (question and review and review._about == digest_of(question, analysis, request.within)):
        review = None
    return Findings(
        request=request,
        provenance=analysis.provenance,
        draws=analysis.draws,
        tested=grouping,
        hypotheses=resolve(study.design, question) if question else [],
        shown_names=analysis.shown_names,
        own_names=analysis.given_names,
        least_changes=least_changes,
        review=review,
        depths=depths,
        **{name: table for found in results for name, table in found.items()},
    )
