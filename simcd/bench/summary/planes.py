"""Who ranks genes better, over the spread of genes' levels and the strength of the factors."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.interpolate import RegularGridInterpolator

from simcd.bench.summary import canvas
from simcd.bench.summary.claims import Methods, in_paper
from simcd.bench.summary.tables import markdown

AXES = ["level_sd", "factor_sd"]
DEFAULT = "simcd-default"
REACH = 0.1  # of the colours, in AUC
ABOUT = (
    "The paper's point is that a test gains from allowing for differences between cells. So two "
    "things should decide its lead: how much the factors move a typical gene's log mean between "
    "cells, and how far the genes' mean log levels spread. Both are standard deviations. Each "
    "square is a gap in AUC, averaged over replicates. Each number is a real data set, placed "
    "roughly where it puts the simulator that it calibrates.\n"
)

Gaps = dict[tuple[str, str], pd.DataFrame]  # by simulator and method: levels by factors


def gaps(scores: pd.DataFrame, simulators: Mapping[str, str], methods: Methods) -> Gaps:
    """Against DESeq2. ``simulators`` are those of the studies, which have a grid of the `AXES`."""
    found = {}
    rows = scores[scores["metric"] == "auc_roc"]
    rows = rows.assign(
        name=in_paper(rows, methods)["paper_name"].reindex(rows.index).fillna(rows["method"])
    )
    for study, simulator in simulators.items():
        own = rows[rows["study"] == study]
        places = {
            axis: own["scenario"].str.extract(f"{axis}=([^;]+)")[0].astype(float) for axis in AXES
        }
        means = own.assign(**places).pivot_table("value", AXES, "name")
        for name in means.columns.intersection(["simcd", DEFAULT]) if "deseq2" in means else ():
            found[simulator, name] = (means[name] - means["deseq2"]).unstack()
    return found


def figure(found: Gaps, real: pd.DataFrame, methods: Methods) -> Figure:
    drawn, axes = canvas.wrapped_panels(len(found), 2, 4.4, 3.9)
    numbers = {name: number for number, name in enumerate(real["data"].unique(), 1)}
    for ax, ((simulator, name), table) in zip(axes, found.items(), strict=True):
        mesh = ax.pcolormesh(
            table.columns, table.index, table, cmap="RdBu_r", vmin=-REACH, vmax=REACH
        )
        half = np.diff(table.columns).min() / 2, np.diff(table.index).min() / 2
        for (level, factor), gap in table.stack().items():
            corner = factor - 0.95 * half[0], level - 0.9 * half[1]
            ax.text(
                *corner,
                f"{gap:+.3f}",
                fontsize=8,
                color="white" if abs(gap) > 0.6 * REACH else "black",
            )
        for row in real[real["simulator"] == simulator].itertuples():
            ring = {"boxstyle": "circle,pad=0.15", "facecolor": "#FFE066", "linewidth": 0.5}
            ax.text(
                row.factor_sd,
                row.level_sd,
                str(numbers[row.data]),
                fontsize=6.5,
                ha="center",
                va="center",
                bbox=ring,
            )
        ax.set(xlabel="strength of the factors", ylabel="spread of the genes' levels")
        ax.set_title(f"{methods[name].label} less DESeq2, on {simulator} data", fontsize=10)
    drawn.colorbar(mesh, ax=axes, shrink=0.6, extend="both", label="gap in AUC")
    return drawn


def section(found: Gaps, real: pd.DataFrame, methods: Methods) -> str:
    """The figure, a sentence on each panel, and the gap at each real data set's place."""
    lines = []
    table = real[["data", "genes"]].drop_duplicates().set_index("data")
    for (simulator, name), grid in found.items():
        own = real[real["simulator"] == simulator].set_index("data")
        label = methods[name].label
        inside = own[AXES].clip(
            [grid.index[0], grid.columns[0]], [grid.index[-1], grid.columns[-1]]
        )
        at_real = RegularGridInterpolator((grid.index, grid.columns), grid.to_numpy())(inside)
        lines.append(
            f"- On {simulator} data, {label} is ahead of DESeq2 in {np.sum(grid.to_numpy() > 0)} "
            f"of {grid.size} squares, and at the places of {np.sum(at_real > 0)} of the "
            f"{len(own)} real data sets. The gap there is from {at_real.min():+.3f} to "
            f"{at_real.max():+.3f}.\n"
        )
        table[f"{simulator}: levels, factors"] = (
            own[AXES].map("{:.2f}".format).agg(", ".join, axis=1)
        )
        if name != DEFAULT:
            table[f"{simulator}: the paper's model's gap"] = pd.Series(at_real, own.index).map(
                "{:+.3f}".format
            )
    table = table.reset_index()
    table.insert(0, "number", range(1, len(table) + 1))
    note = "Gaps are interpolated. A set of few genes was cut before we got it.\n"
    return "\n".join(
        [ABOUT, "![The gaps in AUC](planes.png)\n", "".join(lines), note, markdown(table)]
    )
