"""Error rates that hold for a whole table, and within each of its groups of cells.

A gene that changed in all cells together is likelier to have changed in any one group, so it gets
more of that group's allowance of error. The evidence that is judged stays the group's own.
"""

from collections.abc import Sequence

import numpy as np
from scipy import special

from simcd.effects.calls import CHANGES, best_measured, mixture_shares, step_up, two_sided
from simcd.settings import FDR

SD_STEPS, Z_GRID = 30, np.linspace(0, 8, 41)  # where weights are computed, to be interpolated


def power_weights(z: np.ndarray, sd: np.ndarray) -> np.ndarray:
    """Weights of mean 1 that favour the genes in which the study's changes could be seen.

    A gene's weight is the tail area beyond the z at which its chance of no change falls to the
    FDR (Dobriban et al. 2015). That depends only on its ``sd`` under the null, and on the sizes of
    change that all genes teach.
    """
    seen = np.isfinite(z)
    z, sd, weights = z[seen], sd[seen], np.zeros(len(z))
    best = best_measured(sd)
    shares = mixture_shares(_log_bayes_factors(z[best], sd[best]))
    sds = np.geomspace(sd.min(), sd.max(), SD_STEPS)
    log_odds = special.logsumexp(
        _log_bayes_factors(Z_GRID, sds[:, None])[..., 1:], -1, shares[1:] / shares[0]
    )
    needed = [
        np.interp(special.logit(1 - FDR), odds, Z_GRID)
        for odds in np.maximum.accumulate(log_odds, axis=1)
    ]
    weights[seen] = two_sided(np.interp(np.log(sd), np.log(sds), needed))
    return weights / weights[seen].mean()


def _log_bayes_factors(z: np.ndarray, sd: np.ndarray) -> np.ndarray:
    """Of no change, and of each size of change in either direction, on the last axis."""
    z, sizes = z[..., None], np.log(2) * CHANGES[CHANGES[:, 0] >= 0]
    mean, variance = sizes[:, 0] / sd[..., None], 1 + (sizes[:, 1] / sd[..., None]) ** 2
    either = np.logaddexp(*(-((z - side * mean) ** 2) / (2 * variance) for side in (-1, 1)))
    return either + (z**2 - np.log(4 * variance)) / 2


def weighted(
    z: np.ndarray, weights: np.ndarray, lead: np.ndarray | None = None
) -> tuple[np.ndarray, float]:
    """One group's p-values over their weights, and the weight that can lie on errors.

    An unchanged gene can err in two ways, and a changed one only by its sign (Benjamini and
    Yekutieli 2005). The share of unchanged ones is Storey's (2004) estimate.

    The genes with a ``lead``, the sign of their change in all cells, share a second allowance as
    large as that of all genes, for a change that way.
    """
    whole, p = weights.sum(), two_sided(z)
    total = (whole + min(whole, 2 * (weights.max() + weights[p > 0.5].sum()))) / 2
    if lead is not None and (n_leads := np.count_nonzero(lead[np.isfinite(z)])):
        weights, total = weights + 2 * whole / n_leads * (lead * z > 0), total + whole
    return np.divide(p, weights, out=np.full(len(z), np.inf), where=weights > 0), total


def error_rates(families: Sequence[tuple[np.ndarray, float]]) -> np.ndarray:
    """(families, genes): the larger of the adjustments within each family and over them all."""
    values, n_nulls = zip(*families, strict=True)
    return np.maximum(list(map(step_up, values, n_nulls)), step_up(np.array(values), sum(n_nulls)))


def differences(mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """z of each group's effect against the others' average, for arrays (groups, genes).

    What the groups' errors have in common cancels, so taking them as independent errs to safety.
    """
    precision = np.nan_to_num(1 / variance)
    pull = precision * np.nan_to_num(mean)
    rest = np.maximum(precision.sum(axis=0) - precision, 1e-9)
    return (mean - (pull.sum(axis=0) - pull) / rest) / np.sqrt(variance + 1 / rest)
