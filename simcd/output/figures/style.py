"""What makes every figure fit for a journal."""

from collections.abc import Sequence
from textwrap import fill
from typing import Any

import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from simcd.errors import InputError

SMALL = 8  # points
LETTER = 0.068  # inches across, at that size
LINE = 0.165
EDITABLE: Any = {"pdf.fonttype": 42, "ps.fonttype": 42, "svg.fonttype": "none", "savefig.dpi": 300}


class PaperFigure(Figure):
    """Its text stays text in a PDF or an SVG, whatever the user's settings are."""

    def savefig(self, *arguments: Any, **options: Any) -> None:
        with mpl.rc_context(EDITABLE):
            super().savefig(*arguments, **options)


def literal(text: object) -> str:
    """Keep Matplotlib from reading a user's name as mathematics."""
    return str(text).replace("$", r"\$")


def panels(
    n: int, width: float, height: float, columns: int = 3, ax: Axes | None = None, beside: float = 0
) -> tuple[Figure, list[Axes]]:
    """A new figure, with some inches ``beside`` its panels; or for one panel, the user's ``ax``."""
    if ax is not None:
        if n > 1:
            raise InputError(f"This plot has {n} panels, so it cannot go on one ax. Ask for one.")
        return ax.get_figure(root=True), [ax]  # type: ignore[return-value]
    columns = min(n, columns)
    rows = -(-n // columns)
    size = width * columns + beside, height * rows
    figure = plt.figure(figsize=size, layout="constrained", FigureClass=PaperFigure)
    axes = [figure.add_subplot(rows, columns, i + 1) for i in range(n)]
    for own in axes:
        own.spines[["top", "right"]].set_visible(False)
        own.tick_params(labelsize=SMALL)
        for label in (own.xaxis.label, own.yaxis.label):
            label.set_fontsize(SMALL + 1)
    return figure, axes


def inches(names: Sequence[object]) -> float:
    """The width of the longest."""
    return LETTER * max((len(str(name)) for name in names), default=0)


def title(ax: Axes, text: str, letters: int = 48) -> None:
    ax.set_title(
        literal("\n".join(fill(line, letters) for line in text.split("\n"))), fontsize=SMALL + 2
    )


def name_ticks(axis: Any, names: Sequence[object], **style: Any) -> None:
    axis.set_ticks(range(len(names)), list(map(literal, names)), **style)


def legend_size(names: Sequence[object], height: float) -> tuple[int, float]:
    """Its columns, and its width."""
    columns = -(-len(names) // max(int((height - 0.5) / LINE), 1))
    return columns, columns * (inches(names) + 0.5)


def legend(ax: Axes, colours: dict[str, str], height: float) -> None:
    """Whole, and to the right."""
    handles = [Line2D([], [], marker="o", ls="", color=colour, ms=5) for colour in colours.values()]
    ax.legend(
        handles,
        list(map(literal, colours)),
        loc="upper left",
        bbox_to_anchor=(1, 1),
        frameon=False,
        fontsize=SMALL,
        ncols=max(legend_size(list(colours), height)[0], 1),
        handletextpad=0.1,
        labelspacing=0.35,
        columnspacing=0.8,
    )


def colour_bar(ax: Axes, coloured: Any, label: str) -> None:
    bar = ax.figure.colorbar(coloured, ax=ax, shrink=0.7, pad=0.02, aspect=25, ticks=MaxNLocator(3))
    bar.set_label(label, size=SMALL)
    bar.ax.tick_params(labelsize=SMALL)


def label_points(figure: Figure, labelled: Sequence[tuple[Axes, dict[str, Any]]]) -> None:
    """Write names beside their points, once all else is drawn. They come the most wanted first, and
    one that would still cover another is left out.
    """
    from adjustText import adjust_text  # Only labelled figures need it.

    figure.draw_without_rendering()
    for ax, points in labelled:
        if not points:
            continue
        ax.autoscale(enable=False)
        texts = [
            ax.text(place[0], place[1], literal(name), fontsize=SMALL, ha="center", va="center")
            for name, place in points.items()
        ]
        places = np.array(list(points.values()), float)
        adjust_text(texts, ax=ax, expand=(1.15, 1.5), iter_lim=150, force_text=(0.3, 0.6))
        taken: list[Any] = []
        for text, place in zip(texts, places, strict=True):
            box = text.get_window_extent()
            if box.count_overlaps(taken):
                text.remove()
                continue
            taken.append(box.padded(1))
            text.set(in_layout=False, bbox={"fc": "white", "alpha": 0.7, "lw": 0, "pad": 0.6})
            x, y = ax.transData.transform(place)
            edge = np.clip(x, box.x0, box.x1), np.clip(y, box.y0, box.y1)
            line = np.array([place, ax.transData.inverted().transform(edge)])
            ax.plot(*line.T, color="#444444", linewidth=0.4, in_layout=False)
