"""Writes a folder of results, and opens one again."""

import os
import sys
from dataclasses import replace
from pathlib import Path

from simcd.analysis import Analysis
from simcd.compute.memory import MemoryShortageError
from simcd.compute.workers import Workers
from simcd.errors import InputError, as_notice
from simcd.findings import find
from simcd.output import folder, replacing, saved, summary
from simcd.output.results import Request


def write(out: Path, analysis: Analysis, request: Request, *, overwrite: bool) -> None:
    workers = analysis.workers
    # Labels for each cell cannot be remembered, as a column's name can.
    remembered = replace(
        request, within=request.within if isinstance(request.within, str) else None
    )
    with replacing.claimed(out):
        earlier = replacing.earlier_results(out, folder.RESULTS)
        replacing.check_room(out, _file_names(analysis, request), earlier, overwrite)
        for path in (out / name for name in earlier):
            if path.resolve() in analysis.study.data.table_files:
                raise InputError(
                    f"{path} is an input of this fit. Copy it, or choose another --out."
                )
        try:
            findings = find(analysis, request)
        except MemoryShortageError as error:
            if analysis.known_map is None:
                raise
            kept = out / ("unfinished.h5" if earlier else "fit.h5")
            saved.write(
                kept, replace(analysis.state(), request=remembered), workers, overwrite=True
            )
            raise InputError(f"{error} The fit is kept: ask `simcd de {kept}` instead.") from None
        with replacing.replacing(out, earlier) as new:
            folder.write_files(
                new, findings, replace(analysis.state(), request=remembered), workers
            )
        analysis.checkpoint.discard()
    if workers.progress:
        unsaid = [note for note in findings.notes if note not in analysis.study.data.notes]
        lines = [f"{'Note: ' * as_notice(note).is_warning}{note}" for note in unsaid]
        if request.gene_sets is not None and findings.pathways is not None:
            lines.append(findings.pathways.attrs["matched"])
        lines += ["", summary.question(findings), *map("".join, summary.sentences(findings))]
        print(*lines, sep="\n", file=sys.stderr)


def _file_names(analysis: Analysis, request: Request) -> list[str]:
    """Those that the run is sure to write. The others are checked when they are ready."""
    tables = ["markers", "cells", "names", *["de", "abundance"] * bool(request.question)]
    tables += ["samples"] * bool(analysis.study.settings.sample)
    tables += ["quality"] * (analysis.study.selection.quality is not None)
    return ["fit.h5", "results.xlsx", "report.html", *(f"{name}.tsv" for name in tables)]


def load(
    path: str | os.PathLike[str], counts: str | os.PathLike[str] | None, workers: Workers
) -> Analysis:
    place = Path(path).expanduser()
    replacing.complete_interrupted(place if place.is_dir() else place.parent)
    return Analysis.of(saved.read(place, counts, workers), workers)
