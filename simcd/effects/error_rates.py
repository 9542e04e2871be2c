"""The rule for ``fdr``: error rates for a whole table, and within each of its groups of cells.

Arrays are (groups, genes), and z is NaN where a group has no count of a gene.
"""

import numpy as np
from scipy import special

from simcd.effects.probabilities import (
    CHANGES,
    best_measured,
    false_discovery_rate,
    mixture_shares,
    step_up,
    two_sided,
)
from simcd.settings import FDR

# A gene is called in the other cells at this rate, so that one which was called there by
# mistake uses only half of the table's allowance.
POOLED_FDR = FDR / 2
# This share of a family's weight is spread evenly, so no fdr exceeds ten times the unweighted one.
EVEN_SHARE = 0.1
# Weights are computed at these points, and interpolated.
SD_STEPS = 30
Z_GRID = np.linspace(0, 8, 41)


def false_discovery_rates(z: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Benjamini and Hochberg's adjustment of p / weight (Genovese et al. 2006).

    It is made within each group and over the whole table, and a row gets the larger of the two.
    """
    return _in_groups_and_overall(two_sided(z), np.where(np.isfinite(z), weights, 0))


def in_other_cells(z: np.ndarray, pooled_z: np.ndarray, correlation: np.ndarray) -> np.ndarray:
    """The pooled z without each row's own part, so that no row vouches for itself.

    ``correlation`` is that of a row's error with the pooled test's.
    """
    return (pooled_z - correlation * z) / np.sqrt(1 - correlation**2)


def with_help_from_others(fdr: np.ndarray, z: np.ndarray, others_z: np.ndarray) -> np.ndarray:
    """``fdr``, lowered for genes that changed in the other cells.

    Such a gene is likelier to have changed in this group, so these genes are also adjusted as a
    family of their own (Sun et al. 2006). Their test is one-sided, in the others' direction, and
    the evidence that is judged stays the group's own.
    """
    others_fdr = np.ones(z.shape)
    for group, is_seen in enumerate(np.isfinite(others_z)):
        others_fdr[group, is_seen] = false_discovery_rate(others_z[group, is_seen])
    in_family = others_fdr <= POOLED_FDR
    one_sided = special.ndtr(-z * np.sign(others_z))
    family_fdr = _in_groups_and_overall(one_sided, 1.0 * in_family)
    # A row is no surer than the call that put it in the family.
    family_fdr = np.maximum(family_fdr, others_fdr * FDR / POOLED_FDR)
    return np.where(in_family, np.minimum(fdr, family_fdr), fdr)


def _in_groups_and_overall(p: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """A row whose weight is 0 takes no part, and gets 1."""
    takes_part = weights > 0
    adjusted = np.ones(p.shape)
    adjusted[takes_part] = _weighted_step_up(p[takes_part], weights[takes_part])
    for group in range(len(p) if len(p) > 1 else 0):
        rows = takes_part[group]
        in_group = _weighted_step_up(p[group, rows], weights[group, rows])
        adjusted[group, rows] = np.maximum(adjusted[group, rows], in_group)
    return adjusted


def _weighted_step_up(p: np.ndarray, weights: np.ndarray) -> np.ndarray:
    shares = EVEN_SHARE / max(len(p), 1) + (1 - EVEN_SHARE) * weights / weights.sum()
    return step_up(p / shares, 1)


def power_weights(z: np.ndarray, null_sd: np.ndarray) -> np.ndarray:
    """Weights that favour the rows in which the study's changes could be seen.

    A row's weight is the tail area beyond the z at which its chance of no change falls to the
    FDR (Dobriban et al. 2015). That depends on the sizes of change in the whole table, and on the
    row's own ``null_sd``: its standard error if nothing had changed, which says nothing of its z.
    """
    seen = np.isfinite(z)
    sd = null_sd[seen]
    training = best_measured(sd)
    shares = mixture_shares(_log_bayes_factors(z[seen][training], sd[training]))

    sds = np.geomspace(sd.min(), sd.max(), SD_STEPS)
    by_size = _log_bayes_factors(Z_GRID, sds[:, None])[..., 1:]
    log_odds = np.maximum.accumulate(special.logsumexp(by_size, -1, shares[1:] / shares[0]), axis=1)
    needed_z = [np.interp(special.logit(1 - FDR), odds, Z_GRID) for odds in log_odds]
    weights = np.zeros(z.shape)
    weights[seen] = two_sided(np.interp(np.log(sd), np.log(sds), needed_z))
    return weights / weights[seen].mean()


def _log_bayes_factors(z: np.ndarray, sd: np.ndarray) -> np.ndarray:
    """Of no change, and of each size of change in either direction, on the last axis."""
    z = z[..., None]
    sizes, widths = np.log(2) * CHANGES[CHANGES[:, 0] >= 0].T
    mean = sizes / sd[..., None]
    variance = 1 + (widths / sd[..., None]) ** 2
    either = np.logaddexp(*(-((z - side * mean) ** 2) / (2 * variance) for side in (-1, 1)))
    return either + (z**2 - np.log(4 * variance)) / 2


def differences(mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """z of each group's effect against the others' average.

    What the groups' errors have in common cancels, so taking them as independent errs to safety.
    """
    precision = np.nan_to_num(1 / variance)
    weighted = precision * np.nan_to_num(mean)
    others_precision = np.maximum(precision.sum(axis=0) - precision, 1e-9)
    others_mean = (weighted.sum(axis=0) - weighted) / others_precision
    return (mean - others_mean) / np.sqrt(variance + 1 / others_precision)
