"""What `simcd fit` and `simcd de` do."""

import os
import sys
import tempfile
from collections import defaultdict
from contextlib import ExitStack
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any, TypeVar

import pandas as pd

from simcd.api import load
from simcd.atomic import atomic
from simcd.design.contrasts import Question, resolve
from simcd.design.job import Job, prepare
from simcd.errors import InputError, listing
from simcd.io.dataset import Filters, column
from simcd.io.read import read
from simcd.model.checkpoint import CheckpointFolder
from simcd.priors import Priors
from simcd.result import Fit, run
from simcd.settings import Settings, default_dispersion

RESULTS = ("fit.h5", "cells.tsv", "de.tsv", "report.html")
FOUND_CLUSTERS = "cluster"

T = TypeVar("T")


@dataclass(frozen=True)
class TestOptions:
    test: str | None
    level: str | None
    reference: str | None
    at: list[tuple[str, str]]
    weight: list[tuple[str, str]]
    within: str | None
    min_log2fc: float

    def question(self, job: Job) -> Question | None:
        """Checked against the design, so that a typing error costs no sampling."""
        covariates = [covariate.name for covariate in job.design.covariates]
        term: Any = self.test or (covariates[0] if len(covariates) == 1 else None)
        if self.weight:
            try:
                term = {name: float(weight) for name, weight in self.weight}
            except ValueError:
                raise InputError("--weight needs a number, as in 'drug[B]=1'.") from None
        if term is None:
            if self.level or self.reference or self.at or self.within:
                raise InputError(f"Name the term to test with --test: {listing(covariates)}.")
            return None
        if not self.min_log2fc >= 0:
            raise InputError("--min-log2fc must be at least 0.")
        if self.within not in (None, FOUND_CLUSTERS):
            column(job.data.cells, self.within)
        question = Question(term, self.level, self.reference, dict(self.at))
        resolve(job.design, question)
        return question

    def table(self, fit: Fit, question: Question, clusters: pd.Series | None) -> pd.DataFrame:
        within: Any = self.within
        if within == FOUND_CLUSTERS and within not in fit._job.data.cells:
            within = fit.cluster() if clusters is None else clusters
        return fit.de(**vars(question), within=within, min_log2fc=self.min_log2fc)


def _take(kind: type[T], options: dict[str, Any]) -> T:
    return kind(**{item.name: options.pop(item.name) for item in fields(kind)})  # type: ignore[arg-type]


def _say(*lines: object) -> None:
    print(*lines, sep="\n", file=sys.stderr)


def _tsv(table: pd.DataFrame, target: Any) -> None:
    table.to_csv(target, sep="\t", float_format="%.6g")


def fit(
    counts: Path, out: Path, force: bool, clusters: int | None, threads: int | None, **options: Any
) -> None:
    _check_folder(out, force)
    subset = defaultdict(list)
    for name, value in options["subset"]:
        subset[name].append(value)
    options["subset"] = dict(subset) or None
    options["dispersion"] = default_dispersion(options["dispersion"], options["engine"])
    filters, settings, test = (
        _take(Filters, options),
        _take(Settings, options),
        _take(TestOptions, options),
    )
    job = prepare(read(counts, **options), filters, settings, Priors())
    question = test.question(job)
    if clusters and clusters > len(job.data.cells):
        raise InputError(f"--clusters is {clusters}, but there are {len(job.data.cells)} cells.")
    for note in job.data.notes:
        _say(f"Note: {note}")

    checkpoint = CheckpointFolder(out, job.settings)
    try:
        result = run(job, threads=threads, progress=True, checkpoint=checkpoint)
    except KeyboardInterrupt:
        _say("\nInterrupted. The same command resumes.")
        raise
    labels = result.cluster(clusters)
    table = None if question is None else test.table(result, question, labels)
    _write_results(out, result, labels, table)
    checkpoint.discard()

    _say(*(line for line in repr(result).splitlines() if line not in job.data.notes))
    if table is None and result.coefficients:
        _say(f"No term was tested. To test one, run: simcd de {out} --test TERM")
    _say(f"Results are in {out}: open report.html.")


def _check_folder(out: Path, force: bool) -> None:
    if not force and (earlier := [name for name in RESULTS if (out / name).exists()]):
        raise InputError(
            f"{out} already holds {listing(earlier)}. Choose another --out, or add --force."
        )
    nearest = next(path for path in (out, *out.absolute().parents) if path.exists())
    try:
        tempfile.TemporaryFile(dir=nearest).close()
    except OSError as error:
        raise InputError(
            f"Cannot write in {nearest}: {error.strerror}. Choose another --out."
        ) from None


def _write_results(out: Path, result: Fit, labels: pd.Series, table: pd.DataFrame | None) -> None:
    """Every file is finished before any takes its place."""
    os.environ.setdefault("MPLBACKEND", "Agg")
    names = [name for name in RESULTS if name != "de.tsv" or table is not None]
    for name in RESULTS:  # What a killed run left half written.
        for leftover in out.glob(f".*{name}.*.partial"):
            leftover.unlink()
    with ExitStack() as stack:
        paths = {name: stack.enter_context(atomic(out / name)) for name in names}
        result.save(paths["fit.h5"])
        _tsv(pd.concat([labels, result.embedding], axis=1), paths["cells.tsv"])
        result.report(paths["report.html"], table, clusters=labels)
        if table is None:
            (out / "de.tsv").unlink(missing_ok=True)  # It would be an earlier fit's.
        else:
            _tsv(table, paths["de.tsv"])


def de(saved: Path, out: Path | None, force: bool, **options: Any) -> None:
    test, result = TestOptions(**options), load(saved)
    question = test.question(result._job)
    if question is None:
        terms = listing(covariate.name for covariate in result._job.design.covariates)
        raise InputError(f"Name the term to test with --test. The design has: {terms}.")
    _say(result)
    if out is None:
        _tsv(test.table(result, question, None), sys.stdout)
        return
    if out.is_dir():
        raise InputError(f"{out} is a folder. Name the file to write, such as {out / 'de.tsv'}.")
    with atomic(out, overwrite=force) as partial:
        _tsv(test.table(result, question, None), partial)
