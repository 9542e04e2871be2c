"""The random effects of samples, and their variances.

A gene's precision is Gamma(d / 2, d s / 2), where log s follows a trend in abundance. Both the
trend and d are learnt, so genes borrow strength as in limma, and an outlying gene escapes.
"""

import numpy as np
from numpy.random import Generator
from scipy.special import gammaln

from simcd.compute.blocks import indicators
from simcd.sampler.likelihood import Likelihood, pad, random_key
from simcd.sampler.model import Model
from simcd.sampler.scalar_kernels import update_level_effects
from simcd.sampler.sizes import accept
from simcd.sampler.state import State

# Random-walk steps of (trend intercept, trend slope, log d), times the square root of the genes.
HYPER_STEPS = np.array([2.0, 2.0, 6.0])


def update(
    state: State, likelihood: Likelihood, grouping: int, rng: Generator, *, warming: bool
) -> None:
    """Update one grouping's effects against the counts, then every grouping's prior."""
    rows = state.model.level_slices[grouping]
    effects = state.padded_sample_effects[rows]
    prior_mean = pad(state.level_shifts[:, rows].T @ state.loadings)
    before = effects.copy()
    slopes = np.empty_like(effects)
    weights = np.empty_like(effects)
    likelihood.run(
        update_level_effects,
        likelihood.view(state, "genes"),
        likelihood.levels[grouping],
        effects,
        prior_mean,
        pad(state.sample_precision[grouping][None], fill=1),
        slopes,
        weights,
        random_key(rng),
    )
    if warming:
        real = np.s_[:, : state.model.n_genes]
        _stretch(state, grouping, (slopes - weights * (effects - before))[real], weights[real], rng)

    for index in range(len(state.model.groupings)):
        _trade_with_units(state, index, rng)
        _trade_with_covariates(state, index, rng)
    _update_variances(state, grouping, rng)


def _stretch(
    state: State, grouping: int, slopes: np.ndarray, weights: np.ndarray, rng: Generator
) -> None:
    """Scale the effects and their trend together, by a noisy Newton step.

    Sparse genes echo their prior, which pins the trend to its start for hundreds of sweeps. This
    step frees it. It is not exact, so it runs in warm-up only.
    """
    features = state.model.gene_trend
    residuals = state.sample_residuals(grouping)
    information = (features.T * (weights * residuals**2).sum(axis=0)) @ features + 100 * np.eye(2)
    score = (slopes * residuals).sum(axis=0) @ features
    score += np.linalg.cholesky(information) @ rng.standard_normal(2)
    change = np.clip(np.linalg.solve(information, score), -0.1, 0.1)
    factor = np.exp(features @ change)
    state.sample_effects[state.model.level_slices[grouping]] += residuals * (factor - 1)
    state.sample_precision[grouping] /= factor**2
    state.sample_trend[grouping] += 2 * change


def _trade_with_units(state: State, grouping: int, rng: Generator) -> None:
    """Draw how a unit's total splits between it and the coarser level that holds it."""
    model = state.model
    last = len(model.groupings) - 1
    if grouping == last:
        return
    parent = model.groupings[grouping].level_of_cell[model.groupings[last].first_cells]
    own = state.sample_precision[grouping]
    unit = state.sample_precision[last]
    precision = own + np.bincount(parent)[:, None] * unit
    linear = unit * (indicators(parent).T @ state.sample_residuals(last))
    linear -= own * state.sample_residuals(grouping)
    move = (linear + np.sqrt(precision) * rng.standard_normal(linear.shape)) / precision
    state.sample_effects[model.level_slices[grouping]] += move
    state.sample_effects[model.level_slices[last]] -= move[parent]


def _trade_with_covariates(state: State, grouping: int, rng: Generator) -> None:
    """Draw the covariates' effects given each level's total: a regression on samples."""
    model = state.model
    columns = model.groupings[grouping].constant_columns
    prior_sd = state.effect_precision[columns] ** -0.5
    design = model.cell_design[np.ix_(model.groupings[grouping].first_cells, columns)]
    # One rotation makes every gene's precision matrix diagonal.
    eigenvalues, rotation = np.linalg.eigh((design * prior_sd).T @ (design * prior_sd))
    basis = prior_sd[:, None] * rotation
    gene_precision = state.sample_precision[grouping]
    precision = 1 + np.maximum(eigenvalues, 0)[:, None] * gene_precision
    linear = gene_precision * ((design @ basis).T @ state.sample_residuals(grouping))
    linear -= (rotation.T / prior_sd) @ state.effect_residuals()[columns]
    move = basis @ ((linear + np.sqrt(precision) * rng.standard_normal(linear.shape)) / precision)
    state.effects[columns] += move
    state.sample_effects[model.level_slices[grouping]] -= design @ move


def typical_variance(model: Model, trend: np.ndarray) -> np.ndarray:
    return model.priors.sample_sd**2 * np.exp(model.gene_trend @ trend)


def _update_variances(state: State, grouping: int, rng: Generator) -> None:
    """Update the trend and d with the genes' precisions integrated out, then those."""
    model = state.model
    priors = state.model.priors
    n_levels = model.groupings[grouping].n_levels
    squares = (state.sample_residuals(grouping) ** 2).sum(axis=0)

    def log_density(hyper: np.ndarray) -> float:
        df = np.exp(hyper[2])
        scale = df * typical_variance(model, hyper[:2])
        total = model.n_genes * (gammaln((df + n_levels) / 2) - gammaln(df / 2))
        total -= (n_levels * np.log(scale) + (df + n_levels) * np.log1p(squares / scale)).sum() / 2
        total -= (hyper[:2] ** 2).sum() / (2 * priors.trend_sd**2)
        return total - ((hyper[2] - np.log(priors.sample_df[0])) / priors.sample_df[1]) ** 2 / 2

    hyper = np.append(state.sample_trend[grouping], np.log(state.sample_df[grouping]))
    current = log_density(hyper)
    for move in np.diag(HYPER_STEPS * rng.standard_normal(3) / np.sqrt(model.n_genes)):
        proposed = log_density(hyper + move)
        if accept(rng, proposed - current):
            hyper = hyper + move
            current = proposed
    df = state.sample_df[grouping] = np.exp(hyper[2])
    state.sample_trend[grouping] = hyper[:2]
    rate = (df * typical_variance(model, hyper[:2]) + squares) / 2
    state.sample_precision[grouping] = rng.gamma((df + n_levels) / 2, size=len(rate)) / rate
