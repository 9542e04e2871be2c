"""Hypotheses tested on the pseudobulk sums of each group of cells, every group by itself."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice

import numpy as np
from scipy import sparse

from simcd.biology.gene_sets import LEAST_GENES
from simcd.compute.kmeans import means
from simcd.compute.workers import Workers
from simcd.design.contrasts import Hypothesis
from simcd.design.study import Study
from simcd.design.units import Units, units_for
from simcd.effects import ambient, layouts, testing
from simcd.effects.mixed import MixedModel
from simcd.effects.set_scores import score_tests
from simcd.effects.spread import variance_factors
from simcd.effects.sums import Sums, by_stratum
from simcd.effects.testing import Estimate, Fitted, Problem
from simcd.embedding.batches import combined
from simcd.settings import PER

MIN_GROUP_CELLS = 20
TESTED = "tested"
NO_REPLICATES = "no replicates"


@dataclass(frozen=True)
class Outcome:
    """One hypothesis in one group. The arrays run over the fitted genes."""

    status: str
    replicates: str
    estimate: Estimate | None = None
    sides: np.ndarray | None = None  # (4, genes): each side's mean, then its share of cells
    size_factors: np.ndarray | None = None  # (units,): the test's depth over the total count
    leakage: np.ndarray | None = None  # the share of the change that ambient RNA could explain
    sets: np.ndarray | None = None  # (3, gene sets): the change, its sd and z; NaN if too small
    small_side_spread: float = 1.0  # its variance between samples, over the largest side's


@dataclass(frozen=True)
class Tester:
    study: Study
    workers: Workers
    biases: np.ndarray | None = None  # (cells, M - 1): by the gene design's covariates, if any
    gene_sets: sparse.csr_array | None = None  # (sets, genes), to be tested too

    def units(self, hypotheses: Sequence[Hypothesis]) -> Units:
        return units_for(self.study, np.vstack([hypothesis.weights for hypothesis in hypotheses]))

    def overall(self, hypotheses: Sequence[Hypothesis], types: np.ndarray) -> list[Outcome]:
        """One change for all cells, within their ``types``."""
        units = self.units(hypotheses)
        return self._test(hypotheses, units, Sums.total(self._sums(units, types)))

    def by_group(self, hypotheses: Sequence[Hypothesis], groups: np.ndarray) -> list[list[Outcome]]:
        """The outcomes of each of the ``groups``, numbered from 0, and last of them all pooled."""
        units = self.units(hypotheses)
        parts = list(self._sums(units, groups))
        whole = Sums.total(parts)
        test = partial(self._test, hypotheses, units, whole=whole)
        pooled, *by_group = self.workers.map(test, [whole, *parts], "Testing groups", uneven=True)
        return [*by_group, pooled]

    def _sums(self, units: Units, groups: np.ndarray) -> Iterator[Sums]:
        """Of each group, over its strata. A cell whose group is -1 is left out."""
        inside = groups >= 0
        strata = np.full(len(groups), -1)
        strata[inside] = combined([groups[inside], units.strata[inside]])
        counts = self.study.data.counts
        parts = by_stratum(counts, self.study.margins, units.of_cell, strata, self.workers)
        firsts = np.unique(strata[inside], return_index=True)[1]
        for n_strata in np.bincount(groups[inside][firsts]):
            yield Sums.total(islice(parts, n_strata))

    def _test(
        self, hypotheses: Sequence[Hypothesis], units: Units, sums: Sums, whole: Sums | None = None
    ) -> list[Outcome]:
        """``whole`` are the sums of all groups, if these are one group's."""
        if whole and sums.cells.sum() < MIN_GROUP_CELLS:
            status = f"not tested: The group has fewer than {MIN_GROUP_CELLS} cells."
            return [Outcome(status, units.name)] * len(hypotheses)
        present = sums.cells > 0
        pairings = layouts.pairings_for(units, present, hypotheses)
        outcomes: dict[int, Outcome] = {}
        for pairing in dict.fromkeys(pairings):
            numbers = [number for number, own in enumerate(pairings) if own == pairing]
            alike = [hypotheses[number] for number in numbers]
            if pairing is None:
                reasons = [layouts.why_untestable(self.study, units, present, h) for h in alike]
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
        fitted = testing.estimate(problem, placed)

        status = NO_REPLICATES if units.sample is not None and not problem.replicated else TESTED
        size_factors = _size_factors(problem, fitted, sums)
        spread = problem.layout.spread
        outcomes = [
            Outcome(
                status,
                units.name,
                _over_all_genes(estimate, detected),
                _sides(hypothesis, units, sums, detected, problem, fitted),
                size_factors,
                small_side_spread=float(spread.max() / spread.min()),
            )
            for hypothesis, estimate in zip(hypotheses, fitted.estimates, strict=True)
        ]
        if whole and whole is not sums:
            counts = sums.counts[present], whole.counts[present]
            leaks = ambient.explained_shares(*counts, problem.layout, placed)
            outcomes = [replace(o, leakage=leak) for o, leak in zip(outcomes, leaks, strict=True)]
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
            layouts.layout_of(units, present, pairing, self.study.priors.effect_sd),
            replicated=layouts.has_replicates(units, present, pairing),
            covariates=np.log([scaled_totals, totals / scaled_totals]).T,
            totals=totals,
            typical_variance=self.study.priors.sample_sd**2,
            samples=layouts.repeated_samples(units, present, pairing),
        )
        problem = testing.with_size_factors(problem)
        if not problem.replicated or pairing == layouts.PAIRED:
            return problem
        sides = np.unique(tested[present].round(9), axis=0, return_inverse=True)[1]
        counts = problem.observed, problem.expected
        spread = variance_factors(*counts, problem.layout, sides, problem.typical_variance)
        return replace(problem, layout=replace(problem.layout, given_spread=spread))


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
    on_side = [layouts.on_side(units, side) for side in hypothesis.contrasts[0].sides]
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
