"""Verdicts on the paper's claims: on its simulations, fitted and calibrated, and on real cells."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain, product
from typing import Any

import pandas as pd
from scipy import stats

from simcd.bench.plan.catalog import Method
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


@dataclass(frozen=True)
class Verdict:
    verdict: str
    evidence: str = "not run"
    data: str = ""
    plainly: str = "it was not run"  # the evidence as a clause


@dataclass(frozen=True)
class Judged:
    text: str
    study: str
    is_real: bool
    main: Verdict  # on real cells, or on simulations that were calibrated on them
    fitted: Verdict | None

    @classmethod
    def of(cls, claim: Claim, scores: pd.DataFrame, methods: Methods, studies: Studies) -> "Judged":
        study = claim["study"]
        main = judge(claim, scores, methods)
        if study in studies.of_other_cells:
            reason = "the stand-in holds the cells of another study"
            main = Verdict(NOT_TESTED, reason, main.data, plainly=reason)
        fitted = None
        if study in studies.fitted:
            fitted = judge({**claim, "study": studies.fitted[study]}, scores, methods)
        return cls(claim["text"], study, study in studies.real, main, fitted)

    def sentence(self) -> str:
        if self.fitted is None:
            return f"{self.main.plainly[0].upper()}{self.main.plainly[1:]}."
        return f"Fitted, {self.fitted.plainly}; calibrated, {self.main.plainly}."


def in_paper(scores: pd.DataFrame, methods: Methods) -> pd.DataFrame:
    """The rows of the paper's methods, with their ``paper_name``."""
    names = scores["method"].map({name: method.paper_name for name, method in methods.items()})
    return scores.assign(paper_name=names).dropna(subset="paper_name")


def judge(claim: Claim, scores: pd.DataFrame, methods: Methods) -> Verdict:
    """A claim says that one method beats others in some scenarios, on the same replicates.

    It holds if every paired 95% interval is above zero, against each form of each rival, and fails
    if any is below.
    """
    scores = scores[scores["study"] == claim["study"]]
    rows = in_paper(scores[scores["metric"] == claim["metric"]], methods)
    claimed = claim.get("scenarios") or list(rows["scenario"].unique())
    if not rows["scenario"].isin(claimed).any():
        return Verdict(UNTESTABLE)
    data = rows.loc[rows["scenario"].isin(claimed), "data"].iloc[0]
    unclustered = without_clusters(scores) if claim["metric"] == "asw" else []
    scenarios = [s for s in claimed if s not in unclustered]
    if not scenarios:
        reason = "even the true scores have no clusters"
        return Verdict(NOT_TESTED, reason, data, plainly=reason)

    leads = _leads(claim, scenarios, scores, methods)
    if leads["mean"].isna().all():
        return Verdict(UNTESTABLE)
    verdict = _verdict(leads, methods, claim.get("by", 0))
    if len(scenarios) < len(claimed):
        left_out = f"{len(claimed) - len(scenarios)} of {len(claimed)} scenarios have no clusters"
        verdict = replace(
            verdict,
            evidence=f"{verdict.evidence}; {left_out}",
            plainly=f"{verdict.plainly} ({left_out}, and are left out)",
        )
    return replace(verdict, data=data)


def without_clusters(scores: pd.DataFrame) -> list[str]:
    """The scenarios of one study in which the simulator's own scores form no clusters."""
    truth = scores[(scores["method"] == "true-scores") & (scores["metric"] == "asw")]
    widths = truth.groupby("scenario")["value"].mean()
    return list(widths.index[widths <= NO_STRUCTURE])


def _leads(
    claim: Claim, scenarios: Sequence[str], scores: pd.DataFrame, methods: Methods
) -> pd.DataFrame:
    """A row for each comparison: the mean paired difference and its 95% margin, if both ran."""
    values = scores.pivot_table("value", "replicate", ["metric", "scenario", "method"], "first")
    ran = set(scores["method"])

    def forms(paper_name: str) -> list[str]:
        named = [n for n, m in methods.items() if m.paper_name == paper_name and n in ran]
        return named or [paper_name]

    winner = forms(claim["winner"])[0]
    rows = []
    for scenario, rival in product(scenarios, chain(*map(forms, claim["over"]))):
        other = claim.get("against_scenario", scenario)
        sides = [(scenario, winner), (other, rival)]
        pairs = values.reindex(columns=[(claim["metric"], *side) for side in sides]).dropna()
        differences = pairs.iloc[:, 0] - pairs.iloc[:, 1]
        n = len(differences)
        margin = stats.t.ppf(0.975, n - 1) * differences.sem() if n > 1 else float("inf")
        figures = "{:.3f} against {:.3f}".format(*pairs.mean())
        if claim["metric"] == "asw" and "label_recall" in values:
            recalls = values.reindex(columns=[("label_recall", *side) for side in sides])
            figures += "; recall of labels {:.2f} against {:.2f}".format(*recalls.mean())
        rows.append((winner, rival, other, differences.mean(), margin, n, figures))
    columns = ["winner", "rival", "scenario", "mean", "margin", "n", "figures"]
    return pd.DataFrame(rows, columns=columns)


def _verdict(comparisons: pd.DataFrame, methods: Methods, by: float) -> Verdict:
    """``by`` is the least lead that counts."""
    leads = comparisons.dropna(subset="mean")
    losses = leads[leads["mean"] + leads["margin"] < by]
    caveat = ""
    if len(losses):
        verdict = FAILS
    elif len(leads) < len(comparisons):
        verdict = UNTESTABLE
        caveat = "a method or scenario is missing; "
    elif (leads["mean"] - leads["margin"] > by).all():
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
    where = f"{scenario_in_words(worst['scenario'])}: {worst['figures']}"
    doubt = f"it cannot be told from {rival} ({where})"
    if worst["n"] < 2:
        ahead = f"{(leads['mean'] > 0).sum()} of {len(leads)}"
        doubt = f"it leads in {ahead} comparisons, but on one replicate"
    elif worst["rival"] == worst["winner"]:
        doubt = f"the difference is within the noise ({worst['figures']})"
    standing = "trails" if worst["mean"] < 0 else f"is less than {by:g} ahead of"
    plainly = {
        HOLDS: f"its least lead is over {rival} ({where})",
        FAILS: f"it {standing} {rival} ({where})",
        UNDECIDED: doubt,
        UNTESTABLE: "a method or a scenario did not run",
    }
    return Verdict(verdict, evidence, plainly=plainly[verdict])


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
