"""Figures of a gene table."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from simcd.errors import InputError, unknown
from simcd.output.colours import BLUE, GREY, ORANGE
from simcd.output.figures import style
from simcd.output.figures.style import literal, panels
from simcd.output.picks import comparisons, prominent, symbols

NAMED_GENES = 6  # on each side of a volcano


def volcano(table: pd.DataFrame, fdr: float = 0.05, *, ax: Axes | None = None) -> Figure:
    """Evidence against fold change from a table of `Fit.de`; a panel per contrast, up to 12.

    Example:
        simcd.plot.volcano(fit.de("condition"))
    """
    parts = _comparisons(table)
    figure, axes = panels(len(parts), 4.6, 4.0, ax=ax)
    labelled = []
    for own, (title, part) in zip(axes, parts.items(), strict=True):
        called = part["fdr"] <= fdr
        rises = part["log2fc"] > 0
        points: dict[str, tuple[float, float]] = {}
        for genes, colour in (
            (~called, "#bbbbbb"),
            (called & rises, ORANGE),
            (called & ~rises, BLUE),
        ):
            rows = part[genes.to_numpy()]
            own.scatter(rows["log2fc"], rows["z"].abs(), s=6, c=colour, lw=0, rasterized=True)
            first = prominent(rows[(rows["fdr"] <= fdr) & ~rows["ambient"]], NAMED_GENES)
            points |= zip(
                symbols(first), zip(first["log2fc"], first["z"].abs(), strict=True), strict=True
            )
        labelled.append((own, points))
        reach = 1.25 * max(part["log2fc"].abs().max(), 0.1)
        own.set(xlabel="log2 fold change", ylabel="evidence, |z|", xlim=(-reach, reach))
        own.set_ylim(0, 1.15 * max(part["z"].abs().max(), 1))
        outcome = (
            f"{called.sum():,} genes at FDR {fdr:g}"
            if part["fdr"].notna().any()
            else "no replicates"
        )
        style.title(own, f"{title}\n{outcome}")
    style.label_points(figure, labelled)
    return figure


def effects(
    table: pd.DataFrame, genes: int | Sequence[str] = 20, *, ax: Axes | None = None
) -> Figure:
    """Effects with their intervals, for the top ``genes`` or for named ones.

    Example:
        simcd.plot.effects(fit.de("condition"), genes=10)
    """
    names = [] if isinstance(genes, int) else [_index_name(table, name) for name in genes]
    parts = _comparisons(table)
    n_shown = genes if isinstance(genes, int) else len(genes)
    figure, axes = panels(len(parts), 5.0, 1.2 + 0.17 * max(n_shown, 6), ax=ax)
    for ax, (title, part) in zip(axes, parts.items(), strict=True):
        shown = part.head(genes) if isinstance(genes, int) else part.reindex(names)
        rows = -np.arange(len(shown))
        ax.axvline(0, color=GREY, linewidth=0.8)
        ax.hlines(rows, shown["lower"], shown["upper"], color=BLUE)
        ax.plot(shown["log2fc"], rows, "o", color=BLUE, markersize=4)
        ax.set_yticks(rows, _labels(shown), fontsize=8)
        ax.set_xlabel("log2 fold change, with its interval")
        style.title(ax, title)
    return figure


def _index_name(table: pd.DataFrame, name: str) -> str:
    if name in table.index:
        return name
    symbols = table.get("symbol", pd.Series(dtype=object))
    if not (symbols == name).any():
        raise unknown("gene", name, dict.fromkeys([*symbols, *table.index]))
    return symbols.index[symbols == name][0]


def _labels(table: pd.DataFrame) -> list[str]:
    names = table.index.to_series()
    return [literal(name) for name in table.get("symbol", names).fillna(names)]


def _comparisons(table: pd.DataFrame) -> dict[str, pd.DataFrame]:
    if not (parts := comparisons(table)):
        raise InputError("The table has no tested gene to plot. See its status column.")
    return parts
