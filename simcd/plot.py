"""Plots of a fit. Each returns its Matplotlib figure."""

from collections.abc import Sequence

import pandas as pd
from matplotlib.figure import Figure

from simcd.output import figures
from simcd.output.figures import effects, volcano
from simcd.result import Fit, analysis_of

__all__ = ["effects", "embedding", "predictive_check", "traces", "volcano"]


def embedding(fit: Fit, color: str | pd.Series | None = None) -> Figure:
    """t-SNE of up to 3,000 cells, by a column of the cell table, a Series, or else clusters."""
    return figures.embedding(analysis_of(fit), fit.cluster() if color is None else color)


def traces(fit: Fit, genes: Sequence[str] | None = None) -> Figure:
    """Each chain's draws of the dispersion, and of the first coefficient for some genes."""
    return figures.traces(analysis_of(fit), genes)


def predictive_check(fit: Fit) -> Figure:
    """Each gene's share of zeros and variance, observed against predicted, in up to 500 cells."""
    return figures.predictive_check(analysis_of(fit))
