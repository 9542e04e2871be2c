"""Hypotheses tested on the pseudobulk sums of each group of cells, every group by itself."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import islice
from typing import Any

import numpy as np
from scipy import sparse

from simcd.biology.gene_sets import LEAST_GENES
from simcd.compute.kmeans import means
from simcd.compute.workers import Workers
from simcd.design.contrasts import Hypothesis
from simcd.design.study import Study
from simcd.design.units import Units, units_for
from simcd.effects import ambient, likelihood_ratios, regressors
from simcd.effects.likelihood_ratios import Estimate, Fitted, Problem
from simcd.effects.normal_model import MixedModel
from simcd.effects.pseudobulk import Sums, by_stratum
from simcd.effects.set_scores import score_tests
from simcd.effects.side_variances import variance_factors
from simcd.embedding.batches import combined
from simcd.settings import PER

MIN_GROUP_CELLS = 20
LEAST_OTHER_CELLS = 3  # on a side, beside those of its largest sample
STRAY_SHARE = 0.1  # of a side's cells
TESTED = "tested"
NO_REPLICATES = "no replicates"


@dataclass(frozen=True)
class Regression:
    """What a group's test was made from, for the questions that follow it."""

    units: Units
    present: np.ndarray  # (units,)
    detected: np.ndarray  # (fitted genes,)
    pairing: str
    problem: Problem
    fitted: Fitted
    contrasts: np.ndarray  # (contrasts, the units' columns)


@dataclass(frozen=True)
class Outcome:
    """One hypothesis in one group. The arrays run over the fitted genes."""

    status: str
    replicates: str
    estimate: Estimate | None = None
    sides: np.ndarray | None = None  # (4, genes): each side's mean, then its share of cells
    size_factors: np.ndarray | None = None  # (units,): the test's depth over the total count
    is_ambient: np.ndarray | None = None  # whether leaked RNA could explain most of the change
    sets: np.ndarray | None = None  # (3, gene sets): the change, its sd and z; NaN if too small
    regression: Regression | None = None


@dataclass(frozen=True)
class Tester:
    study: Study
    workers: Workers
    biases: np.ndarray | None = None  # (cells, M - 1): by the gene design's covariates, if any
    gene_sets: sparse.csr_array | None = None  # (sets, genes), to be tested too
    is_bare: bool = False  # Only the calls are wanted, and not the sizes, levels or leaks.

    def units(self, hypotheses: Sequence[Hypothesis]) -> Units:
        return units_for(self.study, np.vstack([hypothesis.weights for hypothesis in hypotheses]))

    def overall(self, hypotheses: Sequence[Hypothesis], parts: list[Sums]) -> list[Outcome]:
        """One change for all cells, within the types whose `sums` these are."""
        units = self.units(hypotheses)
        whole = Sums.total(parts)
        if self.is_bare:
            return self._test(hypotheses, units, whole)
        leaks = sum(self.workers.map(partial(self._leaks, hypotheses, units, whole), parts))
        return _with_leaks(self._test(hypotheses, units, whole), leaks)

    def by_group(self, hypotheses: Sequence[Hypothesis], parts: list[Sums]) -> list[list[Outcome]]:
        """The outcomes of each group whose `sums` these are, and last of them all pooled."""
        units = self.units(hypotheses)
        whole = Sums.total(parts)

        def test(sums: Sums) -> list[Outcome]:
            outcomes = self._test(hypotheses, units, sums, whole)
            if sums is whole or self.is_bare:
                return outcomes
            return _with_leaks(outcomes, self._leaks(hypotheses, units, whole, sums))

        pooled, *by_group = self.workers.map(test, [whole, *parts], "Testing groups", uneven=True)
        return [*by_group, pooled]

    @cached_property
    def _spilt(self) -> ambient.Spilt:
        return ambient.Spilt.among(self.study.gene_labels)

    def _leaks(
        self, hypotheses: Sequence[Hypothesis], units: Units, whole: Sums, sums: Sums
    ) -> np.ndarray:
        """As `ambient.changes` gives them, and 0 for a hypothesis that the group cannot test."""
        present = sums.cells > 0
        found = np.zeros((len(hypotheses), 2, sums.counts.shape[1]))
        pairings = regressors.pairings_for(units, present, hypotheses) if present.any() else []
        for pairing in filter(None, dict.fromkeys(pairings)):
            numbers = [number for number, own in enumerate(pairings) if own == pairing]
            layout = regressors.layout_of(units, present, pairing, self.study.priors.effect_sd)
            placed = [layout.placed(hypotheses[n].weights[:, units.columns]) for n in numbers]
            counts = sums.counts[present], whole.counts[present]
            found[numbers] = ambient.changes(*counts, layout, placed, self._spilt)
        return found

    def sums(
        self, hypotheses: Sequence[Hypothesis], groups: np.ndarray, finer: np.ndarray | None = None
    ) -> list[Sums]:
        """Of each of the ``groups``, which are numbered from 0. A cell with -1 is left out.

        Cells are compared within the ``finer`` labels, if there are any.
        """
        units = self.units(hypotheses)
        is_tested = self.study.is_tested | ~np.isin(groups, groups[self.study.is_tested])
        inside = (groups >= 0) & is_tested
        labels = [groups, units.strata, *([] if finer is None else [finer])]
        strata = np.full(len(groups), -1)
        strata[inside] = combined([own[inside] for own in labels])
        counts = self.study.data.counts
        parts = by_stratum(counts, self.study.margins, units.of_cell, strata, self.workers)
        owners = groups[inside][np.unique(strata[inside], return_index=True)[1]]
        return [Sums.total(islice(parts, n_strata)) for n_strata in np.bincount(owners)]

    def _test(
        self, hypotheses: Sequence[Hypothesis], units: Units, sums: Sums, whole: Sums | None = None
    ) -> list[Outcome]:
        """``whole`` are the sums of all groups, if these are one group's."""
        if whole and sums.cells.sum() < MIN_GROUP_CELLS:
            status = f"not tested: The group has fewer than {MIN_GROUP_CELLS} cells."
            return [Outcome(status, units.name)] * len(hypotheses)
        present = sums.cells > 0
        pairings = regressors.pairings_for(units, present, hypotheses)
        outcomes: dict[int, Outcome] = {}
        for pairing in dict.fromkeys(pairings):
            numbers = [number for number, own in enumerate(pairings) if own == pairing]
            alike = [hypotheses[number] for number in numbers]
            if pairing is None:
                reasons = [regressors.why_untestable(self.study, units, present, h) for h in alike]
                found = [Outcome(f"not tested: {reason}", units.name) for reason in reasons]
            else:
                found = self._test_together(alike, units, sums, whole, pairing)
            outcomes |= dict(zip(numbers, found, strict=True))
        return [outcomes[number] for number in range(len(hypotheses))]

    def _test_together(
        self,
        hypotheses: list[Hypothesis],
        units: Units,
        sums: Sums,
        whole: Sums | None,
        pairing: str,
    ) -> list[Outcome]:
        """Hypotheses that one regression serves."""
        present = sums.cells > 0
        detected = sums.counts.sum(axis=0) > 0
        asked = [hypothesis.weights[:, units.columns] for hypothesis in hypotheses]
        problem = self._problem(units, sums, detected, pairing, asked)
        placed = list(map(problem.layout.placed, asked))
        fitted = likelihood_ratios.estimate(problem, placed, may_widen=not self.is_bare)

        is_judged = problem.replicated or self.study.settings.independent_cells
        size_factors = _size_factors(problem, fitted, sums)
        regression = partial(Regression, units, present, detected, pairing, problem, fitted)
        outcomes = [
            Outcome(
                TESTED
                if is_judged and not _rests_on_one(hypothesis, units, sums)
                else NO_REPLICATES,
                units.name,
                _over_all_genes(estimate, detected),
                None
                if self.is_bare
                else _sides(hypothesis, units, sums, detected, problem, fitted),
                size_factors,
                regression=regression(contrasts),
            )
            for hypothesis, estimate, contrasts in zip(
                hypotheses, fitted.estimates, asked, strict=True
            )
        ]
        if self.gene_sets is not None and whole is not sums:
            model = MixedModel(units, present, pairing, problem.layout.spread)
            by_set = _tested_sets(self.gene_sets[:, detected], problem, fitted, model, asked)
            outcomes = [replace(o, sets=sets) for o, sets in zip(outcomes, by_set, strict=True)]
        return outcomes

    def _problem(
        self, units: Units, sums: Sums, detected: np.ndarray, pairing: str, asked: list[np.ndarray]
    ) -> Problem:
        present = sums.cells > 0
        tested = units.design[:, np.vstack(asked).any(axis=0)]
        profiles = sums.profiles()
        observed = sums.scaled
        expected = sums.depths.T @ profiles
        if len(profiles) > 1:
            efficiency = sums.efficiency(profiles, tested).astype(np.float32)
            observed = observed * efficiency
            expected = expected * efficiency
        if self.biases is not None:
            covariates = self.study.gene_design.matrix(self.study.data.genes)[:, 1:]
            log_bias = means(self.biases, units.of_cell) @ covariates.T
            expected = expected * np.exp(log_bias, dtype=np.float32)

        def kept(values: np.ndarray) -> np.ndarray:
            return values[present].compress(detected, axis=1)

        totals = sums.counts.sum(axis=0, dtype=float)[detected]
        scaled_totals = sums.totals.sum(axis=0)[detected]
        problem = Problem(
            kept(observed),
            np.maximum(kept(expected), 1e-12),
            regressors.layout_of(units, present, pairing, self.study.priors.effect_sd),
            replicated=regressors.has_replicates(units, present, pairing),
            covariates=np.log([scaled_totals, totals / scaled_totals]).T,
            totals=totals,
            typical_variance=self.study.priors.sample_sd**2,
            samples=regressors.repeated_samples(units, present, pairing),
        )
        problem = likelihood_ratios.with_size_factors(problem)
        if not problem.replicated or pairing == regressors.PAIRED:
            return problem
        sides = np.unique(tested[present].round(9), axis=0, return_inverse=True)[1]
        counts = problem.observed, problem.expected
        spread = variance_factors(*counts, problem.layout, sides, problem.typical_variance)
        return replace(problem, layout=replace(problem.layout, given_spread=spread))


def _rests_on_one(hypothesis: Hypothesis, units: Units, sums: Sums) -> bool:
    """Whether a side that has several samples is all but one sample's in this group.

    Such a group is often that sample's own, and the other side's few cells are strays.
    """
    if units.sample is None or len(hypothesis.contrasts) > 1:
        return False
    for side in hypothesis.contrasts[0].sides:
        inside = regressors.on_side(units, side)
        in_group = np.bincount(units.sample[inside], sums.cells[inside])
        in_study = np.bincount(units.sample[inside], np.bincount(units.of_cell)[inside])
        if len(in_group) and _is_one_samples(in_group) and not _is_one_samples(in_study):
            return True
    return False


def _is_one_samples(cells: np.ndarray) -> bool:
    """Of a side's cells by sample. The others suffice if they could be tested by themselves."""
    needed = np.clip(STRAY_SHARE * cells.sum(), LEAST_OTHER_CELLS, MIN_GROUP_CELLS)
    return cells.sum() - cells.max() < needed


def _with_leaks(outcomes: list[Outcome], leaks: Any) -> list[Outcome]:
    return [
        replace(outcome, is_ambient=2 * explained > whole)
        for outcome, (explained, whole) in zip(outcomes, leaks, strict=True)
    ]


def _size_factors(problem: Problem, fitted: Fitted, sums: Sums) -> np.ndarray:
    """(units,): scaled so that the group's whole depth stays as it is."""
    factors = np.ones(len(sums.cells))
    factors[sums.cells > 0] = problem.size_factors * fitted.recentring
    totals = sums.counts.sum(axis=1, dtype=float)
    return factors * totals.sum() / (factors @ totals)


def _sides(
    hypothesis: Hypothesis,
    units: Units,
    sums: Sums,
    detected: np.ndarray,
    problem: Problem,
    fitted: Fitted,
) -> np.ndarray | None:
    """Each side's mean level, and its share of cells with a count.

    The levels are on the test's scale: with its size factors, and with its weights on the units.
    """
    if len(hypothesis.contrasts) > 1 or not hypothesis.contrasts[0].sides:
        return None
    on_side = [regressors.on_side(units, side) for side in hypothesis.contrasts[0].sides]
    members = np.array(on_side, np.float32)
    expected = problem.expected * fitted.recentring[:, None].astype(np.float32)
    expected *= (problem.observed.sum(axis=0) + 1e-9) / expected.sum(axis=0)
    weights = 1 / (1 + fitted.variances * expected)
    present = members[:, sums.cells > 0]
    levels = np.zeros((2, len(detected)))
    with np.errstate(invalid="ignore", divide="ignore"):
        ratios = (present @ (weights * problem.observed)) / (present @ (weights * expected))
        levels[:, detected] = ratios * problem.totals * (PER / problem.totals.sum())
        shares = (members @ sums.detected) / (members @ sums.cells)[:, None]
    return np.vstack([levels, shares])


def _tested_sets(
    members: sparse.csr_array,
    problem: Problem,
    fitted: Fitted,
    model: MixedModel,
    asked: list[np.ndarray],
) -> list[np.ndarray]:
    sizes = np.diff(members.indptr)
    found = np.full((len(asked), 3, len(sizes)), np.nan)
    usable = (sizes >= LEAST_GENES) & (sizes < members.shape[1])
    if usable.any():
        counts = problem.observed, problem.expected
        hypotheses = list(zip(asked, fitted.estimates, strict=True))
        found[..., usable] = score_tests(
            members[usable], *counts, fitted.variances, model, hypotheses
        )
    return list(found)


def _over_all_genes(estimate: Estimate, detected: np.ndarray) -> Estimate:
    """With NaN for the genes that the group lacks."""
    values = np.full((len(vars(estimate)), len(detected)), np.nan)
    values[:, detected] = list(vars(estimate).values())
    return Estimate(*values)
