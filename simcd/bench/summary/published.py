"""Our figures beside those that the paper printed."""

from collections.abc import Mapping
from dataclasses import dataclass

import pandas as pd

from simcd.bench.summary.claims import Methods, in_paper
from simcd.bench.summary.tables import (
    markdown,
    mean_text,
    metric_name,
    scenario_in_words,
    summarise,
)

KEYS = ["study", "scenario", "paper_name", "metric"]
SIMCD = "simcd"


def beside_reported(
    scores: pd.DataFrame,
    reported: pd.DataFrame,
    methods: Methods,
    fitted: Mapping[str, str] | None = None,
) -> pd.DataFrame:
    """Every figure that the paper reports, with ours where this run has one.

    A study that has a ``fitted`` twin has its rows twice, the second time under the twin's name.
    """
    twins = reported.assign(study=reported["study"].map(fitted or {})).dropna(subset="study")
    names = {"method": "paper_name", "mean": "paper_mean", "sd": "paper_sd"}
    theirs = pd.concat([reported, twins]).rename(columns=names)
    table = theirs.merge(in_paper(summarise(scores), methods), on=KEYS, how="left")
    return table.assign(difference=table["mean"] - table["paper_mean"])


@dataclass(frozen=True)
class Standing:
    """How SimCD stands in some rows of the paper's tables, and how near those are to the paper."""

    n_rows: int
    n_first: int
    farthest: float  # of SimCD's figures from the paper's
    rivals_distance: float  # the mean, of all other methods
    usual_winner: str | None  # the label of the method that is most often first where SimCD is not

    @classmethod
    def of(cls, beside: pd.DataFrame, methods: Methods) -> "Standing | None":
        ran = beside.dropna(subset="mean")
        is_simcd = ran["paper_name"] == SIMCD
        if not is_simcd.any() or is_simcd.all():
            return None
        firsts = ran.loc[ran.groupby(["study", "scenario"])["mean"].idxmax()]
        others = firsts.loc[firsts["paper_name"] != SIMCD, "method"]
        distances = ran["difference"].abs()
        return cls(
            n_rows=len(firsts),
            n_first=len(firsts) - len(others),
            farthest=distances[is_simcd].max(),
            rivals_distance=distances[~is_simcd].mean(),
            usual_winner=methods[others.mode()[0]].label if len(others) else None,
        )


def figures_table(rows: pd.DataFrame, title: str, methods: Methods) -> str:
    """Of one study's rows of `beside_reported`. Each cell has our figure, then the paper's."""
    ours = rows.apply(lambda row: "not run" if pd.isna(row["n"]) else mean_text(row), axis=1)
    ran = rows["method"].groupby(rows["paper_name"]).transform("first")
    cells = rows.assign(
        text=ours + rows["paper_mean"].map(" [{:.3f}]".format),
        scenario=rows["scenario"].map(scenario_in_words),
        column=ran.map({name: m.label for name, m in methods.items()}).fillna(rows["paper_name"]),
    )
    wide = cells.pivot_table("text", "scenario", "column", aggfunc="first", sort=False)
    notes = "".join(f" Data: {note}." for note in rows["data"].dropna().unique()[:1] if note)
    metric = metric_name(rows["metric"].iloc[0])
    return f"**{title}.** {metric}.{notes}\n\n{markdown(wide.reset_index())}"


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
    both = ours.merge(theirs.rename(columns={"method": "paper_name"}), on=["row", *KEYS[2:]])
    both["distance"] = (both["value"] - both["mean"]).abs()
    table = both.pivot_table("distance", "setting", "method")
    table = table.rename(columns=lambda name: methods[name].label)
    table["all methods"] = both.groupby("setting")["distance"].mean()
    return table.sort_values("all methods").round(3).reset_index()
