"""Methods against one another on a real contrast, which needs no truth."""

import textwrap
from collections.abc import Iterable, Mapping
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from simcd.bench.plan.catalog import Method
from simcd.bench.running import store
from simcd.bench.summary.metrics import FDR, ranks

TOP = 100
LARGEST_CHANGE = 10  # that is drawn. A gene with no counts in one group can have a change of 1e8.
Tables = Mapping[str, pd.DataFrame]


def gene_tables(cases: str, fits: Iterable[str]) -> dict[str, pd.DataFrame]:
    """Each method's genes in the first replicate, the best first and ties by name.

    A failed method's are all blank.
    """
    blank = pd.DataFrame(
        np.nan, sorted(store.load(Path(cases, "1/input.npz"))["genes"]), ["score", "log2fc", "fdr"]
    )
    tables = {}
    for folder in map(Path, fits):
        genes = store.load(folder / "1.npz")["genes"]
        table = blank if genes is None else genes.reindex_like(blank)
        tables[folder.name] = table.sort_values("score", ascending=False, kind="stable")
    return tables


def side_by_side(tables: Tables) -> pd.DataFrame:
    columns = [
        table.dropna(axis=1, how="all").add_prefix(f"{name}:") for name, table in tables.items()
    ]
    return pd.concat(columns, axis=1).rename_axis("gene")


def agreement(tables: Tables) -> pd.DataFrame:
    rows = []
    for (first, a), (second, b) in combinations(tables.items(), 2):
        row: dict[str, object] = {"method": first, "other": second}
        if a["score"].nunique() > 1 and b["score"].nunique() > 1:
            row["rank_correlation"] = ranks(a["score"]).corr(ranks(b["score"]))
            row[f"shared_top_{TOP}"] = len(a.index[:TOP].intersection(b.index[:TOP]))
        if a["fdr"].notna().any() and b["fdr"].notna().any():
            shared = a.index[a["fdr"] <= FDR].intersection(b.index[b["fdr"] <= FDR])
            row["shared_calls"] = len(shared)
            row["same_sign"] = np.sign(a["log2fc"] * b["log2fc"])[shared].clip(lower=0).mean()
        rows.append(row)
    columns = ["rank_correlation", f"shared_top_{TOP}", "shared_calls", "same_sign"]
    return pd.DataFrame(rows, columns=["method", "other", *columns])


def agreement_figure(tables: Tables, methods: Mapping[str, Method]) -> Figure:
    """The rank correlations, and for each method with fold changes its scores against them."""
    with_changes = [name for name, table in tables.items() if table["log2fc"].notna().any()]
    columns = max(1, -(-len(with_changes) // 2))
    figure = Figure(figsize=(6 + 2.3 * columns, 5.4), layout="constrained")
    left, right = figure.subfigures(1, 2, squeeze=False, width_ratios=[6, 2.3 * columns])[0]

    ax = left.subplots()
    correlation = pd.DataFrame({name: ranks(t["score"]) for name, t in tables.items()}).corr()
    ax.imshow(correlation, vmin=0, vmax=1, cmap="Blues")
    for (row, column), value in np.ndenumerate(correlation.to_numpy()):
        text = "failed" if np.isnan(value) else f"{value:.2f}"
        colour = "white" if value > 0.6 else "black"
        ax.text(column, row, text, ha="center", va="center", fontsize=8, color=colour)
    labels = [methods[name].label for name in tables]
    ax.set_xticks(range(len(labels)), labels, rotation=40, ha="right", fontsize=8)
    ax.set_yticks(range(len(labels)), labels, fontsize=8)
    ax.set_title("Rank correlation of scores", fontsize=10)

    for place, name in enumerate(with_changes):
        ax = right.add_subplot(2, columns, place + 1)
        table = tables[name]
        changes = table["log2fc"].clip(-LARGEST_CHANGE, LARGEST_CHANGE)
        ax.scatter(changes, table["score"], s=3, c=methods[name].colour, rasterized=True)
        ax.set(xlabel="log2 fold change", ylabel="score")
        ax.set_title(textwrap.fill(methods[name].label, 24), fontsize=8)
    return figure
