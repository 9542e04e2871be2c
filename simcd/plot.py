"""Plots of a fit. Each returns its Matplotlib figure."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from simcd.design.contrasts import Question, main_term
from simcd.io.symbols import gene_positions
from simcd.output.drawing import literal
from simcd.output.figures import cells, checks
from simcd.output.figures.genes import effects, volcano
from simcd.output.libraries import Libraries
from simcd.result import Fit, analysis_of
from simcd.settings import PER, whole_number

__all__ = [
    "abundance",
    "cell_effects",
    "effects",
    "embedding",
    "gene",
    "markers",
    "predictive_check",
    "traces",
    "volcano",
]


def embedding(fit: Fit, color: Any = None, *, ax: Axes | None = None) -> Figure:
    """A UMAP of up to 30,000 cells, by cluster or by ``color``.

    That is a column, "name", a gene, a Series, or a measure of quality: "counts", "genes",
    "mitochondrial_share" or "doublet_score". A list of names gives a panel for each.

    Example:
        simcd.plot.embedding(fit, "condition").savefig("map.png")
        simcd.plot.embedding(fit, ["T1", "B1", "counts"])
    """
    analysis = analysis_of(fit)
    is_several = isinstance(color, list | tuple) and 0 < len(color) != len(analysis.cells)
    return cells.embedding(analysis, list(color) if is_several else [color], ax)


def markers(
    fit: Fit, by: Any = None, genes: int | Sequence[str] = 3, *, ax: Axes | None = None
) -> Figure:
    """A dot plot of each group's first few markers, or of a list of ``genes``.

    Example:
        simcd.plot.markers(fit, genes=5)
        simcd.plot.markers(fit, genes=["T1", "B1", "NK1"])
    """
    if not isinstance(genes, Iterable):
        return cells.markers(fit.markers(by), whole_number("genes", genes, 1), ax)
    study = analysis_of(fit).study
    places = gene_positions(study.gene_aliases, [genes] if isinstance(genes, str) else genes)
    return cells.markers(fit.markers(by), list(study.data.genes.index[places]), ax)


def gene(
    fit: Fit, name: str, term: str | None = None, by: Any = None, *, ax: Axes | None = None
) -> Figure:
    """One gene in each sample and type, on the scale of the test of ``term``.

    A quantity such as time is drawn as a trend. By default the design's main term is shown.

    Example:
        simcd.plot.gene(fit, "ONLYB1")
    """
    analysis = analysis_of(fit)
    study = analysis.study
    (place,) = gene_positions(study.gene_aliases, [name])
    term = term or main_term(study.design, sample=study.settings.sample)
    libraries = Libraries.of(study, term)
    groups = analysis.groups(by)
    depths = study.margins.cell_totals
    if term:
        depths = analysis.test(Question(term), analysis.values(by)).cell_depths()
    counts = study.counts_of(np.array([place]), analysis.workers)[:, 0]
    with np.errstate(invalid="ignore"):  # A sample may lack a type.
        levels = PER * libraries.sums(groups, counts) / libraries.sums(groups, depths)
    names = pd.Index(analysis.captions(by).values())
    figure = cells.gene_levels(libraries, levels[:-1], names, study.gene_labels.iloc[place], ax)
    if libraries.quantity is not None:
        (ax or figure.axes[0]).set_xlabel(literal(term))
    return figure


def abundance(fit: Fit, term: str | None = None, by: Any = None) -> Figure:
    """Each sample's share of each group, by the levels of ``term``.

    Example:
        simcd.plot.abundance(fit, "condition")
    """
    analysis = analysis_of(fit)
    groups = analysis.groups(by).rename_categories(analysis.captions(by))
    return cells.shares(Libraries.of(analysis.study, term), groups)


def cell_effects(fit: Fit, table: pd.DataFrame) -> Figure:
    """The changes from `Fit.cell_effects` and their uncertainty on the map, for up to 4 genes.

    Example:
        simcd.plot.cell_effects(fit, fit.cell_effects("condition", genes="ONLYB1"))
    """
    return cells.cell_effects(analysis_of(fit), table)


def traces(fit: Fit, genes: Sequence[str] | None = None) -> Figure:
    """The course of the fit: a sampler's draws by chain, or the staged engine's rounds.

    It shows the first coefficient of some genes: by default those with the largest and the
    smallest effect, and the least settled one.

    Example:
        simcd.plot.traces(fit)
    """
    return checks.traces(analysis_of(fit), genes)


def predictive_check(fit: Fit) -> Figure:
    """Each gene's share of zeros and variance, observed against predicted, in up to 500 cells.

    Example:
        simcd.plot.predictive_check(fit)
    """
    return checks.predictive_check(analysis_of(fit))
