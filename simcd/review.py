"""Whether the calls survive a lost sample, finer clusters, shuffles and a loss of cells."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from simcd import findings
from simcd.analysis import Analysis
from simcd.biology.gene_sets import GeneSets
from simcd.clustering.stability import stability
from simcd.compute.workers import SERIAL, one_blas_thread
from simcd.design.contrasts import Question
from simcd.design.samples import combinations
from simcd.design.study import Study
from simcd.effects import influence
from simcd.effects.abundance import without_each_sample
from simcd.effects.group_tests import Outcome, Regression
from simcd.effects.questions import Tests
from simcd.effects.shuffles import MOST_SHUFFLES, shuffled_studies
from simcd.io.dataset import as_labels
from simcd.output.results import Review, shown_term
from simcd.settings import FDR, INTERVAL, MIN_LOG2FC

FINER = 4.0  # the resolution of the finer clusters
KEPT = ["symbol", "group", "contrast", "log2fc", "fdr"]
ADDED = ["least_log2fc", "hinges_on"]


@one_blas_thread()
def review(analysis: Analysis, question: Question, within: Any, sets: GeneSets | None) -> Review:
    groups = findings.tested_groups(analysis, within)
    overall = findings.replicated_tests(analysis, question, None, "A review", sets)
    both = overall, analysis.test(question, groups, sets)
    codes = analysis.strata, analysis.groups(groups).codes.astype(int)
    finer = analysis.find_clusters(None, "leiden", 0, FINER).labels.codes.astype(int)
    with analysis.workers.waiting("Leaving each sample out"):
        genes = [_genes(tests, own, finer) for tests, own in zip(both, codes, strict=True)]
        pathways = [_pathways(tests) for tests in both if sets]
        shares = _shares(analysis, overall, groups)
    clusters = stability(
        analysis.clusterer, analysis.groups(None), analysis.clusters.origin == "user"
    )
    clusters.insert(0, "name", analysis.shown_names)
    return Review(
        _joined(genes, "gene", "composition"),
        shares,
        _joined(pathways, "gene_set"),
        _shuffles(both, codes),
        clusters,
        findings.digest_of(question, analysis, within),
    )


def _sample_names(study: Study, regression: Regression | None = None) -> pd.Index:
    """In the order of their numbers; with a ``regression``, of those that take part in it."""
    assert study.settings.sample is not None
    cells = study.data.cells
    first = np.unique(combinations(cells, (study.settings.sample,)), return_index=True)[1]
    names = pd.Index(as_labels(cells[study.settings.sample].iloc[first]))
    if regression is None or regression.units.sample is None:
        return names
    return names[np.unique(regression.units.sample[regression.present])]


def _calls(table: pd.DataFrame, tests: Tests) -> list[tuple[int, Outcome, pd.DataFrame]]:
    """The called rows of each part that has any."""
    called = table[table["fdr"] <= FDR].filter(KEPT)
    if "group" not in called:
        called.insert(int("symbol" in called), "group", "")
    by_part = dict(list(called.groupby(["contrast", "group"], sort=False)))
    return [
        (number, outcome, by_part[key])
        for number, (hypothesis, outcome, group) in enumerate(tests.parts)
        if (key := (hypothesis.name, group or "")) in by_part
    ]


def _genes(tests: Tests, codes: np.ndarray, finer: np.ndarray) -> list[pd.DataFrame]:
    study = tests.tester.study
    calls = _calls(tests.gene_table(None, MIN_LOG2FC, INTERVAL), tests)
    if not calls:
        return []
    tester = replace(tests.tester, gene_sets=None, is_bare=True)
    within_finer = tests.again(tester, tester.sums(tests.hypotheses, codes, finer)).parts

    def reviewed(call: tuple[int, Outcome, pd.DataFrame]) -> pd.DataFrame:
        number, outcome, rows = call
        genes = study.data.genes.index.get_indexer(rows.index)
        regression, whole, part = (
            outcome.regression,
            outcome.estimate,
            within_finer[number][1].estimate,
        )
        assert regression
        assert whole
        assert part
        left = influence.of_genes(regression, genes)
        added = influence.columns(rows["log2fc"].to_numpy(), left, _sample_names(study, regression))
        # A gene that the finer clusters hide is only less sure. It must be surely smaller.
        along, reach = part.mean[genes] / whole.mean[genes], part.sd[genes] / abs(whole.mean[genes])
        return rows.assign(**added, composition=(along < 1 / 2) & (along + 1.645 * reach < 1))

    return list(tester.workers.map(reviewed, calls, uneven=True))


def _pathways(tests: Tests) -> list[pd.DataFrame]:
    assert tests.sets is not None
    found = []
    for _, outcome, rows in _calls(tests.set_table(INTERVAL), tests):
        assert outcome.regression is not None
        members = tests.sets.members[tests.sets.names.get_indexer(rows.index)]
        left = influence.of_sets(outcome.regression, members)
        samples = _sample_names(tests.tester.study, outcome.regression)
        found.append(rows.assign(**influence.columns(rows["log2fc"].to_numpy(), left, samples)))
    return found


def _shares(analysis: Analysis, tests: Tests, by: Any) -> pd.DataFrame:
    study = analysis.study
    groups = analysis.groups(by)
    table = findings.shares(analysis, tests.question, by, INTERVAL)
    found = []
    for hypothesis in tests.hypotheses:
        rows = table[(table["fdr"] <= FDR) & (table["contrast"] == hypothesis.name)].filter(KEPT)
        if len(rows):
            changes = without_each_sample(study, hypothesis, groups) / np.log(2)
            changes = changes[:, groups.categories.get_indexer(rows.index)]
            log2fc = rows["log2fc"].to_numpy()
            left = changes * hypothesis.contrasts[0].per_unit / log2fc
            found.append(rows.assign(**influence.columns(log2fc, left, _sample_names(study))))
    return _joined([found], "group").drop(columns="group", errors="ignore")


def _joined(tables: list[list[pd.DataFrame]], index: str, *flags: str) -> pd.DataFrame:
    parts = [part for own in tables for part in own]
    kinds = dict.fromkeys([*KEPT[1:], *ADDED], object) | dict.fromkeys(flags, bool)
    kinds |= dict.fromkeys(["log2fc", "fdr", "least_log2fc"], float)
    table = pd.concat(parts) if parts else pd.DataFrame(columns=list(kinds)).astype(kinds)
    table.attrs = {}
    return table.rename_axis(index)


def _shuffles(both: tuple[Tests, Tests], codes: tuple[np.ndarray, np.ndarray]) -> pd.DataFrame:
    """A shuffle moves whole libraries, so the sums stay as they are."""
    tester = replace(both[0].tester, gene_sets=None, is_bare=True)
    study = tester.study
    term = shown_term(study, both[0].question) or study.design.covariates[0].name
    tested = next(c for c in study.design.covariates if c.name == term)
    studies = shuffled_studies(study, tested)
    sums = [tester.sums(both[0].hypotheses, own) for own in codes]

    def calls_in(shuffled: Study) -> list[int]:
        own = replace(tester, study=shuffled, workers=SERIAL)
        return [tests.again(own, parts).n_calls for tests, parts in zip(both, sums, strict=True)]

    found: list[Any] = list(tester.workers.map(calls_in, studies, "Shuffling the conditions"))
    table = pd.DataFrame(found or [[np.nan] * 2], columns=["calls", "calls_by_group"])
    for place, (name, tests) in enumerate(zip(table.columns, both, strict=True)):
        table.insert(2 * place + 1, f"real_{name}", tests.n_calls)
    table["status"] = "shuffled"
    if len(studies) < MOST_SHUFFLES:
        table["status"] = (
            f"too few samples: They allow only {len(studies)} other ways to give the conditions, "
            "and those keep part of any real change."
        )
    return table.set_axis(pd.RangeIndex(1, len(table) + 1, name="shuffle"))
