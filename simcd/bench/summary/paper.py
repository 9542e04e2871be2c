"""The page that sets this run against the paper's claims and figures."""

from collections.abc import Mapping, Sequence

import pandas as pd

from simcd.bench.plan.roster import SENSITIVITY
from simcd.bench.summary import claims
from simcd.bench.summary.claims import Judged, Methods
from simcd.bench.summary.tables import markdown, mean_text, metric_name, summarise

KEYS = ["study", "scenario", "paper_name", "metric"]
RULE = (
    "SimCD here is the paper's model with the paper's ranking of genes, not the package's default. "
    "A claim sets it against the paper's competitors only, so PCA or scanpy may still be ahead. "
    "Differences are paired by replicate. A claim holds if every 95% interval is above zero, does "
    "not hold if any is below zero, and is otherwise undecided. The replicates of a real "
    "clustering differ only in their seeds, so its verdict speaks of that one data set.\n"
)
READINGS = (
    "Each reading repeats a few of the scenarios that a claim covers. Each cell has the verdict "
    "and the claimed winner's least lead. In the matched ones' names, levels and factors are the "
    "two standard deviations above. `paper_readings.tsv` has the intervals.\n"
)


def beside_reported(scores: pd.DataFrame, reported: pd.DataFrame, methods: Methods) -> pd.DataFrame:
    """Every figure that the paper reports, with ours where this run has one."""
    theirs = reported.rename(
        columns={"method": "paper_name", "mean": "paper_mean", "sd": "paper_sd"}
    )
    table = theirs.merge(claims.in_paper(summarise(scores), methods), on=KEYS, how="left")
    return table.assign(difference=table["mean"] - table["paper_mean"])


def page(
    judged: Sequence[Judged],
    beside: pd.DataFrame,
    scores: pd.DataFrame,
    methods: Methods,
    titles: Mapping[str, str],
    planes: str = "",
    unknowns: Sequence[str] = (),
) -> str:
    evidence = claims.table(judged)[["verdict", "evidence"]]
    evidence.insert(0, "claim", range(1, len(judged) + 1))
    compared = claims.in_paper(scores, methods)
    listed = [f"{n}. **{claim.text}.** {claim.sentence()}\n" for n, claim in enumerate(judged, 1)]
    parts = [
        "# When the paper's claims hold\n",
        "A *reading* settles something that the paper leaves open. In a *matched* one, the "
        "simulator is set so that the competitors have their published figures. [The results' "
        "first page](README.md) has our figures beside the paper's.\n",
        "".join(listed),
        planes and f"## What kind of data the claims about genes need\n\n{planes}",
        unknowns and "## What we could not know\n\n" + "".join(f"- {line}\n" for line in unknowns),
        f"## How a claim is judged\n\n{RULE}",
        _caveats(compared[compared["study"].isin(_studies(judged, beside))], methods),
        f"## The claims at the main settings\n\n{markdown(evidence)}",
        _readings(judged, titles),
    ]
    return "\n".join(map(str, filter(None, parts)))


def _studies(judged: Sequence[Judged], beside: pd.DataFrame) -> set[str]:
    main = {claim.study for claim in judged} | set(beside["study"])
    return main | {name + SENSITIVITY for name in main}


def _caveats(scores: pd.DataFrame, methods: Methods) -> str:
    """What ran, and each note on the data once, with the studies that it is about."""
    ran = [methods[name].label for name in methods if name in set(scores["method"])]
    notes = scores[["study", "data"]].drop_duplicates()
    notes = notes.assign(data=notes["data"].str.split("; ")).explode("data").query("data != ''")
    lines = [f"What ran: {'; '.join(ran)}."] if ran else []
    for note, studies in notes.groupby("data", sort=False)["study"]:
        names = studies.str.replace(f".*{SENSITIVITY}$", "sensitivity", regex=True).unique()
        lines.append(f"Data ({', '.join(names)}): {note}.")
    return "".join(f"- {line}\n" for line in lines)


def _readings(judged: Sequence[Judged], titles: Mapping[str, str]) -> str:
    cells = {
        f"claim {number}": {
            title: found.verdict + ("" if pd.isna(found.gap) else f" ({found.gap:+.3f})")
            for title, found in claim.verdicts.items()
        }
        for number, claim in enumerate(judged, 1)
        if claim.readings
    }
    if not cells:
        return ""
    table = pd.DataFrame(cells).rename_axis("reading").reset_index()
    links = "".join(
        f"- {title}: [figure]({name}/figure.png), [table]({name}/table.md)\n"
        for name, title in titles.items()
        if name.endswith(SENSITIVITY)
    )
    return f"## The claims under each reading\n\n{READINGS}\n{markdown(table)}\n{links}"


def figures_table(rows: pd.DataFrame, title: str, methods: Methods) -> str:
    """Of one study's rows of `beside_reported`."""
    ours = rows.apply(lambda row: "not run" if pd.isna(row["n"]) else mean_text(row), axis=1)
    ran = rows["method"].groupby(rows["paper_name"]).transform("first")
    cells = rows.assign(
        text=rows["paper_mean"].map("{:.3f} / ".format) + ours,
        column=ran.map({name: m.label for name, m in methods.items()}).fillna(rows["paper_name"]),
    )
    wide = cells.pivot_table("text", "scenario", "column", aggfunc="first", sort=False)
    mark = ", from stand-in data" if rows["data"].fillna("").str.contains("stand-in").any() else ""
    metric = metric_name(rows["metric"].iloc[0])
    return f"**{title}.** {metric}{mark}.\n\n{markdown(wide.reset_index())}"
