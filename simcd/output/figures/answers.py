"""Figures of the tables by type: changes, pathways, responses and power."""

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from simcd.effects.group_tests import NO_REPLICATES, TESTED
from simcd.errors import InputError
from simcd.output.colours import colours_for
from simcd.output.figures import style
from simcd.output.figures.style import LINE, inches, name_ticks, panels
from simcd.output.picks import MOST_PANELS
from simcd.output.summary import readable
from simcd.settings import FDR, whole_number

ALL_CELLS = "all cells"


def _by_comparison(table: pd.DataFrame, needed: str, call: str) -> dict[str, pd.DataFrame]:
    """With each row's group by its name and colour, in the order of their families."""
    if needed not in table:
        raise InputError(f"The table has no column {needed!r}. Give one from {call}.")
    rows = table.reset_index()
    labels = rows.get("group", pd.Series(ALL_CELLS, rows.index))
    captions = table.attrs.get("captions") or {label: label for label in labels}
    colours = table.attrs.get("colours") or dict(
        zip(captions, colours_for(len(captions)), strict=True)
    )
    shown = pd.Categorical(labels.map(captions), list(captions.values()))
    rows = rows.assign(shown=shown, colour=labels.map(colours)).dropna(subset=needed)
    if rows.empty:
        raise InputError("The table has nothing tested to plot. See its status column.")
    return dict(list(rows.groupby("contrast", sort=False))[:MOST_PANELS])


def _grids(
    parts: dict[str, pd.DataFrame], names: list[str], ax: Axes | None, *, italic: bool = False
) -> Figure:
    """Each ``item`` by group, with a dot where it is called."""
    groups = pd.concat(parts.values())["shown"].cat.remove_unused_categories().cat.categories
    width = max(1.4 + inches(names) + 0.24 * len(groups), 4.2)
    figure, axes = panels(
        len(parts), width, 1.1 + inches(groups) + 1.15 * LINE * max(len(names), 4), 2, ax
    )
    for own, (contrast, rows) in zip(axes, parts.items(), strict=True):
        rows = rows[rows["item"].isin(names)]
        x, y = groups.get_indexer(rows["shown"]), pd.Index(names).get_indexer(rows["item"])
        changes = np.full((len(names), len(groups)), np.nan)
        changes[y, x] = rows["log2fc"]
        palette = colormaps["RdBu_r"].with_extremes(bad="#dddddd")
        image = own.imshow(changes, palette, CenteredNorm(), aspect="auto", interpolation="none")
        is_called = (rows["fdr"] <= FDR).to_numpy()
        own.scatter(x[is_called], y[is_called], 10, "black", edgecolors="white", linewidths=0.5)
        own.spines[:].set_visible(False)
        name_ticks(own.xaxis, groups, rotation=90)
        name_ticks(own.yaxis, names, style="italic" if italic else "normal")
        style.title(own, f"{contrast}\nA dot: FDR ≤ {FDR}", 30)
        style.colour_bar(own, image, "log2 fold change")
    return figure


def changes(table: pd.DataFrame, genes: dict[str, str], ax: Axes | None) -> Figure:
    """``genes`` are labels by name."""
    rows = table[table.index.isin(genes) & table["status"].isin([TESTED, NO_REPLICATES])]
    parts = _by_comparison(rows.assign(item=rows.index.map(genes)), "log2fc", "Fit.de")
    return _grids(parts, list(dict.fromkeys(genes.values())), ax, italic=True)


def pathways(table: pd.DataFrame, sets: int = 20, *, ax: Axes | None = None) -> Figure:
    """The first ``sets`` of a table of `Fit.pathways` by type; a panel per contrast, up to 12.

    Example:
        simcd.plot.pathways(fit.pathways("condition", within="cluster"))
    """
    names = table.index.map(readable)
    parts = _by_comparison(table.assign(item=names), "direction", "Fit.pathways")
    first = names[np.argsort(table["fdr"].to_numpy(), kind="stable")].unique()
    return _grids(parts, list(first[: whole_number("sets", sets, 1)]), ax)


def responses(table: pd.DataFrame, *, ax: Axes | None = None) -> Figure:
    """The types in the order of their response, from a table of `Fit.responses`.

    Example:
        simcd.plot.responses(fit.responses("condition"))
    """
    parts = _by_comparison(table, "size", "Fit.responses")
    names = max((list(rows["shown"]) for rows in parts.values()), key=len)
    figure, axes = panels(len(parts), 3.4 + inches(names), 1.2 + 1.4 * LINE * len(names), ax=ax)
    for own, (contrast, rows) in zip(axes, parts.items(), strict=True):
        places = np.arange(len(rows))
        faces = rows["colour"].where(rows["fdr"] <= FDR, "white")
        own.barh(places, rows["size"], 0.7, color=faces, edgecolor=rows["colour"])
        own.hlines(places, rows["lower"], rows["upper"], "black", linewidth=0.8)
        name_ticks(own.yaxis, list(rows["shown"]))
        own.set(
            ylim=(len(rows) - 0.4, -0.6), xlabel="typical log2 change, either way", xlim=(0, None)
        )
        style.title(own, f"{contrast}\nFilled: FDR ≤ {FDR}", 34)
    return figure


def power(table: pd.DataFrame, *, ax: Axes | None = None) -> Figure:
    """Power against the number of samples, from a table of `Fit.power`.

    Example:
        simcd.plot.power(fit.power("condition", samples=[3, 4, 8, 16], within="cluster"))
    """
    parts = {
        f"{contrast}\n{cells:,} cells in each sample": own
        for contrast, rows in _by_comparison(table, "power", "Fit.power").items()
        for cells, own in rows.groupby("cells")
    }
    rows = next(iter(parts.values())).sort_values("shown")
    colours = dict(zip(rows["shown"], rows["colour"], strict=True))
    figure, axes = panels(
        len(parts), 3.6, 3.4, ax=ax, beside=style.legend_size(list(colours), 3)[1]
    )
    for own, (text, part) in zip(axes, parts.items(), strict=True):
        for _, line in part.sort_values("samples").groupby("shown", observed=True):
            own.plot(line["samples"], line["power"], "o-", color=line["colour"].iloc[0], ms=4)
        own.set(ylim=(0, 1.02), xlabel="samples in each condition")
        own.set_ylabel(f"{2 ** abs(part['log2fc'].iloc[0]):.3g}-fold changes that are found")
        own.xaxis.set_major_locator(MaxNLocator(6, integer=True))
        own.yaxis.set_major_formatter(PercentFormatter(1))
        style.title(own, text, 36)
    style.legend(axes[min(len(axes), 3) - 1], colours, 3)
    return figure
