"""Figures by type and by sample: markers, levels and shares."""

from textwrap import fill
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator, PercentFormatter

from simcd.clustering.groups import cell_counts
from simcd.output.colours import GREY, colours_for
from simcd.output.figures import style
from simcd.output.figures.style import SMALL, inches, literal, name_ticks, panels
from simcd.output.libraries import Libraries
from simcd.output.picks import first_markers, symbols
from simcd.output.results import Grouping
from simcd.settings import FDR

MOST_SHARE_PANELS = 60
MOST_VIOLIN_CELLS = 1000
FEW_CELLS = 10
JOIN = {"color": "#cccccc", "linewidth": 0.6, "zorder": 0}


def side_colours(libraries: Libraries) -> dict[str, str]:
    names = libraries.sides.categories
    return dict(zip(map(str, names), colours_for(len(names)), strict=True))


def markers(
    table: pd.DataFrame, genes: int | list[str], grouping: Grouping, ax: Axes | None
) -> Figure:
    best, rows, groups = first_markers(table, genes, list(grouping.captions))
    captions, names = list(grouping.captions.values()), symbols(best)
    size = (
        1.6 + inches(captions) + 0.2 * max(len(best), 8),
        1 + inches(names) + 0.22 * max(len(groups), 6),
    )
    figure, (ax,) = panels(1, *size, ax=ax)
    places = best.index.get_indexer(rows.index), groups.get_indexer(rows["group"])
    dots = ax.scatter(
        *places,
        120 * rows["share_in"],
        rows["relative"],
        cmap="Reds",
        vmin=0,
        vmax=1,
        edgecolors=GREY,
        lw=0.3,
    )
    name_ticks(ax.xaxis, names, rotation=90, style="italic")
    name_ticks(ax.yaxis, captions)
    ax.set(xlim=(-0.7, len(best) - 0.3), ylim=(len(groups) - 0.4, -0.6))
    style.colour_bar(ax, dots, "mean, against the highest")
    handles = [ax.scatter([], [], 120 * s, GREY, label=f"{s:.0%}") for s in (0.1, 0.5, 1)]
    ax.legend(
        handles=handles,
        loc="lower center",
        bbox_to_anchor=(0.5, 1),
        ncols=3,
        frameon=False,
        fontsize=SMALL,
        title="cells with a count",
        title_fontsize=SMALL,
    )
    return figure


def stacked_shares(libraries: Libraries, grouping: Grouping, ax: Axes | None) -> Figure:
    colours = grouping.caption_colours
    shares = _shares(libraries, grouping)
    height = max(3.0, min(style.LINE * len(colours) + 0.6, 6))
    places = np.arange(len(shares)) + 0.6 * libraries.sides.codes
    beside = style.legend_size(list(colours), height)[1]
    figure, (ax,) = panels(
        1, 1.2 + 0.24 * (places[-1] + 2), height + inches(libraries.names), ax=ax, beside=beside
    )
    for own, top, colour in zip(
        shares.T, 1 - (shares.cumsum(axis=1) - shares).T, colours.values(), strict=True
    ):
        ax.bar(places, own, 0.88, top - own, color=colour, linewidth=0)
    ax.set_xticks(places, list(map(literal, libraries.names)), rotation=90)
    middles = pd.Series(places).groupby(libraries.sides, observed=True).agg(["mean", "size"])
    is_crowded = any(inches([name]) > 0.24 * (n + 0.5) for name, n in middles["size"].items())
    above = ax.secondary_xaxis("top")
    above.set_xticks(middles["mean"], list(map(literal, middles.index)), rotation=90 * is_crowded)
    above.tick_params(length=0, labelsize=SMALL)
    above.spines["top"].set_visible(False)
    ax.set(ylim=(0, 1), ylabel="share of the sample's cells")
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    style.legend(ax, colours, height)
    return figure


def _shares(libraries: Libraries, grouping: Grouping) -> np.ndarray:
    counts = cell_counts(libraries.of_cell, grouping.captioned)
    return counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)


def abundance(libraries: Libraries, grouping: Grouping, tests: pd.DataFrame | None) -> Figure:
    """A panel for each group. Above each level is the FDR of its test against the first."""
    groups = list(grouping.captions.items())[:MOST_SHARE_PANELS]
    sides = libraries.sides
    width = 1.0 + 0.62 * len(sides.categories)
    is_turned = inches(sides.categories) > 0.55
    height = 2.1 + inches(sides.categories) * is_turned
    figure, axes = panels(len(groups), width, height, columns=max(1, int(11.5 / width)))
    x = sides.codes + np.random.default_rng(0).uniform(-0.15, 0.15, len(sides))
    colours = np.array(colours_for(len(sides.categories)))[sides.codes]
    for ax, (group, caption), values in zip(
        axes, groups, _shares(libraries, grouping).T, strict=False
    ):
        for pair in libraries.pairs():
            ax.plot(x[pair], values[pair], **JOIN)  # type: ignore[arg-type]
        ax.scatter(x, values, 14, colours)
        name_ticks(ax.xaxis, sides.categories, rotation=90 * is_turned)
        ax.set(xlim=(-0.6, len(sides.categories) - 0.4), ylim=(0, 1.3 * values.max() + 1e-3))
        ax.yaxis.set(major_locator=MaxNLocator(4), major_formatter=PercentFormatter(1))
        style.title(ax, caption, int(10 * width))
        rates = [] if tests is None else tests.loc[[group], ["contrast", "fdr"]].dropna().to_numpy()
        for contrast, fdr in rates:
            places = [n for n, name in enumerate(sides.categories) if f": {name} vs " in contrast]
            place = places[0] if places else (len(sides.categories) - 1) / 2
            weight = "bold" if fdr <= FDR else "normal"
            ax.text(
                place,
                1.15 * values.max(),
                f"FDR\n{fdr:.2g}",
                ha="center",
                va="center",
                size=SMALL - 1,
                weight=weight,
            )
    figure.supylabel("share of the sample's cells", fontsize=SMALL + 1)
    return figure


def _places(libraries: Libraries, n_groups: int) -> np.ndarray:
    """(groups, sides)"""
    n_sides = len(libraries.sides.categories)
    return np.arange(n_groups)[:, None] + 0.84 * ((np.arange(n_sides) + 0.5) / n_sides - 0.5)


def _sample_dots(
    ax: Axes,
    libraries: Libraries,
    levels: np.ndarray,
    cells: np.ndarray,
    size: float,
    edge: str | None,
) -> None:
    """``levels`` and ``cells`` are (groups, libraries). A dot of few cells is hollow."""
    x = _places(libraries, len(levels))[:, libraries.sides.codes]
    for pair in libraries.pairs():
        ax.plot(x[:, pair].T, levels[:, pair].T, **JOIN | {"zorder": 2})  # type: ignore[arg-type]
    colours: Any = np.array(list(side_colours(libraries).values()))[libraries.sides.codes]
    colours = np.broadcast_to(colours, levels.shape).ravel()
    faces = np.where(cells.ravel() < FEW_CELLS, "#ffffff", colours)
    ax.scatter(
        x.ravel(), levels.ravel(), size, faces, edgecolors=edge or colours, linewidths=0.5, zorder=3
    )


def _width(libraries: Libraries, n_groups: int) -> float:
    return 1.0 + max(n_groups * (0.12 + 0.2 * len(libraries.sides.categories)), 1.5)


def gene_levels(
    libraries: Libraries, levels: np.ndarray, grouping: Grouping, title: str, ax: Axes | None
) -> Figure:
    """``levels`` (captioned groups, libraries) are counts per 10,000, and NaN without cells."""
    colours = grouping.caption_colours
    if libraries.quantity is not None:
        figure, (ax,) = panels(1, 4.5, 4.0, ax=ax, beside=style.legend_size(list(colours), 4)[1])
        for own, colour in zip(levels, colours.values(), strict=True):
            points = pd.DataFrame({"x": libraries.quantity, "y": own}).dropna()
            means = points.groupby(libraries.sides.codes[points.index]).mean()
            ax.scatter(points["x"], points["y"], 14, colour, alpha=0.6, linewidths=0)
            ax.plot(means["x"], means["y"], color=colour)
    else:
        names, colours = list(colours), side_colours(libraries)
        size = _width(libraries, len(names)), 3 + inches(names)
        figure, (ax,) = panels(1, *size, ax=ax, beside=style.legend_size(list(colours), 3)[1])
        _sample_dots(
            ax, libraries, levels, cell_counts(libraries.of_cell, grouping.captioned).T, 18, None
        )
        name_ticks(ax.xaxis, names, rotation=90)
    style.title(ax, title)
    ax.set_ylabel("adjusted counts per 10,000")
    style.legend(ax, colours, 3 + (libraries.quantity is not None))
    return figure


def violins(
    libraries: Libraries, values: pd.DataFrame, grouping: Grouping, ax: Axes | None
) -> Figure:
    """A row for each column of ``values``, which are by cell."""
    groups = grouping.captioned
    colours = side_colours(libraries)
    places = _places(libraries, len(groups.categories))
    n_rows = values.shape[1]
    size = _width(libraries, len(places)), 1.5 + (0.4 + inches(groups.categories)) / n_rows
    figure, axes = panels(n_rows, *size, 1, ax, style.legend_size(list(colours), 2)[1])
    cells = libraries.sums(groups, np.ones(len(groups)))[:-1]
    keys = [groups.codes, libraries.sides.codes[libraries.of_cell]]
    for own, (name, by_cell) in zip(axes, values.items(), strict=True):
        for (group, side), part in by_cell.groupby(keys):
            if group >= 0 and part.nunique() > 1:
                shown = part.iloc[:: 1 + len(part) // MOST_VIOLIN_CELLS]
                bodies: Any = own.violinplot(
                    shown, [places[group, side]], widths=0.8 / len(colours), showextrema=False
                )["bodies"]
                bodies[0].set(facecolor=list(colours.values())[side], alpha=0.4)
        with np.errstate(invalid="ignore"):  # A sample may lack a type.
            means = libraries.sums(groups, by_cell.to_numpy())[:-1] / cells
        _sample_dots(own, libraries, means, cells, 9, "#222222")
        own.set(xlim=(-0.6, len(places) - 0.4), xticks=range(len(places)), xticklabels=[])
        own.set_ylabel(literal(fill(str(name).replace("_", " "), 18)), style="italic")
    name_ticks(axes[-1].xaxis, groups.categories, rotation=90)
    axes[0].set_title("Cells' log levels, with each sample's mean", fontsize=SMALL + 1)
    style.legend(axes[0], colours, 2)
    return figure


def level_heatmap(
    libraries: Libraries, levels: np.ndarray, genes: list[str], grouping: Grouping, ax: Axes | None
) -> Figure:
    """``levels`` are (genes, captioned groups, libraries). Each gene is scaled by itself."""
    captions = list(grouping.captions.values())
    colours = side_colours(libraries)
    n_libraries = levels.shape[2]
    logs = np.ma.masked_invalid(np.log1p(levels).reshape(len(genes), -1))
    scaled = (logs - logs.mean(axis=1, keepdims=True)) / (logs.std(axis=1, keepdims=True) + 1e-9)
    height = 1.2 + inches(captions) + style.LINE * max(len(genes), 4)
    width = 1.4 + inches(genes) + len(captions) * np.clip(0.05 * n_libraries, 0.25, 0.9)
    figure, (ax,) = panels(1, max(width, 4), height, ax=ax)
    palette = colormaps["RdBu_r"].with_extremes(bad="#dddddd")
    extent = -0.5, len(captions) - 0.5, len(genes) - 0.5, -0.5
    image = ax.imshow(
        scaled, palette, vmin=-2.5, vmax=2.5, aspect="auto", extent=extent, interpolation="none"
    )
    strip = to_rgba_array(list(colours.values()))[np.tile(libraries.sides.codes, len(captions))]
    ax.imshow(strip[None], aspect="auto", extent=(*extent[:2], -0.7, -1.3), interpolation="none")
    ax.vlines(np.arange(len(captions) - 1) + 0.5, -1.3, len(genes) - 0.5, "white", linewidth=1.5)
    ax.set(ylim=(len(genes) - 0.5, -1.3))
    ax.spines[:].set_visible(False)
    name_ticks(ax.xaxis, captions, rotation=90)
    name_ticks(ax.yaxis, genes, style="italic")
    style.colour_bar(ax, image, "log level, in sds")
    handles = [Patch(color=colour) for colour in colours.values()]
    ax.legend(
        handles,
        list(map(literal, colours)),
        loc="lower center",
        bbox_to_anchor=(0.5, 1),
        ncols=max(1, int(width / (inches(list(colours)) + 0.8))),
        frameon=False,
        fontsize=SMALL,
        title="A column is a sample",
        title_fontsize=SMALL,
    )
    return figure
