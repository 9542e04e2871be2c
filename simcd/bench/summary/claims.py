"""Verdicts on the paper's claims, in the main studies and under each reading of the paper."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd
from scipy import stats

from simcd.bench.plan.catalog import Method
from simcd.bench.plan.roster import SENSITIVITY
from simcd.bench.summary.scores import split_readings

HOLDS, FAILS, UNDECIDED, UNTESTABLE = "holds", "does not hold", "undecided", "not testable"
EVERY, SOME, NONE = "every reading", "some readings", "no reading"
OPEN = "open"  # No reading decides it, either way.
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


@dataclass(frozen=True)
class Judged:
    text: str
    study: str
    main: Verdict
    readings: dict[str, Verdict]  # by title; empty if no sensitivity study covers the claim

    @classmethod
    def of(
        cls, claim: Claim, scores: pd.DataFrame, methods: Methods, titles: Mapping[str, str]
    ) -> "Judged":
        study, readings = claim["study"] + SENSITIVITY, {}
        for reading, rows in split_readings(scores[scores["study"] == study]).groupby("reading"):
            present = rows["scenario"].unique()
            if scenarios := [s for s in present if s in claim.get("scenarios", present)]:
                narrowed = {**claim, "study": study, "scenarios": scenarios}
                readings[reading] = judge(narrowed, rows, methods)
        ordered = {title: readings[name] for name, title in titles.items() if name in readings}
        return cls(claim["text"], claim["study"], judge(claim, scores, methods), ordered)

    @property
    def verdicts(self) -> dict[str, Verdict]:
        """By title, the main study's first."""
        return {MAIN: self.main, **self.readings}

    def under(self, verdict: str) -> list[str]:
        return [title for title, found in self.verdicts.items() if found.verdict == verdict]

    @property
    def holds_under(self) -> str:
        if holding := self.under(HOLDS):
            return EVERY if len(holding) == len(self.verdicts) else SOME
        return NONE if self.under(FAILS) else OPEN

    def sentence(self) -> str:
        if not self.readings:
            return f"{self.main.verdict.capitalize()}."
        if self.holds_under == OPEN:
            return "No reading decides it."
        which = f": {'; '.join(self.under(HOLDS))}" if self.holds_under == SOME else ""
        parts = [f"Holds under {self.holds_under}{which}."]
        others = {"fails": FAILS, "is undecided": UNDECIDED, "could not be tested": UNTESTABLE}
        found = [(verb, names) for verb, v in others.items() if (names := self.under(v))]
        # The longest list goes last, where it need not be spelled out.
        found.sort(key=lambda pair: len(pair[1]))
        for verb, names in found[:-1]:
            parts.append(f"It {verb} under: {'; '.join(names)}.")
        if found:
            verb, names = found[-1]
            rest = "the other" if len(names) == 1 else f"the other {len(names)}"
            whole = len(names) == len(self.verdicts)
            parts.append(f"It {verb} under {f'all {len(names)}' if whole else rest}.")
        return " ".join(parts)


def in_paper(scores: pd.DataFrame, methods: Methods) -> pd.DataFrame:
    names = scores["method"].map({name: method.paper_name for name, method in methods.items()})
    return scores.assign(paper_name=names).dropna(subset="paper_name")


def judge(claim: Claim, scores: pd.DataFrame, methods: Methods) -> Verdict:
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
    return Verdict(verdict, evidence, data, worst["mean"])


def _interval(differences: pd.Series) -> dict[str, float]:
    n = len(differences)
    margin = stats.t.ppf(0.975, n - 1) * differences.sem() if n > 1 else float("inf")
    return {"mean": differences.mean(), "margin": margin, "n": n}


def table(judged: Sequence[Judged]) -> pd.DataFrame:
    rows = [(j.text, j.main.verdict, j.main.evidence, j.main.data, j.sentence()) for j in judged]
    return pd.DataFrame(rows, columns=["claim", "verdict", "evidence", "data", "summary"])


def table_by_reading(judged: Sequence[Judged]) -> pd.DataFrame:
    rows = [
        (claim.text, reading, found.verdict, found.evidence, found.data)
        for claim in judged
        for reading, found in claim.readings.items()
    ]
    return pd.DataFrame(rows, columns=["claim", "reading", "verdict", "evidence", "data"])
