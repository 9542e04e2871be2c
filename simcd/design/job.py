"""A fit that has passed every check and is ready to run."""

import re
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from simcd.blocks import Margins, margins
from simcd.design import matrix as designs
from simcd.design import samples
from simcd.design.covariates import control_note
from simcd.design.matrix import Design
from simcd.design.samples import Replication, combinations
from simcd.errors import listing
from simcd.io.dataset import Dataset, Filters, Selection, column, in_subset, select
from simcd.io.symbols import gene_aliases
from simcd.io.tables import plain_columns
from simcd.io.words import placeholders
from simcd.model.batches import MOST_DOSES, Batches
from simcd.model.order import canonical_order
from simcd.model.spec import Model
from simcd.priors import Priors
from simcd.quality import control
from simcd.settings import Settings
from simcd.workers import Workers


@dataclass(frozen=True)
class Job:
    selection: Selection
    settings: Settings
    priors: Priors
    design: Design
    gene_design: Design
    replication: tuple[Replication, ...]

    @property
    def data(self) -> Dataset:
        return self.selection.data

    @cached_property
    def margins(self) -> Margins:
        return self.selection.margins or margins(self.data.counts)

    @cached_property
    def batches(self) -> Batches:
        order = canonical_order(self.data.counts, self.margins, self.data.cells.index)
        cells, sample = self.data.cells.iloc[order], self.settings.sample
        recoded = tuple(
            replace(c, levels=tuple(c.values(cells).unique())) if c.levels else c
            for c in self.design.covariates
        )
        design = replace(self.design, covariates=recoded, offsets=(0.0,) * len(self.design.columns))
        return Batches(
            order, design.matrix(cells), combinations(cells, (sample,)) if sample else None
        )

    @cached_property
    def gene_aliases(self) -> list[pd.Index]:
        return gene_aliases(self.data.genes, self.selection.symbols)

    def model(self) -> Model:
        data = self.data
        return Model(
            counts=data.counts,
            cell_design=self.design.matrix(data.cells),
            gene_design=self.gene_design.matrix(data.genes),
            n_factors=self.settings.n_factors or 0,
            priors=self.priors,
            gene_dispersion=self.settings.dispersion == "gene",
            groupings=tuple(level.grouping(data.cells) for level in self.replication if level.df),
            batches=self.batches,
            known_margins=self.margins,
        )


def named_columns(settings: Settings) -> set[str]:
    """The words that may name columns, before there is a table to check them against."""
    formulas = f"{settings.design} {settings.gene_design}"
    words = {
        quoted or plain
        for quoted, plain in re.findall(r"`([^`]+)`|([A-Za-z_][\w.]*)(?![\w.(])", formulas)
    }
    return words | {settings.sample} if settings.sample else words


def prepare(
    data: Dataset, filters: Filters, settings: Settings, priors: Priors, workers: Workers
) -> Job:
    """Filter and check."""
    selection = selected(data, filters, settings, workers)
    data = selection.data
    notes: list[str] = []
    design = designs.build(settings.design, data.cells, "cell", notes, centred=settings.extended)
    notes += filter(None, map(control_note, design.covariates))
    gene_design = designs.build(settings.gene_design, data.genes, "gene", notes)
    sample = settings.sample
    replication = () if sample is None else samples.plan(sample, design, data.cells, notes)

    room = min(len(data.cells) - len(design.columns), len(data.genes) - len(gene_design.columns))
    if settings.n_factors is not None and settings.n_factors >= room:
        settings = replace(settings, n_factors=room - 1)
        notes.append(
            f"The data have room for {settings.n_factors} factors, so that many are fitted."
        )
    selection = replace(selection, data=data.noting(*notes))
    return Job(selection, settings, priors, design, gene_design, replication)


def selected(data: Dataset, filters: Filters, settings: Settings, workers: Workers) -> Selection:
    """The subset, the cells that have a sample, quality control, and then the other filters."""
    cells, sample = data.cells, settings.sample
    status = np.where(in_subset(cells, filters.subset or {}), control.KEPT, "not in subset").astype(
        object
    )
    if sample and (
        words := placeholders(column(cells, sample)[status == control.KEPT], of_samples=True)
    ):
        status[lacks := cells[sample].isin(words).to_numpy() & (status == control.KEPT)] = (
            "no sample"
        )
        data = data.noting(f"Left out {lacks.sum():,} cells whose {sample!r} is {listing(words)}.")
    table = None
    if filters.qc:
        names = sorted(named_columns(settings).intersection(cells) - {sample})
        names = [name for name in names if cells[name].nunique() <= MOST_DOSES]
        table = control.judge(data, status == control.KEPT, sample, names, settings.seed, workers)
        table["status"] = status = np.where(status == control.KEPT, table["status"], status)
        data = data.noting(*control.notes_on(table, [cells[name] for name in names]))
    data = data.take_cells(status == control.KEPT)
    if not filters.qc:
        data = data.noting(*control.unfiltered_note(data, workers))
    selection = select(data, replace(filters, subset=None), workers)
    if table is not None:
        is_filtered = (status == control.KEPT) & ~cells.index.isin(selection.data.cells.index)
        table = plain_columns(table.assign(status=np.where(is_filtered, "filtered", status)))
    return replace(selection, cells_read=len(cells), quality=table)
