"""The gene table: one implementation for every engine, overall and by group."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import ndtri

from simcd.design.contrasts import Hypothesis
from simcd.design.samples import error_level
from simcd.design.units import INDEPENDENT_CELLS
from simcd.effects import calls, draws, sharing
from simcd.effects.by_group import NO_REPLICATES, TESTED, Outcome, Tester
from simcd.model.posterior import Draws
from simcd.settings import FDR
from simcd.workers import Workers

STATISTICS = ["log2fc", "sd", "lower", "upper", "fdr", "prob_de", "z", "kl", "ess", "rhat"]
SIDES = ["mean_reference", "mean_level", "share_reference", "share_level"]
BY_GROUP = ["log2fc_alone", "z_vs_others", "fdr_vs_others", "ambient"]
_SCALED = ["log2fc", "sd", "lower", "upper", "log2fc_alone"]
SORTED_DIGITS = 4  # Many probabilities are all but 1; z orders those.
MOST_ESS = 10_000
ON_AND_OFF = np.log(8)  # From this change on, a likelihood may be flat on one side.

Columns = dict[str, np.ndarray]


@dataclass(frozen=True)
class _Part:
    """The rows of one hypothesis in one group. ``columns`` run over the fitted genes."""

    hypothesis: Hypothesis
    outcome: Outcome
    columns: Columns
    group: str | None = None
    whole: "_Part | None" = None  # the same hypothesis in all groups together

    @property
    def null_sd(self) -> np.ndarray:
        """How well each gene is measured, whatever its change."""
        found = self.outcome.estimate
        return (
            self.columns["sd"]
            if found is None
            else np.where(found.sd > 0, found.null_sd, self.columns["sd"])
        )

    @property
    def lead(self) -> np.ndarray:
        """The sign of each gene's change in all groups together, or 0 where it is not called."""
        if not self.whole or "fdr" not in self.whole.columns:
            return np.zeros(len(self.columns["z"]))
        return np.where(self.whole.columns["fdr"] <= FDR / 2, np.sign(self.whole.columns["z"]), 0)


@dataclass(frozen=True)
class Tabulator:
    tester: Tester
    threshold: float  # of prob_de, in natural logs
    interval: float

    def overall(self, hypotheses: Sequence[Hypothesis], outcomes: list[Outcome]) -> pd.DataFrame:
        parts = list(map(self._overall_part, hypotheses, outcomes))
        _add_fdr(parts, self.tester.workers)
        return self._frame(parts)

    def within(
        self, hypotheses: Sequence[Hypothesis], groups: pd.Index, outcomes: list[list[Outcome]]
    ) -> pd.DataFrame:
        """``outcomes`` are those of `Tester.by_group`."""
        *by_group, pooled = outcomes
        wholes = list(map(self._part, hypotheses, pooled))
        parts = [
            self._part(whole.hypothesis, outcome, group, whole)
            for group, own in zip(groups, by_group, strict=True)
            for whole, outcome in zip(wholes, own, strict=True)
        ]
        workers = self.tester.workers
        _add_fdr(wholes, workers)
        steps: list[Callable[[], object]] = [
            partial(_add_fdr, parts, workers),
            partial(_add_differences, [parts[n :: len(wholes)] for n in range(len(wholes))]),
            lambda: list(map(self._add_prob_de, parts)),
        ]
        workers.run(steps)
        return self._frame(parts)

    def _part(
        self,
        hypothesis: Hypothesis,
        outcome: Outcome,
        group: str | None = None,
        whole: _Part | None = None,
    ) -> _Part:
        """docs/model.md says what kl, ess and rhat mean without draws."""
        columns = {}
        if found := outcome.estimate:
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
        return _Part(hypothesis, outcome, columns, group, whole)

    def _overall_part(self, hypothesis: Hypothesis, outcome: Outcome) -> _Part:
        job, trace, found = self.tester.job, self.tester.posterior.trace, outcome.estimate
        part = self._part(hypothesis, outcome)
        if isinstance(trace, Draws) and len(hypothesis.contrasts) == 1:
            columns = draws.summaries(job, trace, hypothesis.contrasts[0], self.interval)
            level = error_level(job.replication, hypothesis.weights[0])
            status = NO_REPLICATES if level and not level.df else TESTED
            name = level.name if level else INDEPENDENT_CELLS
            if found is not None:  # There a mean over its sd understates the evidence.
                is_flat = (np.abs(found.mean) > ON_AND_OFF) & (found.z / columns["z"] > 1)
                columns["z"] = np.where(is_flat, found.z, columns["z"])
            part = _Part(hypothesis, replace(outcome, status=status, replicates=name), columns)
        self._add_prob_de(part)
        return part

    def _prior_sd(self, hypothesis: Hypothesis) -> float:
        trace, weights = self.tester.posterior.trace, hypothesis.weights[-1]
        if isinstance(trace, Draws):
            return float(np.sqrt(np.mean(1 / trace.effect_precision, axis=(0, 1)) @ weights**2))
        return self.tester.job.priors.effect_sd * float(np.linalg.norm(weights))

    def _add_prob_de(self, part: _Part) -> None:
        if part.outcome.status != TESTED:
            return
        mean, sd, z = (part.columns[name] for name in ("log2fc", "sd", "z"))
        if not self.tester.job.settings.extended and part.group is None:
            part.columns["prob_de"] = calls.probability_beyond(mean, sd, self.threshold)
            return
        sd = _tail_sd(mean, sd, z)
        # Divide the wide prior out, to put the learnt one in its place.
        kept = np.maximum(1 - (sd / self._prior_sd(part.hypothesis)) ** 2, 0.25)
        chance = part.columns["prob_de"] = np.zeros(len(mean))
        for has_lead in (False, True):  # Genes with a lead learn a prior of their own.
            if (some := np.isfinite(mean) & ((part.lead != 0) == has_lead)).any():
                estimate, se = mean[some] / kept[some], sd[some] / np.sqrt(kept[some])
                chance[some] = calls.shrunk_probability_beyond(
                    estimate, se, self.threshold, calls.best_measured(part.null_sd[some])
                )

    def _frame(self, parts: list[_Part]) -> pd.DataFrame:
        """A row for every input gene in each part, the strongest evidence first."""
        job, grouped = self.tester.job, parts[0].group is not None
        status = job.selection.gene_status
        fitted = np.flatnonzero(status == "fitted")
        names = [*STATISTICS, *SIDES, *(BY_GROUP if grouped else [])]
        numbers = np.empty((len(names), len(parts), len(status)))
        statuses, orders = np.empty(numbers.shape[1:], object), np.empty(numbers.shape[1:], int)
        codes, words = pd.factorize(status)
        undetected = (status == "not detected").to_numpy()

        def fill(number: int) -> None:
            part, outcome = parts[number], parts[number].outcome
            sides = {} if outcome.sides is None else dict(zip(SIDES, outcome.sides, strict=True))
            own, absent = codes.copy(), undetected & bool(part.columns)
            own[fitted if part.columns else slice(None)] = -1
            absent[fitted] = np.isnan(part.columns.get("z", 0))
            own[absent] = -2
            no_call = self._no_call(part, names)
            values = np.full((len(names), len(status)), np.nan)
            for row, name, value in zip(values, names, no_call, strict=True):
                row[fitted if len(fitted) < len(row) else ...] = (part.columns | sides).get(
                    name, np.nan
                )
                np.copyto(row, value, where=absent)
                if name in _SCALED:
                    row *= part.hypothesis.contrasts[0].per_unit / np.log(2)
            prob_de, z = values[names.index("prob_de")], values[names.index("z")]
            orders[number] = order = np.lexsort((-np.abs(z), -prob_de.round(SORTED_DIGITS)))
            for row, ordered in zip(values, numbers[:, number], strict=True):
                row.take(order, out=ordered, mode="clip")
            statuses[number] = np.array([*words, "not detected", outcome.status], object)[
                own[order]
            ]

        list(self.tester.workers.map(fill, range(len(parts))))

        def repeated(labels: list[str | None]) -> np.ndarray:
            return np.broadcast_to(np.array(labels, object)[:, None], orders.shape).flatten()

        columns = dict(zip(names, numbers.reshape(len(names), -1), strict=True))
        if grouped:
            columns["ambient"] = columns["ambient"] == 1
        text = {
            "status": statuses.ravel(),
            "contrast": repeated([part.hypothesis.name for part in parts]),
            "reference": repeated([part.hypothesis.reference for part in parts]),
            "replicates": repeated([part.outcome.replicates for part in parts]),
            **({"group": repeated([part.group for part in parts])} if grouped else {}),
        }
        if (symbols := job.selection.symbols) is not None:
            text["symbol"] = symbols.to_numpy(object)[orders.ravel()]
        ordered = {name: columns.pop(name) for name in STATISTICS} | text | columns
        return pd.DataFrame(ordered, status.index[orders.ravel()].rename("gene"), copy=False)

    def _no_call(self, part: _Part, names: list[str]) -> np.ndarray:
        """A gene without counts gets the prior, and no call."""
        trace, sd = self.tester.posterior.trace, self._prior_sd(part.hypothesis)
        reach = ndtri((1 + self.interval) / 2) * sd
        ess = np.prod(trace.effects.shape[:2]) if isinstance(trace, Draws) else MOST_ESS
        values = {"sd": sd, "lower": -reach, "upper": reach, "ess": ess, "rhat": 1}
        values |= dict.fromkeys(SIDES, np.nan) if part.outcome.sides is None else {}
        if part.outcome.status == TESTED:
            values |= {"fdr": 1, "fdr_vs_others": 1}
        else:
            values |= dict.fromkeys(["fdr", "prob_de", "fdr_vs_others"], np.nan)
        return np.array([values.get(name, 0) for name in names])


def _tail_sd(mean: np.ndarray, sd: np.ndarray, z: np.ndarray) -> np.ndarray:
    """The sd with which a normal likelihood would give ``z``."""
    return np.divide(mean, z, out=sd.copy(), where=np.abs(z) > 1e-3)


def _add_fdr(parts: list[_Part], workers: Workers) -> None:
    tested = [part for part in parts if part.outcome.status == TESTED]
    if not tested:
        return
    z = np.array([part.columns["z"] for part in tested])
    weights = list(workers.map(lambda p: sharing.power_weights(p.columns["z"], p.null_sd), tested))
    fdr = sharing.error_rates(list(map(sharing.weighted, z, weights)))
    if len({part.group for part in tested}) > 1 and len(tested[0].hypothesis.contrasts) == 1:
        leads = [part.lead for part in tested]
        helped = sharing.error_rates(list(map(sharing.weighted, z, weights, leads)))
        pooled = np.array([part.whole.columns.get("fdr", fdr[0]) for part in tested if part.whole])
        # A row is no surer than the lead that helped it, nor than its own one-sided test.
        fdr = np.maximum(np.fmin(fdr, 2 * pooled), np.maximum(helped, calls.two_sided(z) / 2))
    for part, row in zip(tested, fdr, strict=True):
        part.columns["fdr"] = row


def _add_differences(by_hypothesis: list[list[_Part]]) -> None:
    compared: list[_Part] = []
    for parts in by_hypothesis:
        tested = [part for part in parts if part.outcome.status == TESTED]
        if len(tested) > 1 and len(tested[0].hypothesis.contrasts) == 1:
            mean, sd = (np.array([p.columns[name] for p in tested]) for name in ("log2fc", "sd"))
            for part, z in zip(tested, sharing.differences(mean, sd**2), strict=True):
                part.columns["z_vs_others"] = z
            compared += tested
    z = np.array([part.columns["z_vs_others"] for part in compared])
    z[np.isfinite(z)] = calls.false_discovery_rate(z[np.isfinite(z)])
    for part, row in zip(compared, z, strict=True):
        part.columns["fdr_vs_others"] = row
