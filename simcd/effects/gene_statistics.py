"""The statistics of the gene table: one implementation for every engine, overall and by group."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import ndtri

from simcd.compute.workers import Workers
from simcd.design.contrasts import Hypothesis
from simcd.design.study import Study
from simcd.effects import draw_summaries, error_rates, probabilities
from simcd.effects.gene_rows import OF_SAMPLERS, Part, gene_rows
from simcd.effects.group_tests import TESTED, Outcome
from simcd.sampler.draws import Draws
from simcd.settings import INTERVAL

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
        self,
        hypotheses: Sequence[Hypothesis],
        groups: pd.Categorical,
        outcomes: list[list[Outcome]],
    ) -> pd.DataFrame:
        """``outcomes`` are those of `Tester.by_group`."""
        parts = judged_parts(hypotheses, groups, outcomes, self.interval)
        by_hypothesis = [parts[number :: len(hypotheses)] for number in range(len(hypotheses))]
        steps: list[Callable[[], object]] = [
            partial(_add_differences, by_hypothesis),
            *(partial(self._add_prob_de, part) for part in parts),
        ]
        self.workers.run(steps)
        return self._rows(parts)

    def _rows(self, parts: list[Part]) -> pd.DataFrame:
        return gene_rows(self.study.selection, parts, self._without_counts, self.workers)

    def _overall_part(self, hypothesis: Hypothesis, outcome: Outcome) -> Part:
        """The paper's model knows no samples, so with samples only its own scores are added."""
        part = _part(hypothesis, outcome, self.interval)
        if self.draws is None or len(hypothesis.contrasts) > 1:
            return part
        columns = draw_summaries.summaries(self.draws, hypothesis.contrasts[0], self.interval)
        if self.study.settings.sample:
            scores = {name: columns[name] for name in OF_SAMPLERS} if part.columns else {}
            return replace(part, columns=part.columns | scores)
        if (found := outcome.estimate) is not None:
            # Where the likelihood is flat on one side, a mean over its sd understates the evidence.
            is_flat = (np.abs(found.mean) > ON_AND_OFF) & (found.z / columns["z"] > 1)
            columns["z"] = np.where(is_flat, found.z, columns["z"])
        return replace(part, columns=part.columns | columns, is_of_draws=True)

    def _prior_sd(self, part: Part) -> float:
        weights = part.hypothesis.weights[-1]
        if self.draws is None or not part.is_of_draws:
            return self.study.priors.effect_sd * float(np.linalg.norm(weights))
        variances = np.mean(1 / self.draws.effect_precision, axis=(0, 1))
        return float(np.sqrt(variances @ weights**2))

    def _add_prob_de(self, part: Part) -> None:
        """The chance of a change beyond the threshold, under a prior that the genes teach."""
        if part.outcome.status != TESTED:
            return
        mean, sd = part.mean_and_sd
        if part.is_of_draws:  # The paper's prior is learnt already.
            chance = probabilities.probability_beyond(mean, sd, self.threshold)
            part.columns["prob_de"] = np.minimum(chance, 1 - part.columns["fdr"])
            return
        # The likelihood is that of the interval, unless the test shows the change more surely.
        z = part.columns["z"]
        sd = np.minimum(sd, np.divide(mean, z, out=sd.copy(), where=np.abs(z) > 1e-3))
        # Divide the wide prior out, to put the learnt one in its place.
        from_data = np.maximum(1 - (sd / self._prior_sd(part)) ** 2, 0.25)
        estimate = mean / from_data
        error = sd / np.sqrt(from_data)

        chance = np.zeros(len(mean))
        has_pooled_call = part.pooled_fdr <= error_rates.POOLED_FDR
        for genes in (has_pooled_call, ~has_pooled_call):  # Each kind has a prior of its own.
            genes = genes & np.isfinite(mean)
            if genes.any():
                training = probabilities.best_measured(part.null_sd[genes])
                prior = probabilities.learnt_prior(estimate[genes], error[genes], training)
                genes &= part.columns["fdr"] < 1
                chance[genes] = probabilities.shrunk_probability_beyond(
                    estimate[genes], error[genes], self.threshold, prior
                )
        # A gene's own chance of no change is at least the fdr, which averages over surer genes.
        part.columns["prob_de"] = np.minimum(chance, 1 - part.columns["fdr"])

    def _without_counts(self, part: Part) -> dict[str, float]:
        """A gene without counts gets the prior, and no call. Other columns are 0."""
        sd = self._prior_sd(part)
        reach = ndtri((1 + self.interval) / 2) * sd
        ess = np.prod(self.draws.effects.shape[:2]) if self.draws else 0
        values = {"sd": sd, "lower": -reach, "upper": reach, "ess": float(ess), "rhat": 1}
        if part.outcome.status == TESTED:
            return values | {"fdr": 1, "fdr_vs_others": 1, "pvalue": 1}
        return values | dict.fromkeys(["fdr", "prob_de", "fdr_vs_others", "pvalue"], np.nan)


def judged_parts(
    hypotheses: Sequence[Hypothesis],
    groups: pd.Categorical | None,
    outcomes: list[list[Outcome]],
    interval: float = INTERVAL,
) -> list[Part]:
    """With their fdr. ``outcomes`` are those of each group, and last of all cells."""
    *by_group, of_all_cells = outcomes
    pooled = [_part(*pair, interval) for pair in zip(hypotheses, of_all_cells, strict=True)]
    _add_fdr(pooled)
    if groups is None:
        return pooled
    parts = [
        replace(_part(own.hypothesis, outcome, interval), group=group, pooled=own)
        for group, in_group in zip(groups.categories, by_group, strict=True)
        for own, outcome in zip(pooled, in_group, strict=True)
    ]
    _add_fdr(parts)
    return parts


def _part(hypothesis: Hypothesis, outcome: Outcome, interval: float) -> Part:
    found = outcome.estimate
    if found is None:
        return Part(hypothesis, outcome, {})
    # The interval's end towards zero stays where the narrow prior has it: that side is well known.
    sd = found.sd + np.abs(found.unshrunk - found.mean) / ndtri((1 + INTERVAL) / 2)
    reach = ndtri((1 + interval) / 2) * sd
    columns = {
        "log2fc": found.unshrunk,
        "sd": sd,
        "lower": found.unshrunk - reach,
        "upper": found.unshrunk + reach,
        "z": found.z,
    }
    if outcome.is_ambient is not None:
        columns["ambient"] = outcome.is_ambient
    return Part(hypothesis, outcome, columns)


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
    for part, own_fdr, pvalue in zip(tested, fdr, probabilities.two_sided(z), strict=True):
        part.columns["fdr"] = own_fdr
        part.columns["pvalue"] = pvalue


def _add_differences(by_hypothesis: list[list[Part]]) -> None:
    compared: list[Part] = []
    for parts in by_hypothesis:
        tested = [part for part in parts if part.outcome.status == TESTED]
        if len(tested) < 2 or len(tested[0].hypothesis.contrasts) > 1:
            continue
        mean, sd = np.stack([part.mean_and_sd for part in tested], axis=1)
        for part, z in zip(tested, error_rates.differences(mean, sd**2), strict=True):
            part.columns["z_vs_others"] = z
        compared += tested
    z = np.array([part.columns["z_vs_others"] for part in compared])
    fdr = np.full(z.shape, np.nan)
    fdr[np.isfinite(z)] = probabilities.false_discovery_rate(z[np.isfinite(z)])
    for part, own in zip(compared, fdr, strict=True):
        part.columns["fdr_vs_others"] = own
