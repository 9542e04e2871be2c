"""Colours and a cell layout, shared by the method's plots and the benchmark's figures."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from sklearn.manifold import TSNE
from threadpoolctl import threadpool_limits

# Okabe and Ito's palette for colour-blind readers, then Tol's muted one.
PALETTE = (
    *("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#F0E442", "#000000"),
    *("#332288", "#999933", "#882255", "#44AA99", "#DDCC77", "#117733", "#AA4499", "#88CCEE"),
)
BLUE, ORANGE, GREY = PALETTE[0], PALETTE[5], "#999999"
MOST_LEGEND_ENTRIES = 24


def literal(text: object) -> str:
    """Keep Matplotlib from reading a user's name as mathematics."""
    return str(text).replace("$", r"\$")


def tsne(points: np.ndarray) -> np.ndarray:
    """(cells, 2). One or two factors are shown as they are."""
    if points.shape[1] <= 2:
        return np.pad(points, ((0, 0), (0, 2 - points.shape[1])))
    with threadpool_limits(1):
        model = TSNE(perplexity=min(30, (len(points) - 1) / 3), max_iter=500, random_state=0)
        return model.fit_transform(points)


def scatter_cells(ax: Axes, layout: np.ndarray, values: pd.Series) -> list[Any]:
    """Draw cells by a label or a quantity. Returns the handles for a legend, if one applies."""
    style: dict[str, Any] = {
        "s": np.clip(6000 / len(layout), 3, 30),
        "linewidths": 0,
        "rasterized": True,
    }
    ax.set(xticks=[], yticks=[])
    if values.dtype.kind in "iuf":
        ax.figure.colorbar(
            ax.scatter(layout[:, 0], layout[:, 1], c=values, **style), ax=ax, shrink=0.7
        )
        return []
    labels = values.astype("category").cat.remove_unused_categories().cat
    n = len(labels.categories)
    colours = PALETTE[:n] if n <= len(PALETTE) else colormaps["turbo"](np.linspace(0, 1, n))
    ax.scatter(
        layout[:, 0],
        layout[:, 1],
        c=[colours[code] if code >= 0 else GREY for code in labels.codes],
        **style,
    )
    return [
        Line2D([], [], marker="o", linestyle="", color=colour, label=literal(name))
        for name, colour in zip(labels.categories[:MOST_LEGEND_ENTRIES], colours, strict=False)
    ]
