"""Hypotheses tested on the sums of each group of cells, every group by itself."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import islice

import numpy as np
from scipy import sparse

from simcd.biology.gene_sets import LEAST_GENES
from simcd.blocks import Margins
from simcd.design.contrasts import Hypothesis
from simcd.design.job import Job
from simcd.design.units import Units, units_for
from simcd.effects import ambient, layouts, testing
from simcd.effects.mixed import MixedModel
from simcd.effects.set_scores import score_tests
from simcd.effects.sums import Sums, by_stratum
from simcd.effects.testing import Estimate, Problem
from simcd.model.batches import combined
from simcd.model.kmeans import means
from simcd.model.posterior import Posterior
from simcd.settings import PER
from simcd.workers import Workers

MIN_GROUP_CELLS = 20
TESTED, NO_REPLICATES = "tested", "no replicates"


@dataclass(frozen=True)
class Outcome:
    """One hypothesis in one group. The arrays run over the fitted genes."""

    status: str
    replicates: str
    estimate: Estimate | None = None
    sides: np.ndarray | None = None  # (4, genes): each side's mean, then its share of cells
    leakage: np.ndarray | None = None  # the share of the change that ambient RNA could explain
    sets: np.ndarray | None = None  # (3, gene sets): the change, its sd and z; NaN if too small


@dataclass(frozen=True)
class Tester:
    job: Job
    posterior: Posterior
    margins: Margins
    workers: Workers
    gene_sets: sparse.csr_matrix | None = None  # (sets, genes), to be tested too

    def overall(self, hypotheses: Sequence[Hypothesis], types: np.ndarray) -> list[Outcome]:
        """One change for all cells, within their ``types``."""
        units = self._units(hypotheses)
        return self._test(hypotheses, units, Sums.total(self._sums(units, types)))

    def by_group(self, hypotheses: Sequence[Hypothesis], groups: np.ndarray) -> list[list[Outcome]]:
        """The outcomes of each of the ``groups``, numbered from 0, and last of them all pooled."""
        units = self._units(hypotheses)
        parts = list(self._sums(units, groups))
        whole = Sums.total(parts)
        test = partial(self._test, hypotheses, units, whole=whole)
        pooled, *by_group = self.workers.map(test, [whole, *parts], "Testing groups")
        return [*by_group, pooled]

    def _units(self, hypotheses: Sequence[Hypothesis]) -> Units:
        return units_for(self.job, np.vstack([hypothesis.weights for hypothesis in hypotheses]))

    def _sums(self, units: Units, groups: np.ndarray) -> Iterator[Sums]:
        """Of each group, over its strata. A cell whose group is -1 is left out."""
        strata, inside = np.full(len(groups), -1), groups >= 0
        strata[inside] = combined([groups[inside], units.strata[inside]])
        parts = by_stratum(self.job.data.counts, self.margins, units.of_cell, strata, self.workers)
        firsts = np.unique(strata[inside], return_index=True)[1]
        for n_strata in np.bincount(groups[inside][firsts]):
            yield Sums.total(islice(parts, n_strata))

    def _test(
        self, hypotheses: Sequence[Hypothesis], units: Units, sums: Sums, whole: Sums | None = None
    ) -> list[Outcome]:
        if whole and sums.cells.sum() < MIN_GROUP_CELLS:
            status = f"not tested: The group has fewer than {MIN_GROUP_CELLS} cells."
            return [Outcome(status, units.name)] * len(hypotheses)
        present, detected = sums.cells > 0, sums.counts.sum(axis=0) > 0
        ways = layouts.ways_to_test(units, present, hypotheses)
        outcomes = {}
        for way in dict.fromkeys(ways):
            numbers = [number for number, own in enumerate(ways) if own == way]
            if way is None:
                for number in numbers:
                    reason = layouts.why_untestable(self.job, units, present, hypotheses[number])
                    outcomes[number] = Outcome(f"not tested: {reason}", units.name)
                continue
            asked = [hypotheses[number].weights[:, units.columns] for number in numbers]
            problem = testing.with_size_factors(self._problem(units, sums, way, asked))
            placed = list(map(problem.layout.placed, asked))
            status = (
                NO_REPLICATES if units.sample is not None and not problem.replicated else TESTED
            )
            leakage: Sequence[np.ndarray | None] = [None] * len(asked)
            if whole and whole is not sums:
                counts = sums.counts[present], whole.counts[present]
                leakage = ambient.explained_shares(*counts, problem.layout, placed)
            estimates, dispersion = testing.estimate(problem, placed)
            by_set: Sequence[np.ndarray | None] = [None] * len(asked)
            if self.gene_sets is not None and whole is not sums:
                known = problem.observed, problem.expected, dispersion
                model = MixedModel(units, present, way)
                by_set = _tested_sets(
                    self.gene_sets[:, detected],
                    known,
                    model,
                    list(zip(asked, estimates, strict=True)),
                )
            for number, found, leak, sets in zip(numbers, estimates, leakage, by_set, strict=True):
                sides, found = (
                    self._sides(hypotheses[number], units, sums),
                    _spread_out(found, detected),
                )
                outcomes[number] = Outcome(status, units.name, found, sides, leak, sets)
        return [outcomes[number] for number in range(len(hypotheses))]

    def _problem(self, units: Units, sums: Sums, way: str, asked: list[np.ndarray]) -> Problem:
        present, detected, profiles = sums.cells > 0, sums.counts.sum(axis=0) > 0, sums.profiles()
        observed, expected = sums.scaled, sums.depths.T @ profiles
        if len(profiles) > 1:
            tested = units.design[:, np.vstack(asked).any(axis=0)]
            efficiency = sums.efficiency(profiles, tested).astype(np.float32)
            observed, expected = observed * efficiency, expected * efficiency
        if self.posterior.cell_effects.shape[1] > 1:  # Each unit's bias by the genes' covariates.
            biases = means(self.posterior.cell_effects[:, 1:], units.of_cell)
            covariates = self.job.gene_design.matrix(self.job.data.genes)[:, 1:]
            expected = expected * np.exp(biases @ covariates.T, dtype=np.float32)
        observed, expected, counts = (
            values[present].compress(detected, axis=1)
            for values in (observed, expected, sums.counts)
        )
        totals, scaled = counts.sum(axis=0, dtype=float), sums.totals.sum(axis=0)[detected]
        return Problem(
            observed,
            np.maximum(expected, 1e-12),
            layouts.layout_of(units, present, way, self.job.priors.effect_sd),
            replicated=layouts.has_replicates(units, present, way),
            covariates=np.log([scaled, totals / scaled]).T,
            totals=totals,
            typical_variance=self.job.priors.sample_sd**2,
            cell_df=max(sums.cells.sum() - np.count_nonzero(sums.depths), 1),
            samples=layouts.repeated_samples(units, present, way),
        )

    def _sides(self, hypothesis: Hypothesis, units: Units, sums: Sums) -> np.ndarray | None:
        if len(hypothesis.contrasts) > 1 or not hypothesis.contrasts[0].sides:
            return None
        sides = np.array([layouts.on_side(units, side) for side in hypothesis.contrasts[0].sides])
        counts, detected = (sides.astype(np.float32) @ v for v in (sums.counts, sums.detected))
        with np.errstate(invalid="ignore", divide="ignore"):
            levels = counts * (PER / counts.sum(axis=1, keepdims=True, dtype=float))
            return np.vstack([levels, detected / (sides @ sums.cells)[:, None]])


def _tested_sets(
    members: sparse.csr_matrix,
    known: tuple[np.ndarray, np.ndarray, np.ndarray],
    model: MixedModel,
    hypotheses: list[tuple],
) -> list[np.ndarray]:
    sizes, found = members.getnnz(axis=1), np.full((len(hypotheses), 3, members.shape[0]), np.nan)
    if (usable := (sizes >= LEAST_GENES) & (sizes < members.shape[1])).any():
        found[..., usable] = score_tests(members[usable], *known, model, hypotheses)
    return list(found)


def _spread_out(estimate: Estimate, detected: np.ndarray) -> Estimate:
    """Over all fitted genes, with NaN for those that the group lacks."""
    values = np.full((len(vars(estimate)), len(detected)), np.nan)
    values[:, detected] = list(vars(estimate).values())
    return Estimate(*values)
