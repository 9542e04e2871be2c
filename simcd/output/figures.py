"""Plots of a fit. Each returns its Matplotlib figure."""

from collections.abc import Sequence
from weakref import WeakKeyDictionary

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from simcd.analysis import Analysis
from simcd.effects.table import contrast_draws
from simcd.errors import InputError, unknown
from simcd.io.dataset import column
from simcd.output.drawing import BLUE, GREY, ORANGE, PALETTE, literal, scatter_cells, tsne

_MOST_CELLS = 3000
_MOST_PANELS = 12
_layouts: WeakKeyDictionary[Analysis, tuple[np.ndarray, np.ndarray]] = WeakKeyDictionary()


def embedding(fit: Analysis, color: str | pd.Series) -> Figure:
    """t-SNE of up to 3,000 cells, by a column of the cell table, a Series, or else clusters."""
    if fit not in _layouts:
        shown = np.random.default_rng(0).permutation(len(fit.embedding))[:_MOST_CELLS]
        _layouts[fit] = shown, tsne(fit.embedding.to_numpy()[shown])
    shown, layout = _layouts[fit]
    if isinstance(color, str):
        values = column(fit.job.data.cells, color)
    else:
        values = color.reindex(fit.embedding.index)
    figure, (ax,) = _panels(1, 5.4, 4.2)
    if handles := scatter_cells(ax, layout, values.iloc[shown]):
        ax.legend(handles=handles, loc="upper left", bbox_to_anchor=(1, 1), frameon=False,
                  fontsize=8, ncols=1 + len(handles) // 17)  # fmt: skip
    axis = "t-SNE" if fit.embedding.shape[1] > 2 else "factor"
    ax.set(title=literal(values.name or ""), xlabel=f"{axis} 1", ylabel=f"{axis} 2")
    return figure


def volcano(table: pd.DataFrame, fdr: float = 0.05) -> Figure:
    """Evidence against fold change from a table of `Fit.de`; a panel per contrast, up to 12."""
    parts = _comparisons(table)
    figure, axes = _panels(len(parts), 5.0, 4.2)
    for ax, (title, part) in zip(axes, parts.items(), strict=True):
        called = part["fdr"] <= fdr
        for genes, colour in ((part[~called], GREY), (part[called], ORANGE)):
            ax.scatter(genes["log2fc"], genes["z"].abs(), s=6, c=colour, lw=0, rasterized=True)
        # Names are stacked in the corners, because the top genes often lie on one another.
        for sign, x, side in ((-1, 0.02, "left"), (1, 0.98, "right")):
            top = part[called & (sign * part["log2fc"] > 0)].head(4)
            for rank, (gene, row) in enumerate(top.iterrows()):
                ax.annotate(
                    literal(gene),
                    (row["log2fc"], abs(row["z"])),
                    (x, 0.97 - 0.045 * rank),
                    textcoords="axes fraction",
                    ha=side,
                    va="top",
                    fontsize=8,
                    arrowprops={"arrowstyle": "-", "color": GREY, "linewidth": 0.5},
                )
        reach = 1.3 * part["log2fc"].abs().max()
        ax.set(xlabel="log2 fold change", ylabel="evidence, |z|", xlim=(-reach, reach))
        ax.set_ylim(0, 1.25 * part["z"].abs().max())
        ax.set_title(f"{title}\n{called.sum():,} genes at FDR {fdr:g}", fontsize=10)
    return figure


def effects(table: pd.DataFrame, genes: int | Sequence[str] = 20) -> Figure:
    """Effects with their intervals, for the top ``genes`` or for named ones."""
    for name in [] if isinstance(genes, int) else genes:
        if name not in table.index:
            raise unknown("gene", name, table.index)
    parts = _comparisons(table)
    n_shown = genes if isinstance(genes, int) else len(genes)
    figure, axes = _panels(len(parts), 5.0, 1.0 + 0.16 * max(n_shown, 6))
    for ax, (title, part) in zip(axes, parts.items(), strict=True):
        shown = part.head(genes) if isinstance(genes, int) else part.reindex(genes)
        rows = -np.arange(len(shown))
        ax.axvline(0, color=GREY, linewidth=0.8)
        ax.hlines(rows, shown["lower"], shown["upper"], color=BLUE)
        ax.plot(shown["log2fc"], rows, "o", color=BLUE, markersize=4)
        ax.set_yticks(rows, [literal(gene) for gene in shown.index], fontsize=8)
        ax.set_xlabel("log2 fold change, with its interval")
        ax.set_title(title, fontsize=10)
    return figure


def traces(fit: Analysis, genes: Sequence[str] | None = None) -> Figure:
    """Each chain's draws of the dispersion, and of the first coefficient for some genes.

    By default these are the genes with the largest and the smallest effect, and the one whose
    chains disagree most.
    """
    job, posterior = fit.job, fit.posterior
    names, index = job.data.genes.index, min(1, len(job.design.columns) - 1)
    draws = contrast_draws(job, posterior, np.eye(len(job.design.columns))[index]) / np.log(2)
    if genes is None:
        means = draws.mean(axis=1)
        disagreement = np.ptp(means, axis=0) / (draws.std(axis=1).mean(axis=0) + 1e-9)
        picked = [means.mean(axis=0).argmax(), means.mean(axis=0).argmin(), disagreement.argmax()]
        genes = list(names[picked])
    series = {"log size (inverse dispersion)": posterior.log_size}
    for gene in genes:
        if gene not in names:
            raise unknown("fitted gene", gene, names)
        series[f"{gene}, {job.design.column_names[index]}"] = draws[..., names.get_loc(gene)]
    figure, axes = _panels(len(series), 5.0, 2.0, columns=2)
    for ax, (title, chains) in zip(axes, series.items(), strict=True):
        ax.set_prop_cycle(color=PALETTE)
        ax.plot(chains.T, linewidth=0.6)
        ax.set_xlabel("draw")
        ax.set_title(literal(title), fontsize=10)
    return figure


def predictive_check(fit: Analysis) -> Figure:
    """Each gene's share of zeros and variance, observed against predicted, in up to 500 cells."""
    figure, axes = _panels(2, 5.0, 4.0)
    checks = {"share of zeros": fit.posterior.zeros, "variance": fit.posterior.variance}
    for ax, (name, (observed, predicted)) in zip(axes, checks.items(), strict=True):
        ax.scatter(predicted, observed, s=5, color=BLUE, alpha=0.5, lw=0, rasterized=True)
        ax.set(xlabel=f"predicted {name}", ylabel=f"observed {name}")
        if name == "variance" and observed.any():
            ax.set(xscale="log", yscale="log")
        ax.axline((0.5, 0.5), (1, 1), color=ORANGE, linewidth=0.8)
    return figure


def _comparisons(table: pd.DataFrame) -> dict[str, pd.DataFrame]:
    tested = table[table["status"].isin(["tested", "no replicates"])]
    if tested.empty:
        raise InputError("The table has no tested gene to plot. See its status column.")
    keys = [key for key in ("contrast", "group") if key in table]
    parts = list(tested.groupby(keys, sort=False))[:_MOST_PANELS]
    return {literal(", in ".join(key)): part for key, part in parts}


def _panels(n: int, width: float, height: float, columns: int = 3) -> tuple[Figure, list[Axes]]:
    columns = min(n, columns)
    rows = -(-n // columns)
    figure = plt.figure(figsize=(width * columns, height * rows), layout="constrained")
    axes = [figure.add_subplot(rows, columns, i + 1) for i in range(n)]
    for ax in axes:
        ax.spines[["top", "right"]].set_visible(False)
    return figure, axes
