"""The pages that set this run against the paper: the first page, and the evidence behind it."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from simcd.bench.plan.roster import SENSITIVITY
from simcd.bench.summary import claims
from simcd.bench.summary.claims import Judged, Methods, Studies
from simcd.bench.summary.published import Standing, figures_table
from simcd.bench.summary.tables import markdown

TWO_READINGS = (
    "The paper does not give its simulators' settings, so we read it in two ways. **Fitted to the "
    "paper**: we searched for settings at which all methods have their published figures, after "
    "seeing SimCD's results. **Calibrated on real cells**: the settings are estimated from real "
    "neurons. SimCD here is the paper's model with its KL score, not the package's default.\n"
)
WHAT_IT_SHOWS = (
    "The fitted reading shows that the paper's tables can arise, on data whose genes nearly all "
    "have one level; no real cells of ours are like that, so it does not show that SimCD wins on "
    "real cells."
)
RULE = (
    "A claim sets SimCD against the paper's competitors only, so PCA or scanpy may still be ahead. "
    "Differences are paired by replicate. A claim holds if every 95% interval is above zero, does "
    "not hold if any is below zero, and is otherwise undecided. It is not tested on another "
    "study's cells, or where the simulator's own scores have a silhouette width of at most "
    f"{claims.NO_STRUCTURE}, which Kaufman and Rousseeuw (1990) call no substantial structure. "
    "The replicates of a real clustering differ only in their seeds, so its verdict speaks of "
    "that one data set.\n"
)
VARIANTS = (
    "Each variant of the calibrated reading changes one choice that the paper leaves open, and "
    "repeats a few scenarios. Each cell has the verdict and the claimed winner's least lead. "
    "`paper_readings.tsv` has the intervals.\n"
)


def first_page(
    judged: Sequence[Judged],
    beside: pd.DataFrame,
    methods: Methods,
    studies: Studies,
    run: Mapping[str, Any],
    files: Sequence[str],
) -> str:
    """``run`` has the studies' ``titles``, the ``headline`` studies and the paper's ``exhibits``.

    Of the exhibits' files, only those among ``files`` were made.
    """
    everything = [{"title": "Its figures", "studies": beside["study"].unique()}]
    exhibits = run["exhibits"] or everything
    pictures = [name for e in exhibits for name in e.get("files", []) if name in files]
    opening = pictures[:1]
    sentences = conclusions(judged, beside, methods, studies, run["headline"])
    parts = [
        "# The paper, reproduced\n",
        "".join(f"{number}. {text}\n" for number, text in enumerate(sentences, 1)),
        *map(_shown, opening),
        TWO_READINGS,
        "The workflow writes this page. [Our additions](additions.md) has other methods, other "
        "studies, and what ran.\n",
        f"## The paper's claims\n\n{markdown(verdicts(judged))}",
        "[How a claim is judged, and the evidence](paper.md).\n",
        "## The paper's figures and tables\n",
        "Each cell has our mean ± sd (n replicates), and the published figure in brackets.\n",
    ]
    for exhibit in exhibits:
        parts.append(f"### {exhibit['title']}\n")
        parts += [_shown(f) for f in exhibit.get("files", []) if f in files and f not in opening]
        for study in exhibit.get("studies", []):
            for name in filter(None, (studies.fitted.get(study), study)):
                rows = beside[beside["study"] == name]
                if len(rows):
                    parts.append(figures_table(rows, run["titles"].get(name, name), methods))
    return "\n".join(parts)


def _shown(path: str) -> str:
    return f"![{path}]({path})\n" if path.endswith(".png") else f"See [{path}]({path}).\n"


def conclusions(
    judged: Sequence[Judged],
    beside: pd.DataFrame,
    methods: Methods,
    studies: Studies,
    headline: Sequence[str],
) -> list[str]:
    """Five sentences, of which a smaller run has those that it can support."""

    def standings(names: Sequence[str]) -> list[Standing | None]:
        twins = [studies.fitted.get(name) for name in names]
        return [Standing.of(beside[beside["study"].isin(own)], methods) for own in (twins, names)]

    sentences = []
    fitted, calibrated = standings(headline)
    if fitted:
        sentences.append(
            "With its own simulator fitted to the paper, after seeing SimCD's results, SimCD ranks "
            f"genes best in {fitted.n_first} of {fitted.n_rows} rows, with an AUC within "
            f"{fitted.farthest:.3f} of the published one, and its competitors are on average "
            f"{fitted.rivals_distance:.3f} from theirs."
        )
    if calibrated:
        winner = calibrated.usual_winner
        sentences.append(
            "With that simulator calibrated on real cells, SimCD is best in "
            f"{calibrated.n_first} of {calibrated.n_rows} rows"
            + (f", and otherwise most often trails {winner}." if winner else ".")
        )
    fitted, calibrated = standings([name for name in studies.fitted if name not in headline])
    if fitted and calibrated:
        sentences.append(
            f"In the paper's other simulations, SimCD is best in {fitted.n_first} of "
            f"{fitted.n_rows} rows when they are fitted to the paper, and in {calibrated.n_first} "
            "when they are calibrated on real cells."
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
            "fitted to the paper, after seeing SimCD's results": (
                claim.fitted.verdict if claim.fitted else ""
            ),
            "calibrated on real cells": "" if claim.is_real else claim.main.verdict,
            "on real cells": _on_real_cells(claim),
            "in a sentence": claim.sentence(),
        }
        for number, claim in enumerate(judged, 1)
    ]
    return pd.DataFrame(rows)


def _on_real_cells(claim: Judged) -> str:
    if not claim.is_real:
        return ""
    return claim.main.verdict + (" (stand-in)" if "stand-in" in claim.main.data else "")


def evidence_page(
    judged: Sequence[Judged],
    scores: pd.DataFrame,
    methods: Methods,
    studies: Studies,
    titles: Mapping[str, str],
    planes: str = "",
    unknowns: Sequence[str] = (),
) -> str:
    claimed = {claim.study for claim in judged}
    variants = {name + SENSITIVITY for name in claimed}
    compared = claims.in_paper(scores, methods)
    compared = compared[compared["study"].isin({*claimed, *variants, *studies.fitted.values()})]
    parts = [
        "# The evidence on the paper's claims\n",
        "[The first page](README.md) has the claims, and our figures beside the paper's.\n",
        f"## How a claim is judged\n\n{RULE}",
        _caveats(compared, methods),
        f"## Each claim's closest comparison\n\n{markdown(_evidence(judged))}",
        _variants(judged, titles),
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
        names = studies.str.replace(f".*{SENSITIVITY}$", "sensitivity", regex=True).unique()
        lines.append(f"Data ({', '.join(names)}): {note}.")
    return "".join(f"- {line}\n" for line in lines)


def _variants(judged: Sequence[Judged], titles: Mapping[str, str]) -> str:
    cells = {
        f"claim {number}": {
            title: found.verdict + ("" if pd.isna(found.gap) else f" ({found.gap:+.3f})")
            for title, found in claim.readings.items()
        }
        for number, claim in enumerate(judged, 1)
        if claim.readings
    }
    if not cells:
        return ""
    table = pd.DataFrame(cells).rename_axis("variant").reset_index()
    links = "".join(
        f"- {title}: [figure]({name}/figure.png), [table]({name}/table.md)\n"
        for name, title in titles.items()
        if name.endswith(SENSITIVITY)
    )
    return f"## Other choices that the paper leaves open\n\n{VARIANTS}\n{markdown(table)}\n{links}"
