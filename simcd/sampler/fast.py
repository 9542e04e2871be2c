"""The fast sampler: Metropolis-Hastings within Gibbs, with no auxiliary variables."""

import numpy as np
from numpy.random import Generator

from simcd.sampler import conjugate, gauge, rows, sizes
from simcd.sampler.likelihood import Likelihood, Side
from simcd.sampler.state import State

SIDES: tuple[Side, Side] = ("genes", "cells")
HESSIAN_PERIOD = 8  # Warm-up sweeps between renewals of the proposals' Hessians,
HESSIAN_SHARE = 0.3  # which are running averages.
SIZE_PERIOD = 2  # A pass over the sizes costs almost a sweep, and effects depend little on it.
FACTOR_GAUGE_PERIOD = 4  # These moves run on one thread, and change no effect.
SIZE_MOVES = ("each", "each", "together")
RANDOM_WALK_ACCEPTANCE = 0.44


class FastEngine:
    """Holds the proposals' tuning. It adapts during warm-up and is frozen afterwards."""

    def __init__(self, likelihood: Likelihood) -> None:
        model = likelihood.model
        self.likelihood = likelihood
        self.row_tuning = {
            "genes": rows.new_tuning(model.n_genes, model.n_covariates + model.n_factors),
            "cells": rows.new_tuning(model.n_cells, model.n_factors + model.gene_design.shape[1]),
        }
        self.size_steps = {"each": np.full(model.n_cells, 0.5), "together": np.full(1, 0.5)}

    def arrays(self) -> dict[str, np.ndarray]:
        arrays = {f"size_step_{name}": step for name, step in self.size_steps.items()}
        for side, tuning in self.row_tuning.items():
            arrays |= {f"information_{side}": tuning.information, f"step_{side}": tuning.step}
        return arrays

    def copy(self) -> "FastEngine":
        twin = FastEngine(self.likelihood)
        for mine, theirs in zip(self.arrays().values(), twin.arrays().values(), strict=True):
            theirs[...] = mine
        return twin

    def sweep(self, state: State, rng: Generator, index: int, *, warming: bool) -> None:
        refresh = HESSIAN_SHARE if warming and index % HESSIAN_PERIOD == 1 else 0.0
        for side in SIDES:
            rows.update(state, self.likelihood, side, self.row_tuning[side], rng, refresh=refresh)
            if warming:
                rows.adapt(self.row_tuning[side], rate=0.3)
        if index % SIZE_PERIOD == 0:
            self._update_sizes(state, rng, index // SIZE_PERIOD, warming)
        gauge.update(state, rng, factors=index % FACTOR_GAUGE_PERIOD == 1)
        conjugate.update_precisions(state, rng)

    def _update_sizes(self, state: State, rng: Generator, turn: int, warming: bool) -> None:
        move = SIZE_MOVES[turn % len(SIZE_MOVES)]
        step = self.size_steps[move]
        update = sizes.update_each if move == "each" else sizes.update_together
        accepted = update(state, self.likelihood, step, rng)
        if warming:
            step *= np.exp(0.2 * (accepted - RANDOM_WALK_ACCEPTANCE))
