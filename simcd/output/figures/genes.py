"""Figures of a gene table."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from simcd.errors import InputError, unknown
from simcd.output.colours import BLUE, GREY, ORANGE
from simcd.output.drawing import literal, panels
from simcd.output.picks import comparisons, prominent

NAMED_GENES = 6  # on each side of a volcano


def volcano(table: pd.DataFrame, fdr: float = 0.05, *, ax: Axes | None = None) -> Figure:
    """Evidence against fold change from a table of `Fit.de`; a panel per contrast, up to 12.

    Example:
        simcd.plot.volcano(fit.de("condition"))
    """
    parts = _comparisons(table)
    figure, axes = panels(len(parts), 5.4, 4.2, ax=ax)
    for ax, (title, part) in zip(axes, parts.items(), strict=True):
        called = part["fdr"] <= fdr
        for genes, colour in ((part[~called], GREY), (part[called], ORANGE)):
            ax.scatter(genes["log2fc"], genes["z"].abs(), s=6, c=colour, lw=0, rasterized=True)
        reach = max(part["log2fc"].abs().max(), 0.1)
        top = max(part["z"].abs().max(), 1)
        for side in (-1, 1):
            _name_genes(
                ax,
                prominent(part[called & (side * part["log2fc"] > 0)], NAMED_GENES),
                side * reach,
                top,
            )
        ax.set(xlabel="log2 fold change", ylabel="evidence, |z|")
        ax.set(xlim=(-1.7 * reach, 1.7 * reach), ylim=(0, 1.12 * top))
        ax.set_title(f"{title}\n{called.sum():,} genes at FDR {fdr:g}", fontsize=10)
    return figure


def _name_genes(ax: Axes, genes: pd.DataFrame, edge: float, top: float) -> None:
    """Names stand in a margin beyond all points, and lines end at its edge, so none crosses one."""
    genes = genes.sort_values("z", key=lambda z: -z.abs())
    for rank, (name, (_, row)) in enumerate(zip(_labels(genes), genes.iterrows(), strict=True)):
        x = 1.1 * edge
        y = top * (1.05 - 0.06 * rank)
        ax.plot([row["log2fc"], x], [abs(row["z"]), y], color=GREY, linewidth=0.5)
        ax.text(1.13 * edge, y, name, ha="left" if edge > 0 else "right", va="center", fontsize=8)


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
    figure, axes = panels(len(parts), 5.0, 1.0 + 0.16 * max(n_shown, 6), ax=ax)
    for ax, (title, part) in zip(axes, parts.items(), strict=True):
        shown = part.head(genes) if isinstance(genes, int) else part.reindex(names)
        rows = -np.arange(len(shown))
        ax.axvline(0, color=GREY, linewidth=0.8)
        ax.hlines(rows, shown["lower"], shown["upper"], color=BLUE)
        ax.plot(shown["log2fc"], rows, "o", color=BLUE, markersize=4)
        ax.set_yticks(rows, _labels(shown), fontsize=8)
        ax.set_xlabel("log2 fold change, with its interval")
        ax.set_title(title, fontsize=10)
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
    return {literal(title): part for title, part in parts.items()}
