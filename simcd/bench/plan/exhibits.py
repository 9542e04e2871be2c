"""Which studies and cases the paper's figures and tables need, of those that a plan runs."""

from typing import Any

from simcd.bench.plan.studies import Plan

PANEL_KINDS = ("lines", "maps", "bars", "boxes")  # Each lists studies.


def figures_that_run(plan: Plan) -> dict[str, dict[str, Any]]:
    """The config's figures, less the panels whose studies are skipped."""
    figures = {}
    for name, given in (plan.config["paper"] or {}).get("figures", {}).items():
        panels: dict[str, Any] = {
            kind: [study for study in given.get(kind, []) if study in plan.studies]
            for kind in PANEL_KINDS
        }
        panels = {kind: studies for kind, studies in panels.items() if studies}
        if not panels:
            continue
        if plan.comparisons.get(given.get("terms", ""), {}).get("lists"):
            panels["terms"] = given["terms"]
        figures[name] = panels | {key: given[key] for key in ("title", "columns") if key in given}
    return figures


def studies_of(plan: Plan, figure: dict[str, Any]) -> list[str]:
    named = [study for kind in PANEL_KINDS for study in figure.get(kind, [])]
    if "terms" in figure:
        named.append(figure["terms"].partition("/")[0])
    return _with_twins(plan, named)


def paper_studies(plan: Plan) -> list[str]:
    """Those that the paper's tables and claims are about."""
    paper = plan.config["paper"] or {}
    named = [study for exhibit in paper.get("exhibits", []) for study in exhibit.get("studies", [])]
    named += [claim["study"] for claim in paper.get("claims", [])]
    return _with_twins(plan, [study for study in named if study in plan.studies])


def _with_twins(plan: Plan, studies: list[str]) -> list[str]:
    twins = plan.fitted_twins()
    return list(dict.fromkeys([*studies, *(twins[name] for name in studies if name in twins)]))


def map_panels(plan: Plan, study: str) -> list[tuple[str, str, str | None]]:
    """(title, scenario, method) in the paper's order: raw counts, the rivals, and then SimCD.

    All run without covariates. If the study has any, SimCD is also shown with them.
    """
    methods = plan.catalog.methods
    rows = {row.name: row for row in plan.studies[study].rows}
    plain = rows["covariates=none"]
    shown = [name for name in reversed(plain.methods) if methods[name].paper_name]
    title = plan.studies[study].title.partition(":")[0]
    panels: list[tuple[str, str, str | None]] = [(f"{title}: raw counts", plain.scenario, None)]
    panels += [(methods[name].label, plain.scenario, name) for name in shown]
    if adjusted := rows.get("covariates=all"):
        ours = [name for name in shown if methods[name].paper_name == "simcd"]
        panels += [(f"{methods[n].label}, with covariates", adjusted.scenario, n) for n in ours]
    return panels


def kinds_of_study(plan: Plan) -> dict[str, Any]:
    """The fields of `simcd.bench.summary.claims.Studies`."""
    real = {name: study.dataset for name, study in plan.studies.items() if study.dataset}
    return {
        "fitted": plan.fitted_twins(),
        "real": list(real),
        "of_other_cells": [name for name in real if plan.datasets[real[name]]["other_study"]],
    }
