"""One Markov chain, and what is kept of its draws."""

from typing import Protocol

import numpy as np

from simcd.sampler.state import State

WATCHED_SIDE = 16  # The fitted means of this many genes by this many cells are traced.
MEAN_NAMES = ("cell_effects", "cell_log_size")


class Engine(Protocol):
    def sweep(self, state: State, rng: np.random.Generator, index: int, *, warming: bool) -> None:
        """Update every parameter. Tuning may change only while ``warming``."""

    def arrays(self) -> dict[str, np.ndarray]:
        """The tuning that a checkpoint must hold."""

    def copy(self) -> "Engine":
        """An engine for another chain."""


class Chain:
    """Keeps every draw of the effects, and running sums of what is too large for that."""

    def __init__(
        self, engine: Engine, start: State, rng: np.random.Generator, warmup: int, draws: int
    ) -> None:
        model = start.model
        self.engine = engine.copy()
        self.state = start.copy()
        self.rng = rng
        self.warmup = warmup
        self.length = warmup + draws
        self.sweeps = 0
        self._reference = start.scores - start.scores.mean(axis=1, keepdims=True)
        self._watched_genes = _spread(model.n_genes)
        self._watched_cells = _spread(model.n_cells)
        self.traces = {
            name: np.zeros((draws, *value.shape), np.float32)
            for name, value in self._traced().items()
        }
        self.sums = {name: np.zeros(value.shape) for name, value in self._averaged().items()}

    def advance(self, n_sweeps: int) -> None:
        for index in range(self.sweeps, min(self.sweeps + n_sweeps, self.length)):
            self.engine.sweep(self.state, self.rng, index, warming=index < self.warmup)
            if index >= self.warmup:
                for name, value in self._traced().items():
                    self.traces[name][index - self.warmup] = value
                for name, value in self._averaged().items():
                    self.sums[name] += value
            self.sweeps = index + 1

    def arrays(self) -> dict[str, np.ndarray]:
        """Views of everything but the generator that the chain's future depends on."""
        kept = max(0, self.sweeps - self.warmup)
        parts = {
            "state": self.state.arrays(),
            "engine": self.engine.arrays(),
            "sum": self.sums,
            "trace": {name: trace[:kept] for name, trace in self.traces.items()},
        }
        return {f"{part}_{name}": a for part, arrays in parts.items() for name, a in arrays.items()}

    def _traced(self) -> dict[str, np.ndarray]:
        state = self.state
        genes = self._watched_genes
        cells = self._watched_cells
        fitted = state.genes[:, genes].T @ state.cells[:, cells]
        return {
            "effects": state.effects,
            "log_means": fitted.ravel(),
            "log_size": state.cell_log_size.mean(),
            "effect_precision": state.effect_precision,
        }

    def _averaged(self) -> dict[str, np.ndarray]:
        state = self.state
        scores = state.scores - state.scores.mean(axis=1, keepdims=True)
        # Factors rotate and flip, so each draw is turned onto the start's before it is added.
        left, _, right = np.linalg.svd(self._reference @ scores.T)
        rotation = left @ right
        scores = rotation @ scores
        return {
            "scores": scores,
            "score_squares": scores @ scores.T,
            "loadings": rotation @ state.loadings,
            **{name: getattr(state, name) for name in MEAN_NAMES},
        }


def _spread(n: int) -> np.ndarray:
    return np.unique(np.linspace(0, n - 1, WATCHED_SIDE).astype(int))
