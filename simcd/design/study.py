"""A study that has passed every check: its cells, its design and its replicates."""

import re
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import pandas as pd

from simcd.compute.blocks import Margins, load, margins
from simcd.compute.workers import SERIAL, Workers
from simcd.design import artefacts, handling, replicates, samples, sex
from simcd.design import matrix as designs
from simcd.design.contrasts import main_covariate
from simcd.design.covariates import checked_levels, complete_column
from simcd.design.matrix import Design
from simcd.design.samples import Replication, combinations
from simcd.embedding.batches import MOST_DOSES, Batches
from simcd.embedding.inputs import MapInputs
from simcd.embedding.order import canonical_order
from simcd.errors import Notice, Remark, as_notice, counted, listing
from simcd.io.dataset import (
    Dataset,
    Filters,
    Selection,
    as_labels,
    column,
    in_subset,
    select,
    without_genes,
)
from simcd.io.symbols import gene_aliases
from simcd.io.tables import plain_columns
from simcd.quality import control
from simcd.settings import BROAD_CLUSTERS, FOUND_CLUSTERS, GIVEN, Priors, Settings

NO_SAMPLE_NOTE = Notice(
    "No column names the samples, so the genes are ranked and have no fdr. Name the donors or "
    "animals with sample= (--sample). If each cell is a replicate, give sample=False "
    "(--independent-cells)."
)
INDEPENDENT_CELLS_NOTE = Remark("Each cell counts as a replicate.")


@dataclass(frozen=True)
class Study:
    selection: Selection
    settings: Settings
    priors: Priors
    design: Design
    gene_design: Design
    replication: tuple[Replication, ...]
    design_notes: tuple[Notice, ...] = ()  # those of the data's notes that another design outdates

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
        adjusted = (c.column for c in self.design.covariates if c.is_batch)
        columns = tuple(filter(None, (self.settings.sample, self.settings.batch, *adjusted)))
        matrix = design.matrix(cells)[:, ~design.is_of_batches]
        libraries = combinations(cells, columns) if columns else None
        if (
            libraries is not None
            and (first := combinations(cells, columns[:1])).max() < libraries.max()
        ):
            # A batch that cuts across the samples moves them all alike, as a condition does.
            batches = combinations(cells, columns[1:])
            if batches.max() < MOST_DOSES:
                matrix = np.hstack([matrix, np.eye(batches.max() + 1)[batches, 1:]])
                libraries = first
        return Batches(order, matrix, libraries)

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
            gene_design=self.gene_design.matrix(self.data.genes),
            batches=self.batches,
            align=self.settings.align,
        )

    @property
    def notes(self) -> list[str]:
        """What a reader of the results should know."""
        if self.settings.sample or not self.design.covariates:
            return list(self.data.notes)
        of_cells = INDEPENDENT_CELLS_NOTE if self.settings.independent_cells else NO_SAMPLE_NOTE
        return [*self.data.notes, of_cells]

    @cached_property
    def is_tested(self) -> np.ndarray:
        """(cells,)"""
        return ~artefacts.outsized_cells(self.margins.cell_totals)

    @cached_property
    def samples(self) -> pd.DataFrame:
        """A row for each replicate. See `Fit.samples`."""
        cells = self.data.cells
        sample = self.settings.sample
        names = as_labels(cells[sample]) if sample else pd.Series("all cells", cells.index)
        symbols = self.gene_labels.astype(str).str.upper()
        genes = np.flatnonzero(symbols.isin([sex.XIST, *sex.Y_GENES]))
        counts = self.counts_of(genes, SERIAL) if len(genes) else np.zeros((len(cells), 0))
        is_xist = (symbols.iloc[genes] == sex.XIST).to_numpy()
        by_cell = {"cells": 1, "counts": self.margins.cell_totals}
        by_cell |= {"xist": counts @ is_xist, "y_genes": counts @ ~is_xist}
        table = pd.DataFrame(by_cell, cells.index).groupby(names.rename("sample")).sum()
        table["sex"] = sex.inferred(*table[["xist", "y_genes", "counts"]].to_numpy(float).T)
        table["stated_sex"] = None
        if (stated := sex.stated(cells)) is not None:
            by_sample = stated.groupby(names)
            table["stated_sex"] = by_sample.first().where(by_sample.nunique() == 1, None)
        return table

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
    data: Dataset,
    filters: Filters,
    settings: Settings,
    priors: Priors,
    workers: Workers,
    *,
    may_coarsen: bool = True,
) -> Study:
    """Find the replicates, filter, and check the design.

    Unless it ``may_coarsen`` them, the replicates stay as the ``settings`` have them.
    """
    notes: list[str] = []
    if may_coarsen and settings.sample is None and not settings.independent_cells:
        in_design = named_columns(replace(settings, batch=None, labels=None, gene_design=""))
        is_chosen = in_subset(data.cells, filters.subset or {})
        sample = replicates.named_sample(data, is_chosen, in_design, notes)
        if sample and data.cells[sample][is_chosen].isna().any():
            labels = as_labels(data.cells[sample]).fillna("NA").astype("category")
            data = replace(data, cells=data.cells.assign(**{sample: labels}))
        settings = replace(settings, sample=sample)
    selection = selected(data, filters, settings, workers)
    return _designed(selection, settings, priors, workers, notes, may_coarsen=may_coarsen)


def _designed(
    selection: Selection,
    settings: Settings,
    priors: Priors,
    workers: Workers,
    notes: list[str],
    *,
    may_coarsen: bool,
) -> Study:
    """Check the design against the selected cells, and adjust it for what they show."""
    cells = selection.data.cells
    for name in filter(None, (settings.sample, settings.batch)):
        checked_levels(complete_column(cells, name), "cell", min_size=1)
    build = partial(
        designs.build,
        settings.design,
        cells,
        "cell",
        centred=not settings.is_sampled,
        reference=settings.reference,
    )
    design = build(notes)
    if tested := main_covariate(design, settings.sample):
        if tested.levels:
            selection = _on_both_lists(selection, pd.factorize(tested.values(cells))[0], workers)
        if settings.sample and may_coarsen:
            in_design = [c.column for c in design.covariates]
            given = settings.sample, tested, in_design, selection.data, workers, notes
            settings = replace(settings, sample=replicates.coarsest(*given))
        if batches := handling.to_adjust_for(design, tested, cells, settings, notes):
            design = build([], batches=batches)
    genes = selection.data.genes
    gene_design = designs.build(settings.gene_design, genes, "gene", notes)
    sample = settings.sample
    replication = () if sample is None else samples.plan(sample, design, cells, notes)

    room = min(len(cells) - len(design.columns), len(genes) - len(gene_design.columns))
    if settings.n_factors is not None and settings.n_factors >= room:
        settings = replace(settings, n_factors=room - 1)
        notes.append(Remark(f"The data have room for {room - 1} factors, so that many are fitted."))
    study = Study(selection, settings, priors, design, gene_design, replication)
    notes += _of_cells_and_samples(study)
    selection = replace(selection, data=selection.data.noting(*notes))
    return replace(study, selection=selection, design_notes=tuple(map(as_notice, notes)))


def _on_both_lists(selection: Selection, sides: np.ndarray, workers: Workers) -> Selection:
    data = selection.data
    names = data.genes.index.to_series() if selection.symbols is None else selection.symbols
    names = names.loc[data.genes.index]
    depth = (selection.margins or margins(data.counts, workers)).cell_totals
    is_unlisted = artefacts.unlisted_genes(data.counts, depth, sides, names, workers)
    if not is_unlisted.any():
        return selection
    note = Notice(
        f"Left out {is_unlisted.sum():,} genes that have no counts at all on one side, as when "
        f"two gene lists are joined: {listing(names[is_unlisted], 5)}. Their status is 'filtered'."
    )
    return without_genes(replace(selection, data=data.noting(note)), is_unlisted, workers)


def _of_cells_and_samples(study: Study) -> list[str]:
    cells = study.data.cells
    settings = study.settings
    notes: list[str] = [
        Remark(
            f"The cells have a column {word!r}. Where you name {word!r}, that column is meant. "
            "Where you name no groups, SimCD's own clusters are."
        )
        for word in (FOUND_CLUSTERS, BROAD_CLUSTERS)
        if word in cells and settings.labels != word
    ]
    if len(outsized := cells.index[~study.is_tested]):
        notes.append(
            Remark(
                f"The tests leave out {counted(len(outsized), 'cell')} with over ten times the "
                f"counts of the others, which may be clumps: {listing(outsized, 5)}."
            )
        )
    if settings.sample:
        tested = main_covariate(study.design, settings.sample)
        stated = sex.stated(cells)
        used = [c.column for c in study.design.covariates]
        sides = None
        if tested and tested.levels and (stated is None or stated.name not in used):
            by_sample = tested.values(cells).groupby(as_labels(cells[settings.sample]))
            sides = by_sample.first() if by_sample.nunique().max() == 1 else None
        notes += sex.notices(study.samples, sides, tested)
    return notes


def selected(data: Dataset, filters: Filters, settings: Settings, workers: Workers) -> Selection:
    """The subset, the cells that have a sample, quality control, and then the other filters."""
    cells = data.cells
    sample = settings.sample
    is_chosen = in_subset(cells, filters.subset or {})
    status = np.where(is_chosen, control.KEPT, "not in subset").astype(object)
    if words := replicates.no_samples(column(cells, sample)[is_chosen]) if sample else []:
        lacks = cells[sample].isin(words).to_numpy() & is_chosen
        status[lacks] = "no sample"
        note = Remark(f"Left out {lacks.sum():,} cells whose {sample!r} is {listing(words)}.")
        data = data.noting(note)
    table = None
    known = margins(data.counts, workers)
    among = status == control.KEPT
    if filters.qc or (
        filters.qc is None and control.may_be_unfiltered(data, known, among, workers)
    ):
        names = sorted(named_columns(settings).intersection(cells) - {sample, settings.labels})
        names = [name for name in names if cells[name].nunique() <= MOST_DOSES]
        is_asked = bool(filters.qc)
        table = control.judge(data, among, sample, names, settings.seed, workers, is_asked=is_asked)
    if table is not None:
        table["status"] = status = np.where(status == control.KEPT, table["status"], status)
        conditions = [cells[name] for name in names]
        data = data.noting(*control.notes_on(table, conditions, is_asked=is_asked))
    selection = select(
        data.take_cells(status == control.KEPT), replace(filters, subset=None), workers, known
    )
    if table is not None:
        is_filtered = (status == control.KEPT) & ~cells.index.isin(selection.data.cells.index)
        table = plain_columns(table.assign(status=np.where(is_filtered, "filtered", status)))
    return replace(selection, cells_read=len(cells), quality=table)
