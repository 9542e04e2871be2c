"""The pages that set this run against the paper: the first page, and the evidence behind it."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from simcd.bench.summary import claims
from simcd.bench.summary.claims import Judged, Methods, Studies
from simcd.bench.summary.published import Standing, figures_table
from simcd.bench.summary.tables import markdown

FIGURES = "figures/"
TWO_WAYS = (
    "The paper does not give its simulators' settings, so each simulation runs in two ways. "
    "**Fitted**: we searched for settings that bring the methods near their published figures, "
    "after seeing SimCD's results. **Calibrated**: the settings are estimated from real neurons. "
    "SimCD here is the paper's model with its KL score, not the package's default.\n"
)
WHAT_IT_SHOWS = (
    "The fitted settings show at most how the paper's tables can arise, and not that SimCD wins on "
    "real cells. Those of hGNB give nearly all genes one level, as no real cells of ours do."
)
RULE = (
    "A claim sets SimCD against the paper's competitors only, so PCA or scanpy may still be ahead. "
    "Differences are paired by replicate, and a rival that ran in several forms is met in each. "
    "A claim holds if every 95% interval is above zero, does "
    "not hold if any is below zero, and is otherwise undecided. It is not tested on another "
    "study's cells, or where the simulator's own scores have a silhouette width of at most "
    f"{claims.NO_STRUCTURE}, which Kaufman and Rousseeuw (1990) call no substantial structure. "
    "The replicates of a real clustering differ only in their seeds, so its verdict speaks of "
    "that one data set.\n"
)


def first_page(
    judged: Sequence[Judged],
    beside: pd.DataFrame,
    methods: Methods,
    studies: Studies,
    run: Mapping[str, Any],
    files: Sequence[str],
) -> str:
    """The conclusions, the verdicts, and those of the ``files`` that are the paper's figures.

    ``run`` has the studies' ``titles``, and the ``headline`` studies.
    """
    sentences = conclusions(judged, beside, methods, studies, run["headline"])
    parts = [
        "# The paper, reproduced\n",
        TWO_WAYS,
        "".join(f"{number}. {text}\n" for number, text in enumerate(sentences, 1)),
        _standings(beside, methods, studies, run["titles"]),
        "The workflow writes this page. [The next](paper.md) has the paper's tables beside ours, "
        "and the evidence for each verdict. [Our additions](additions.md) has other methods, other "
        "studies, and what ran.\n",
        f"## The paper's claims\n\n{markdown(verdicts(judged))}",
        "## The paper's figures\n",
        *(_shown(path) for path in files if path.startswith(FIGURES)),
    ]
    return "\n".join(filter(None, parts))


def _shown(path: str) -> str:
    return f"![{path}]({path})\n" if path.endswith(".png") else f"See [{path}]({path}).\n"


def _standings(
    beside: pd.DataFrame, methods: Methods, studies: Studies, titles: Mapping[str, str]
) -> str:
    rows = []
    for pair in studies.fitted.items():
        calibrated, fitted = (Standing.of(beside[beside["study"] == s], methods) for s in pair)
        if calibrated and fitted:
            rows.append({"simulation": titles[pair[0]]})
            for way, found in (("fitted", fitted), ("calibrated", calibrated)):
                rows[-1][f"{way}: SimCD is first in"] = _first_in(found)
                rows[-1][f"{way}: mean distance from the paper"] = f"{found.distance:.3f}"
    return markdown(pd.DataFrame(rows)) if rows else ""


def _first_in(standing: Standing) -> str:
    unsettled = f" ({standing.n_unconverged} of its {standing.n_fits} fits did not converge)"
    return f"{standing.n_first} of {standing.n_rows} rows" + unsettled * bool(
        standing.n_unconverged
    )


def conclusions(
    judged: Sequence[Judged],
    beside: pd.DataFrame,
    methods: Methods,
    studies: Studies,
    headline: Sequence[str],
) -> list[str]:
    """Four sentences, of which a smaller run has those that it can support."""

    def standings(names: Sequence[str]) -> list[Standing | None]:
        twins = [studies.fitted.get(name) for name in names]
        return [Standing.of(beside[beside["study"].isin(own)], methods) for own in (twins, names)]

    sentences = []
    fitted, calibrated = standings(headline)
    if fitted:
        sentences.append(
            "With its own simulator fitted to the paper, after seeing SimCD's results, SimCD ranks "
            f"genes best in {_first_in(fitted)}. Its AUC is within "
            f"{fitted.farthest:.3f} of the published one, and its competitors are on average "
            f"{fitted.rivals_distance:.3f} from theirs."
        )
    if calibrated:
        winner = calibrated.usual_winner
        sentences.append(
            "With that simulator calibrated on real cells, SimCD is best in "
            + _first_in(calibrated)
            + (f", and otherwise most often trails {winner}." if winner else ".")
        )
    on_real_cells = Counter(claim.main.verdict for claim in judged if claim.is_real)
    if on_real_cells:
        counts = ", ".join(f"“{verdict}” for {n}" for verdict, n in on_real_cells.most_common())
        real = beside[beside["study"].isin(studies.real)]
        has_stand_ins = real["data"].fillna("").str.contains("stand-in").any()
        cells = "stand-ins for the paper's real cells" if has_stand_ins else "real cells"
        sentences.append(
            f"On {cells}, {on_real_cells.total()} claims were judged: the verdict is {counts}."
        )
    return [*sentences, WHAT_IT_SHOWS] if studies.fitted else sentences


def verdicts(judged: Sequence[Judged]) -> pd.DataFrame:
    rows = [
        {
            "": number,
            "claim": claim.text,
            "fitted": claim.fitted.verdict if claim.fitted else "",
            "calibrated, or on real cells": claim.main.verdict + _on_stand_ins(claim),
            "in a sentence": claim.sentence(),
        }
        for number, claim in enumerate(judged, 1)
    ]
    return pd.DataFrame(rows)


def _on_stand_ins(claim: Judged) -> str:
    return " (stand-in)" * (claim.is_real and "stand-in" in claim.main.data)


def tables_section(
    beside: pd.DataFrame,
    methods: Methods,
    studies: Studies,
    run: Mapping[str, Any],
    files: Sequence[str],
    ratios: Mapping[str, Mapping[str, float]],
) -> str:
    """The paper's tables in its order. ``ratios`` has `published.true_ratios`, by study."""
    parts = [
        "Each cell has our mean ± sd (n replicates), and the published figure in brackets. ASW "
        "rewards a map with few effective dimensions, so the recall of labels stands beside it.\n"
    ]
    for exhibit in run["exhibits"] or [{"title": "All", "studies": beside["study"].unique()}]:
        own = [
            _shown(f) for f in exhibit.get("files", []) if f in files and not f.startswith(FIGURES)
        ]
        for study in exhibit.get("studies", []):
            for name in filter(None, (studies.fitted.get(study), study)):
                if len(rows := beside[beside["study"] == name]):
                    title = run["titles"].get(name, name)
                    own.append(figures_table(rows, title, methods, ratios.get(name)))
        parts += [f"### {exhibit['title']}\n", *own] if own else []
    return "\n".join(parts)


def evidence_page(
    judged: Sequence[Judged],
    scores: pd.DataFrame,
    methods: Methods,
    studies: Studies,
    tables: str,
    planes: str = "",
    unknowns: Sequence[str] = (),
) -> str:
    claimed = {claim.study for claim in judged}
    compared = claims.in_paper(scores, methods)
    compared = compared[compared["study"].isin({*claimed, *studies.fitted.values()})]
    parts = [
        "# The paper's tables, and the evidence on its claims\n",
        "[The first page](README.md) has the claims and the figures.\n",
        f"## The paper's tables\n\n{tables}",
        f"## How a claim is judged\n\n{RULE}",
        _caveats(compared, methods),
        f"## Each claim's closest comparison\n\n{markdown(_evidence(judged))}",
    ]
    if planes:
        parts.append(f"## What kind of data the claims about genes need\n\n{planes}")
    if unknowns:
        parts.append("## What we could not know\n\n" + "".join(f"- {x}\n" for x in unknowns))
    return "\n".join(filter(None, parts))


def _evidence(judged: Sequence[Judged]) -> pd.DataFrame:
    rows = []
    for number, claim in enumerate(judged, 1):
        main = "real cells" if claim.is_real else "calibrated"
        for data, found in (("fitted, after seeing SimCD", claim.fitted), (main, claim.main)):
            if found:
                rows.append((number, data, found.verdict, found.evidence))
    return pd.DataFrame(rows, columns=["claim", "data", "verdict", "evidence"])


def _caveats(scores: pd.DataFrame, methods: Methods) -> str:
    """What ran, and each note on the data once, with the studies that it is about."""
    ran = [methods[name].label for name in methods if name in set(scores["method"])]
    notes = scores[["study", "data"]].drop_duplicates()
    notes = notes.assign(data=notes["data"].str.split("; ")).explode("data").query("data != ''")
    lines = [f"What ran: {'; '.join(ran)}."] if ran else []
    for note, studies in notes.groupby("data", sort=False)["study"]:
        names = studies.unique()
        lines.append(f"Data ({', '.join(names)}): {note}.")
    return "".join(f"- {line}\n" for line in lines)
