"""Whether the shares of groups of cells changed, with the error measured between samples."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
import pandas as pd
from scipy.special import ndtri

from simcd.clustering.groups import cell_counts
from simcd.compute import variances
from simcd.design.contrasts import Hypothesis
from simcd.design.study import Study
from simcd.design.units import Units, units_for
from simcd.effects import caveats, probabilities, regressors
from simcd.effects.group_tests import NO_REPLICATES, TESTED
from simcd.effects.normal_model import MixedFit, MixedModel
from simcd.errors import Remark

TYPICAL_VARIANCE = 0.5**2  # of a share's log odds between samples
CHANGED_FDR = 0.1  # A group this likely to have changed is no baseline for the others.
GRID = np.geomspace(1e-3, 30, 50)
MOST_COUNTING_NOISE = 0.5  # The log of a count plus a half never varies more than this.
# Shares fall to nothing more often than they rise as far, so the log overrates the low ones.
POWER = 0.15
PRIOR_DF = 20  # A few groups cannot tell how alike their variances are; in real tables, much alike.
CANDIDATES = 3
TWO_GROUPS_NOTE = Remark(
    "With two groups, each is measured against the other. Their two rows are one finding: the "
    "change in their ratio. Shares cannot tell whether one rose or the other fell."
)
NUMBERS = ["log2fc", "sd", "lower", "upper", "pvalue", "fdr", "z"]


def abundance_table(
    study: Study, hypotheses: Sequence[Hypothesis], groups: pd.Categorical, interval: float
) -> pd.DataFrame:
    """A row for each group and hypothesis, by decreasing evidence."""
    units = units_for(study, np.vstack([hypothesis.weights for hypothesis in hypotheses]))
    counts = cell_counts(units.of_cell, groups)
    pairings = regressors.pairings_for(units, counts.sum(axis=1) > 0, hypotheses)
    tests = {pairing: _ShareTest(units, counts, pairing) for pairing in set(pairings) if pairing}
    table = pd.concat(
        _rows(units, counts, hypothesis, tests.get(pairing or ""), groups.categories, interval)
        for hypothesis, pairing in zip(hypotheses, pairings, strict=True)
    )
    if (tested := (table["status"] == TESTED).to_numpy()).any():
        table.loc[tested, "fdr"] = probabilities.false_discovery_rate(table["z"].to_numpy()[tested])
    table["pvalue"] = probabilities.two_sided(table["z"].to_numpy())
    table.attrs["notes"] = caveats.of_replicates(study, table)
    if len(groups.categories) == 2:
        table.attrs["notes"].append(TWO_GROUPS_NOTE)
    return table.rename_axis("group")


def without_each_sample(study: Study, hypothesis: Hypothesis, groups: pd.Categorical) -> np.ndarray:
    """(samples, groups): the change in each group's log odds, with that sample left out."""
    units = units_for(study, hypothesis.weights)
    assert units.sample is not None
    counts = cell_counts(units.of_cell, groups)
    found = np.zeros((units.sample.max() + 1, counts.shape[1]))
    for sample, changes in enumerate(found):
        kept = counts * (units.sample != sample)[:, None]
        if pairing := regressors.pairings_for(units, kept.sum(axis=1) > 0, [hypothesis])[0]:
            test = _ShareTest(units, kept, pairing)
            changes[:] = test.against_unchanged(hypothesis.weights[:, units.columns])[0]
    return found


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
        if len(chosen := counts[present & regressors.on_side(units, side)]):
            table[name] = np.mean(chosen / chosen.sum(axis=1, keepdims=True), axis=0)
    table["cells"] = counts.sum(axis=0).astype(int)
    return table.sort_values("z", key=lambda z: -z.abs(), kind="stable")


class _ShareTest:
    """Log odds are normal, with counting noise and a variance between samples, averaged over.

    Shares vary manyfold between samples. On the log scale that is far closer to normal than to
    the gamma distribution of the genes' test.
    """

    def __init__(self, units: Units, counts: np.ndarray, pairing: str) -> None:
        present = counts.sum(axis=1) > 0
        self.model = MixedModel(units, present, pairing)
        self._counts = counts[present]
        self._fit = lru_cache(4 * CANDIDATES)(self._regress)

    def against_unchanged(self, contrasts: np.ndarray) -> np.ndarray:
        """(3, groups): mean, sd and z of each group's log odds against those that seem unchanged.

        Shares sum to one, so one group's fall is every other's rise. So the changed group that
        best explains the others' changes leaves the baseline, until no change is left in it.
        """
        n_groups = self._counts.shape[1]
        baseline = np.ones(n_groups, bool)
        found = self._against(baseline, contrasts)
        while self.model.is_replicated and baseline.sum() > max(2, n_groups // 2):
            fdr = probabilities.false_discovery_rate(found[2])
            changed = np.flatnonzero(baseline & (fdr <= CHANGED_FDR))
            clearest = changed[np.argsort(-np.abs(found[2, changed]))[:CANDIDATES]]
            shorter = [baseline & (np.arange(n_groups) != group) for group in clearest]
            if not shorter:
                break
            trials = ((own, self._against(own, contrasts)) for own in shorter)
            baseline, found = min(trials, key=lambda trial: np.sum(trial[1][2, trial[0]] ** 2))
        return found

    def _against(self, baseline: np.ndarray, contrasts: np.ndarray) -> np.ndarray:
        fit, weights = self._fit(tuple(baseline))
        return fit.test(contrasts, weights)

    def _regress(self, baseline: tuple[bool, ...]) -> tuple[MixedFit, np.ndarray]:
        """The fit, and the posterior of its variances (groups, GRID)."""
        own = self._counts + 0.5
        others = (self._counts @ baseline)[:, None] - self._counts * baseline + 0.5
        odds = np.log(own / others)
        counting = np.minimum((np.exp(-odds.mean(axis=0)) + 1) / others, MOST_COUNTING_NOISE)
        powers = np.exp(POWER * odds)  # Box and Cox's, scaled to be the log near the group's mean.
        fit = self.model.fit(powers / powers.mean(axis=0) / POWER, counting, GRID)
        totals = own.sum(0)
        prior = np.log(totals)[:, None], totals, TYPICAL_VARIANCE, (PRIOR_DF, 0.3)
        return fit, variances.posterior(fit.log_likelihood, GRID, *prior)
