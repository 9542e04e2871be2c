"""The paper's charts, with its methods only. The published values are dashed."""

import textwrap
from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from simcd.bench.summary import canvas
from simcd.bench.summary.claims import Methods
from simcd.bench.summary.figures import AXIS_NAMES
from simcd.bench.summary.published import with_true_ratio
from simcd.bench.summary.tables import metric_name, scenario_in_words

WAYS = ("Fitted to the paper,\nafter seeing SimCD's results", "Calibrated on real cells")
PUBLISHED: dict[str, Any] = {"linestyle": "--", "linewidth": 1.2}


def lines(
    beside: pd.DataFrame,
    studies: Sequence[str],
    fitted: Mapping[str, str],
    methods: Methods,
    ratios: Mapping[str, Mapping[str, float]],
) -> Figure:
    """A column for each study, or each of its facets. Fitted studies are above calibrated ones."""
    rows = beside[beside["study"].isin([*studies, *(fitted.get(name) for name in studies)])]
    rows = rows.join(_axis_and_facet(rows["scenario"]))
    facets = rows.loc[rows["study"].isin(studies), ["study", "facet"]].drop_duplicates()
    ways = WAYS if any(name in fitted for name in studies) else WAYS[1:]
    values = {"mean": metric_name(rows["metric"].iloc[0])}
    values |= {"recall": "Recall of labels"} if rows["recall"].notna().any() else {}
    panels = list(product(ways, values))
    width, height = (3.9, 3.0) if len(facets) <= 2 else (2.7, 2.3)
    figure, axes = canvas.panels(len(panels), len(facets), width, height, sharey="row")
    for (row, column), ax in np.ndenumerate(axes):
        (study, facet), (way, value) = facets.iloc[column], panels[row]
        shown = fitted.get(study, "") if way == WAYS[0] else study
        own = rows[(rows["study"] == shown) & (rows["facet"] == facet)]
        _draw_lines(ax, own.dropna(subset="method"), value, methods)
        simulator = {"hgnb": "hGNB data", "zinb": "ZINB-WaVE data"}.get(study.split("_")[0], study)
        ratio = own["scenario"].map(ratios.get(shown, {})).mean() if shown in ratios else None
        ax.set_title(
            "\n".join(filter(None, [simulator, with_true_ratio(facet, ratio)])), fontsize=9
        )
        axes[row, 0].set_ylabel(f"{way}\n\n{values[value]}", fontsize=9)
    _legend(figure, rows, methods)
    return figure


def _axis_and_facet(scenarios: pd.Series) -> pd.DataFrame:
    """A scenario's first parameter is the axis, and the others are the facet."""
    parts = scenarios.str.extract(r"^(?P<axis>\w+)=(?P<x>[\d.]+);?(?P<facet>.*)$")
    return parts.astype({"x": float})


def _draw_lines(ax: Axes, rows: pd.DataFrame, value: str, methods: Methods) -> None:
    for name, own in rows.groupby("method", sort=False):
        method = methods[str(name)]
        if is_reported := value == "mean":
            ax.plot(own["x"], own["paper_mean"], color=method.colour, **PUBLISHED)
        style: dict[str, Any] = {"color": method.colour, "marker": method.marker}
        ax.errorbar(
            own["x"], own[value], own["sd"] if is_reported else None, ms=4.5, capsize=2, **style
        )
    if len(rows):
        axis = rows["axis"].iloc[0]
        ax.set(xlabel=AXIS_NAMES.get(axis, axis), xticks=rows["x"].unique())


def bars(
    ax: Axes, beside: pd.DataFrame, titles: Mapping[str, str], methods: Methods, lengthwise: str
) -> None:
    """A group of bars for each study in ``titles``, under each map's recall of labels."""
    rows = beside[beside["study"].isin(titles)].dropna(subset="method")
    places: list[int] = []
    ticks = {}
    rows = rows.assign(factors=rows["scenario"].str.extract(r"(K=\d+)$")[0].fillna(""))
    groups = rows.groupby(["study", "factors"], sort=False)
    rows = pd.concat(own for _, own in groups)
    for (study, factors), own in groups:
        first = places[-1] + 2 if places else 0
        places += range(first, first + len(own))
        ticks[first + (len(own) - 1) / 2] = f"{titles[str(study)]}\n{scenario_in_words(factors)}"
    colours = [methods[name].colour for name in rows["method"]]
    hatches = ["//" if scenario == "covariates=all" else "" for scenario in rows["scenario"]]
    ax.bar(places, rows["mean"], yerr=rows["sd"], color=colours, hatch=hatches, edgecolor="white")
    centres = np.array(places)
    ax.hlines(rows["paper_mean"], centres - 0.45, centres + 0.45, "black", **PUBLISHED)
    tops = rows[["mean", "paper_mean"]].max(axis=1).clip(lower=0) + 0.02
    for place, top, recall in zip(places, tops, rows["recall"], strict=True):
        ax.text(place, top, f"{recall:.2f}", rotation=90, ha="center", va="bottom", fontsize=7)
    ax.set_title("Above each bar: the recall of labels")
    ax.set_xticks(list(ticks), list(ticks.values()), fontsize=8)
    ax.set_ylabel(lengthwise)
    for name in rows["method"].unique():
        ax.bar(0, 0, color=methods[name].colour, label=methods[name].label)
    if any(hatches):
        ax.bar(0, 0, color="grey", hatch="//", edgecolor="white", label="with covariates")
    ax.plot([], [], color="black", label="published", **PUBLISHED)
    ax.margins(y=0.2)
    ax.legend(fontsize=6.5, frameon=False, loc="upper center", bbox_to_anchor=(0.5, -0.2), ncols=2)


def boxes(ax: Axes, scores: pd.DataFrame, beside: pd.DataFrame, methods: Methods) -> None:
    """One scenario's replicates. ``beside`` holds that scenario's rows."""
    ran = beside.dropna(subset="method")
    for place, row in enumerate(ran.itertuples()):
        is_own = (scores["method"] == row.method) & (scores["metric"] == row.metric)
        ax.boxplot(
            scores.loc[is_own, "value"].dropna(),
            positions=[place],
            widths=0.6,
            patch_artist=True,
            manage_ticks=False,
            boxprops={"facecolor": methods[row.method].colour},
            medianprops={"color": "black"},
        )
        ax.hlines(row.paper_mean, place - 0.45, place + 0.45, "black", **PUBLISHED)
    labels = [textwrap.fill(methods[name].label, 11) for name in ran["method"]]
    ax.set_xticks(range(len(ran)), labels, fontsize=7)
    ax.set_ylabel(metric_name(beside["metric"].iloc[0]))
    ax.set_title(scenario_in_words(beside["scenario"].iloc[0]), fontsize=10)


def _legend(figure: Figure, rows: pd.DataFrame, methods: Methods) -> None:
    ran = [method for name, method in methods.items() if name in set(rows["method"])]
    handles = [Line2D([], [], color=m.colour, marker=m.marker, label=m.label) for m in ran]
    handles.append(Line2D([], [], color="black", label="published", **PUBLISHED))
    figure.legend(handles=handles, loc="outside right center", frameon=False, fontsize=9)
