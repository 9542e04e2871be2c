"""Runs the kernels on a state, over threads."""

from collections.abc import Callable
from concurrent.futures import Executor
from typing import Any, Literal

import numpy as np

from simcd.sampler import size_kernel, tiles
from simcd.sampler.model import Model
from simcd.sampler.simd import LANES
from simcd.sampler.state import State

Side = Literal["genes", "cells"]

ENTRIES_PER_THREAD = 50_000  # Below this, waking a thread costs more than it saves.


class Likelihood:
    """The packed counts, and the threads that one chain may use. Chains share one instance."""

    def __init__(self, model: Model, pool: Executor | None = None, threads: int = 1) -> None:
        self.model = model
        self.pool = pool
        self.threads = threads
        self._packed = {
            "genes": tiles.pack(model.counts),
            "cells": tiles.pack(model.counts.T.tocsr()),
        }

    def view(self, state: State, side: Side) -> tiles.View:
        by_gene = (state.genes, size_table(np.zeros(self.model.n_genes)))
        by_cell = (state.cells, size_table(state.cell_log_size))
        rows, columns = (by_gene, by_cell) if side == "genes" else (by_cell, by_gene)
        n_columns = self.model.n_cells if side == "genes" else self.model.n_genes
        return tiles.View(
            counts=self._packed[side],
            rows=rows[0],
            columns=columns[0],
            row_size=rows[1],
            column_size=columns[1],
            n_columns=tiles.padded(n_columns, 4),
        )

    def run(self, kernel: Callable[..., None], view: tiles.View, *args: Any) -> None:
        """Share the blocks of rows out. No block's result depends on who runs it."""
        n_rows = view.rows.shape[1]
        worthwhile = max(1, n_rows * view.n_columns // ENTRIES_PER_THREAD)
        threads = min(self.threads, worthwhile, n_rows // LANES)
        blocks = np.arange(n_rows // LANES)
        if threads == 1 or self.pool is None:
            kernel(blocks, view, *args)
            return
        own, *others = np.array_split(blocks, threads)
        futures = [self.pool.submit(kernel, share, view, *args) for share in others]
        kernel(own, view, *args)
        for future in futures:
            future.result()

    def size_gain(self, state: State, shift: np.ndarray) -> np.ndarray:
        """Each cell's change in log-likelihood if its log size moved by ``shift``."""
        change = size_table(shift)
        gain = np.zeros((1, change.shape[1]))
        self.run(size_kernel.size_gain, self.view(state, "cells"), change, gain)
        return gain[0, : len(shift)]


def pad(values: np.ndarray, dtype: type = np.float32, fill: float = 0) -> np.ndarray:
    """A C-ordered copy whose last axis is filled up to whole blocks."""
    n = values.shape[-1]
    result: np.ndarray = np.full((*values.shape[:-1], tiles.padded(n)), fill, dtype)
    result[..., :n] = values
    return result


def size_table(log_size: np.ndarray) -> np.ndarray:
    table = np.zeros((2, tiles.padded(len(log_size))), np.float32)
    table[1, : len(log_size)] = log_size
    np.exp(table[1, : len(log_size)], out=table[0, : len(log_size)])
    return table


def random_key(rng: np.random.Generator) -> int:
    return int(rng.integers(2**63))
