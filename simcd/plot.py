"""Plots of a fit. Each returns its Matplotlib figure, whose text can be edited in a PDF or SVG."""

from collections.abc import Iterable, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from simcd import findings
from simcd.analysis import Analysis
from simcd.design.contrasts import Question
from simcd.errors import InputError, unknown
from simcd.io.dataset import as_labels
from simcd.io.symbols import gene_positions
from simcd.output.colours import colours_for
from simcd.output.figures import answers, checks, maps, types
from simcd.output.figures.answers import pathways, power, responses
from simcd.output.figures.genes import effects, volcano
from simcd.output.figures.maps import Colouring
from simcd.output.figures.style import literal
from simcd.output.libraries import Libraries
from simcd.output.results import Grouping, shown_term
from simcd.result import Fit, analysis_of
from simcd.settings import INTERVAL, MIN_LOG2FC, NAMES, PER, whole_number

__all__ = [
    "abundance",
    "cell_effects",
    "effects",
    "embedding",
    "gene",
    "heatmap",
    "markers",
    "pathways",
    "power",
    "predictive_check",
    "responses",
    "shares",
    "traces",
    "violin",
    "volcano",
]

Genes: TypeAlias = str | pd.Series | Sequence[str | pd.Series]


def embedding(fit: Fit, color: Any = None, *, split: Any = None, ax: Axes | None = None) -> Figure:
    """A UMAP of up to 30,000 cells, by type or by ``color``.

    That is a column, "cluster", a gene, a Series such as a score, or a measure of quality:
    "counts", "genes", "mitochondrial_share" or "doublet_score". A list gives a panel for each.
    ``split`` is a column whose values are drawn side by side.

    Example:
        simcd.plot.embedding(fit, split="condition").savefig("map.pdf")
        simcd.plot.embedding(fit, ["CD3D", "MS4A1", "counts"])
    """
    analysis = analysis_of(fit)
    is_several = isinstance(color, list | tuple) and 0 < len(color) != len(analysis.cells)
    colourings = [_colouring(analysis, own) for own in (color if is_several else [color])]
    sides = None if split is None else _levels(analysis, analysis.values(split))
    return maps.embedding(analysis.umap, _axis(analysis), colourings, sides, ax)


def markers(
    fit: Fit, by: Any = None, genes: int | Sequence[str] = 3, *, ax: Axes | None = None
) -> Figure:
    """A dot plot of each group's first few markers, or of a list of ``genes``.

    Example:
        simcd.plot.markers(fit, genes=5)
        simcd.plot.markers(fit, genes=["CD3D", "MS4A1", "NKG7"])
    """
    analysis = analysis_of(fit)
    by = findings.tested_groups(analysis, by)
    wanted: int | list[str]
    if isinstance(genes, Iterable):
        wanted = list(analysis.study.data.genes.index[_positions(analysis, genes)])
    else:
        wanted = whole_number("genes", genes, 1)
    return types.markers(fit.markers(by), wanted, analysis.grouping(by), ax)


def gene(
    fit: Fit, name: str, term: str | None = None, by: Any = None, *, ax: Axes | None = None
) -> Figure:
    """One gene in each sample and type, on the scale of the test of ``term``.

    A quantity such as time is drawn as a trend. By default the design's main term is shown.

    Example:
        simcd.plot.gene(fit, "ISG15")
    """
    analysis = analysis_of(fit)
    places = _positions(analysis, name)
    term, libraries, grouping = _by_sample(analysis, term, by)
    depths = analysis.study.margins.cell_totals
    if term:
        depths = analysis.test(Question(term), findings.tested_groups(analysis, by)).cell_depths()
    levels = _sample_levels(analysis, places, libraries, grouping, depths)[0]
    figure = types.gene_levels(
        libraries, levels, grouping, analysis.study.gene_labels.iloc[places[0]], ax
    )
    if libraries.quantity is not None:
        (ax or figure.axes[0]).set_xlabel(literal(term))
    return figure


def violin(
    fit: Fit, genes: Genes, term: str | None = None, by: Any = None, *, ax: Axes | None = None
) -> Figure:
    """Genes or scores by type and by the levels of ``term``, with each sample's mean.

    Example:
        simcd.plot.violin(fit, ["ISG15", "CD3D"])
    """
    analysis = analysis_of(fit)
    listed = [genes] if isinstance(genes, str | pd.Series) else list(genes)
    if not listed:
        raise InputError("Name at least one gene.")
    values = pd.concat([_quantity(analysis, own) for own in listed], axis=1)
    _, libraries, grouping = _by_sample(analysis, term, by)
    return types.violins(libraries, values, grouping, ax)


def heatmap(
    fit: Fit,
    genes: str | Sequence[str],
    term: str | None = None,
    by: Any = None,
    *,
    changes: bool = False,
    ax: Axes | None = None,
) -> Figure:
    """Genes by type and sample; or with ``changes``, their tested changes by type.

    Example:
        simcd.plot.heatmap(fit, ["ISG15", "MX1", "CD3D", "MS4A1"])
        simcd.plot.heatmap(fit, ["ISG15", "MX1", "CD3D", "MS4A1"], changes=True)
    """
    analysis = analysis_of(fit)
    places = _positions(analysis, genes)
    labels = analysis.study.gene_labels.iloc[places]
    if changes:
        groups = findings.tested_groups(analysis, by)
        question = findings.with_term(analysis, Question(term or ""))[0] or Question("")
        table = analysis.test(question, groups).gene_table(None, MIN_LOG2FC, INTERVAL)
        return answers.changes(
            findings.captioned(table, analysis.grouping(groups)), labels.to_dict(), ax
        )
    _, libraries, grouping = _by_sample(analysis, term, by)
    levels = _sample_levels(
        analysis, places, libraries, grouping, analysis.study.margins.cell_totals
    )
    return types.level_heatmap(libraries, levels, list(labels), grouping, ax)


def shares(fit: Fit, term: str | None = None, by: Any = None, *, ax: Axes | None = None) -> Figure:
    """Each sample's types as a stacked bar, by the levels of ``term``.

    Example:
        simcd.plot.shares(fit)
    """
    return types.stacked_shares(*_by_sample(analysis_of(fit), term, by)[1:], ax)


def abundance(fit: Fit, term: str | None = None, by: Any = None) -> Figure:
    """Each sample's share of each group, by the levels of ``term``, with the FDR of each test.

    Example:
        simcd.plot.abundance(fit, "condition")
    """
    analysis = analysis_of(fit)
    term, libraries, grouping = _by_sample(analysis, term, by)
    groups = findings.tested_groups(analysis, by)
    tests = findings.shares(analysis, Question(term), groups, INTERVAL) if term else None
    return types.abundance(libraries, grouping, tests)


def cell_effects(fit: Fit, table: pd.DataFrame) -> Figure:
    """The changes from `Fit.cell_effects` and their uncertainty on the map, for up to 4 genes.

    Example:
        simcd.plot.cell_effects(fit, fit.cell_effects("condition", genes="ISG15"))
    """
    analysis = analysis_of(fit)
    genes = table["log2fc"].columns[:4]
    titles = {
        "log2fc": f"log2 change, {table.attrs.get('contrast', '')}",
        "sd": "its uncertainty (sd)",
    }
    colourings = [
        Colouring(f"{label}: {title}", table[column, name].to_numpy(), is_signed=column == "log2fc")
        for name, label in zip(
            genes, analysis.study.gene_labels.iloc[_positions(analysis, genes)], strict=True
        )
        for column, title in titles.items()
    ]
    return maps.embedding(analysis.umap, _axis(analysis), colourings, None, None, columns=2)


def traces(fit: Fit, genes: Sequence[str] | None = None) -> Figure:
    """A sampler's draws, by chain.

    It shows the first coefficient of some genes: by default those with the largest and the
    smallest effect, and the least settled one.

    Example:
        simcd.plot.traces(sampled)
    """
    analysis = analysis_of(fit)
    return checks.traces(analysis.study, analysis.needs_draws("traces"), genes)


def predictive_check(fit: Fit) -> Figure:
    """A sampler's predictions of each gene's zeros and variance, beside those in up to 500 cells.

    Example:
        sampled = simcd.fit(fit.to_anndata()[::8, :200], "~ condition", engine="fast", draws=50)
        simcd.plot.predictive_check(sampled)
    """
    return checks.predictive_check(analysis_of(fit).needs_draws("a predictive check"))


def _axis(analysis: Analysis) -> str:
    return "UMAP" if analysis.cell_map.scores.shape[1] > 2 else "factor"


def _positions(analysis: Analysis, genes: str | Iterable[str]) -> np.ndarray:
    places = gene_positions(
        analysis.study.gene_aliases, [genes] if isinstance(genes, str) else genes
    )
    if not len(places):
        raise InputError("Name at least one gene.")
    return places


def _by_sample(
    analysis: Analysis, term: str | None, by: Any
) -> tuple[str | None, Libraries, Grouping]:
    term = term or shown_term(analysis.study, findings.with_term(analysis, Question(""))[0])
    grouping = analysis.grouping(findings.tested_groups(analysis, by))
    return term, Libraries.of(analysis.study, term), grouping


def _sample_levels(
    analysis: Analysis,
    genes: np.ndarray,
    libraries: Libraries,
    grouping: Grouping,
    depths: np.ndarray,
) -> np.ndarray:
    """(genes, captioned groups, libraries): counts per 10,000."""
    groups = grouping.captioned
    sums = [
        libraries.sums(groups, own) for own in analysis.study.counts_of(genes, analysis.workers).T
    ]
    with np.errstate(invalid="ignore"):  # A sample may lack a type.
        return (PER * np.array(sums) / libraries.sums(groups, depths))[:, :-1]


def _quantity(analysis: Analysis, source: str | pd.Series) -> pd.Series:
    """By cell: a Series, a column, a measure of quality, or a gene's log level."""
    study = analysis.study
    if isinstance(source, pd.Series):
        return source.reindex(analysis.cells.index).rename(source.name or "")
    for table in (analysis.cells, analysis.measures):
        if source in table:
            return table[source]
    try:
        places = _positions(analysis, source)
    except InputError:
        known = [NAMES, *analysis.measures, *analysis.cells, *study.gene_labels]
        raise unknown("column or gene", source, known) from None
    counts = study.counts_of(places, analysis.workers)[:, 0]
    levels = np.log1p(counts * PER / study.margins.cell_totals)
    return pd.Series(levels, analysis.cells.index, name=study.gene_labels.iloc[places[0]])


def _levels(analysis: Analysis, values: pd.Series) -> pd.Categorical:
    """A term's are in its order, which gives them the report's colours."""
    terms = {c.column: c.levels for c in analysis.study.design.covariates if c.levels}
    known = values.astype("category").cat.remove_unused_categories().cat.categories
    return pd.Categorical(
        as_labels(values), terms.get(str(values.name)) or as_labels(known.to_series())
    )


def _colouring(analysis: Analysis, color: Any) -> Colouring:
    if (
        color is None
        or analysis.is_word(color)
        or (isinstance(color, str) and color == analysis.study.settings.labels)
    ):
        grouping = analysis.grouping(
            analysis.by_cell(analysis.types, NAMES) if color is None else color
        )
        title = "cell types" if color is None else grouping.kind
        return Colouring(title, grouping.captioned, grouping.caption_colours)
    values = (
        _quantity(analysis, color) if isinstance(color, str | pd.Series) else analysis.values(color)
    )
    title = str(values.name or "")
    if values.dtype.kind in "iuf":
        is_gene = isinstance(color, str) and color not in {*analysis.cells, *analysis.measures}
        return Colouring(title + ", log(1 + counts per 10,000)" * is_gene, values.to_numpy(float))
    labels = _levels(analysis, values)
    colours = colours_for(len(labels.categories))
    return Colouring(title, labels, dict(zip(labels.categories, colours, strict=True)))
