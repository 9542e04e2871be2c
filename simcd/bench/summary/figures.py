"""Figures of scores."""

import textwrap
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from simcd.bench.plan.catalog import Method
from simcd.bench.running.run import OK
from simcd.bench.summary import canvas
from simcd.bench.summary.metrics import FDR
from simcd.bench.summary.tables import headline_metrics, metric_name, scenario_in_words
from simcd.output.figures.style import literal

AXIS_NAMES = {
    "zeros": "zeros (%)",
    "inflated": "inflated zeros (%)",
    "log2fc": "log2 fold-change threshold",
    "ratio": "within / between squares",
    "K": "factors, K",
}
NEVER_NEGATIVE = {"calls": 1, "observed_fdr": 2 * FDR}  # with the least end of the axis
LEAST_SPAN = 0.05  # On a shorter axis, a difference in the fourth digit would fill the panel.
ACCURACIES = ("auc_roc", "asw", "label_recall", "power", "effect_error")
Methods = Mapping[str, Method]


def study_figure(scores: pd.DataFrame, methods: Methods) -> Figure:
    """Lines where the scenarios vary a number, and otherwise boxes or bars."""
    parts = scores["scenario"].str.extract(r"^(?:(?P<facet>.*);)?(?P<axis>\w+)=(?P<x>[\d.]+)$")
    shown = headline_metrics(scores)
    if parts["x"].notna().all() and parts["x"].nunique() > 1:
        swept = scores.assign(facet=parts["facet"].fillna(""), x=parts["x"].astype(float))
        return _lines(swept, parts["axis"].iloc[0], shown, methods)
    return boxes(scores, shown, methods)


def _style(method: Method, scores: pd.DataFrame) -> dict[str, Any]:
    line = ":" if method.control else "-"
    failed = (scores.loc[scores["method"] == method.name, "status"] != OK).any()
    return {
        "color": method.colour,
        "marker": method.marker,
        "linestyle": line,
        "label": method.label + " (some runs failed)" * bool(failed),
    }


def _point_style(method: Method, scores: pd.DataFrame) -> dict[str, Any]:
    return {**_style(method, scores), "linestyle": ""}


def _present(scores: pd.DataFrame, methods: Methods) -> list[Method]:
    return [method for name, method in methods.items() if name in set(scores["method"])]


def _legend(figure: Figure) -> None:
    entries = {
        label: handle
        for ax in figure.axes
        for handle, label in zip(*ax.get_legend_handles_labels(), strict=True)
    }
    figure.legend(entries.values(), entries, loc="outside right center", frameon=False, fontsize=9)


def _lines(scores: pd.DataFrame, axis: str, shown: list[str], methods: Methods) -> Figure:
    facets = list(scores["facet"].unique())
    width = 4.6 if len(facets) == 1 else 2.6
    figure, axes = canvas.panels(len(shown), len(facets), width, 3.6, sharey="row")
    for (row, column), ax in np.ndenumerate(axes):
        part = scores[(scores["facet"] == facets[column]) & (scores["metric"] == shown[row])]
        for method in _present(part, methods):
            runs = part[part["method"] == method.name]
            values = runs.groupby("x")["value"]
            style = _style(method, scores)
            ax.errorbar(values.mean().index, values.mean(), values.std(), ms=5, capsize=2, **style)
        ax.set(
            xlabel=AXIS_NAMES.get(axis, axis),
            xticks=part["x"].unique(),
            title=scenario_name(facets[column]),
        )
        axes[row, 0].set_ylabel(metric_name(shown[row]))
    _legend(figure)
    return figure


def scenario_name(scenario: str) -> str:
    """For a title."""
    return literal(scenario_in_words(scenario))


def boxes(scores: pd.DataFrame, shown: list[str], methods: Methods) -> Figure:
    """A row of panels for each metric, or for each scenario if there are several metrics."""
    pairs = [(s, m) for s in scores["scenario"].unique() for m in shown]
    columns = len(shown) if len(shown) > 1 else min(len(pairs), 4)
    present = _present(scores[scores["metric"].isin(shown) | (scores["status"] != OK)], methods)
    height = 0.9 + 0.27 * len(present)
    figure, axes = canvas.wrapped_panels(len(pairs), columns, 3.0, height, sharey=True)
    for ax, (scenario, metric) in zip(axes, pairs, strict=True):
        for row, method in enumerate(present):
            runs = scores[(scores["scenario"] == scenario) & (scores["method"] == method.name)]
            _draw_values(ax, row, runs.loc[runs["metric"] == metric, "value"].dropna(), method)
            if (runs["status"] != OK).any():
                ax.text(0.02, row, "failed", transform=ax.get_yaxis_transform(), va="center")
        if not (ax.lines or ax.patches or ax.texts):
            ax.text(0.5, 0.5, "not applicable", transform=ax.transAxes, ha="center", color="grey")
            ax.set_xticks([])
        elif metric == "observed_fdr":
            ax.axvline(FDR, color="black", linewidth=0.8, linestyle="--")
        if metric in NEVER_NEGATIVE:  # If all are zero, the axis would be centred on it.
            right = max(ax.get_xlim()[1], NEVER_NEGATIVE[metric])
            ax.set_xlim(max(ax.get_xlim()[0], -0.03 * right), right)
        elif 0 <= ax.dataLim.width < LEAST_SPAN:
            ax.set_xlim(ax.dataLim.x1 - 1.05 * LEAST_SPAN, ax.dataLim.x1 + 0.05 * LEAST_SPAN)
        if len(ax.get_xticks()):
            ax.locator_params(axis="x", nbins=5)
        ax.set_yticks(range(len(present)), [method.label for method in present])
        ax.set(xlabel=metric_name(metric), ylim=(len(present) - 0.4, -0.6))
        ax.set_title(scenario_name(scenario), fontsize=10)
    return figure


def _draw_values(ax: Axes, row: int, values: pd.Series, method: Method) -> None:
    if len(values) == 1:
        # The edge keeps a zero visible.
        ax.barh(row, values, color=method.colour, edgecolor=method.colour, linewidth=2, height=0.7)
    elif len(values):
        ax.boxplot(
            values,
            positions=[row],
            widths=0.65,
            orientation="horizontal",
            patch_artist=True,
            showfliers=False,
            manage_ticks=False,
            boxprops={"facecolor": method.colour, "alpha": 0.5},
            medianprops={"color": "black"},
        )
        ax.plot(values, [row] * len(values), ".", color=method.colour)


def accuracy_against_time(
    scores: pd.DataFrame, titles: Mapping[str, str], methods: Methods
) -> Figure:
    """A panel per study that has a truth and rivals: each method's mean accuracy and CPU time."""
    means = {
        study: _like_for_like(rows, methods) for study, rows in scores.groupby("study", sort=False)
    }
    studies = [study for study, part in means.items() if len(part) > 1]
    columns = 3 if len(studies) in (5, 6, 9) else max(1, min(len(studies), 4))
    figure, axes = canvas.wrapped_panels(len(studies), columns, 3.0, 2.7)
    for ax, study in zip(axes, studies, strict=True):
        part = means[study]
        metric = part.columns[0]
        for method in (m for name, m in methods.items() if name in part.index):
            point = part.loc[method.name]
            ax.plot(point["cpu_seconds"], point[metric], **_point_style(method, scores))
        ax.set(xscale="log", xlabel="CPU time (s)", ylabel=metric_name(metric))
        # Whole decades: within one, the labels of the minor ticks run into each other.
        low, high = np.log10(ax.get_xlim())
        ax.set_xlim(10 ** np.floor(low), 10 ** np.ceil(high))
        ax.tick_params(axis="x", which="minor", labelbottom=False)
        ax.set_title(literal(textwrap.fill(titles[study], 38)), fontsize=9)
    _legend(figure)
    return figure


def _like_for_like(scores: pd.DataFrame, methods: Methods) -> pd.DataFrame:
    """A study's mean accuracy and CPU time, for the methods that ran in all its scored scenarios.

    A mean over only the hard scenarios, or only the easy ones, cannot stand beside the others.
    """
    measured = scores.dropna(subset="value")
    known = set(measured["metric"])
    metric = next((name for name in ACCURACIES if name in known), None)
    if metric is None or "cpu_seconds" not in known:
        return pd.DataFrame()
    scenarios = measured.loc[measured["metric"] == metric, "scenario"].unique()
    rows = scores[scores["scenario"].isin(scenarios)]
    tried = rows.groupby("method")["scenario"].nunique()
    rivals = [
        name for name, n in tried.items() if n == len(scenarios) and not methods[name].control
    ]
    means = rows.pivot_table("value", "method", "metric")
    return means.reindex(index=rivals, columns=[metric, "cpu_seconds"])
