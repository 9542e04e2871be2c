"""The page: one file with its text, its data, its scripts and Plotly."""

import base64
import io
import os
import re
import warnings
from collections.abc import Sequence
from dataclasses import replace
from importlib.resources import files as package_files
from typing import Any

import jinja2
import numpy as np
import pandas as pd
from plotly.offline import get_plotlyjs

from simcd.analysis import Analysis, given_clusters
from simcd.clustering.groups import cell_counts
from simcd.compute.atomic import atomic
from simcd.compute.blocks import plain_sums
from simcd.design import overview
from simcd.design.contrasts import Question
from simcd.output import picks
from simcd.output.colours import colours_for
from simcd.output.findings import Findings, Request, find
from simcd.output.libraries import Libraries
from simcd.output.report import cells, clusters, genes, methods, summary
from simcd.output.report.packing import size_of
from simcd.output.report.samples import Comparison
from simcd.output.tables import FORMULA
from simcd.quality.control import KEPT
from simcd.settings import BROAD_CLUSTERS, FDR, FOUND_CLUSTERS, NAMES

MOST_BYTES = 24e6  # so that the file can be mailed
TESTS_SHARE = 0.45  # of what the scripts and the text leave, at most
DONORS_SHARE = 0.3
MOST_PATHWAYS = 30
DOTTED_MARKERS = 3
SCRIPTS = ("data", "charts", "overview", "map", "genes", "pathways", "main")


def write_report(
    path: str | os.PathLike[str],
    analysis: Analysis,
    table: pd.DataFrame | None,
    labels: pd.Series | None,
    single_cells: bool,
    *,
    overwrite: bool,
) -> None:
    """The command's page, or one about the user's own ``table`` and ``labels``."""
    with atomic(path, overwrite=overwrite) as partial:
        if labels is not None:
            chosen = analysis.clusters.with_labels(
                given_clusters(analysis.cells, analysis.values(labels))
            )
            analysis = replace(analysis, known_map=analysis.cell_map, chosen_clusters=chosen)
        if table is None:
            findings = find(analysis, Request.of(analysis, Question(""), None, None))
        else:
            asked = Question(**table.attrs.get("question", {"term": ""}))
            grouping = _grouping_of(analysis, table)
            findings = find(analysis, Request.of(analysis, asked, grouping, None))
            own = {"by_group": table} if "group" in table else {"overall": table}
            findings = replace(findings, **{"overall": None, "by_group": None} | own)  # type: ignore[arg-type]
        partial.write_text(render(analysis, findings, single_cells=single_cells), encoding="utf-8")


def _grouping_of(analysis: Analysis, table: pd.DataFrame) -> str | None:
    """The word, or the column of the cell table, that has exactly the table's groups."""
    names = set(table.get("group", []))
    for grouping in (FOUND_CLUSTERS, NAMES, *analysis.cells, BROAD_CLUSTERS) if names else ():
        values = analysis.values(grouping)
        is_like = 0 <= values.nunique() - len(names) <= 1
        if is_like and set(analysis.groups(values).categories) == names:
            return grouping
    return None


def render(
    analysis: Analysis, findings: Findings, *, single_cells: bool = True, files: Sequence[str] = ()
) -> str:
    """``files`` are the tables that are written beside the page."""
    study = analysis.study
    libraries = Libraries.of(study, findings.term)
    n_rows = (len(findings.groups.categories) + 1) * len(libraries.names)
    sums = plain_sums(
        libraries.pairs_with(findings.groups), n_rows, study.data.counts, analysis.workers
    )
    sums = sums.reshape(-1, len(libraries.names), sums.shape[1])
    comparison = Comparison.of(libraries, sums)
    rows = clusters.rows(analysis, findings)
    groups = _groups(findings, rows)
    captions = {group["label"]: group["caption"] for group in groups}

    source = package_files("simcd.output.report")
    scripts = [source.joinpath(f"web/{name}.js").read_text("utf-8") for name in SCRIPTS]
    scripts.insert(0, get_plotlyjs())
    data = {
        "fdr": FDR,
        "formula": FORMULA.pattern,
        "clusters": [
            {k: row[k] for k in ("label", "caption", "shown_name", "colour")} for row in rows
        ],
        "groups": groups,
        "directions": {h.name: h.direction for h in findings.hypotheses},
        "libraries": _libraries(analysis, findings, libraries, comparison),
        "markers": _markers(findings),
        "pathways": _pathways(findings),
    }
    room = MOST_BYTES - sum(map(len, scripts)) - 1e6
    data |= _bulk(analysis, findings, libraries, sums, room, single_cells)

    calls = summary.calls(findings.overall), summary.calls(findings.by_group)
    notes = list(dict.fromkeys([*study.notes, *findings.notes, *comparison.doubts.values()]))
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    return environment.from_string(source.joinpath("web/page.html").read_text("utf-8")).render(
        analysis=analysis,
        study=study,
        fdr=FDR,
        data=data,
        files=files,
        sentences=summary.sentences(analysis, findings, libraries, calls, captions),
        cautions=[note for note in notes if not summary.is_harmless(note)],
        remarks=[note for note in notes if summary.is_harmless(note)],
        overview=overview.rows(study),
        quality=_quality(study.selection.quality),
        clusters=rows,
        has_mitochondria=bool(findings.names["mitochondrial_share"].notna().any()),
        grouping=findings.grouping,
        captions=captions,
        shares=_shares(findings),
        calls=calls[0] + calls[1],
        sets=findings.pathways,
        style=source.joinpath("web/page.css").read_text("utf-8"),
        scripts=[re.sub(r"(?i)<(/?script|!--)", r"\\x3C\1", script) for script in scripts],
        sampler_checks=_sampler_checks(analysis) if analysis.convergence.sampled else None,
        methods=methods.paragraph(analysis, findings),
    )


def _bulk(
    analysis: Analysis,
    findings: Findings,
    libraries: Libraries,
    sums: np.ndarray,
    room: float,
    single_cells: bool,
) -> dict[str, Any]:
    """The tests come first, then the samples' counts. Single cells get the bytes that are left."""
    study = analysis.study
    order = genes.gene_order(analysis, findings)
    names = study.data.genes.index[order]
    symbols = study.gene_labels.iloc[order].astype(str)
    status = study.selection.gene_status
    unfitted = status[status != "fitted"]
    if study.selection.symbols is not None:
        unfitted = unfitted.set_axis(study.selection.symbols[unfitted.index].astype(str))
    room -= 4 * sum(map(len, status.index))

    tests, is_cut = genes.tests(findings, names, TESTS_SHARE * room)
    totals = study.margins.cell_totals
    donors = genes.donor_values(findings, libraries, sums[..., order], totals, DONORS_SHARE * room)
    room -= size_of([tests, donors])
    return {
        "genes": {
            "symbols": symbols.tolist(),
            "ids": None if symbols.tolist() == names.tolist() else names.tolist(),
            "unfitted": {kind: own.index.tolist() for kind, own in unfitted.groupby(unfitted)},
            "per_chunk": genes.GENES_PER_CHUNK,
        },
        "tests": tests,
        "tests_are_cut": is_cut,
        "donors": donors,
        "cells": cells.single_cells(analysis, analysis.groups(None), order, room)
        if single_cells
        else None,
    }


def _groups(findings: Findings, rows: list[dict[str, Any]]) -> list[dict[str, str]]:
    """The tested groups. One that is a cluster, or a cluster's name, has that cluster's colour."""
    labels = findings.groups.categories
    are_clusters = np.array_equal(
        np.asarray(findings.groups, str), np.asarray(findings.clusters, str)
    )
    if are_clusters:
        known = {row["label"]: (row["caption"], row["colour"]) for row in rows}
    else:
        named = reversed(rows) if findings.grouping == NAMES else []
        known = {row["shown_name"]: (row["shown_name"], row["colour"]) for row in named}
    found = []
    for label, spare in zip(labels, colours_for(len(labels)), strict=True):
        caption, colour = known.get(label, (label, spare))
        found.append({"label": label, "caption": caption, "colour": colour})
    return found


def _libraries(
    analysis: Analysis, findings: Findings, libraries: Libraries, comparison: Comparison
) -> dict[str, Any]:
    counts = cell_counts(libraries.of_cell, findings.groups)
    depth = pd.Series(analysis.study.margins.cell_totals).groupby(libraries.of_cell).median()
    return {
        "names": libraries.names,
        "sides": list(map(str, libraries.sides.categories)),
        "side": libraries.sides.codes.tolist(),
        "colours": colours_for(len(libraries.sides.categories)),
        "cells": counts.T.astype(int).tolist(),
        "depth": depth.round().tolist(),
        "components": comparison.components.T.round(3).tolist(),
        "variance": comparison.shares.round(3).tolist(),
        "doubted": list(comparison.doubts),
    }


def _markers(findings: Findings) -> dict[str, Any]:
    best, rows, groups = picks.first_markers(findings.markers, DOTTED_MARKERS)
    return {
        "genes": picks.symbols(best),
        "gene": best.index.get_indexer(rows.index).tolist(),
        "cluster": groups.get_indexer(rows["group"]).tolist(),
        "share": rows["share_in"].round(3).tolist(),
        "relative": rows["relative"].round(3).tolist(),
    }


def _shares(findings: Findings) -> list[dict[str, Any]]:
    if findings.abundance is None or len(findings.groups.categories) < 2:
        return []
    return findings.abundance.reset_index().to_dict("records")


def _pathways(findings: Findings) -> list[dict[str, Any]]:
    """For each contrast, the first sets that moved anywhere, in all cells and in each group."""
    tables = [t for t in (findings.pathways, findings.pathways_by_group) if t is not None]
    if not tables:
        return []
    rows = pd.concat([t.reset_index() for t in tables], ignore_index=True).reindex(
        columns=["gene_set", "contrast", "group", "log2fc", "fdr", "genes", "status"]
    )
    moved = rows[rows["fdr"] <= FDR].drop_duplicates(["gene_set", "contrast"])
    first = moved.groupby("contrast").head(MOST_PATHWAYS)[["gene_set", "contrast"]]
    rows = first.merge(rows)
    rows["name"] = rows["gene_set"].map(summary.readable)
    return rows.astype(object).where(rows.notna(), None).to_dict("records")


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
