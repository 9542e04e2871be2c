"""The folder that `simcd fit` writes."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path

import filelock
import pandas as pd

from simcd.analysis import Analysis
from simcd.atomic import atomic
from simcd.errors import InputError, listing
from simcd.output import saved
from simcd.output.findings import Findings
from simcd.output.report.page import render
from simcd.output.tables import write_tsv
from simcd.output.workbook import write_workbook
from simcd.workers import one_blas_thread

TABLES: tuple[str, ...] = ("de", "de_by_cluster", "abundance", "markers", "cells", "quality")
TABLES += ("names", "pathways", "pathways_by_cluster")
RESULTS = ("fit.h5", *(f"{name}.tsv" for name in TABLES), "results.xlsx", "report.html")
LOCK = ".simcd.lock"


@contextmanager
def claimed(out: Path, force: bool) -> Iterator[None]:
    """Hold the folder for one run. The system frees the lock of a run that is killed."""
    made = [path for path in (out, *out.absolute().parents) if not path.exists()]
    lock = filelock.FileLock(out / LOCK, timeout=0)
    try:
        out.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except filelock.Timeout:
        raise InputError(
            f"Another run is writing in {out}. Wait for it, or choose another --out."
        ) from None
    except OSError as error:
        raise InputError(
            f"Cannot write in {out}: {error.strerror}. Choose another --out."
        ) from None
    try:
        if not force and (earlier := [name for name in RESULTS if (out / name).exists()]):
            raise InputError(
                f"{out} already holds {listing(earlier)}. Choose another --out, or add --force."
            )
        yield
    finally:
        with suppress(OSError):
            (out / LOCK).unlink()
        lock.release()
        with suppress(OSError):  # A run that wrote nothing leaves nothing.
            for path in made:
                path.rmdir()


def write_results(out: Path, analysis: Analysis, findings: Findings, by_group_first: bool) -> None:
    """Every file is finished before any takes its place."""
    genes = (findings.by_group, None) if by_group_first else (findings.overall, findings.by_group)
    sets = findings.pathways, findings.pathways_by_group
    cells = pd.concat([findings.clusters, analysis.embedding], axis=1)
    quality = analysis.job.selection.quality
    quality = None if quality is None else quality.rename_axis("cell")
    found = *genes, findings.abundance, findings.markers, cells, quality, findings.names, *sets
    tables = {name: table for name, table in zip(TABLES, found, strict=True) if table is not None}
    for name in RESULTS:  # What a killed run left half written.
        for leftover in out.glob(f".*{name}.*.partial"):
            leftover.unlink()
    with ExitStack() as stack, one_blas_thread():

        def place(name: str) -> Path:
            return stack.enter_context(atomic(out / name))

        page, workers = place("report.html"), analysis.workers
        steps: list[Callable[[], object]] = [
            lambda: page.write_text(render(analysis, findings), encoding="utf-8"),
            *(partial(write_tsv, t, place(f"{name}.tsv")) for name, t in tables.items()),
            partial(write_workbook, tables | {"cells": cells.iloc[:, :1]}, place("results.xlsx")),
            partial(saved.write_to, place("fit.h5"), analysis),
        ]
        with workers.waiting("Writing the results"):
            workers.run(steps)
        for name in set(TABLES) - set(tables):
            (out / f"{name}.tsv").unlink(missing_ok=True)  # It would be an earlier fit's.
