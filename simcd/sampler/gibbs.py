"""The reference engine: the paper's Algorithm 1, with the equations of its appendix A.1."""

import numpy as np
from numpy.random import Generator

from simcd.sampler.conjugate import gaussian, update_precisions
from simcd.sampler.model import Model
from simcd.sampler.polya_gamma import polya_gamma
from simcd.sampler.state import State


class GibbsEngine:
    """Dense and in float64. Names follow the paper; delta is its beta^(2), and z its x^(2)."""

    dtype: type = np.float64  # of the arrays of genes by cells

    def __init__(self, model: Model) -> None:
        y = model.counts.T.toarray(order="C").astype(np.int64)
        self.y = y.astype(self.dtype)  # (genes, cells)
        # For each cell, how many genes have a count above 0, 1, 2, ...
        self.exceeding = [len(column) - np.cumsum(np.bincount(column))[:-1] for column in y.T]

    def arrays(self) -> dict[str, np.ndarray]:
        return {}

    def copy(self) -> "GibbsEngine":
        return self

    def sweep(self, state: State, rng: Generator, index: int, *, warming: bool) -> None:
        y = self.y
        x = state.model.cell_design.T
        z = state.model.gene_design.T
        beta = state.effects.astype(float)
        delta = state.cell_effect_residuals()
        phi = state.loadings.astype(float)
        theta = state.scores.astype(float)
        r = np.exp(state.cell_log_size)
        psi = self._product((phi, theta), (beta, x), (z, delta))

        softplus = np.maximum(psi, 0) + np.log1p(np.exp(-np.abs(psi)))  # logaddexp is far slower.
        rate = state.size_rate + softplus.sum(axis=0, dtype=float)
        r = rng.gamma(state.model.priors.size_shape + self.tables(r, rng), 1 / rate)
        r = np.maximum(r, np.finfo(np.float32).tiny)

        omega = self.omega(y + r.astype(self.dtype), psi, rng)
        kappa = (y - r.astype(self.dtype)) / 2
        rest = self._product((phi, theta), (z, delta))
        beta = _regress(rng, omega, kappa, x, rest, state.effect_precision)
        rest = self._product((phi, theta), (beta, x))
        delta = _regress(rng, omega.T, kappa.T, z, rest.T, state.cell_effect_precision)
        rest = self._product((beta, x), (z, delta))
        phi = _regress(rng, omega, kappa, theta, rest, np.ones(len(phi)))
        theta = _regress(rng, omega.T, kappa.T, phi, rest.T, state.score_precision)

        state.cell_log_size[:] = np.log(r)
        delta[0] += state.cell_log_size
        state.effects[:] = beta
        state.cell_effects[:] = delta
        state.loadings[:] = phi
        state.scores[:] = theta
        update_precisions(state, rng)

    def tables(self, r: np.ndarray, rng: Generator) -> np.ndarray:
        """By cell. A CRT(y, r) count sums Bernoulli(r / (r + t)), t < y; equal terms are pooled."""
        pairs = zip(self.exceeding, r, strict=True)
        return np.array([rng.binomial(n, s / (s + np.arange(len(n)))).sum() for n, s in pairs])

    def omega(self, shape: np.ndarray, tilt: np.ndarray, rng: Generator) -> np.ndarray:
        return polya_gamma(shape, tilt, rng)

    def _product(self, *terms: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
        """The sum of these terms of psi, each given as its genes' rows and its cells'."""
        genes, cells = zip(*terms, strict=True)
        return np.vstack(genes, dtype=self.dtype).T @ np.vstack(cells, dtype=self.dtype)


def _regress(
    rng: Generator,
    omega: np.ndarray,
    kappa: np.ndarray,
    design: np.ndarray,
    offset: np.ndarray,
    prior_precision: np.ndarray,
) -> np.ndarray:
    """Draw each row's coefficients on ``design`` (terms, columns) from their normal conditional."""
    terms, columns = design.shape
    design = design.astype(omega.dtype)
    pairs = (design[:, None] * design).reshape(terms**2, columns)
    precision = (omega @ pairs.T).reshape(len(omega), terms, terms)
    linear = (kappa - omega * offset) @ design.T
    return gaussian(rng, precision + np.diag(prior_precision), linear).T
