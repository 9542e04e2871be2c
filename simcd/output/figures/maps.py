"""The map of the cells."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm, Normalize, to_rgba_array
from matplotlib.figure import Figure

from simcd.errors import InputError
from simcd.output.colours import GREY
from simcd.output.figures import style
from simcd.output.picks import MOST_PANELS, name_places, shown_cells

WIDTH, HEIGHT = 4.6, 4.2
MOST_LEGEND = 120
BACKGROUND = "#e8e8e8"


@dataclass(frozen=True)
class Colouring:
    title: str
    values: pd.Categorical | np.ndarray  # by cell
    colours: dict[str, str] | None = None  # of the groups, in their order
    is_signed: bool = False  # A quantity that is white at zero


def embedding(
    umap: np.ndarray,
    axis: str,
    colourings: list[Colouring],
    split: pd.Categorical | None,
    ax: Axes | None,
    columns: int = 3,
) -> Figure:
    """A panel for each colouring; or with a ``split``, a row of them."""
    sides: dict[str, np.ndarray] = {"": np.ones(len(umap), bool)}
    if split is not None:
        sides = {str(name): split == name for name in split.categories}
        sides |= {"no value": split.isna()} if split.isna().any() else {}
        if len(sides) > MOST_PANELS:
            raise InputError(
                f"split has {len(sides)} values. Give a column of {MOST_PANELS} at most."
            )
        columns = min(len(sides), 4)
    n_panels = len(colourings) * len(sides)
    keys = [
        style.legend_size(list(c.colours or []), HEIGHT)[1] * _has_legend(c) or 0.8
        for c in colourings
    ]
    beside = max(keys) * (1 if split is not None else min(columns, n_panels))
    figure, axes = style.panels(n_panels, WIDTH, HEIGHT, columns, ax, beside)
    shown = shown_cells(len(umap))
    size = np.clip(14_000 / len(shown), 1.5, 24)
    labelled = []
    for number, own in enumerate(axes):
        colouring = colourings[number // len(sides)]
        side, inside = list(sides.items())[number % len(sides)]
        if side:
            _dots(own, umap[shown], size, BACKGROUND)
        has_key = number % len(sides) == min(columns, len(sides)) - 1
        _draw(own, umap, colouring, shown[inside[shown]], size, has_key)
        own.set(xticks=[], yticks=[], xlabel=f"{axis} 1", ylabel=f"{axis} 2")
        is_plain = colouring.colours is not None and side
        style.title(own, side if is_plain else ": ".join(filter(None, (side, colouring.title))))
        if isinstance(colouring.values, pd.Categorical) and not side:
            labelled.append((own, name_places(umap[shown], colouring.values[shown])))
    style.label_points(figure, labelled)
    return figure


def _dots(ax: Axes, places: np.ndarray, size: float, colours: Any, **style: Any) -> Any:
    return ax.scatter(places[:, 0], places[:, 1], size, colours, lw=0, rasterized=True, **style)


def _has_legend(colouring: Colouring) -> bool:
    return 0 < len(colouring.colours or []) <= MOST_LEGEND


def _draw(
    ax: Axes, umap: np.ndarray, colouring: Colouring, cells: np.ndarray, size: float, has_key: bool
) -> None:
    values = colouring.values
    if isinstance(values, pd.Categorical):
        colours = colouring.colours or {}
        by_code = to_rgba_array([*(colours[name] for name in values.categories), GREY])
        _dots(
            ax,
            umap[cells],
            size,
            by_code[values.codes[cells]],
        )
        if has_key and _has_legend(colouring):
            style.legend(ax, colours | ({"no value": GREY} if values.isna().any() else {}), HEIGHT)
        return
    cells = cells[
        np.argsort(np.nan_to_num(values[cells], nan=-np.inf), kind="stable")
    ]  # High on top.
    known = np.append(values[np.isfinite(values)], [0] * (not np.isfinite(values).any()))
    norm = (
        CenteredNorm(0, np.abs(known).max())
        if colouring.is_signed
        else Normalize(known.min(), known.max())
    )
    palette = colormaps["RdBu_r" if colouring.is_signed else "viridis"].with_extremes(bad=GREY)
    dots = _dots(
        ax,
        umap[cells],
        size,
        values[cells],
        cmap=palette,
        norm=norm,
        plotnonfinite=True,
    )
    if has_key:
        style.colour_bar(ax, dots, "")
