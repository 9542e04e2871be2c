"""Biological replicates: which random effects a design needs, and what they can support."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from simcd.compute.blocks import indicators
from simcd.design.covariates import Covariate, checked_levels, complete_column
from simcd.design.matrix import Design
from simcd.embedding.batches import MOST_DOSES
from simcd.errors import InputError


@dataclass(frozen=True)
class Replication:
    """One level of replication, such as donor or donor x condition."""

    columns: tuple[str, ...]  # of the cell table; their combinations are the replicates
    constant: tuple[int, ...]  # the design's columns that no replicate varies in
    df: int  # replicates left to measure their variance; with none, there is no random effect

    @property
    def name(self) -> str:
        return " x ".join(self.columns)


def plan(
    sample: str, design: Design, cells: pd.DataFrame, notes: list[str]
) -> tuple[Replication, ...]:
    """The sample, its interaction with each covariate that varies within it, and with them all."""
    n_samples = len(checked_levels(complete_column(cells, sample), "cell", min_size=1))
    if 2 * n_samples > len(cells):
        raise InputError(
            f"Column {sample!r} has {n_samples:,} values for {len(cells):,} cells. "
            "sample names the donor or animal that each cell came from, not the cell."
        )
    grouped = [c for c in design.covariates if c.levels or cells[c.column].nunique() <= MOST_DOSES]
    notes += _lone_samples(sample, grouped, cells)
    within = [
        c.column for c in grouped if combinations(cells, (sample, c.column)).max() >= n_samples
    ]
    candidates = [(sample,), *((sample, column) for column in within), (sample, *within)]
    # Equal groupings count once, under their shorter name.
    distinct = {combinations(cells, columns).tobytes(): columns for columns in reversed(candidates)}
    ordered = sorted(distinct.values(), key=lambda columns: combinations(cells, columns).max())

    matrix = design.matrix(cells)
    finest = combinations(cells, ordered[-1])
    units = np.unique(finest, return_index=True)[1]
    fixed = matrix[units][:, list(constant_columns(matrix, finest))]
    explained = fixed
    planned = []
    for columns in ordered:
        levels = combinations(cells, columns)
        widened = np.hstack([explained, indicators(levels[units]).toarray()])
        rank = int(np.linalg.matrix_rank(widened))
        df = rank - int(np.linalg.matrix_rank(explained))
        if columns != ordered[-1] and rank == len(units):
            df = 0  # It would leave the finest level nothing to measure, so that one takes both.
        explained = widened if df else explained
        planned.append(Replication(columns, constant_columns(matrix, levels), df))
    return tuple(planned)


def error_level(planned: tuple[Replication, ...], weights: np.ndarray) -> Replication | None:
    """The coarsest replicates that each lie on one side of a contrast; None if cells do."""
    used = set(np.flatnonzero(weights).tolist())
    return next((level for level in planned if used <= set(level.constant)), None)


def combinations(cells: pd.DataFrame, columns: tuple[str, ...]) -> np.ndarray:
    keys = list(dict.fromkeys(columns))
    return cells.groupby(keys, observed=True, sort=False).ngroup().to_numpy()


def constant_columns(matrix: np.ndarray, levels: np.ndarray) -> tuple[int, ...]:
    first = np.unique(levels, return_index=True)[1]
    return tuple(np.flatnonzero((matrix == matrix[first][levels]).all(axis=0)).tolist())


def _lone_samples(sample: str, covariates: list[Covariate], cells: pd.DataFrame) -> list[str]:
    notes = []
    for covariate in covariates:
        if covariate.levels and covariate.column != sample and not covariate.is_batch:
            sizes = cells[sample].groupby(covariate.values(cells)).nunique()
            notes += [
                f"Level {level!r} of {covariate.name!r} has a single sample ({sample!r}), so its "
                "effect cannot be told from that sample's quirks. Add replicates."
                for level in sizes.index[sizes == 1]
            ]
    return notes
