"""Counts with their cell and gene tables, and the filters on them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from numbers import Real
from pathlib import Path

import numpy as np
import pandas as pd

from simcd.compute import blocks
from simcd.compute.blocks import Counts, Margins
from simcd.compute.workers import SERIAL, Workers
from simcd.errors import InputError, Notice, Remark, as_notice, listing, unknown
from simcd.io.account import Entry
from simcd.io.symbols import gene_ids, gene_symbols
from simcd.settings import whole_number

MIN_CELLS = 4
MIN_GENES = 2
IN_EVERY_SAMPLE = "in_every_sample"  # A column of the gene table, where samples' lists differ.


@dataclass(frozen=True)
class Dataset:
    """Checked counts. ``notes`` tells the user what was changed on the way here."""

    counts: Counts  # (cells, genes), float32, no stored zeros
    cells: pd.DataFrame
    genes: pd.DataFrame
    notes: tuple[Notice, ...] = ()
    joined_on: str | None = None  # the sheet's column
    entries: tuple[Entry, ...] = ()  # the account of what was given
    embedding: np.ndarray | None = None  # (cells, K): the user's own map
    labels: pd.Series | None = None  # the user's own, by every cell that was read
    sample_columns: tuple[str, ...] = ()  # that name the samples as they were read and joined
    table_files: tuple[Path, ...] = ()  # No result may replace them. They are not saved.

    def take_cells(self, keep: np.ndarray) -> "Dataset":
        if keep.all():
            return self
        embedding = None if self.embedding is None else self.embedding[keep]
        return replace(self, counts=self.counts[keep], cells=self.cells[keep], embedding=embedding)

    def take_genes(self, keep: np.ndarray, workers: Workers = SERIAL) -> "Dataset":
        if keep.all():
            return self
        return replace(
            self,
            counts=blocks.columns_of(self.counts, np.flatnonzero(keep), workers),
            genes=self.genes[keep],
        )

    def in_memory(self) -> "Dataset":
        return replace(self, counts=blocks.load(self.counts))

    def noting(self, *notes: str) -> "Dataset":
        return replace(self, notes=(*self.notes, *map(as_notice, notes)))


@dataclass(frozen=True, kw_only=True)
class Filters:
    """Applied in this order. See `simcd.fit` for their meaning."""

    subset: Mapping[str, object] | None = None
    qc: bool | None = None
    min_genes: int = 0
    min_cells: int = 0
    min_cpm: float = 0.0
    top_genes: int | None = None

    def __post_init__(self) -> None:
        whole_number("min_genes", self.min_genes, 0)
        whole_number("min_cells", self.min_cells, 0)
        if self.top_genes is not None:
            whole_number("top_genes", self.top_genes, MIN_GENES)
        if not isinstance(self.min_cpm, Real) or not self.min_cpm >= 0:
            raise InputError(f"min_cpm is {self.min_cpm!r}. Give a number of at least 0.")
        if self.subset is not None and not isinstance(self.subset, Mapping):
            raise InputError("subset maps columns to the values to keep: {'label': ['B', 'NK']}.")


@dataclass(frozen=True)
class Selection:
    """The part of a data set that can be fitted, and what became of the rest."""

    data: Dataset
    gene_status: pd.Series  # by input gene: "fitted", "not detected" or "filtered"
    empty_cells: tuple[str, ...]
    cells_read: int | None = None
    symbols: pd.Series | None = None  # by input gene, where genes have both a symbol and an id
    margins: Margins | None = None  # of the data, if they are at hand
    quality: pd.DataFrame | None = None  # by input cell, after quality control
    ids: pd.Series | None = None  # by input gene, where genes are named by symbol and have ids too


def gene_names(selection: Selection, genes: np.ndarray) -> dict[str, np.ndarray]:
    """The other names of some input genes, as columns of a table."""
    known = {"symbol": selection.symbols, "gene_id": selection.ids}
    return {name: own.to_numpy(object)[genes] for name, own in known.items() if own is not None}


def uneven_genes_note(genes: pd.DataFrame) -> Remark:
    lacking = genes.index[genes[IN_EVERY_SAMPLE] == 0]
    return Remark(
        f"{len(lacking):,} genes are not in every sample's list: {listing(lacking, 5)}. They are "
        "not tested, because a gene that was not counted would look switched off."
    )


def as_labels(values: pd.Series) -> pd.Series:
    """Values as text, with 1 and 1.0 alike. Missing values stay missing."""
    codes, distinct = pd.factorize(values)
    labels = np.array([*map(as_label, distinct.tolist()), np.nan], object)
    return pd.Series(labels[codes], values.index, object, values.name)


def as_label(value: object) -> str:
    return str(int(value)) if isinstance(value, float) and value.is_integer() else str(value)


def column(table: pd.DataFrame, name: str, kind: str = "cell") -> pd.Series:
    if not len(table.columns):
        raise InputError(
            f"There is no column {name!r}, because the counts came without a {kind} table. "
            f"Give one with {kind}s= (--{kind}s), or a row per sample with sheet= (--sheet)."
        )
    if name not in table.columns:
        raise unknown("column", name, table.columns, f" in the {kind} table")
    return table[name]


def in_subset(cells: pd.DataFrame, subset: Mapping[str, object]) -> np.ndarray:
    kept = np.ones(len(cells), bool)
    for name, wanted in subset.items():
        labels = as_labels(column(cells, name))
        values = [as_label(value) for value in np.atleast_1d(np.array(wanted, dtype=object))]
        known = sorted(labels[kept].dropna().unique())
        for value in values:
            if value not in known:
                raise unknown("level", value, known, f" in column {name!r}")
        kept &= labels.isin(values).to_numpy()
    return kept


def select(
    data: Dataset, filters: Filters, workers: Workers = SERIAL, known: Margins | None = None
) -> Selection:
    """Filter, then set aside the genes and cells that are left without counts.

    The ``known`` margins are those of these cells, or of more.
    """
    n_read = len(data.cells)
    data = data.take_cells(in_subset(data.cells, filters.subset or {}))
    if filters.min_genes:
        data = data.take_cells(
            blocks.margins(data.counts, workers).cell_detected >= filters.min_genes
        )
    _check_size(data)

    is_known = known is not None and len(known.cell_totals) == len(data.cells)
    sums = known if known is not None and is_known else blocks.margins(data.counts, workers)
    detected = sums.gene_detected
    mean = sums.gene_totals / len(data.cells)
    keep = (detected >= max(1, filters.min_cells)) & (mean * 1e6 >= filters.min_cpm * mean.sum())
    if IN_EVERY_SAMPLE in data.genes:
        keep &= data.genes[IN_EVERY_SAMPLE].to_numpy() == 1
    if filters.top_genes is not None and keep.any():
        variance = sums.gene_squares / len(data.cells) - mean**2
        ranked = np.argsort(np.where(keep, -variance, np.inf), kind="stable")
        keep[ranked[filters.top_genes :]] = False
    status = np.select([keep, detected == 0], ["fitted", "not detected"], "filtered")
    gene_status = pd.Series(status, index=data.genes.index, dtype=object)
    symbols, ids = gene_symbols(data.genes), gene_ids(data.genes)
    data = data.take_genes(keep, workers)
    _check_size(data)
    if detected[~keep].any():
        sums = blocks.margins(data.counts, workers)
        keep = keep[keep]

    has_counts = sums.cell_detected > 0
    empty = tuple(data.cells.index[~has_counts])
    data = data.take_cells(has_counts)
    _check_size(data)
    if data.embedding is not None and not (is_placed := np.isfinite(data.embedding).all(1)).all():
        raise InputError(
            f"The embedding has no place for the cells {listing(data.cells.index[~is_placed], 5)}. "
            "Leave those cells out."
        )
    if empty:
        data = data.noting(
            Remark(f"Set aside {len(empty):,} cells with no counts: {listing(empty)}.")
        )
    kept = [*(values[has_counts] for values in sums[:2]), *(values[keep] for values in sums[2:])]
    return Selection(data, gene_status, empty, n_read, symbols, Margins(*kept), ids=ids)


def without_genes(selection: Selection, is_dropped: np.ndarray, workers: Workers) -> Selection:
    """The cells all stay."""
    status = selection.gene_status.copy()
    status.loc[selection.data.genes.index[is_dropped]] = "filtered"
    data = selection.data.take_genes(~is_dropped)
    sums = blocks.margins(data.counts, workers)
    if not sums.cell_detected.all():
        return selection
    return replace(selection, data=data, gene_status=status, margins=sums)


def _check_size(data: Dataset) -> None:
    n_cells, n_genes = data.counts.shape
    if n_cells < MIN_CELLS or n_genes < MIN_GENES:
        raise InputError(
            f"Only {n_cells} cells and {n_genes} genes with counts are left, and a fit needs "
            f"{MIN_CELLS} and {MIN_GENES}. Check the input. Loosen the filters, if there are any."
        )
