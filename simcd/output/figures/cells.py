"""Figures of the cells: the map, markers, shares and samples."""

from textwrap import fill
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator, PercentFormatter

from simcd import blocks
from simcd.analysis import Analysis
from simcd.effects.abundance import cell_counts
from simcd.errors import InputError, unknown
from simcd.output.colours import GREY, colours_for
from simcd.output.drawing import literal, panels, scatter_cells
from simcd.output.libraries import Libraries
from simcd.output.picks import first_markers, name_places, shown_cells
from simcd.settings import BROAD_CLUSTERS, FOUND_CLUSTERS

MOST_SHARE_PANELS = 40


def embedding(analysis: Analysis, color: Any) -> Figure:
    figure, (ax,) = panels(1, 5.6, 4.4)
    shown = shown_cells(len(analysis.cells))
    values = _colouring(analysis, color, shown)
    if values.dtype.kind in "iuf":  # High values go on top.
        order = np.argsort(values.to_numpy(), kind="stable")
        shown, values = shown[order], values.iloc[order]
    handles = _draw_map(ax, analysis, shown, values)
    if handles and not _name_groups(ax, analysis.umap[shown], values):
        ax.legend(handles=handles, loc="upper left", bbox_to_anchor=(1, 1), frameon=False,
                  fontsize=8, ncols=1 + len(handles) // 17)  # fmt: skip
    return figure


def cell_effects(analysis: Analysis, table: pd.DataFrame) -> Figure:
    genes, shown = table["log2fc"].columns[:4], shown_cells(len(analysis.cells))
    figure, axes = panels(2 * len(genes), 4.8, 3.8, columns=2)
    labels = analysis.gene_labels.iloc[analysis.gene_positions(list(genes))]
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
    axis = "UMAP" if analysis.posterior.scores.shape[1] > 2 else "factor"
    ax.set(title=literal(values.name or ""), xlabel=f"{axis} 1", ylabel=f"{axis} 2")
    return scatter_cells(ax, analysis.umap[shown], values, signed)


def _colouring(analysis: Analysis, color: Any, shown: np.ndarray) -> pd.Series:
    if isinstance(color, pd.Series):
        return color.reindex(analysis.cells.index).iloc[shown]
    if not isinstance(color, str) or color in (FOUND_CLUSTERS, BROAD_CLUSTERS, *analysis.cells):
        return analysis.values(color).iloc[shown]
    try:
        (gene,) = analysis.gene_positions([color])
    except InputError:
        known = [FOUND_CLUSTERS, *analysis.cells, *analysis.gene_labels]
        raise unknown("column or gene", color, known) from None
    counts = analysis.job.data.counts
    column = blocks.load(counts[:, np.arange(counts.shape[1]) == gene], analysis.workers)
    level = np.log1p(column.toarray().ravel() * 1e4 / analysis.margins.cell_totals)
    return pd.Series(
        level[shown], name=f"{analysis.gene_labels.iloc[gene]}, log(1 + counts per 10,000)"
    )


def _name_groups(ax: Axes, places: np.ndarray, values: pd.Series) -> bool:
    """Write each group's name where it is densest. False if groups mix, and need a legend."""
    labels = values.astype("category").cat.remove_unused_categories().array
    found, outline = name_places(places, labels), [withStroke(linewidth=2.5, foreground="white")]
    for name, (x, y) in found.items():
        ax.text(x, y, literal(name), ha="center", va="center", fontsize=9, weight="bold",
                path_effects=outline)  # fmt: skip
    return bool(found)


def markers(table: pd.DataFrame, genes: int) -> Figure:
    best, rows, groups = first_markers(table, genes)
    figure, (ax,) = panels(1, 2.6 + 0.22 * max(len(best), 10), 1.6 + 0.26 * max(len(groups), 5))
    x, y = best.index.get_indexer(rows.index), groups.get_indexer(rows["group"])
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
    figure.legend(handles=handles, loc="outside right center", frameon=False, fontsize=8,
                  title="cells with\na count", title_fontsize=8)  # fmt: skip
    return figure


def shares(libraries: Libraries, groups: pd.Categorical, kind: str) -> Figure:
    counts = cell_counts(libraries.of_cell, groups)
    fractions = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)
    names, sides = groups.categories[:MOST_SHARE_PANELS], libraries.sides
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
        ax.set_title(literal(fill(f"{kind} {name}".strip(), int(8 * width))), fontsize=10)
    figure.supylabel("share of the sample's cells", fontsize=9)
    return figure
