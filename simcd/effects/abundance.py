"""Whether the shares of groups of cells changed, with the error measured between samples."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.linalg import eigh
from scipy.special import ndtri

from simcd.design.contrasts import Hypothesis
from simcd.design.job import Job
from simcd.design.units import Units, units_for
from simcd.effects import calls, layouts
from simcd.effects.by_group import NO_REPLICATES, TESTED
from simcd.effects.glm import Layout
from simcd.model import variances

TYPICAL_VARIANCE = 0.5**2  # of a share's log odds between samples
CHANGED_FDR = 0.1  # A group this likely to have changed is no yardstick for the others.
GRID = np.geomspace(1e-3, 30, 50)
MOST_COUNTING_NOISE = 0.5  # The log of a count plus a half never varies more than this.
SAMPLE_CORRELATION = 0.9  # of one sample's units, where they are not paired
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
    table = pd.concat(
        [_rows(job, units, counts, h, groups.categories, interval) for h in hypotheses]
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
    job: Job,
    units: Units,
    counts: np.ndarray,
    hypothesis: Hypothesis,
    names: pd.Index,
    interval: float,
) -> pd.DataFrame:
    table = pd.DataFrame(np.nan, names, NUMBERS)
    present = counts.sum(axis=1) > 0
    way = layouts.way_to_test(units, present, hypothesis.weights)
    if len(names) < 2:
        status = "not tested: There is one group, so its share cannot change."
    elif way is None:
        status = "not tested: The labelled cells do not cover this contrast."
    else:
        layout, samples = layouts.layout_of(units, present, way, job.priors.effect_sd)
        status = TESTED if layouts.has_replicates(units, present, layout) else NO_REPLICATES
        contrasts = hypothesis.weights[:, units.columns]
        mean, sd, z = _against_unchanged(
            counts[present], layout, samples, contrasts, status == TESTED
        )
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
        if len(chosen := counts[present & layouts.on_side(job, units, side)]):
            table[name] = np.mean(chosen / chosen.sum(axis=1, keepdims=True), axis=0)
    table["cells"] = counts.sum(axis=0).astype(int)
    return table.sort_values("z", key=lambda z: -z.abs(), kind="stable")


def _against_unchanged(
    counts: np.ndarray,
    layout: Layout,
    samples: np.ndarray | None,
    contrasts: np.ndarray,
    replicated: bool,
) -> np.ndarray:
    """(3, groups): mean, sd and z of each group's log odds against the others that seem unchanged.

    Shares sum to one, so one group's fall is every other's rise. So the changed group that best
    explains the others' changes leaves the yardstick, until no change is left in it.
    """

    def against(yardstick: np.ndarray) -> np.ndarray:
        others = (counts @ yardstick)[:, None] - counts * yardstick
        return _regress(counts + 0.5, others + 0.5, layout, samples, contrasts)

    yardstick = np.ones(counts.shape[1], bool)
    found = against(yardstick)
    while replicated and yardstick.sum() > max(2, len(yardstick) // 2):
        fdr = calls.false_discovery_rate(found[2])
        changed = np.flatnonzero(yardstick & (fdr <= CHANGED_FDR))
        clearest = changed[np.argsort(-np.abs(found[2, changed]))[:CANDIDATES]]
        shorter = [yardstick & (np.arange(len(yardstick)) != group) for group in clearest]
        if not shorter:
            break
        trials = zip(shorter, map(against, shorter), strict=True)
        yardstick, found = min(trials, key=lambda trial: np.sum(trial[1][2, trial[0]] ** 2))
    return found


def _regress(
    own: np.ndarray,
    others: np.ndarray,
    layout: Layout,
    samples: np.ndarray | None,
    contrasts: np.ndarray,
) -> np.ndarray:
    """Log odds are normal, with counting noise and a variance between samples, averaged over.

    Shares vary manyfold between samples. On the log scale that is far closer to normal than to
    the gamma distribution of the genes' test.
    """
    design = layout.design.astype(float)
    if layout.blocks is not None:
        design = np.hstack([design, layout.blocks.T])
        contrasts = np.pad(contrasts, ((0, 0), (0, len(layout.blocks))))
    basis, strength, axes = np.linalg.svd(design, full_matrices=False)
    kept = strength > 1e-5 * strength[0]
    design, contrasts = basis[:, kept], contrasts @ axes[kept].T / strength[kept]
    between = np.eye(len(design))
    if samples is not None:
        between += SAMPLE_CORRELATION * (samples.T @ samples - between)

    odds = np.log(own / others)
    counting = np.minimum((np.exp(-odds.mean(axis=0)) + 1) / others, MOST_COUNTING_NOISE)
    powers = np.exp(POWER * odds)  # Box and Cox's, scaled to be the log near the group's mean.
    odds = powers / powers.mean(axis=0) / POWER
    fits = [
        _at_each_variance(y, noise, between, design, contrasts)
        for y, noise in zip(odds.T, counting.T, strict=True)
    ]
    log_likelihood, mean, variance, statistic = np.transpose(fits, (1, 0, 2))
    abundance = np.log(own.sum(axis=0))[:, None]
    weights = variances.posterior(
        log_likelihood, GRID, abundance, own.sum(axis=0), TYPICAL_VARIANCE, (PRIOR_DF, 0.3)
    )
    mean, z = np.vecdot(weights, mean), calls.normal_score(statistic, len(contrasts), weights)
    return np.array([mean, np.sqrt(np.vecdot(weights, variance)), np.copysign(z, mean)])


def _at_each_variance(
    odds: np.ndarray,
    counting: np.ndarray,
    between: np.ndarray,
    design: np.ndarray,
    contrasts: np.ndarray,
) -> np.ndarray:
    """(4, GRID): the REML log-likelihood, the largest contrast, its variance, chi-squared."""
    spread, axes = eigh(between, np.diag(counting))  # On these axes the errors are independent.
    odds, design, weights = odds @ axes, axes.T @ design, 1 / (1 + np.outer(GRID, spread))
    covariance = np.linalg.inv(design.T * weights[:, None] @ design)
    coefficients = np.matvec(covariance, weights * odds @ design)
    squares = np.vecdot(weights, (odds - coefficients @ design.T) ** 2)
    log_likelihood = (np.log(weights).sum(axis=1) + np.linalg.slogdet(covariance)[1] - squares) / 2
    effects, covariance = coefficients @ contrasts.T, contrasts @ covariance @ contrasts.T
    statistic = np.vecdot(effects, np.linalg.solve(covariance, effects[..., None])[..., 0])
    largest = np.abs(effects[log_likelihood.argmax()]).argmax()
    return np.array(
        [log_likelihood, effects[:, largest], covariance[:, largest, largest], statistic]
    )
