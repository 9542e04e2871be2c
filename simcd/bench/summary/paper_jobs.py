"""The jobs that set a run against the paper. Like those of `jobs`, each serves one rule."""

from pathlib import Path
from typing import Any

import pandas as pd

from simcd.bench.plan.catalog import methods_from
from simcd.bench.summary import (
    canvas,
    claims,
    embeddings,
    enrichment,
    paper,
    paper_figures,
    planes,
    published,
    tables,
)
from simcd.bench.summary.scores import read_scores

Files = Any  # An object with a rule's files as attributes.


def against_paper(
    inputs: Files,
    outputs: Files,
    stated: list[dict[str, Any]],
    studies: dict[str, Any],
    simulators: dict[str, str],
    unknowns: list[str],
    run: dict[str, Any],
    methods: Any,
) -> None:
    """``simulators`` are those of the studies that vary the genes' levels and the factors."""
    scores = read_scores([inputs.scores])
    reported = pd.read_csv(inputs.reported)
    known = methods_from(methods)
    kinds = claims.Studies(**studies)
    beside = published.beside_reported(scores, reported, known, kinds.fitted)
    judged = [claims.Judged.of(claim, scores, known, kinds) for claim in stated]

    section = ""
    if simulators:
        gaps = planes.gaps(scores, simulators, known)
        real_cells = pd.read_csv(inputs.real_cells, sep="\t")
        figure = planes.figure(gaps, real_cells, known)
        caveat = tables.data_notes(scores[scores["study"].isin(simulators)])
        canvas.finish(figure, "Where each method wins", caveat, outputs.planes)
        section = planes.section(gaps, real_cells, known)

    tables.write_tsv(beside.drop(columns=["cases", "data"]), outputs.figures)
    tables.write_tsv(claims.table(judged), outputs.claims)
    files = [Path(path).relative_to(Path(outputs.page).parent).as_posix() for path in inputs.shown]
    long_tables = paper.tables_section(beside, known, kinds, run, files, _ratios(inputs.cases))
    evidence = paper.evidence_page(judged, scores, known, kinds, long_tables, section, unknowns)
    tables.write_text(evidence, outputs.table)
    tables.write_text(paper.first_page(judged, beside, known, kinds, run, files), outputs.page)


def paper_figure(
    inputs: Files,
    outputs: Files,
    figure: dict[str, Any],
    fitted: dict[str, str],
    panels: list[dict[str, Any]],
    titles: dict[str, str],
    methods: Any,
) -> None:
    """``figure`` is an entry of the config's ``paper.figures``, and ``panels`` are its maps."""
    scores = read_scores(inputs.scores)
    known = methods_from(methods)
    beside = published.beside_reported(scores, pd.read_csv(inputs.reported), known, fitted)
    if "lines" in figure:
        drawn = paper_figures.lines(beside, figure["lines"], fitted, known, _ratios(inputs.cases))
    else:
        drawn = _mixed_panels(inputs, figure, panels, scores, beside, titles, known)
    caveat = tables.data_notes(scores)
    canvas.finish(drawn, figure["title"], caveat, [outputs.png, outputs.pdf])


def _mixed_panels(
    inputs: Files,
    figure: dict[str, Any],
    maps: list[dict[str, Any]],
    scores: pd.DataFrame,
    beside: pd.DataFrame,
    titles: dict[str, str],
    methods: claims.Methods,
) -> Any:
    """Maps, then boxes, bars and enriched terms, lettered as in the paper."""
    boxed = beside[beside["study"].isin(figure.get("boxes", []))].dropna(subset="method")
    scenarios = boxed.groupby(["study", "scenario"], sort=False)
    n_panels = len(maps) + len(scenarios) + ("bars" in figure) + ("terms" in figure)
    width, height = (3.1, 3.3) if maps else (4.8, 4)
    drawn, axes = canvas.wrapped_panels(n_panels, figure.get("columns", 3), width, height)
    remaining = iter(axes)
    for panel in maps:
        embeddings.draw_map(next(remaining), **panel)
    for (study, scenario), rows in scenarios:
        own = scores[(scores["study"] == study) & (scores["scenario"] == scenario)]
        paper_figures.boxes(next(remaining), own, rows, methods)
    if "bars" in figure:
        names = {study: titles[study].partition(":")[0] for study in figure["bars"]}
        ax: Any = next(remaining)
        grid, place = ax.get_gridspec(), ax.get_subplotspec().num1
        ax.set_subplotspec(grid[place : grid.nrows * grid.ncols])  # It takes the rest of its row.
        paper_figures.bars(ax, beside, names, methods, tables.metric_name("asw"))
    if "terms" in figure:
        terms = pd.read_csv(inputs.terms, sep="\t")
        ax = next(remaining)
        enrichment.draw_terms(ax, dict(list(terms.groupby("method", sort=False))), methods)
        ax.legend(fontsize=7, frameon=False, loc="upper center", bbox_to_anchor=(0.5, -0.2))
    for letter, ax in zip("abcdefghijklmnopqrstuvwxyz", axes, strict=False):
        ax.set_title(f"({letter}) {ax.get_title()}", fontsize=9)
    return drawn


def search_distances(
    inputs: Files, outputs: Files, fitted_to: dict[str, str], titles: dict[str, str], methods: Any
) -> None:
    scores = read_scores(inputs.scores)
    reported = pd.read_csv(inputs.reported)
    parts = [
        "# The search for the paper's settings\n",
        "Each cell is a method's mean distance from its published figures, in AUC or silhouette "
        "width. These settings were tried after seeing SimCD's results.\n",
    ]
    for study, target in fitted_to.items():
        ours = scores[scores["study"] == study]
        theirs = reported[reported["study"] == target]
        table = published.search_table(ours, theirs, methods_from(methods))
        parts.append(f"## {titles[study]}\n\n{tables.markdown(table)}")
    tables.write_text("\n".join(parts), outputs.table)


def _ratios(paths: list[str]) -> dict[str, dict[str, float]]:
    """By study, from each one's table of cases."""
    return {Path(p).parent.name: published.true_ratios(pd.read_table(p)) for p in paths}
