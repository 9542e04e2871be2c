"""Verdicts on the paper's claims: under both readings of its simulations, and on real cells."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd
from scipy import stats

from simcd.bench.plan.catalog import Method
from simcd.bench.plan.roster import SENSITIVITY
from simcd.bench.summary.scores import split_readings
from simcd.bench.summary.tables import scenario_in_words

HOLDS = "holds"
FAILS = "does not hold"
UNDECIDED = "undecided"
UNTESTABLE = "not testable"  # A method or a scenario did not run.
NOT_TESTED = "not tested"  # These data cannot test the claim.
# Up to this average silhouette width there is "no substantial structure" (Kaufman and Rousseeuw
# 1990, Finding Groups in Data, table 4 of chapter 2).
NO_STRUCTURE = 0.25

Claim = Mapping[str, Any]
Methods = Mapping[str, Method]


@dataclass(frozen=True)
class Studies:
    """What the plan knows of the studies that claims are about."""

    fitted: Mapping[str, str] = field(default_factory=dict)  # each one's twin, fitted to the paper
    real: Sequence[str] = ()
    of_other_cells: Sequence[str] = ()  # whose stand-in is another study altogether
    readings: Mapping[str, str] = field(default_factory=dict)  # of the sensitivity study, by key


@dataclass(frozen=True)
class Verdict:
    verdict: str
    evidence: str = "not run"
    data: str = ""
    gap: float = float("nan")  # the winner's smallest lead, or the largest of its clear losses
    off_by: float = float("nan")  # the winner's mean figure, less the published one
    plainly: str = "it was not run"  # the evidence as a clause


@dataclass(frozen=True)
class Judged:
    text: str
    study: str
    is_real: bool
    main: Verdict  # on real cells, or on simulations that were calibrated on them
    fitted: Verdict | None
    readings: dict[str, Verdict]  # by title; empty if no sensitivity study covers the claim

    @classmethod
    def of(
        cls,
        claim: Claim,
        scores: pd.DataFrame,
        methods: Methods,
        studies: Studies,
        reported: pd.DataFrame,
    ) -> "Judged":
        study = claim["study"]
        subject = [study, claim["winner"], claim["metric"]]
        is_winner = (reported[["study", "method", "metric"]] == subject).all(axis=1)
        published = reported[is_winner].set_index("scenario")["mean"]

        main = judge(claim, scores, methods, published)
        if study in studies.of_other_cells:
            reason = "the stand-in holds the cells of another study"
            main = Verdict(NOT_TESTED, reason, main.data, plainly=reason)
        fitted = None
        if study in studies.fitted:
            fitted = judge({**claim, "study": studies.fitted[study]}, scores, methods, published)
        readings = _by_reading(claim, scores, methods, published)
        by_title = {
            title: readings[key] for key, title in studies.readings.items() if key in readings
        }
        return cls(claim["text"], study, study in studies.real, main, fitted, by_title)

    def sentence(self) -> str:
        if self.fitted is None:
            return f"{self.main.plainly[0].upper()}{self.main.plainly[1:]}."
        return f"Fitted, {self.fitted.plainly}; calibrated, {self.main.plainly}."


def _by_reading(
    claim: Claim, scores: pd.DataFrame, methods: Methods, published: pd.Series
) -> dict[str, Verdict]:
    """A reading repeats a few scenarios, so the claim is narrowed to those."""
    study = claim["study"] + SENSITIVITY
    verdicts = {}
    for reading, rows in split_readings(scores[scores["study"] == study]).groupby("reading"):
        present = rows["scenario"].unique()
        scenarios = [s for s in present if s in claim.get("scenarios", present)]
        if scenarios:
            narrowed = {**claim, "study": study, "scenarios": scenarios}
            verdicts[str(reading)] = judge(narrowed, rows, methods, published)
    return verdicts


def in_paper(scores: pd.DataFrame, methods: Methods) -> pd.DataFrame:
    """The rows of the paper's methods, with their ``paper_name``."""
    names = scores["method"].map({name: method.paper_name for name, method in methods.items()})
    return scores.assign(paper_name=names).dropna(subset="paper_name")


def judge(
    claim: Claim, scores: pd.DataFrame, methods: Methods, published: pd.Series | None = None
) -> Verdict:
    """A claim says that one side beats others in some scenarios, on the same replicates.

    It holds if every paired 95% interval is above zero, and fails if any is below.
    """
    scores = scores[(scores["study"] == claim["study"]) & (scores["metric"] == claim["metric"])]
    rows = in_paper(scores, methods)
    claimed = claim.get("scenarios") or list(rows["scenario"].unique())
    if not rows["scenario"].isin(claimed).any():
        return Verdict(UNTESTABLE)
    data = rows.loc[rows["scenario"].isin(claimed), "data"].iloc[0]
    scenarios = [s for s in claimed if s not in without_clusters(scores)]
    if not scenarios:
        reason = "even the true scores have no clusters"
        return Verdict(NOT_TESTED, reason, data, plainly=reason)

    values = rows.pivot_table("value", "replicate", ["scenario", "paper_name"], aggfunc="first")
    leads = _leads(claim, scenarios, values)
    if leads.empty:
        return Verdict(UNTESTABLE)
    ran = dict(zip(rows["paper_name"], rows["method"], strict=True))
    leads["rival"] = leads["rival"].map(ran)
    n_wanted = len(scenarios) * len(claim["over"])
    verdict = _verdict(leads, n_wanted, methods, ran[claim["winner"]])
    if len(scenarios) < len(claimed):
        left_out = f"{len(claimed) - len(scenarios)} of {len(claimed)} scenarios have no clusters"
        verdict = replace(
            verdict,
            evidence=f"{verdict.evidence}; {left_out}",
            plainly=f"{verdict.plainly} ({left_out}, and are left out)",
        )

    winner = claim["winner"]
    ours = pd.Series({s: values[s, winner].mean() for s in scenarios if (s, winner) in values})
    off_by = float("nan") if published is None else (ours - published).mean()
    return replace(verdict, data=data, off_by=off_by)


def without_clusters(scores: pd.DataFrame) -> list[str]:
    """The scenarios of one study in which the simulator's own scores form no clusters."""
    truth = scores[(scores["method"] == "true-scores") & (scores["metric"] == "asw")]
    widths = truth.groupby("scenario")["value"].mean()
    return list(widths.index[widths <= NO_STRUCTURE])


def _leads(claim: Claim, scenarios: Sequence[str], values: pd.DataFrame) -> pd.DataFrame:
    """A row for each comparison that ran: the mean paired difference, and its 95% margin."""
    rows = []
    for scenario in scenarios:
        winner = scenario, claim["winner"]
        for rival in claim["over"]:
            other = claim.get("against_scenario", scenario), rival
            if winner not in values or other not in values:
                continue
            differences = (values[winner] - values[other]).dropna()
            n = len(differences)
            margin = stats.t.ppf(0.975, n - 1) * differences.sem() if n > 1 else float("inf")
            rows.append((rival, other[0], differences.mean(), margin, n))
    return pd.DataFrame(rows, columns=["rival", "scenario", "mean", "margin", "n"])


def _verdict(leads: pd.DataFrame, n_wanted: int, methods: Methods, winner: str) -> Verdict:
    losses = leads[leads["mean"] + leads["margin"] < 0]
    caveat = ""
    if len(losses):
        verdict = FAILS
    elif len(leads) < n_wanted:
        verdict = UNTESTABLE
        caveat = "a method or scenario is missing; "
    elif (leads["mean"] - leads["margin"] > 0).all():
        verdict = HOLDS
    else:
        verdict = UNDECIDED
        caveat = "one replicate; " if leads["n"].min() < 2 else ""

    worst = (losses if len(losses) else leads).sort_values("mean").iloc[0]
    margin = f" ± {worst['margin']:.3f}" if worst["n"] > 1 else ""
    evidence = (
        f"{caveat}ahead in {(leads['mean'] > 0).sum()} of {len(leads)} comparisons; least "
        f"{worst['mean']:+.3f}{margin} (n = {worst['n']}) against {worst['rival']}, "
        f"{worst['scenario']}"
    )
    rival = methods[worst["rival"]].label
    size = f"{abs(worst['mean']):.3f}"
    doubt = f"it cannot be told from {rival}"
    if worst["n"] < 2:
        ahead = f"{(leads['mean'] > 0).sum()} of {len(leads)}"
        doubt = f"it leads in {ahead} comparisons, but on one replicate"
    elif worst["rival"] == winner:
        doubt = f"the difference, {worst['mean']:+.3f}, is within the noise"
    plainly = {
        HOLDS: f"it leads by at least {size}",
        FAILS: f"it trails {rival} by {size} ({scenario_in_words(worst['scenario'])})",
        UNDECIDED: doubt,
        UNTESTABLE: "a method or a scenario did not run",
    }
    return Verdict(verdict, evidence, gap=worst["mean"], plainly=plainly[verdict])


def table(judged: Sequence[Judged]) -> pd.DataFrame:
    rows = [
        {
            "claim": claim.text,
            "verdict": claim.main.verdict,
            "evidence": claim.main.evidence,
            "data": claim.main.data,
            "summary": claim.sentence(),
            "fitted_verdict": claim.fitted and claim.fitted.verdict,
            "fitted_evidence": claim.fitted and claim.fitted.evidence,
            "fitted_data": claim.fitted and claim.fitted.data,
        }
        for claim in judged
    ]
    return pd.DataFrame(rows)


def table_by_reading(judged: Sequence[Judged]) -> pd.DataFrame:
    rows = [
        (claim.text, reading, found.verdict, found.evidence, found.data, found.gap, found.off_by)
        for claim in judged
        for reading, found in claim.readings.items()
    ]
    columns = ["claim", "reading", "verdict", "evidence", "data", "least_lead", "from_published"]
    return pd.DataFrame(rows, columns=columns)
