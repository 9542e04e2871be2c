"""Our figures beside those that the paper printed."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass

import pandas as pd

from simcd.bench.summary.claims import Methods, in_paper
from simcd.bench.summary.tables import (
    data_notes,
    markdown,
    mean_text,
    metric_name,
    scenario_in_words,
    summarise,
)

KEYS = ["study", "row", "paper_name", "metric"]
SIMCD = "simcd"


def beside_reported(
    scores: pd.DataFrame,
    reported: pd.DataFrame,
    methods: Methods,
    fitted: Mapping[str, str] | None = None,
) -> pd.DataFrame:
    """Every figure that the paper reports, with ours where this run has one.

    A figure stands beside each form of its method, and each number of factors. A study that has a
    ``fitted`` twin has its rows twice, the second time under the twin's name. An ASW comes with
    the ``recall`` of labels.
    """
    twins = reported.assign(study=reported["study"].map(fitted or {})).dropna(subset="study")
    names = {"method": "paper_name", "mean": "paper_mean", "sd": "paper_sd", "scenario": "row"}
    theirs = pd.concat([reported, twins]).rename(columns=names)
    ours = in_paper(summarise(scores), methods)
    run = ["study", "scenario", "method"]
    recalls = ours.loc[ours["metric"] == "label_recall", [*run, "mean"]]
    ours = ours.merge(recalls.rename(columns={"mean": "recall"}), "left", run)
    ours["row"] = ours["scenario"].str.replace(r";K=\d+$", "", regex=True)
    table = theirs.merge(ours, on=KEYS, how="left")
    table["scenario"] = table["scenario"].fillna(table.pop("row"))
    return table.assign(difference=table["mean"] - table["paper_mean"])


@dataclass(frozen=True)
class Standing:
    """How SimCD stands in some rows of the paper's tables, and how near those are to the paper."""

    n_rows: int
    n_first: int
    n_fits: int  # of SimCD
    n_unconverged: int
    distance: float  # the mean, of all methods from their published figures
    farthest: float  # of SimCD's figures from the paper's
    rivals_distance: float  # the mean, of all other methods
    usual_winner: str | None  # the label of the method that is most often first where SimCD is not

    @classmethod
    def of(cls, beside: pd.DataFrame, methods: Methods) -> "Standing | None":
        """A row that two of the paper's tables share counts once."""
        ran = beside.dropna(subset="mean").drop_duplicates(["cases", "method", "metric"])
        is_simcd = ran["paper_name"] == SIMCD
        if not is_simcd.any() or is_simcd.all():
            return None
        firsts = ran.loc[ran.groupby(["study", "scenario"])["mean"].idxmax()]
        others = firsts.loc[firsts["paper_name"] != SIMCD, "method"]
        distances = ran["difference"].abs()
        return cls(
            n_rows=len(firsts),
            n_first=len(firsts) - len(others),
            n_fits=int(ran.loc[is_simcd, "n"].sum()),
            n_unconverged=int(ran.loc[is_simcd, "unconverged"].sum()),
            distance=distances.mean(),
            farthest=distances[is_simcd].max(),
            rivals_distance=distances[~is_simcd].mean(),
            usual_winner=methods[others.mode()[0]].label if len(others) else None,
        )


def figures_table(
    rows: pd.DataFrame, title: str, methods: Methods, ratios: Mapping[str, float] | None = None
) -> str:
    """Of one study's rows of `beside_reported`. Each cell has our figure, then the paper's.

    ``ratios`` are the scenarios' true ratios of within- to between-cluster squares.
    """
    ours = rows.apply(lambda row: "not run" if pd.isna(row["n"]) else mean_text(row), axis=1)
    recalls = rows["recall"].map("; recall {:.2f}".format, "ignore").astype(object)
    ran = rows["method"].fillna(rows["method"].groupby(rows["paper_name"]).transform("first"))
    cells = rows.assign(
        text=ours + rows["paper_mean"].map(" [{:.3f}]".format) + recalls.where(recalls.notna(), ""),
        scenario=[with_true_ratio(name, (ratios or {}).get(name)) for name in rows["scenario"]],
        column=ran.map({name: m.label for name, m in methods.items()}).fillna(rows["paper_name"]),
    )
    wide = cells.pivot_table("text", "scenario", "column", aggfunc="first", sort=False)
    notes = f" Data: {notes}." if (notes := data_notes(rows)) else ""
    metric = metric_name(rows["metric"].iloc[0])
    return f"**{title}.** {metric}.{notes}\n\n{markdown(wide.reset_index())}"


def with_true_ratio(scenario: str, ratio: float | None) -> str:
    """A scenario in words. Its ratio may have multiplied a smaller one, which is then said."""
    named = re.search(r"\bratio=([\d.]+)", scenario)
    if not named or ratio is None or math.isclose(ratio, float(named[1]), rel_tol=0.01):
        return scenario_in_words(scenario)
    words = scenario_in_words(scenario).replace(f"ratio {named[1]}", f"spread times {named[1]}")
    return f"{words} (a ratio of {ratio:.2f})"


def true_ratios(cases: pd.DataFrame) -> dict[str, float]:
    """By scenario, from a study's table of cases."""
    return cases.groupby("scenario")["ratio"].mean().to_dict() if "ratio" in cases else {}


def search_table(scores: pd.DataFrame, reported: pd.DataFrame, methods: Methods) -> pd.DataFrame:
    """Each setting of one study of the search, with its methods' distances from the paper.

    ``reported`` holds the rows of the study that it is fitted to. What a scenario sets besides
    the parameters of those rows is the setting.
    """
    row_keys = {part.partition("=")[0] for part in reported["scenario"].iloc[0].split(";")}

    def parts(scenario: str, *, of_row: bool) -> str:
        own = [p for p in scenario.split(";") if (p.partition("=")[0] in row_keys) == of_row]
        return ";".join(sorted(own))

    theirs = reported.assign(row=[parts(s, of_row=True) for s in reported["scenario"]])
    ours = in_paper(scores, methods)
    ours = ours.assign(
        row=[parts(s, of_row=True) for s in ours["scenario"]],
        setting=[parts(s, of_row=False) for s in ours["scenario"]],
    )
    both = ours.merge(
        theirs.rename(columns={"method": "paper_name"}), on=["row", "paper_name", "metric"]
    )
    both["distance"] = (both["value"] - both["mean"]).abs()
    table = both.pivot_table("distance", "setting", "method")
    table = table.rename(columns=lambda name: methods[name].label)
    table["all methods"] = both.groupby("setting")["distance"].mean()
    return table.sort_values("all methods").round(3).reset_index()
