"""The standard set of figures."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
from matplotlib.figure import Figure

import simcd
from simcd import plot
from simcd.design.contrasts import Question
from simcd.effects.group_tests import NO_REPLICATES, TESTED
from simcd.findings import sets_for, tested_groups
from simcd.output import picks, replacing
from simcd.output.results import shown_term
from simcd.result import analysis_of

NAMES: tuple[str, ...] = (
    "map",
    "markers",
    "shares",
    "map_by_condition",
    "abundance",
    "volcano",
    "violins",
)
NAMES += ("heatmap", "changes", "responses", "power", "pathways")
GENES = 24
VIOLINS = 4


def write_figures(
    fit: simcd.Fit,
    question: dict[str, Any],
    within: str | None,
    folder: Path,
    suffix: str,
    overwrite: bool,
) -> list[str]:
    """Those that the study has the means for. Returns their files' names."""
    with replacing.claimed(folder):
        earlier = replacing.earlier_results(folder, [f"{name}.{suffix}" for name in NAMES])
        drawings = {
            f"{name}.{suffix}": draw for name, draw in _drawings(fit, question, within).items()
        }
        replacing.check_room(folder, drawings, earlier, overwrite)
        with replacing.replacing(folder, earlier) as new:
            for name, draw in drawings.items():
                (figure := draw()).savefig(new / name)
                plt.close(figure)
    return list(drawings)


def _drawings(
    fit: simcd.Fit, question: dict[str, Any], within: str | None
) -> dict[str, Callable[[], Figure]]:
    analysis = analysis_of(fit)
    by = tested_groups(analysis, within or analysis.request.within)
    term = shown_term(analysis.study, Question(**question) if question else None)
    drawings: dict[str, Callable[[], Figure]] = {
        "map": lambda: plot.embedding(fit),
        "markers": lambda: plot.markers(fit, by),
        "shares": lambda: plot.shares(fit, term, by),
    }
    genes = fit.de(**question) if question else None
    if genes is None or not genes["status"].isin([TESTED, NO_REPLICATES]).any():
        return drawings
    first = genes[~genes["ambient"] & genes["status"].isin([TESTED, NO_REPLICATES])]
    names = list(picks.prominent(first, 3 * GENES).index.unique()[:GENES])
    covariate = next((c for c in analysis.study.design.covariates if c.name == term), None)
    if covariate and 0 < len(covariate.levels) <= picks.MOST_PANELS:
        drawings["map_by_condition"] = lambda: plot.embedding(fit, split=covariate.column)
    drawings |= {
        "abundance": lambda: plot.abundance(fit, term, by),
        "volcano": lambda: plot.volcano(genes),
        "violins": lambda: plot.violin(fit, names[:VIOLINS], term, by),
        "heatmap": lambda: plot.heatmap(fit, names, term, by),
    }
    if not (analysis.study.settings.sample and (genes["status"] == TESTED).any()):
        return drawings
    if (responses := fit.responses(**question, within=by))["size"].notna().any():
        drawings |= {
            "changes": lambda: plot.heatmap(fit, names, term, by, changes=True),
            "responses": lambda: plot.responses(responses),
            "power": lambda: plot.power(fit.power(**question, within=by)),
        }
        if sets_for(analysis.study, sets := analysis.request.gene_sets):
            drawings["pathways"] = lambda: plot.pathways(
                fit.pathways(**question, within=by, gene_sets=sets or "hallmark")
            )
    return drawings
