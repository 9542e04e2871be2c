"""The page: its facts, figures and tables, in the order that a reader wants them."""

import base64
import io
import os
import warnings
from dataclasses import replace
from importlib.resources import files
from typing import Any

import jinja2
import numpy as np
import pandas as pd

from simcd.analysis import Analysis
from simcd.atomic import atomic
from simcd.biology.names import UNKNOWN
from simcd.blocks import plain_sums
from simcd.design import overview
from simcd.design.contrasts import Question, main_term
from simcd.output import picks
from simcd.output.colours import shade
from simcd.output.findings import Findings, find, usual_sets
from simcd.output.libraries import Libraries
from simcd.output.report import browser, charts, methods, summary
from simcd.output.report import clusters as cluster_table
from simcd.output.report.samples import Comparison
from simcd.quality.control import KEPT
from simcd.settings import FDR, FOUND_CLUSTERS, PER

MOST_MAPS = 5
HEATMAP_GENES = 20
MOST_PATHWAYS = 20


def write_report(
    path: str | os.PathLike[str],
    analysis: Analysis,
    table: pd.DataFrame | None,
    clusters: pd.Series | None,
    *,
    overwrite: bool,
) -> None:
    """The command's page, or one about the user's own ``table`` and ``clusters``."""
    with atomic(path, overwrite=overwrite) as partial:
        if clusters is not None:
            analysis = replace(
                analysis, chosen_clusters=analysis.values(clusters).astype("category")
            )
        term = main_term(analysis.job.design)
        asked = Question(term) if term else None
        if table is None:
            findings = find(analysis, asked, sets=usual_sets(analysis.job))
        else:
            asked = Question(**table.attrs["question"]) if "question" in table.attrs else None
            grouping = _grouping_of(analysis, table)
            findings = find(analysis, asked, grouping, sets=usual_sets(analysis.job), genes=False)
            place = "by_group" if "group" in table else "overall"
            findings = replace(findings, **{place: table}, knows_groups=grouping is not None)
        partial.write_text(render(analysis, findings), encoding="utf-8")


def _grouping_of(analysis: Analysis, table: pd.DataFrame) -> str | None:
    """The clusters, or the column of the cell table, that has exactly the table's groups."""
    names = set(table.get("group", []))
    for grouping in (FOUND_CLUSTERS, *analysis.cells) if names else ():
        values = analysis.values(grouping)
        if (
            0 <= values.nunique() - len(names) <= 1
            and set(analysis.groups(values).categories) == names
        ):
            return grouping
    return None


def render(analysis: Analysis, findings: Findings) -> str:
    job, libraries = analysis.job, Libraries.of(analysis, findings.term)
    counts = _sums(analysis, findings.groups, libraries)
    comparison = Comparison.of(libraries, counts)
    named = {g: f"{g} {name}" for g, name in findings.names["name"].items() if name != UNKNOWN}
    captions = named if findings.grouping == FOUND_CLUSTERS else {}
    calls = summary.calls(findings.overall), summary.calls(findings.by_group)
    drawn = findings.overall if findings.overall is not None else findings.by_group
    abundance = findings.abundance if len(findings.groups.categories) > 1 else None
    genes = browser.gene_data(analysis, findings, libraries, counts)
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    environment.filters.update(readable=summary.readable, shade=shade)
    source = files("simcd.output.report")
    return environment.from_string(source.joinpath("page.html").read_text("utf-8")).render(
        analysis=analysis,
        job=job,
        fdr=FDR,
        sentences=summary.sentences(analysis, findings, libraries, calls, captions),
        notes=list(dict.fromkeys([*analysis.notes, *findings.notes, *comparison.doubts.values()])),
        overview=overview.rows(job),
        quality=_quality(job.selection.quality),
        sample_map=len(libraries.names) > 2 and charts.sample_map(libraries, comparison),
        sample_columns=charts.sample_columns(
            libraries, analysis.margins.cell_totals, _first_levels(analysis, drawn, counts)
        ),
        maps=[
            charts.cell_map(analysis.umap, v, name) for name, v in _colourings(analysis, findings)
        ],
        clusters=cluster_table.rows(analysis, findings),
        marker_plot=findings.clusters.nunique() > 1 and charts.markers(findings.markers, named),
        grouping=findings.grouping,
        captions=captions,
        shares=abundance is not None and abundance.reset_index().to_dict("records"),
        share_plots=abundance is not None and charts.shares(libraries, findings.groups, captions),
        overall=calls[0],
        by_group=calls[1],
        volcanoes=[]
        if drawn is None
        else [charts.volcano(*p) for p in picks.comparisons(drawn).items()],
        genes=genes and genes | {"captions": captions},
        pathways=_pathways(findings),
        script=source.joinpath("page.js").read_text("utf-8"),
        sampler_checks=_sampler_checks(analysis) if analysis.convergence.sampled else None,
        methods=methods.paragraph(analysis, findings),
    )


def _sums(analysis: Analysis, groups: pd.Categorical, libraries: Libraries) -> np.ndarray:
    """(groups, libraries, genes). The cells in no group make one more."""
    n_groups, n = len(groups.categories) + 1, len(libraries.names)
    labels = groups.codes.astype(int) % n_groups * n + libraries.of_cell
    sums = plain_sums(labels, n_groups * n, analysis.job.data.counts, analysis.workers)
    return sums.reshape(n_groups, n, -1)


def _first_levels(
    analysis: Analysis, table: pd.DataFrame | None, counts: np.ndarray
) -> pd.DataFrame:
    """(genes, libraries): the logs of the levels of the plainest changes, those that rose first."""
    if table is None:
        return pd.DataFrame()
    best = picks.prominent(table[table["fdr"] <= FDR], HEATMAP_GENES)
    best = best[~best.index.duplicated()].sort_values("log2fc", key=lambda v: v < 0, kind="stable")
    own = counts[..., analysis.job.data.genes.index.get_indexer(best.index)].sum(axis=0)
    return pd.DataFrame(np.log1p(PER * own.T / counts.sum(axis=(0, 2))), picks.symbols(best))


def _colourings(analysis: Analysis, findings: Findings) -> list[tuple[str, pd.Series]]:
    clusters, names = findings.clusters.astype("category"), findings.names["name"]
    found = [("cluster", clusters)]
    if (names != UNKNOWN).any():
        found.append(
            ("name", clusters.map(lambda c: names.get(str(c), UNKNOWN), na_action="ignore"))
        )
    if cluster_table.is_nested(analysis, findings.clusters):
        broad = analysis.cluster(broad=True)
        found += [("broad cluster", broad)] * (broad.nunique() < clusters.nunique())
    job = analysis.job
    columns = dict.fromkeys([*(c.column for c in job.design.covariates), job.settings.sample])
    return found + [(name, analysis.cells[name]) for name in columns if name][:MOST_MAPS]


def _pathways(findings: Findings) -> dict[str, Any] | None:
    """The first sets that moved anywhere, in all cells and in each group."""
    if (overall := findings.pathways) is None:
        return None
    tables = [table for table in (overall, findings.pathways_by_group) if table is not None]
    moved = pd.concat(table[table["fdr"] <= FDR] for table in tables)
    first = moved.reset_index().drop_duplicates(["gene_set", "contrast"])
    rows = pd.concat(table[table.index.isin(first["gene_set"][:MOST_PATHWAYS])] for table in tables)
    groups = rows["group"].fillna("") if "group" in rows else [""] * len(rows)
    keys = zip(rows.index, rows["contrast"], groups, strict=True)
    return {
        "matched": overall.attrs["matched"],
        "is_tested": overall["fdr"].notna().any(),
        "n_more": len(first) - MOST_PATHWAYS,
        "rows": first[:MOST_PATHWAYS].to_dict("records"),
        "groups": ["", *(findings.groups.categories if tables[1:] else [])],
        "cells": dict(zip(keys, zip(rows["log2fc"], rows["fdr"], strict=True), strict=True)),
        "has_contrasts": overall["contrast"].nunique() > 1,
    }


def _quality(table: pd.DataFrame | None) -> dict[str, Any] | None:
    """By sample: its typical cell, and how many went for each reason."""
    if table is None:
        return None
    by_sample = table.groupby("sample", observed=True)
    medians = by_sample[["counts", "genes", "mitochondrial_share"]].median()
    sizes = pd.crosstab(table["sample"], table["status"])
    statuses = sorted(sizes.columns, key=lambda status: status != KEPT)
    return {"statuses": statuses, "samples": medians.join(sizes).to_dict("index")}


def _sampler_checks(analysis: Analysis) -> list[str]:
    """The traces and the predictive check, as addresses of images."""
    import matplotlib.pyplot as plt

    from simcd.output.figures import checks

    images = []
    with plt.ioff(), warnings.catch_warnings():
        # A name in a script that the font lacks is still right in the page's text.
        warnings.filterwarnings("ignore", message="Glyph .* missing from")
        warnings.filterwarnings("ignore", message="constrained_layout not applied")
        for figure in (checks.traces(analysis, None), checks.predictive_check(analysis)):
            figure.savefig(buffer := io.BytesIO(), format="webp", dpi=110)
            plt.close(figure)
            images.append("data:image/webp;base64," + base64.b64encode(buffer.getvalue()).decode())
    return images
