"""Verdicts on the paper's claims, in the main studies and under each reading of the paper."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd
from scipy import stats

from simcd.bench.plan.catalog import Method
from simcd.bench.plan.roster import SENSITIVITY
from simcd.bench.summary.scores import split_readings

HOLDS, FAILS, UNDECIDED, UNTESTABLE = "holds", "does not hold", "undecided", "not testable"
MATCHED = "matched"  # begins the titles of the readings that were matched to the competitors
VERBS = {
    HOLDS: "holds",
    FAILS: "fails",
    UNDECIDED: "is undecided",
    UNTESTABLE: "could not be tested",
}
MAIN = "the main settings"
Claim = Mapping[str, Any]
Methods = Mapping[str, Method]


@dataclass(frozen=True)
class Verdict:
    """``gap`` is the winner's smallest lead, or the largest of its clear losses."""

    verdict: str
    evidence: str = "not run"
    data: str = ""
    gap: float = float("nan")
    off_by: float = float("nan")  # the winner's mean figure, less the published one


@dataclass(frozen=True)
class Judged:
    text: str
    study: str
    main: Verdict
    readings: dict[str, Verdict]  # by title; empty if no sensitivity study covers the claim

    @classmethod
    def of(
        cls,
        claim: Claim,
        scores: pd.DataFrame,
        methods: Methods,
        titles: Mapping[str, str],
        reported: pd.DataFrame,
    ) -> "Judged":
        is_ours = reported[["study", "method", "metric"]] == [
            claim[k] for k in ("study", "winner", "metric")
        ]
        published = reported[is_ours.all(axis=1)].set_index("scenario")["mean"]
        study, readings = claim["study"] + SENSITIVITY, {}
        for reading, rows in split_readings(scores[scores["study"] == study]).groupby("reading"):
            present = rows["scenario"].unique()
            if scenarios := [s for s in present if s in claim.get("scenarios", present)]:
                narrowed = {**claim, "study": study, "scenarios": scenarios}
                readings[reading] = judge(narrowed, rows, methods, published)
        ordered = {title: readings[name] for name, title in titles.items() if name in readings}
        return cls(claim["text"], claim["study"], judge(claim, scores, methods, published), ordered)

    @property
    def verdicts(self) -> dict[str, Verdict]:
        """By title, the main study's first."""
        return {MAIN: self.main, **self.readings}

    def sentence(self) -> str:
        """When it holds, when it does not, and how near our figure is to the published one."""
        matched = {t: found for t, found in self.readings.items() if t.startswith(MATCHED)}
        clauses = []
        for verdict, verb in VERBS.items():
            titles = [title for title, found in self.verdicts.items() if found.verdict == verdict]
            if titles and self.readings:
                clauses.append(f"{verb} {_places(titles, matched, verdict == HOLDS)}")
            elif titles:
                clauses.append(verb)
        if self.readings and all(found.verdict != HOLDS for found in self.verdicts.values()):
            clauses.insert(0, "is shown by no reading")
        sentence = "It " + _joined(clauses)
        if matched:
            leads = _span(found.gap for found in matched.values())
            sentence += f"; under the matched readings the least lead is {leads}"
        if pd.notna(self.main.off_by):
            sentence += f"; our figure for the winner is {self.main.off_by:+.3f} from the paper's"
            if matched:
                sentence += f", and {_span(v.off_by for v in matched.values())} when matched"
        return f"{sentence}."


def _places(titles: list[str], matched: Mapping[str, Verdict], by_name: bool) -> str:
    own, others = (
        [t for t in titles if t in matched],
        [t for t in titles if t not in (MAIN, *matched)],
    )
    parts = [f"at {MAIN}"] * (MAIN in titles)
    parts += [f"under {len(own)} of the {len(matched)} matched readings"] * bool(own)
    if by_name or len(others) == 1:
        return _joined([*parts, *(f'under "{title}"' for title in others)])
    return _joined([*parts, *[f"under {len(others)} other readings"] * bool(others)])


def _joined(parts: list[str]) -> str:
    joint = ", and " if any(" and " in part for part in parts) else " and "
    return joint.join(filter(None, [", ".join(parts[:-1]), parts[-1]]))


def _span(values: Iterable[float]) -> str:
    known = pd.Series(list(values))
    return f"{known.min():+.3f} to {known.max():+.3f}"


def in_paper(scores: pd.DataFrame, methods: Methods) -> pd.DataFrame:
    names = scores["method"].map({name: method.paper_name for name, method in methods.items()})
    return scores.assign(paper_name=names).dropna(subset="paper_name")


def judge(
    claim: Claim, scores: pd.DataFrame, methods: Methods, published: pd.Series | None = None
) -> Verdict:
    """A claim says that one side beats others in some scenarios, on the same replicates.

    It holds if every paired 95% interval is above zero, and fails if any is below.
    """
    rows = in_paper(scores, methods)
    rows = rows[(rows["study"] == claim["study"]) & (rows["metric"] == claim["metric"])]
    values = rows.pivot_table("value", "replicate", ["scenario", "paper_name"], aggfunc="first")
    ran = dict(zip(rows["paper_name"], rows["method"], strict=True))
    scenarios = claim.get("scenarios") or list(rows["scenario"].unique())
    pairs = [
        ((scenario, claim["winner"]), (claim.get("against_scenario", scenario), other))
        for scenario in scenarios
        for other in claim["over"]
    ]
    gaps = [
        {"rival": ran[b[1]], "scenario": b[0], **_interval((values[a] - values[b]).dropna())}
        for a, b in pairs
        if a in values and b in values
    ]
    if not gaps:
        return Verdict(UNTESTABLE)

    table = pd.DataFrame(gaps)
    losses = table[table["mean"] + table["margin"] < 0]
    if len(losses):
        verdict, reason = FAILS, ""
    elif len(gaps) < len(pairs):
        verdict, reason = UNTESTABLE, "a method or scenario is missing; "
    elif (table["mean"] - table["margin"] > 0).all():
        verdict, reason = HOLDS, ""
    else:
        verdict, reason = UNDECIDED, "one replicate; " if table["n"].min() < 2 else ""
    worst = (losses if len(losses) else table).sort_values("mean").iloc[0]
    margin = f" ± {worst['margin']:.3f}" if worst["n"] > 1 else ""
    evidence = (
        f"{reason}ahead in {(table['mean'] > 0).sum()} of {len(table)} comparisons; least "
        f"{worst['mean']:+.3f}{margin} (n = {worst['n']}) against {worst['rival']}, "
        f"{worst['scenario']}"
    )
    data = rows.loc[rows["scenario"].isin(scenarios), "data"].iloc[0]
    ours = pd.Series(
        {s: values[s, claim["winner"]].mean() for s in scenarios if (s, claim["winner"]) in values}
    )
    off_by = float("nan") if published is None else (ours - published).mean()
    return Verdict(verdict, evidence, data, worst["mean"], off_by)


def _interval(differences: pd.Series) -> dict[str, float]:
    n = len(differences)
    margin = stats.t.ppf(0.975, n - 1) * differences.sem() if n > 1 else float("inf")
    return {"mean": differences.mean(), "margin": margin, "n": n}


def table(judged: Sequence[Judged]) -> pd.DataFrame:
    rows = [(j.text, j.main.verdict, j.main.evidence, j.main.data, j.sentence()) for j in judged]
    return pd.DataFrame(rows, columns=["claim", "verdict", "evidence", "data", "summary"])


def table_by_reading(judged: Sequence[Judged]) -> pd.DataFrame:
    rows = [
        (claim.text, reading, found.verdict, found.evidence, found.data, found.gap, found.off_by)
        for claim in judged
        for reading, found in claim.readings.items()
    ]
    columns = ["claim", "reading", "verdict", "evidence", "data", "least_lead", "from_published"]
    return pd.DataFrame(rows, columns=columns)
