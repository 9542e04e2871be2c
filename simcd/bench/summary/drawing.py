"""Cells on a map, for the benchmark's figures."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm, to_rgba_array
from matplotlib.lines import Line2D

from simcd.output.colours import GREY, colours_for
from simcd.output.figures.style import literal

MOST_LEGEND_ENTRIES = 24


def scatter_cells(
    ax: Axes, layout: np.ndarray, values: pd.Series, signed: bool = False
) -> list[Any]:
    """Draw cells by a label or a quantity. Returns the handles for a legend, if one applies.

    A ``signed`` quantity is white at zero.
    """
    style: dict[str, Any] = {
        "s": np.clip(12000 / len(layout), 1.5, 30),
        "linewidths": 0,
        "rasterized": True,
    }
    ax.set(xticks=[], yticks=[])
    if values.dtype.kind in "iuf":
        style |= (
            {"cmap": "RdBu_r", "norm": CenteredNorm(), "edgecolors": GREY, "linewidths": 0.1}
            if signed
            else {}
        )
        ax.figure.colorbar(
            ax.scatter(layout[:, 0], layout[:, 1], c=values, **style), ax=ax, shrink=0.7
        )
        return []
    labels = values.astype("category").cat.remove_unused_categories().cat
    n = len(labels.categories)
    colours = colours_for(n)
    ax.scatter(
        layout[:, 0],
        layout[:, 1],
        c=to_rgba_array([*colours, GREY])[labels.codes],
        **style,
    )
    return [
        Line2D([], [], marker="o", linestyle="", color=colour, label=literal(name))
        for name, colour in zip(labels.categories[:MOST_LEGEND_ENTRIES], colours, strict=False)
    ]
