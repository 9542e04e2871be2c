"""One input to the methods, with its truth kept in a file of its own."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from simcd.bench.contract import GROUP, REFERENCE, TREATED
from simcd.bench.running import store
from simcd.compute.blocks import indicators


@dataclass(frozen=True)
class Case:
    counts: sparse.csr_array  # (cells, genes)
    genes: list[str]
    cells: pd.DataFrame  # what the methods may know
    labels: np.ndarray | None = None  # the true cell types, as text
    # By gene: `de` (1, 0, or NaN where unknown) and, where it is known, the true `log2fc`.
    gene_truth: pd.DataFrame | None = None
    exact_nulls: bool = False  # whether the other genes do not differ at all
    oracle: dict[str, np.ndarray] = field(default_factory=dict)
    facts: dict[str, Any] = field(default_factory=dict)  # realised properties
    note: str = ""
    strength: np.ndarray | None = None  # (cells,): the share of each gene's change that a cell has
    depleted: list[str] = field(default_factory=list)  # labels that the treated group has less of
    set_truth: pd.DataFrame | None = None  # by gene set: see `planting.set_effects`
    signs: pd.DataFrame | None = None  # by gene, in a real contrast: see `known`
    pair: list[str] = field(default_factory=list)  # two labels that a map may mix

    def save(self, input_path: store.PathLike, truth_path: store.PathLike) -> None:
        n_cells, n_genes = self.counts.shape
        facts = {
            "cells": n_cells,
            "genes": n_genes,
            "zeros": 1 - self.counts.nnz / n_cells / n_genes,
        }
        if self.gene_truth is not None:
            facts["de_share"] = float(self.gene_truth["de"].mean())
        store.save(
            input_path, counts=self.counts.astype(np.int32), genes=self.genes, cells=self.cells
        )
        store.save(
            truth_path,
            labels=None if self.labels is None else np.asarray(self.labels, dtype=str),
            genes=self.gene_truth,
            exact_nulls=self.exact_nulls,
            facts=facts | self.facts,
            note=self.note,
            strength=self.strength,
            depleted=self.depleted,
            pair=self.pair,
            sets=self.set_truth,
            signs=self.signs,
            totals=self._totals_by_label(),
            batches=self.cells.select_dtypes("category"),
            **{f"oracle_{name}": values for name, values in self.oracle.items()},
        )

    def _totals_by_label(self) -> np.ndarray:
        """(sorted labels, genes)"""
        labels = np.zeros(self.counts.shape[0]) if self.labels is None else self.labels
        codes = np.unique(np.asarray(labels, dtype=str), return_inverse=True)[1]
        return (indicators(codes).T @ self.counts).toarray().astype(np.float32)


def save_replicates(folder: str, cases: Iterable[Case]) -> None:
    for replicate, case in enumerate(cases, 1):
        case.save(*(Path(folder, str(replicate), f"{name}.npz") for name in ("input", "truth")))


def with_groups(cells: pd.DataFrame, treated: np.ndarray) -> pd.DataFrame:
    groups = pd.Categorical.from_codes(np.asarray(treated, dtype=int), [REFERENCE, TREATED])
    return cells.assign(**{GROUP: groups})
