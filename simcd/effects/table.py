"""The statistics of the gene table: one implementation for every engine, overall and by group."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import ndtri

from simcd.compute.workers import Workers
from simcd.design.contrasts import Hypothesis
from simcd.design.samples import error_level
from simcd.design.study import Study
from simcd.design.units import INDEPENDENT_CELLS
from simcd.effects import calls, draws, error_rates
from simcd.effects.by_group import NO_REPLICATES, TESTED, Outcome
from simcd.effects.rows import Part, gene_rows
from simcd.embedding.convergence import MOST_ESS
from simcd.sampler.draws import Draws

ON_AND_OFF = np.log(8)  # From this change on, a likelihood may be flat on one side.


@dataclass(frozen=True)
class Tabulator:
    study: Study
    draws: Draws | None  # a sampler's, from which its table of all cells is made
    workers: Workers
    threshold: float  # of prob_de, in natural logs
    interval: float

    def overall(self, hypotheses: Sequence[Hypothesis], outcomes: list[Outcome]) -> pd.DataFrame:
        parts = list(map(self._overall_part, hypotheses, outcomes))
        _add_fdr(parts)
        for part in parts:
            self._add_prob_de(part)
        return self._rows(parts)

    def within(
        self, hypotheses: Sequence[Hypothesis], groups: pd.Index, outcomes: list[list[Outcome]]
    ) -> pd.DataFrame:
        """``outcomes`` are those of `Tester.by_group`."""
        *by_group, of_all_cells = outcomes
        pooled = list(map(self._part, hypotheses, of_all_cells))
        _add_fdr(pooled)
        parts = [
            replace(self._part(own.hypothesis, outcome), group=group, pooled=own)
            for group, in_group in zip(groups, by_group, strict=True)
            for own, outcome in zip(pooled, in_group, strict=True)
        ]
        by_hypothesis = [parts[number :: len(pooled)] for number in range(len(pooled))]
        steps: list[Callable[[], object]] = [
            partial(_add_fdr, parts),
            partial(_add_differences, by_hypothesis),
            *(partial(self._add_prob_de, part) for part in parts),
        ]
        self.workers.run(steps)
        return self._rows(parts)

    def _rows(self, parts: list[Part]) -> pd.DataFrame:
        return gene_rows(self.study.selection, parts, self._without_counts, self.workers)

    def _part(self, hypothesis: Hypothesis, outcome: Outcome) -> Part:
        """docs/model.md says what kl, ess and rhat mean without draws."""
        found = outcome.estimate
        if found is None:
            return Part(hypothesis, outcome, {})
        reach = ndtri((1 + self.interval) / 2) * found.sd
        columns = {
            "log2fc": found.mean,
            "log2fc_alone": found.mean,
            "sd": found.sd,
            "lower": found.mean - reach,
            "upper": found.mean + reach,
            "z": found.z,
            "kl": 2 * found.z**2,
            "ess": 1 / np.maximum(found.error**2, 1 / MOST_ESS),
            "rhat": np.sqrt(1 + found.error**2),
        }
        if outcome.leakage is not None:
            columns["ambient"] = outcome.leakage > 1 / 2  # It explains most of the change.
        return Part(hypothesis, outcome, columns)

    def _overall_part(self, hypothesis: Hypothesis, outcome: Outcome) -> Part:
        if self.draws is None or len(hypothesis.contrasts) > 1:
            return self._part(hypothesis, outcome)
        columns = draws.summaries(self.study, self.draws, hypothesis.contrasts[0], self.interval)
        if (found := outcome.estimate) is not None:
            # Where the likelihood is flat on one side, a mean over its sd understates the evidence.
            is_flat = (np.abs(found.mean) > ON_AND_OFF) & (found.z / columns["z"] > 1)
            columns["z"] = np.where(is_flat, found.z, columns["z"])
        level = error_level(self.study.replication, hypothesis.weights[0])
        status = NO_REPLICATES if level and not level.df else TESTED
        replicates = level.name if level else INDEPENDENT_CELLS
        return Part(hypothesis, replace(outcome, status=status, replicates=replicates), columns)

    def _prior_sd(self, hypothesis: Hypothesis) -> float:
        weights = hypothesis.weights[-1]
        if self.draws is None:
            return self.study.priors.effect_sd * float(np.linalg.norm(weights))
        variances = np.mean(1 / self.draws.effect_precision, axis=(0, 1))
        return float(np.sqrt(variances @ weights**2))

    def _add_prob_de(self, part: Part) -> None:
        """The chance of a change beyond the threshold, under a prior that the genes teach."""
        if part.outcome.status != TESTED:
            return
        mean = part.columns["log2fc"]
        sd = part.columns["sd"]
        if not self.study.settings.extended and part.group is None:  # The paper's prior is learnt.
            part.columns["prob_de"] = calls.probability_beyond(mean, sd, self.threshold)
            return
        # The likelihood is that of the interval, unless the test shows the change more surely.
        z = part.columns["z"]
        sd = np.minimum(sd, np.divide(mean, z, out=sd.copy(), where=np.abs(z) > 1e-3))
        # Divide the wide prior out, to put the learnt one in its place.
        from_data = np.maximum(1 - (sd / self._prior_sd(part.hypothesis)) ** 2, 0.25)
        estimate = mean / from_data
        error = sd / np.sqrt(from_data)

        chance = np.zeros(len(mean))
        has_pooled_call = part.pooled_fdr <= error_rates.POOLED_FDR
        for genes in (has_pooled_call, ~has_pooled_call):  # Each kind has a prior of its own.
            genes = genes & np.isfinite(mean)
            if genes.any():
                training = calls.best_measured(part.null_sd[genes])
                chance[genes] = calls.shrunk_probability_beyond(
                    estimate[genes], error[genes], self.threshold, training
                )
        part.columns["prob_de"] = chance

    def _without_counts(self, part: Part) -> dict[str, float]:
        """A gene without counts gets the prior, and no call. Other columns are 0."""
        sd = self._prior_sd(part.hypothesis)
        reach = ndtri((1 + self.interval) / 2) * sd
        ess = MOST_ESS if self.draws is None else np.prod(self.draws.effects.shape[:2])
        values = {"sd": sd, "lower": -reach, "upper": reach, "ess": float(ess), "rhat": 1}
        if part.outcome.status == TESTED:
            return values | {"fdr": 1, "fdr_vs_others": 1, "pvalue": 1}
        return values | dict.fromkeys(["fdr", "prob_de", "fdr_vs_others", "pvalue"], np.nan)


def _add_fdr(parts: list[Part]) -> None:
    tested = [part for part in parts if part.outcome.status == TESTED]
    if not tested:
        return
    z = np.array([part.columns["z"] for part in tested])
    weights = error_rates.power_weights(z, np.array([part.null_sd for part in tested]))
    fdr = error_rates.false_discovery_rates(z, weights)

    has_groups = len({part.group for part in tested}) > 1
    if has_groups and len(tested[0].hypothesis.contrasts) == 1:  # A joint test has no direction.
        pooled_z = np.array([part.pooled_z for part in tested])
        correlation = np.array([part.pooled_correlation for part in tested])
        others_z = error_rates.in_other_cells(z, pooled_z, correlation)
        fdr = error_rates.with_help_from_others(fdr, z, others_z)
    for part, own_fdr, pvalue in zip(tested, fdr, calls.two_sided(z), strict=True):
        part.columns["fdr"] = own_fdr
        part.columns["pvalue"] = pvalue


def _add_differences(by_hypothesis: list[list[Part]]) -> None:
    compared: list[Part] = []
    for parts in by_hypothesis:
        tested = [part for part in parts if part.outcome.status == TESTED]
        if len(tested) < 2 or len(tested[0].hypothesis.contrasts) > 1:
            continue
        mean = np.array([part.columns["log2fc"] for part in tested])
        sd = np.array([part.columns["sd"] for part in tested])
        for part, z in zip(tested, error_rates.differences(mean, sd**2), strict=True):
            part.columns["z_vs_others"] = z
        compared += tested
    z = np.array([part.columns["z_vs_others"] for part in compared])
    fdr = np.full(z.shape, np.nan)
    fdr[np.isfinite(z)] = calls.false_discovery_rate(z[np.isfinite(z)])
    for part, own in zip(compared, fdr, strict=True):
        part.columns["fdr_vs_others"] = own
