"""The folder of results: what it holds, and how it is opened again."""

import os
import sys
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import pandas as pd

from simcd.analysis import Analysis, given_clusters
from simcd.clustering.labels import Clusters
from simcd.compute.memory import MemoryShortageError
from simcd.compute.workers import Workers, one_blas_thread
from simcd.design.contrasts import resolve
from simcd.effects.by_group import NO_REPLICATES, TESTED
from simcd.errors import InputError
from simcd.output import exports, replacing, saved
from simcd.output.findings import Findings, Request, find
from simcd.output.tables import write_tsv
from simcd.output.workbook import write_workbook

TABLES: tuple[str, ...] = ("de", "de_by_cluster", "abundance", "markers", "cells", "quality")
TABLES += ("names", "pathways", "pathways_by_cluster")
RESULTS = ("fit.h5", *(f"{name}.tsv" for name in TABLES), "results.xlsx", "report.html")
ROW_BYTES = 230  # of a table of genes
LARGE_TABLE = 200e6


@dataclass(frozen=True)
class Options:
    min_log2fc: float
    compact: bool
    single_cells: bool
    overwrite: bool


def write(out: Path, analysis: Analysis, request: Request, options: Options) -> None:
    def say(*lines: str) -> None:
        if analysis.workers.progress:
            print(*lines, sep="\n", end="\n" * bool(lines), file=sys.stderr)

    with replacing.claimed(out):
        earlier = replacing.earlier_results(out, RESULTS)
        wanted = _file_names(analysis, request)
        replacing.check_room(out, wanted, earlier, options.overwrite)
        _check_inputs(analysis, [out / name for name in earlier])
        say(*request.notes)
        try:
            say(*_size_notice(analysis, request, options))
            findings = find(analysis, request, options.min_log2fc)
        except MemoryShortageError as error:
            if analysis.known_map is None:
                raise
            kept = out / ("unfinished.h5" if earlier else "fit.h5")
            saved.write(kept, analysis, overwrite=True)
            raise InputError(f"{error} The fit is kept: ask `simcd de {kept}` instead.") from None
        with replacing.replacing(out, earlier) as new:
            _write_files(new, analysis, findings, request, options)
        analysis.checkpoint.discard()
    say(*(f"Note: {note}" for note in findings.notes if note not in analysis.study.data.notes))
    say(*(f"A positive change means {h.direction}." for h in findings.hypotheses[:3]))
    if request.sets and request.question:
        say(request.sets.match)


def _file_names(analysis: Analysis, request: Request) -> list[str]:
    """Those that the run is sure to write. The others are checked when they are ready."""
    tables = ["markers", "cells", "names"]
    if request.question:
        tables += ["de", "abundance", *(["pathways"] if request.sets else [])]
    if analysis.study.selection.quality is not None:
        tables.append("quality")
    return ["fit.h5", "results.xlsx", "report.html", *(f"{name}.tsv" for name in tables)]


def _check_inputs(analysis: Analysis, replaced: list[Path]) -> None:
    files = [Path(entry.item) for entry in analysis.study.data.entries if entry.kind == "table"]
    for path in replaced:
        if any(file.exists() and file.samefile(path) for file in files):
            raise InputError(f"{path} is an input of this fit. Copy it, or choose another --out.")


def _size_notice(analysis: Analysis, request: Request, options: Options) -> list[str]:
    study = analysis.study
    if not request.question or not study.settings.sample or options.compact:
        return []
    n_rows = len(study.selection.gene_status) * len(resolve(study.design, request.question))
    size = ROW_BYTES * n_rows * len(analysis.groups(request.within).categories)
    notice = (
        f"The table by cluster will take about {size / 1e9:.1f} GB. With --compact it has only "
        "the rows that were tested, and with --level only one level's."
    )
    return [notice] if size > LARGE_TABLE else []


def _write_files(
    new: Path, analysis: Analysis, findings: Findings, request: Request, options: Options
) -> None:
    from simcd.output.report.page import render  # Its imports are slow.

    genes = [findings.overall, findings.by_group]
    if request.within is not None:
        genes = [findings.by_group, None]
    if options.compact:
        genes = [t if t is None else t[t["status"].isin([TESTED, NO_REPLICATES])] for t in genes]
    cells = exports.cell_table(analysis)
    quality = analysis.study.selection.quality
    found = {
        "de": genes[0],
        "de_by_cluster": genes[1],
        "abundance": findings.abundance,
        "markers": findings.markers,
        "cells": cells,
        "quality": None if quality is None else quality.rename_axis("cell"),
        "names": findings.names,
        "pathways": findings.pathways,
        "pathways_by_cluster": findings.pathways_by_group,
    }
    tables = {name: table for name, table in found.items() if table is not None}
    sheets = tables | {"cells": cells[["cluster", "name"]]}

    def write_page() -> None:
        files = [f"{name}.tsv" for name in tables]
        page = render(analysis, findings, single_cells=options.single_cells, files=files)
        (new / "report.html").write_text(page, encoding="utf-8")

    def write_tables() -> None:
        """In one thread: these writers are pure Python, and side by side they slow each other."""
        for name, table in tables.items():
            write_tsv(table, new / f"{name}.tsv")
        write_workbook(sheets, new / "results.xlsx")

    steps: list[Callable[[], object]] = [
        write_page,
        write_tables,
        partial(saved.write_to, new / "fit.h5", analysis),
    ]
    with one_blas_thread(), analysis.workers.waiting("Writing the results"):
        analysis.workers.run(steps)


def load(
    path: str | os.PathLike[str], counts: str | os.PathLike[str] | None, workers: Workers
) -> Analysis:
    place = Path(path).expanduser()
    folder = place if place.is_dir() else place.parent
    replacing.complete_interrupted(folder)
    analysis = saved.read(place, counts, workers)
    # The first release kept its clusters in the table of cells alone.
    table = folder / "cells.tsv"
    is_in_results = place.is_dir() or place.name == "fit.h5"
    if analysis.lacked_clusters and is_in_results and table.is_file():
        cells = pd.read_csv(table, sep="\t", index_col=0, dtype=str, keep_default_na=False)
        if "cluster" in cells and cells.index.equals(analysis.cells.index):
            labels = given_clusters(analysis.cells, cells["cluster"])
            analysis.chosen_clusters = Clusters(labels, None, "earlier")
    return analysis
