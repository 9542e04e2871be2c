"""Whether the shares of groups of cells changed, with the error measured between samples."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
import pandas as pd
from scipy.special import ndtri

from simcd.design.contrasts import Hypothesis
from simcd.design.job import Job
from simcd.design.units import Units, units_for
from simcd.effects import calls, layouts
from simcd.effects.by_group import NO_REPLICATES, TESTED
from simcd.effects.mixed import MixedFit, MixedModel
from simcd.model import variances

TYPICAL_VARIANCE = 0.5**2  # of a share's log odds between samples
CHANGED_FDR = 0.1  # A group this likely to have changed is no yardstick for the others.
GRID = np.geomspace(1e-3, 30, 50)
MOST_COUNTING_NOISE = 0.5  # The log of a count plus a half never varies more than this.
# Shares fall to nothing more often than they rise as far, so the log overrates the low ones.
POWER = 0.15
PRIOR_DF = 20  # A few groups cannot tell how alike their variances are; in real tables, much alike.
CANDIDATES = 3
NUMBERS = ["log2fc", "sd", "lower", "upper", "fdr", "z"]


def abundance_table(
    job: Job, hypotheses: Sequence[Hypothesis], groups: pd.Categorical, interval: float
) -> pd.DataFrame:
    """A row for each group and hypothesis, by decreasing evidence."""
    units = units_for(job, np.vstack([hypothesis.weights for hypothesis in hypotheses]))
    counts = cell_counts(units.of_cell, groups)
    ways = layouts.ways_to_test(units, counts.sum(axis=1) > 0, hypotheses)
    tests = {way: _ShareTest(units, counts, way) for way in set(ways) if way}
    table = pd.concat(
        _rows(units, counts, hypothesis, tests.get(way or ""), groups.categories, interval)
        for hypothesis, way in zip(hypotheses, ways, strict=True)
    )
    if (tested := (table["status"] == TESTED).to_numpy()).any():
        table.loc[tested, "fdr"] = calls.false_discovery_rate(table["z"].to_numpy()[tested])
    return table.rename_axis("group")


def cell_counts(labels: np.ndarray, groups: pd.Categorical) -> np.ndarray:
    """(labels, groups)"""
    counts = np.zeros((labels.max() + 1, len(groups.categories)))
    np.add.at(counts, (labels[groups.codes >= 0], groups.codes[groups.codes >= 0]), 1)
    return counts


def _rows(
    units: Units,
    counts: np.ndarray,
    hypothesis: Hypothesis,
    test: "_ShareTest | None",
    names: pd.Index,
    interval: float,
) -> pd.DataFrame:
    table = pd.DataFrame(np.nan, names, NUMBERS)
    present = counts.sum(axis=1) > 0
    if len(names) < 2:
        status = "not tested: There is one group, so its share cannot change."
    elif test is None:
        status = "not tested: The labelled cells do not cover this contrast."
    else:
        status = TESTED if test.model.is_replicated else NO_REPLICATES
        mean, sd, z = test.against_unchanged(hypothesis.weights[:, units.columns])
        scale = hypothesis.contrasts[0].per_unit / np.log(2)
        table["log2fc"] = mean * scale
        if status == TESTED:
            reach = ndtri((1 + interval) / 2) * sd * scale
            table = table.assign(sd=sd * scale, z=z)
            table = table.assign(lower=table["log2fc"] - reach, upper=table["log2fc"] + reach)
    table = table.assign(status=status, contrast=hypothesis.name, reference=hypothesis.reference)
    table["replicates"] = units.name
    sides = hypothesis.contrasts[0].sides if len(hypothesis.contrasts) == 1 else ()
    table[["share_reference", "share_level"]] = np.nan
    for name, side in zip(("share_reference", "share_level"), sides, strict=False):
        if len(chosen := counts[present & layouts.on_side(units, side)]):
            table[name] = np.mean(chosen / chosen.sum(axis=1, keepdims=True), axis=0)
    table["cells"] = counts.sum(axis=0).astype(int)
    return table.sort_values("z", key=lambda z: -z.abs(), kind="stable")


class _ShareTest:
    """Log odds are normal, with counting noise and a variance between samples, averaged over.

    Shares vary manyfold between samples. On the log scale that is far closer to normal than to
    the gamma distribution of the genes' test.
    """

    def __init__(self, units: Units, counts: np.ndarray, way: str) -> None:
        present = counts.sum(axis=1) > 0
        self.model, self._counts = MixedModel(units, present, way), counts[present]
        self._fit = lru_cache(4 * CANDIDATES)(self._regress)

    def against_unchanged(self, contrasts: np.ndarray) -> np.ndarray:
        """(3, groups): mean, sd and z of each group's log odds against those that seem unchanged.

        Shares sum to one, so one group's fall is every other's rise. So the changed group that
        best explains the others' changes leaves the yardstick, until no change is left in it.
        """
        n_groups = self._counts.shape[1]
        yardstick = np.ones(n_groups, bool)
        found = self._against(yardstick, contrasts)
        while self.model.is_replicated and yardstick.sum() > max(2, n_groups // 2):
            fdr = calls.false_discovery_rate(found[2])
            changed = np.flatnonzero(yardstick & (fdr <= CHANGED_FDR))
            clearest = changed[np.argsort(-np.abs(found[2, changed]))[:CANDIDATES]]
            shorter = [yardstick & (np.arange(n_groups) != group) for group in clearest]
            if not shorter:
                break
            trials = ((own, self._against(own, contrasts)) for own in shorter)
            yardstick, found = min(trials, key=lambda trial: np.sum(trial[1][2, trial[0]] ** 2))
        return found

    def _against(self, yardstick: np.ndarray, contrasts: np.ndarray) -> np.ndarray:
        fit, weights = self._fit(tuple(yardstick))
        return fit.test(contrasts, weights)

    def _regress(self, yardstick: tuple[bool, ...]) -> tuple[MixedFit, np.ndarray]:
        """The fit, and the posterior of its variances (groups, GRID)."""
        own = self._counts + 0.5
        others = (self._counts @ yardstick)[:, None] - self._counts * yardstick + 0.5
        odds = np.log(own / others)
        counting = np.minimum((np.exp(-odds.mean(axis=0)) + 1) / others, MOST_COUNTING_NOISE)
        powers = np.exp(POWER * odds)  # Box and Cox's, scaled to be the log near the group's mean.
        fit, totals = (
            self.model.fit(powers / powers.mean(axis=0) / POWER, counting, GRID),
            own.sum(0),
        )
        prior = np.log(totals)[:, None], totals, TYPICAL_VARIANCE, (PRIOR_DF, 0.3)
        return fit, variances.posterior(fit.log_likelihood, GRID, *prior)
