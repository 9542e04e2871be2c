"""The page: one file with its text, its data, its scripts and Plotly."""

import base64
import io
import re
import warnings
from collections.abc import Sequence
from importlib.resources import files as package_files
from typing import Any

import jinja2
import numpy as np
import pandas as pd

from simcd.clustering.groups import cell_counts
from simcd.compute.workers import Workers
from simcd.design import overview
from simcd.errors import Confounding, as_argument, as_notice
from simcd.output import picks, summary
from simcd.output.colours import colours_for
from simcd.output.libraries import Libraries
from simcd.output.reply import reply
from simcd.output.report import cells, clusters, genes, methods
from simcd.output.report.packing import size_of
from simcd.output.report.samples import Comparison
from simcd.output.results import Findings
from simcd.output.tables import FORMULA
from simcd.quality.control import KEPT
from simcd.settings import FDR, FOUND_CLUSTERS, NAMES

MOST_BYTES = 24e6  # so that the file can be mailed
TEXT_BYTES = 1.5e6
TESTS_SHARE = 0.45  # of what the scripts and the text leave, at most
DONORS_SHARE = 0.3
MOST_PATHWAY_ROWS = 4000
MOST_FRAGILE = 25
DOTTED_MARKERS = 3
SCRIPTS = ("data", "charts", "types", "map", "genes", "gene", "pathways", "main")


def render(findings: Findings, workers: Workers, files: Sequence[str] = ()) -> str:
    """``files`` are the tables that are written beside the page."""
    study = findings.study
    libraries = Libraries.of(study, findings.term)
    comparison = Comparison.of(libraries, findings.sums)
    rows = clusters.rows(findings)
    calls = summary.all_calls(findings)

    source = package_files("simcd.output.report")
    scripts = [source.joinpath(f"web/{name}.js").read_text("utf-8") for name in SCRIPTS]
    plotly = package_files("plotly").joinpath("package_data/plotly.min.js").read_text("utf-8")
    data = {
        "fdr": FDR,
        "formula": FORMULA.pattern,
        "tag": findings.cells.clusters.tag,
        "clusters": [
            {k: row[k] for k in ("label", "rank", "name", "colour", "is_own")} for row in rows
        ],
        "groups": _groups(findings),
        "comparisons": _comparisons(findings, calls),
        "libraries": _libraries(findings, libraries, comparison),
        "markers": _markers(findings, [row["label"] for row in rows]),
        "calls": calls,
        "responses": _records(findings.responses),
        "shares": _records(findings.abundance) if len(findings.tested.captions) > 1 else [],
        "pathways": _pathways(findings),
    }
    room = MOST_BYTES - len(plotly) - sum(map(len, scripts)) - TEXT_BYTES
    data |= _bulk(findings, libraries, room - len(repr(data)), workers)

    notes = [as_notice(n) for n in dict.fromkeys([*findings.notes, *comparison.doubts.values()])]
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    return environment.from_string(source.joinpath("web/page.html").read_text("utf-8")).render(
        findings=findings,
        study=study,
        fdr=FDR,
        data=data,
        files=files,
        question=summary.question(findings),
        opening=list(map(_parts, summary.opening(findings))),
        cautions=[n for n in notes if n.is_warning and not isinstance(n, Confounding)],
        remarks=[note for note in notes if not note.is_warning],
        overview=overview.rows(study),
        quality=_quality(study.selection.quality),
        clusters=rows,
        has_mitochondria=bool(findings.names["mitochondrial_share"].notna().any()),
        command=_command(findings),
        review=_review(findings),
        style=source.joinpath("web/page.css").read_text("utf-8"),
        scripts=[
            re.sub(r"(?i)<(/?script|!--)", r"\\x3C\1", script) for script in (plotly, *scripts)
        ],
        sampler_checks=_sampler_checks(findings) if findings.draws else None,
        methods=methods.paragraph(findings),
    )


def _parts(sentence: summary.Sentence) -> list[dict[str, Any]]:
    return [
        {
            "text": part,
            "is_gene": isinstance(part, summary.Gene),
            "group": getattr(part, "label", None),
        }
        for part in sentence
        if part
    ]


def _comparisons(findings: Findings, calls: list[dict[str, Any]]) -> list[dict[str, Any]]:
    return [
        {
            "name": hypothesis.name,
            "words": summary.comparison(hypothesis),
            "direction": hypothesis.direction,
            "sentences": list(map(_parts, summary.of_comparison(findings, hypothesis, calls))),
            "least": [
                [group, summary.fold(least)]
                for (name, group), least in findings.least_changes.items()
                if name == hypothesis.name and np.isfinite(least)
            ],
        }
        for hypothesis in findings.hypotheses
    ]


def _command(findings: Findings) -> str:
    """That writes this page again, with the user's names. The saved fit has the rest."""
    question = findings.request.question
    words = ["simcd", "report", "FOLDER", "--labels", "labels.csv", "--out", "corrected"]
    if question and isinstance(question.term, str):
        options = [
            ("test", question.term),
            ("level", question.level),
            ("reference", question.reference),
        ]
        options += [("at", f"{name}={value}") for name, value in (question.at or {}).items()]
        words += [f"--{name}={as_argument(value)}" for name, value in options if value is not None]
        words += ["--joint"] * question.joint
    return " ".join(words + ["--no-single-cells"] * (not findings.request.single_cells))


def _records(table: pd.DataFrame | None) -> list[dict[str, Any]]:
    if table is None:
        return []
    rows = table.reset_index(drop=table.index.name is None).replace([np.inf, -np.inf], np.nan)
    return rows.astype(object).where(rows.notna(), None).to_dict("records")


def _bulk(
    findings: Findings, libraries: Libraries, room: float, workers: Workers
) -> dict[str, Any]:
    """The tests come first, then the samples' counts. Single cells get the bytes that are left."""
    study = findings.study
    order = genes.gene_order(findings)
    names = study.data.genes.index[order]
    symbols = study.gene_labels.iloc[order].astype(str)
    ids = names if study.selection.ids is None else study.selection.ids[names].fillna("")
    status = study.selection.gene_status
    unfitted = status[status != "fitted"]
    if study.selection.symbols is not None:
        unfitted = unfitted.set_axis(study.selection.symbols[unfitted.index].astype(str))
    room -= 4 * sum(map(len, status.index))

    tests, is_cut = genes.tests(findings, names, TESTS_SHARE * room)
    totals = study.margins.cell_totals
    donors = genes.donor_values(findings, libraries, order, totals, DONORS_SHARE * room)
    room -= size_of([tests, donors])
    request = findings.request
    return {
        "genes": {
            "symbols": symbols.tolist(),
            "ids": None if symbols.tolist() == ids.tolist() else ids.tolist(),
            "others": list(genes.other_names(symbols).items()),
            "unfitted": {kind: own.index.tolist() for kind, own in unfitted.groupby(unfitted)},
            "per_chunk": genes.GENES_PER_CHUNK,
        },
        "tests": tests,
        "tests_are_cut": is_cut,
        "donors": donors,
        "cells": cells.single_cells(findings.cells, request.columns, order, room, workers)
        if request.single_cells
        else None,
    }


def _groups(findings: Findings) -> list[dict[str, Any]]:
    """The tested groups, each with its place in the arrays, and the clusters that it is made of."""
    tested = findings.tested
    names = findings.shown_names
    members = {
        FOUND_CLUSTERS: {label: [label] for label in names.index},
        NAMES: {name: list(own.index) for name, own in names.groupby(names)},
    }.get(tested.kind, {})
    doublets = summary.doublet_groups(findings)
    return [
        {
            "label": label,
            "caption": caption,
            "colour": tested.colours[label],
            "place": tested.groups.categories.get_loc(label),
            "clusters": members.get(label, []),
            "is_doublets": label in doublets,
        }
        for label, caption in tested.captions.items()
    ]


def _libraries(findings: Findings, libraries: Libraries, comparison: Comparison) -> dict[str, Any]:
    counts = cell_counts(libraries.of_cell, findings.tested.groups)
    depth = pd.Series(findings.study.margins.cell_totals).groupby(libraries.of_cell).median()
    return {
        "names": libraries.names,
        "sides": list(map(str, libraries.sides.categories)),
        "side": libraries.sides.codes.tolist(),
        "pairs": [pair.tolist() for pair in libraries.pairs()],
        "colours": colours_for(len(libraries.sides.categories)),
        "cells": counts.T.astype(int).tolist(),
        "depth": depth.round().tolist(),
        "components": comparison.components.T.round(3).tolist(),
        "variance": comparison.shares.round(3).tolist(),
        "doubted": list(comparison.doubts),
    }


def _markers(findings: Findings, order: list[str]) -> dict[str, Any]:
    best, rows, groups = picks.first_markers(findings.markers, DOTTED_MARKERS, order)
    return {
        "genes": picks.symbols(best),
        "gene": best.index.get_indexer(rows.index).tolist(),
        "cluster": groups.get_indexer(rows["group"]).tolist(),
        "share": rows["share_in"].round(3).tolist(),
        "relative": rows["relative"].round(3).tolist(),
    }


def _pathways(findings: Findings) -> dict[str, Any]:
    """For each contrast, the sets that moved anywhere, in all cells and in each group."""
    tables = [
        t.reset_index() for t in (findings.pathways, findings.pathways_by_group) if t is not None
    ]
    if not tables:
        return {"rows": [], "moved": []}
    columns = ["gene_set", "contrast", "group", "log2fc", "fdr", "genes"]
    rows = pd.concat(tables, ignore_index=True).reindex(columns=columns)
    moved = rows[rows["fdr"] <= FDR].drop_duplicates(["gene_set", "contrast"])
    most = MOST_PATHWAY_ROWS // (len(findings.tested.captions) + 1) // len(findings.hypotheses)
    rows = moved.groupby("contrast").head(max(most, 5))[["gene_set", "contrast"]].merge(rows)
    rows["name"] = rows["gene_set"].map(summary.readable)
    return {
        "rows": _records(rows),
        "moved": list(moved["contrast"].value_counts().to_dict().items()),
    }


def _review(findings: Findings) -> dict[str, Any] | None:
    if (review := findings.review) is None:
        return None
    kinds = {"gene": review.genes, "share": review.shares, "pathway": review.pathways}
    fragile = [
        row | {"kind": kind, "item": row.get("symbol") or row[table.index.name]}
        for kind, table in kinds.items()
        for row in _records(table[(table["hinges_on"] != "") | table.get("composition", False)])
    ]
    return {
        "reply": reply(review),
        "fragile": fragile[:MOST_FRAGILE],
        "n_fragile": len(fragile),
        "clusters": _records(review.clusters),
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


def _sampler_checks(findings: Findings) -> list[str]:
    """The traces and the predictive check, as addresses of images."""
    import matplotlib.pyplot as plt

    from simcd.output.figures import checks

    draws = findings.draws
    assert draws is not None
    images = []
    with plt.ioff(), warnings.catch_warnings():
        # A name in a script that the font lacks is still right in the page's text.
        warnings.filterwarnings("ignore", message="Glyph .* missing from")
        warnings.filterwarnings("ignore", message="constrained_layout not applied")
        for figure in (checks.traces(findings.study, draws, None), checks.predictive_check(draws)):
            figure.savefig(buffer := io.BytesIO(), format="webp", dpi=110)
            plt.close(figure)
            images.append("data:image/webp;base64," + base64.b64encode(buffer.getvalue()).decode())
    return images
