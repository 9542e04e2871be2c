"""A study that has passed every check: its cells, its design and its replicates."""

import re
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from simcd.compute.blocks import Margins, load, margins
from simcd.compute.workers import Workers
from simcd.design import matrix as designs
from simcd.design import notices, samples
from simcd.design.covariates import checked_levels, complete_column
from simcd.design.matrix import Design
from simcd.design.samples import Replication, combinations
from simcd.embedding.batches import MOST_DOSES, Batches
from simcd.embedding.inputs import MapInputs
from simcd.embedding.order import canonical_order
from simcd.errors import listing
from simcd.io.dataset import Dataset, Filters, Selection, column, in_subset, select
from simcd.io.symbols import gene_aliases
from simcd.io.tables import plain_columns
from simcd.io.words import placeholders
from simcd.quality import control
from simcd.settings import GIVEN, Priors, Settings

NO_SAMPLE_NOTE = (
    "Cells are treated as independent. If they come from several donors or animals, the error "
    "rates are far too low: name that column with sample= (--sample)."
)


@dataclass(frozen=True)
class Study:
    selection: Selection
    settings: Settings
    priors: Priors
    design: Design
    gene_design: Design
    replication: tuple[Replication, ...]
    design_notes: tuple[str, ...] = ()  # those of the data's notes that another design outdates

    @property
    def data(self) -> Dataset:
        return self.selection.data

    @cached_property
    def margins(self) -> Margins:
        return self.selection.margins or margins(self.data.counts)

    @cached_property
    def batches(self) -> Batches:
        order = canonical_order(self.data.counts, self.margins, self.data.cells.index)
        cells = self.data.cells.iloc[order]
        recoded = tuple(
            replace(c, levels=tuple(c.values(cells).unique())) if c.levels else c
            for c in self.design.covariates
        )
        design = replace(self.design, covariates=recoded, offsets=(0.0,) * len(self.design.columns))
        columns = tuple(filter(None, (self.settings.sample, self.settings.batch)))
        libraries = combinations(cells, columns) if columns else None
        return Batches(order, design.matrix(cells), libraries)

    @cached_property
    def gene_aliases(self) -> list[pd.Index]:
        return gene_aliases(self.data.genes, self.selection.symbols)

    @property
    def gene_labels(self) -> pd.Series:
        """By fitted gene: its symbol if it has one, or else its name."""
        names = self.data.genes.index
        symbols = self.selection.symbols
        return names.to_series() if symbols is None else symbols.loc[names]

    @property
    def map_inputs(self) -> MapInputs:
        return MapInputs(
            counts=self.data.counts,
            margins=self.margins,
            cell_design=self.design.matrix(self.data.cells),
            gene_design=self.gene_design.matrix(self.data.genes),
            batches=self.batches,
            effect_sd=self.priors.effect_sd,
        )

    @property
    def notes(self) -> list[str]:
        """What a reader of the results should know."""
        is_unreplicated = self.settings.sample is None and self.design.covariates
        return [*self.data.notes, *([NO_SAMPLE_NOTE] if is_unreplicated else [])]

    def counts_of(self, genes: np.ndarray, workers: Workers) -> np.ndarray:
        """(cells, these genes), dense."""
        distinct, places = np.unique(genes, return_inverse=True)
        is_wanted = np.isin(np.arange(len(self.data.genes)), distinct)
        return load(self.data.counts[:, is_wanted], workers).toarray()[:, places]


def named_columns(settings: Settings) -> set[str]:
    """The words that may name columns, before there is a table to check them against."""
    formulas = f"{settings.design} {settings.gene_design}"
    words = {
        quoted or plain
        for quoted, plain in re.findall(r"`([^`]+)`|([A-Za-z_][\w.]*)(?![\w.(])", formulas)
    }
    labels = None if settings.labels == GIVEN else settings.labels
    return words | set(filter(None, (settings.sample, settings.batch, labels)))


def prepare(
    data: Dataset, filters: Filters, settings: Settings, priors: Priors, workers: Workers
) -> Study:
    """Filter and check."""
    return designed(selected(data, filters, settings, workers), settings, priors)


def designed(selection: Selection, settings: Settings, priors: Priors) -> Study:
    """Check the design against the selected cells."""
    data = selection.data
    notes: list[str] = []
    design = designs.build(
        settings.design,
        data.cells,
        "cell",
        notes,
        centred=settings.extended,
        reference=settings.reference,
    )
    gene_design = designs.build(settings.gene_design, data.genes, "gene", notes)
    sample = settings.sample
    replication = () if sample is None else samples.plan(sample, design, data.cells, notes)
    if settings.batch:
        checked_levels(complete_column(data.cells, settings.batch), "cell", min_size=1)
    notes += notices.of_design(design, data.cells, settings)

    room = min(len(data.cells) - len(design.columns), len(data.genes) - len(gene_design.columns))
    if settings.n_factors is not None and settings.n_factors >= room:
        settings = replace(settings, n_factors=room - 1)
        notes.append(
            f"The data have room for {settings.n_factors} factors, so that many are fitted."
        )
    selection = replace(selection, data=data.noting(*notes))
    return Study(selection, settings, priors, design, gene_design, replication, tuple(notes))


def selected(data: Dataset, filters: Filters, settings: Settings, workers: Workers) -> Selection:
    """The subset, the cells that have a sample, quality control, and then the other filters."""
    cells = data.cells
    sample = settings.sample
    is_chosen = in_subset(cells, filters.subset or {})
    status = np.where(is_chosen, control.KEPT, "not in subset").astype(object)
    words = placeholders(column(cells, sample)[is_chosen], of_samples=True) if sample else []
    if words:
        lacks = cells[sample].isin(words).to_numpy() & is_chosen
        status[lacks] = "no sample"
        data = data.noting(f"Left out {lacks.sum():,} cells whose {sample!r} is {listing(words)}.")
    table = None
    if filters.qc:
        names = sorted(named_columns(settings).intersection(cells) - {sample, settings.labels})
        names = [name for name in names if cells[name].nunique() <= MOST_DOSES]
        table = control.judge(data, status == control.KEPT, sample, names, settings.seed, workers)
        table["status"] = status = np.where(status == control.KEPT, table["status"], status)
        data = data.noting(*control.notes_on(table, [cells[name] for name in names]))
    data = data.take_cells(status == control.KEPT)
    if not filters.qc:
        data = data.noting(*control.unfiltered_note(data))
    selection = select(data, replace(filters, subset=None), workers)
    if table is not None:
        is_filtered = (status == control.KEPT) & ~cells.index.isin(selection.data.cells.index)
        table = plain_columns(table.assign(status=np.where(is_filtered, "filtered", status)))
    return replace(selection, cells_read=len(cells), quality=table)
