"""What is left of each call when any one sample is left out."""

import numpy as np
import pandas as pd
from scipy import sparse

from simcd.effects import negative_binomial, regressors
from simcd.effects.group_tests import Regression
from simcd.effects.likelihood_ratios import MOST_STEPS, POISSON
from simcd.effects.normal_model import MixedModel
from simcd.effects.set_scores import TYPICAL_VARIANCE, set_scores

ABSENT = 1e9  # the noise of a unit that is left out


def of_genes(regression: Regression, genes: np.ndarray) -> np.ndarray:
    """(samples, genes): the share of each one's change that is left. The regression is refitted."""
    problem = regression.problem
    layout = problem.layout
    places = (np.cumsum(regression.detected) - 1)[genes]
    observed = problem.observed.take(places, axis=1)
    expected = problem.expected.take(places, axis=1) * regression.fitted.recentring[:, None]
    dispersion = (regression.fitted.variances[places] + POISSON).astype(np.float32)
    contrasts = layout.placed(regression.contrasts)

    def effects(is_kept: np.ndarray) -> np.ndarray:
        kept = is_kept[:, None].astype(np.float32)
        own = observed * kept
        start = negative_binomial.start(own, (expected * kept + 1e-12).astype(np.float32), layout)
        found = negative_binomial.newton_steps(own, dispersion, layout, start, MOST_STEPS)
        return contrasts @ found.coefficients

    members = regressors.members(regression.units, regression.present)
    return _shares_left(effects(members.sum(axis=0) > 0), [effects(own == 0) for own in members])


def of_sets(regression: Regression, members: sparse.csr_array) -> np.ndarray:
    """(samples, sets), likewise. ``members`` are (sets, fitted genes)."""
    problem = regression.problem
    counts = problem.observed, problem.expected, regression.fitted.variances
    scores, noise, _ = set_scores(members[:, regression.detected], *counts)
    model = MixedModel(regression.units, regression.present, regression.pairing)

    def effects(is_kept: np.ndarray) -> np.ndarray:
        fit = model.fit(scores, noise + ABSENT * ~is_kept[:, None], np.array([TYPICAL_VARIANCE]))
        return fit.at.layout.placed(regression.contrasts) @ fit.coefficients

    samples = regressors.members(regression.units, regression.present)
    return _shares_left(effects(samples.sum(axis=0) > 0), [effects(own == 0) for own in samples])


def _shares_left(whole: np.ndarray, without: list[np.ndarray]) -> np.ndarray:
    """Of effects (contrasts, items), along the direction of the ``whole``."""
    return np.sum(np.array(without) * whole, axis=1) / (np.sum(whole**2, axis=0) + 1e-30)


def columns(log2fc: np.ndarray, left: np.ndarray, samples: pd.Index) -> dict[str, np.ndarray]:
    """``left`` is (samples, calls)."""
    least = left.min(axis=0)
    hinge = np.where(least < 1 / 2, samples.to_numpy(object)[left.argmin(axis=0)], "")
    return {"least_log2fc": log2fc * least, "hinges_on": hinge}
