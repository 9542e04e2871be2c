"""Normal regressions with known counting noise, and an unknown variance between samples."""

from dataclasses import dataclass, replace

import numpy as np

from simcd.design.units import Units
from simcd.effects import negative_binomial, probabilities, regressors

SAMPLE_CORRELATION = 0.9  # of one sample's units, where they are not paired
FLAT = 1e-6  # the precision of a prior that says nothing


@dataclass(frozen=True)
class MixedFit:
    """Of several responses, each at every variance of a grid."""

    at: negative_binomial.Curvature
    coefficients: np.ndarray  # (regressors, responses * grid)
    log_likelihood: np.ndarray  # (responses, grid), restricted

    def test(
        self, contrasts: np.ndarray, weights: np.ndarray, by_chance: np.ndarray | None = None
    ) -> np.ndarray:
        """(3, responses): the largest contrast, its sd, and the z of them all.

        Each is averaged over the variances, whose posterior is ``weights`` (responses, grid).
        ``by_chance`` (responses,) is the variance of the true effects that the null allows.
        """
        contrasts = self.at.layout.placed(contrasts)
        shape = (-1, *weights.shape)
        effects = contrasts @ self.coefficients
        covariance = self.at.of_contrasts(contrasts)[1]
        allowed = 0 if by_chance is None else np.repeat(by_chance, weights.shape[1])
        under_null = covariance + np.eye(len(contrasts))[..., None] * allowed
        statistic = np.sum(effects * negative_binomial.standardised(under_null, effects), axis=0)
        z = probabilities.normal_score(statistic.reshape(weights.shape), len(contrasts), weights)
        means = np.vecdot(effects.reshape(shape), weights)
        variances = np.vecdot(np.einsum("aag->ag", covariance).reshape(shape), weights)
        largest = np.abs(means).argmax(axis=0), np.arange(len(weights))
        return np.array(
            [means[largest], np.sqrt(variances[largest]), np.copysign(z, means[largest])]
        )


class MixedModel:
    def __init__(
        self, units: Units, present: np.ndarray, pairing: str, spread: np.ndarray | None = None
    ) -> None:
        """``spread`` (present units,) multiplies the variance between samples."""
        self._spread = 1 if spread is None else spread[:, None]
        self.is_replicated = regressors.has_replicates(units, present, pairing)
        self._is_repeated = regressors.repeated_samples(units, present, pairing) is not None
        self._layout = regressors.layout_of(units, present, pairing, 1, self._is_repeated)

    def fit(self, values: np.ndarray, noise: np.ndarray, grid: np.ndarray) -> MixedFit:
        """``values`` and their ``noise`` variances are (units, responses)."""
        layout = self._layout
        shared = SAMPLE_CORRELATION * self._is_repeated
        variance = np.tile(grid, values.shape[1])
        weights = 1 / (np.repeat(noise, len(grid), axis=1) + (1 - shared) * self._spread * variance)
        values = np.repeat(values - values.mean(axis=0), len(grid), axis=1)
        precision = np.full((len(layout.sources), len(variance)), FLAT)
        if self._is_repeated:
            precision[layout.sources < 0] = 1 / (shared * variance)
        at = negative_binomial.Curvature.at(replace(layout, precision=precision), weights)
        slope = layout.by_term @ (weights * values)
        coefficients = at.solve(slope)
        squares = np.sum(weights * values**2, axis=0) - np.sum(slope * coefficients, axis=0)
        spread = np.linalg.slogdet(at.covariance.T)[1] - np.log(at.block_weights).sum(axis=0)
        spread += np.log(weights).sum(axis=0) + np.log(precision).sum(axis=0)
        return MixedFit(at, coefficients, (spread - squares).reshape(-1, len(grid)) / 2)
