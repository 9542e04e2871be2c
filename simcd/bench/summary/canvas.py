"""The look that all the benchmark's figures share."""

import textwrap
from collections.abc import Iterable
from math import ceil
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from PIL import Image

from simcd.compute.atomic import atomic
from simcd.output.figures.style import literal


def panels(
    rows: int, columns: int, width: float, height: float, **share: Any
) -> tuple[Figure, np.ndarray]:
    """``width`` and ``height`` are a panel's, in inches; there is room for a legend or labels."""
    figure = Figure(figsize=(width * columns + 2.4, height * rows + 0.8), layout="constrained")
    axes = figure.subplots(rows, columns, squeeze=False, **share)
    for ax in axes.flat:
        ax.spines[["top", "right"]].set_visible(False)
        ax.tick_params(labelsize=9)
    return figure, axes


def wrapped_panels(
    count: int, columns: int, width: float, height: float, **share: Any
) -> tuple[Figure, list[Axes]]:
    """``count`` panels, row by row. The rest of the last row is blank."""
    figure, axes = panels(max(1, ceil(count / columns)), columns, width, height, **share)
    for ax in axes.flat[count:]:
        ax.set_axis_off()
    return figure, list(axes.flat[:count])


def finish(figure: Figure, title: str, caveat: str, paths: Iterable[str]) -> None:
    """Add the title and what must be said of the data, and write each format."""
    figure.suptitle(
        literal(textwrap.fill(title, int(9 * figure.get_figwidth()))),
        x=0.01,
        ha="left",
        fontweight="bold",
    )
    if caveat:
        text = textwrap.fill(f"Data: {caveat}.", int(16 * figure.get_figwidth()))
        figure.supxlabel(literal(text), x=0.01, ha="left", fontsize=8, color="#555555")
    for path in paths:
        kind = Path(path).suffix[1:]
        with atomic(path) as partial:  # Without a date, a second run writes the same bytes.
            metadata = {"CreationDate": None} if kind == "pdf" else None
            figure.savefig(partial, format=kind, dpi=100, metadata=metadata)
            if kind == "png":  # With a palette it takes a third of the room in git.
                with Image.open(partial) as image:
                    small = image.convert("RGB").quantize(method=Image.Quantize.FASTOCTREE)
                small.save(partial, "png", optimize=True)
