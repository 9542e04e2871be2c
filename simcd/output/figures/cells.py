"""Figures of the cells: the map, markers, shares and samples."""

from textwrap import fill
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator, PercentFormatter

from simcd.analysis import Analysis
from simcd.clustering.groups import cell_counts
from simcd.errors import InputError, unknown
from simcd.io.symbols import gene_positions
from simcd.output.colours import GREY, colours_for
from simcd.output.drawing import literal, panels, scatter_cells
from simcd.output.libraries import Libraries
from simcd.output.picks import first_markers, name_places, shown_cells
from simcd.settings import BROAD_CLUSTERS, FOUND_CLUSTERS, NAMES, PER

MOST_SHARE_PANELS = 40
MEASURES = ("counts", "genes", "mitochondrial_share")


def embedding(analysis: Analysis, colours: list[Any], ax: Axes | None) -> Figure:
    figure, axes = panels(len(colours), 5.6, 4.4, ax=ax)
    for own, color in zip(axes, colours, strict=True):
        _draw_colouring(own, analysis, color)
    return figure


def _draw_colouring(ax: Axes, analysis: Analysis, color: Any) -> None:
    shown = shown_cells(len(analysis.cells))
    values = _colouring(analysis, color, shown)
    if values.dtype.kind in "iuf":  # High values go on top.
        order = np.argsort(values.to_numpy(), kind="stable")
        shown = shown[order]
        values = values.iloc[order]
    handles = _draw_map(ax, analysis, shown, values)
    if handles and not _name_groups(ax, analysis.umap[shown], values):
        ax.legend(handles=handles, loc="upper left", bbox_to_anchor=(1, 1), frameon=False,
                  fontsize=8, ncols=1 + len(handles) // 17)  # fmt: skip


def cell_effects(analysis: Analysis, table: pd.DataFrame) -> Figure:
    genes = table["log2fc"].columns[:4]
    shown = shown_cells(len(analysis.cells))
    figure, axes = panels(2 * len(genes), 4.8, 3.8, columns=2)
    labels = analysis.study.gene_labels.iloc[gene_positions(analysis.study.gene_aliases, genes)]
    for number, (gene, label) in enumerate(zip(genes, labels, strict=True)):
        for ax, column, title in zip(
            axes[2 * number :],
            ("log2fc", "sd"),
            ("log2 fold change", "its uncertainty (sd)"),
            strict=False,
        ):
            values = table[column, gene].iloc[shown].rename(f"{label}: {title}")
            _draw_map(ax, analysis, shown, values, signed=column == "log2fc")
    figure.suptitle(literal(table.attrs.get("contrast", "")), fontsize=11)
    return figure


def _draw_map(
    ax: Axes, analysis: Analysis, shown: np.ndarray, values: pd.Series, signed: bool = False
) -> list:
    axis = "UMAP" if analysis.cell_map.scores.shape[1] > 2 else "factor"
    ax.set(title=literal(values.name or ""), xlabel=f"{axis} 1", ylabel=f"{axis} 2")
    return scatter_cells(ax, analysis.umap[shown], values, signed)


def _colouring(analysis: Analysis, color: Any, shown: np.ndarray) -> pd.Series:
    if isinstance(color, pd.Series):
        return color.reindex(analysis.cells.index).iloc[shown]
    words = FOUND_CLUSTERS, BROAD_CLUSTERS, NAMES
    if not isinstance(color, str) or color in (*words, *analysis.cells):
        return analysis.values(color).iloc[shown]
    study = analysis.study
    quality = study.selection.quality
    if color in MEASURES or (quality is not None and color == "doublet_score"):
        measures = analysis.measures if quality is None else quality.loc[analysis.cells.index]
        return measures[color].iloc[shown].astype(float)
    try:
        gene = gene_positions(study.gene_aliases, [color])
    except InputError:
        known = [*words, *MEASURES, *analysis.cells, *study.gene_labels]
        raise unknown("column or gene", color, known) from None
    counts = study.counts_of(gene, analysis.workers)[:, 0]
    level = np.log1p(counts * PER / study.margins.cell_totals)
    title = f"{study.gene_labels.iloc[gene[0]]}, log(1 + counts per 10,000)"
    return pd.Series(level[shown], name=title)


def _name_groups(ax: Axes, places: np.ndarray, values: pd.Series) -> bool:
    """Write each group's name where it is densest. False if groups mix, and need a legend."""
    labels = values.astype("category").cat.remove_unused_categories().array
    found = name_places(places, labels)
    outline = [withStroke(linewidth=2.5, foreground="white")]
    for name, (x, y) in found.items():
        ax.text(x, y, literal(name), ha="center", va="center", fontsize=9, weight="bold",
                path_effects=outline)  # fmt: skip
    return bool(found)


def markers(table: pd.DataFrame, genes: int | list[str], ax: Axes | None) -> Figure:
    best, rows, groups = first_markers(table, genes)
    figure, (ax,) = panels(
        1, 2.6 + 0.22 * max(len(best), 10), 1.6 + 0.26 * max(len(groups), 5), ax=ax
    )
    x = best.index.get_indexer(rows.index)
    y = groups.get_indexer(rows["group"])
    dots = ax.scatter(
        x,
        y,
        130 * rows["share_in"],
        rows["relative"],
        cmap="Reds",
        vmin=0,
        vmax=1,
        edgecolors=GREY,
        lw=0.3,
    )
    names = best.get("symbol", best.index)
    ax.set_xticks(range(len(best)), list(map(literal, names)), rotation=90, fontsize=8)
    ax.set_yticks(range(len(groups)), list(map(literal, groups)), fontsize=9)
    ax.set(xlim=(-0.7, len(best) - 0.3), ylim=(len(groups) - 0.4, -0.6))
    figure.colorbar(dots, ax=ax, shrink=0.8, pad=0.01, ticks=[0, 1]).set_label(
        "mean, against the highest", size=8
    )
    handles = [ax.scatter([], [], 130 * s, GREY, label=f"{s:.0%}") for s in (0.1, 0.5, 1)]
    ax.legend(
        handles=handles,
        loc="lower center",
        bbox_to_anchor=(0.5, 1),
        ncols=3,
        frameon=False,
        fontsize=8,
        title="cells with a count",
        title_fontsize=8,
    )
    return figure


def shares(libraries: Libraries, groups: pd.Categorical) -> Figure:
    counts = cell_counts(libraries.of_cell, groups)
    fractions = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)
    names = groups.categories[:MOST_SHARE_PANELS]
    sides = libraries.sides
    width = 1.0 + 0.45 * min(len(sides.categories), 12)
    figure, axes = panels(len(names), width, 2.2, columns=max(1, int(11.5 / width)))
    x = sides.codes + np.random.default_rng(0).uniform(-0.15, 0.15, len(sides))
    colours = np.array(colours_for(len(sides.categories)))[sides.codes]
    for ax, name, values in zip(axes, names, fractions.T, strict=False):
        for pair in libraries.pairs():
            ax.plot(x[pair], values[pair], color="#dddddd", linewidth=0.7, zorder=0)
        ax.scatter(x, values, 16, colours)
        turn = 90 if max(map(len, sides.categories)) > 5 else 0
        ax.set_xticks(
            range(len(sides.categories)), list(map(literal, sides.categories)), rotation=turn
        )
        ax.set(xlim=(-0.6, len(sides.categories) - 0.4), ylim=(0, 1.1 * values.max() + 1e-3))
        ax.yaxis.set(major_locator=MaxNLocator(4), major_formatter=PercentFormatter(1))
        ax.tick_params(labelsize=8)
        ax.set_title(literal(fill(name, int(8 * width))), fontsize=10)
    figure.supylabel("share of the sample's cells", fontsize=9)
    return figure


def gene_levels(
    libraries: Libraries, levels: np.ndarray, groups: pd.Index, title: str, ax: Axes | None
) -> Figure:
    """``levels`` (groups, libraries) are counts per 10,000, and NaN where there are no cells."""
    sides = libraries.sides
    is_trend = libraries.quantity is not None
    width = 6.0 if is_trend else 2.2 + 0.28 * len(groups) * (len(sides.categories) + 1)
    figure, (ax,) = panels(1, width, 4.0, ax=ax)
    if libraries.quantity is not None:
        for name, own, colour in zip(groups, levels, colours_for(len(groups)), strict=True):
            points = pd.DataFrame({"x": libraries.quantity, "y": own}).dropna()
            means = points.groupby(sides.codes[points.index]).mean()
            ax.scatter(points["x"], points["y"], 14, colour, alpha=0.6, linewidths=0)
            ax.plot(means["x"], means["y"], color=colour, label=literal(name))
    else:
        offsets = 0.8 * ((sides.codes + 0.5) / len(sides.categories) - 0.5)
        x = np.arange(len(groups))[:, None] + offsets
        for pair in libraries.pairs():
            ax.plot(x[:, pair].T, levels[:, pair].T, color="#dddddd", linewidth=0.7, zorder=0)
        for code, colour in enumerate(colours_for(len(sides.categories))):
            own = sides.codes == code
            ax.scatter(x[:, own], levels[:, own], 18, colour, label=literal(sides.categories[code]))
        ax.set_xticks(range(len(groups)), list(map(literal, groups)), rotation=40, ha="right")
    ax.set(title=literal(title), ylabel="counts per 10,000, in each sample")
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize=8)
    return figure
