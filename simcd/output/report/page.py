"""The page: its facts, figures and tables, in the order that a reader wants them."""

import base64
import io
import os
import warnings
from collections.abc import Callable
from dataclasses import replace
from importlib.resources import files
from typing import Any

import jinja2
import matplotlib.pyplot as plt
import pandas as pd
from matplotlib.figure import Figure

from simcd.analysis import Analysis
from simcd.atomic import atomic
from simcd.design import overview
from simcd.design.contrasts import Question, main_term
from simcd.output.figures import cells, checks, genes
from simcd.output.findings import Findings, find
from simcd.output.libraries import Libraries
from simcd.output.report import browser, methods
from simcd.output.report import clusters as cluster_table
from simcd.quality.control import KEPT
from simcd.settings import FDR, FOUND_CLUSTERS

MOST_MAPS = 5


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
            findings = find(analysis, asked)
        else:
            asked = Question(**table.attrs["question"]) if "question" in table.attrs else None
            grouping = _grouping_of(analysis, table)
            findings = find(analysis, asked, grouping, genes=False)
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
    columns = dict.fromkeys([*(c.column for c in job.design.covariates), job.settings.sample])
    colours = [findings.clusters, *filter(None, columns)][:MOST_MAPS]
    if cluster_table.is_nested(analysis, findings.clusters):
        broad = analysis.cluster(broad=True)
        colours[:0] = [broad.rename("broad cluster")] * (
            broad.nunique() < findings.clusters.nunique()
        )
    overall, abundance = findings.overall, findings.abundance
    kind = FOUND_CLUSTERS if findings.grouping == FOUND_CLUSTERS else ""
    shows_shares = abundance is not None and len(findings.groups.categories) > 1
    drawn = overall if overall is not None else findings.by_group
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    source = files("simcd.output.report")
    template = environment.from_string(source.joinpath("page.html").read_text("utf-8"))
    return template.render(
        analysis=analysis,
        job=job,
        overview=overview.rows(job),
        quality=_quality(job.selection.quality),
        notes=list(dict.fromkeys([*analysis.notes, *findings.notes])),
        fdr=FDR,
        samples_plot=_image(cells.samples, libraries, analysis.margins.cell_totals),
        maps=[_image(cells.embedding, analysis, colour) for colour in colours],
        clusters=cluster_table.rows(analysis, findings),
        marker_plot=findings.clusters.nunique() > 1 and _image(cells.markers, findings.markers, 3),
        grouping=findings.grouping,
        shares=abundance.reset_index().to_dict("records")
        if abundance is not None and shows_shares
        else None,
        share_plot=shows_shares and _image(cells.shares, libraries, findings.groups, kind),
        overall=_calls(overall),
        by_group=_calls(findings.by_group),
        volcano=drawn is not None and drawn["z"].notna().any() and _image(genes.volcano, drawn),
        genes=browser.gene_data(analysis, findings, libraries),
        script=source.joinpath("page.js").read_text("utf-8"),
        traces=_image(checks.traces, analysis, None),
        predictive_check=_image(checks.predictive_check, analysis),
        methods=methods.paragraph(analysis, findings),
    )


def _quality(table: pd.DataFrame | None) -> dict[str, Any] | None:
    """By sample: its typical cell, and how many went for each reason."""
    if table is None:
        return None
    by_sample = table.groupby("sample", observed=True)
    medians = by_sample[["counts", "genes", "mitochondrial_share"]].median()
    sizes = pd.crosstab(table["sample"], table["status"])
    statuses = sorted(sizes.columns, key=lambda status: status != KEPT)
    return {"statuses": statuses, "samples": medians.join(sizes).to_dict("index")}


def _symbols(table: pd.DataFrame) -> list[str]:
    return list(table.get("symbol", table.index))


def _calls(table: pd.DataFrame | None) -> list[dict[str, Any]]:
    """For each comparison, the numbers of genes called up and down, or why there are none."""
    if table is None:
        return []
    rows = []
    for _, part in table.groupby(
        [key for key in ("contrast", "group") if key in table], sort=False
    ):
        called, first = part[part["fdr"] <= FDR], part.iloc[0]
        is_ambient = called["ambient"] if "ambient" in called else called["fdr"] < 0
        called, ambient = called[~is_ambient], called[is_ambient]
        rows.append(
            {
                "contrast": first["contrast"],
                "group": first.get("group"),
                "status": None if part["fdr"].notna().any() else first["status"],
                "up": int((called["log2fc"] > 0).sum()),
                "down": int((called["log2fc"] < 0).sum()),
                "first": _symbols(called.head(6)),
                "ambient": _symbols(ambient),
            }
        )
    return rows


def _image(draw: Callable[..., Figure], *arguments: Any) -> str:
    buffer = io.BytesIO()
    with plt.ioff(), warnings.catch_warnings():
        # A name in a script that the font lacks is still right in the page's text.
        warnings.filterwarnings("ignore", message="Glyph .* missing from")
        warnings.filterwarnings("ignore", message="constrained_layout not applied")
        figure = draw(*arguments)
        figure.savefig(buffer, format="webp", dpi=110, pil_kwargs={"quality": 90})
    plt.close(figure)
    return "data:image/webp;base64," + base64.b64encode(buffer.getvalue()).decode()
