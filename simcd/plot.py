"""Plots of a fit. Each returns its Matplotlib figure."""

from collections.abc import Sequence
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from simcd.output.figures import cells, checks
from simcd.output.figures.genes import effects, volcano
from simcd.output.libraries import Libraries
from simcd.result import Fit, analysis_of
from simcd.settings import FOUND_CLUSTERS, whole_number

__all__ = [
    "abundance",
    "cell_effects",
    "effects",
    "embedding",
    "markers",
    "predictive_check",
    "traces",
    "volcano",
]


def embedding(fit: Fit, color: Any = None) -> Figure:
    """A UMAP of up to 30,000 cells, by cluster, or by a column, a gene or a Series.

    Example:
        simcd.plot.embedding(fit, "condition").savefig("map.png")
    """
    return cells.embedding(analysis_of(fit), FOUND_CLUSTERS if color is None else color)


def markers(fit: Fit, by: Any = FOUND_CLUSTERS, genes: int = 3) -> Figure:
    """A dot plot of each group's first ``genes`` markers.

    Example:
        simcd.plot.markers(fit, genes=5)
    """
    return cells.markers(fit.markers(by), whole_number("genes", genes, 1))


def abundance(fit: Fit, term: str | None = None, by: Any = FOUND_CLUSTERS) -> Figure:
    """Each sample's share of each group, by the levels of ``term``.

    Example:
        simcd.plot.abundance(fit, "condition")
    """
    analysis = analysis_of(fit)
    kind = by if isinstance(by, str) and by == FOUND_CLUSTERS else ""
    return cells.shares(Libraries.of(analysis, term), analysis.groups(by), kind)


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
