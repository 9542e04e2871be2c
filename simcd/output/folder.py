"""What the folder of results holds."""

from collections.abc import Callable
from dataclasses import fields
from functools import partial
from pathlib import Path

import pandas as pd

from simcd.compute.workers import Workers, one_blas_thread
from simcd.effects.group_tests import NO_REPLICATES, TESTED
from simcd.output import exports, saved
from simcd.output.results import Findings, FitState, Review
from simcd.output.tables import write_tsv
from simcd.output.workbook import write_workbook

TABLES: tuple[str, ...] = ("de", "de_by_cluster", "abundance", "responses", "markers", "names")
TABLES += ("pathways", "pathways_by_cluster", "samples", "cells", "quality")
TABLES += tuple(f"review_{item.name}" for item in fields(Review) if item.repr)
RESULTS = ("fit.h5", *(f"{name}.tsv" for name in TABLES), "results.xlsx", "report.html")
MOST_MARKERS = 500  # of each cluster, in a compact folder


def write_files(folder: Path, findings: Findings, state: FitState, workers: Workers) -> None:
    from simcd.output.report.page import render  # Its imports are slow.

    tables = _tables(findings)
    own_columns = tables["cells"].attrs["own_columns"]

    def write_page() -> None:
        page = render(findings, workers, files=[f"{name}.tsv" for name in tables])
        (folder / "report.html").write_text(page, encoding="utf-8")

    def write_tables() -> None:
        for name, table in tables.items():
            write_tsv(table, folder / f"{name}.tsv", own_columns if name == "cells" else ())

    sheets = {name: table for name, table in tables.items() if name not in ("cells", "quality")}
    steps: list[Callable[[], object]] = [
        write_page,
        write_tables,
        partial(saved.write_to, folder / "fit.h5", state, workers),
        partial(write_workbook, sheets, folder / "results.xlsx"),
    ]
    with one_blas_thread(), workers.waiting("Writing the results"):
        workers.run(steps)


def tested_rows(table: pd.DataFrame) -> pd.DataFrame:
    return table[table["status"].isin([TESTED, NO_REPLICATES])]


def _tables(findings: Findings) -> dict[str, pd.DataFrame]:
    study = findings.study
    by_group, markers, quality = findings.by_group, findings.markers, study.selection.quality
    if findings.request.compact:
        by_group = None if by_group is None else tested_rows(by_group)
        markers = markers.groupby("group", sort=False).head(MOST_MARKERS)
    found = {
        "de": findings.overall,
        "de_by_cluster": by_group,
        "abundance": findings.abundance,
        "responses": findings.responses,
        "markers": markers,
        "names": findings.names,
        "pathways": findings.pathways,
        "pathways_by_cluster": findings.pathways_by_group,
        "samples": study.samples if study.settings.sample else None,
        "cells": exports.cell_table(findings.cells),
        "quality": None if quality is None else quality.rename_axis("cell"),
    }
    if findings.review:
        found |= {f"review_{name}": table for name, table in findings.review.tables.items()}
    return {name: table for name, table in found.items() if table is not None}
