"""What the command line's commands do."""

import os
import shlex
import sys
from collections import defaultdict
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any, TypeVar

import pandas as pd

from simcd import questions
from simcd.analysis import Analysis
from simcd.atomic import atomic
from simcd.clustering.cluster import check_request
from simcd.design import overview
from simcd.design.contrasts import Question, main_term, resolve
from simcd.design.job import Job, named_columns, prepare
from simcd.effects.memory import check_test_memory
from simcd.errors import InputError, listing
from simcd.io.dataset import Filters, column
from simcd.io.read import read
from simcd.model.checkpoint import Checkpoint
from simcd.output import folder, saved
from simcd.output.example import write_example
from simcd.output.findings import find, usual_sets
from simcd.output.tables import write_tsv
from simcd.priors import Priors
from simcd.result import Fit, run
from simcd.settings import BROAD_CLUSTERS, COLLECTIONS, FOUND_CLUSTERS, INTERVAL, Settings, choose
from simcd.workers import Workers

T = TypeVar("T")


@dataclass(frozen=True)
class TestOptions:
    test: str | None
    level: str | None
    reference: str | None
    at: list[tuple[str, str]]
    weight: list[tuple[str, str]]
    joint: bool

    def question(self, job: Job) -> Question | None:
        """Checked against the design, so that a typing error costs no fit."""
        term: Any = self.test or main_term(job.design, self.level or self.reference)
        if self.weight:
            try:
                term = {name: float(weight) for name, weight in self.weight}
            except ValueError:
                raise InputError("--weight needs a number, as in 'drug[B]=1'.") from None
        elif not self.test and len(names := [c.name for c in job.design.covariates]) > 1:
            _say(f"Of {listing(names)}, {term!r} is tested. Choose another with --test.")
        if term is None and not (self.level or self.reference or self.at):
            return None
        question = Question(term or "", self.level, self.reference, dict(self.at), self.joint)
        resolve(job.design, question)
        return question


def _take(kind: type[T], options: dict[str, Any]) -> T:
    return kind(**{item.name: options.pop(item.name) for item in fields(kind)})  # type: ignore[arg-type]


def _say(*lines: object) -> None:
    print(*lines, sep="\n", file=sys.stderr)


def fit(
    counts: tuple[Path, ...],
    out: Path,
    force: bool,
    clusters: int | None,
    resolution: float | None,
    within: str | None,
    min_log2fc: float,
    gene_sets: str | None,
    threads: int | None,
    **options: Any,
) -> None:
    os.environ.setdefault("MPLBACKEND", "Agg")
    subset = defaultdict(list)
    for name, value in options["subset"]:
        subset[name].append(value)
    options["subset"] = dict(subset) or None
    filters, test = _take(Filters, options), _take(TestOptions, options)
    settings = choose(**{item.name: options.pop(item.name) for item in fields(Settings)})
    with folder.claimed(out, force):
        source = counts[0] if len(counts) == 1 else counts
        workers = Workers.of(threads, progress=True)
        with workers.waiting("Reading"):
            data = read(
                source,
                workers=workers,
                wanted=named_columns(settings),
                subset=filters.subset,
                **options,
            )
        job = prepare(data, filters, settings, Priors(), workers)
        question = test.question(job)
        if within and not question:
            raise InputError(
                "--within needs a term to test. Give a --design such as '~ condition'."
            )
        if within not in (None, FOUND_CLUSTERS, BROAD_CLUSTERS):
            column(job.data.cells, within)
        check_request(len(job.data.cells), clusters, "kmeans" if clusters else "leiden", resolution)
        sets = questions.gene_sets(job, gene_sets) if gene_sets else usual_sets(job)
        if question:
            check_test_memory(job, resolve(job.design, question), 0, workers.threads)
        _say(overview.text(job))
        for note in job.data.notes:
            _say(f"Note: {note}")

        checkpoint = Checkpoint(out)
        try:
            analysis = run(job, workers, checkpoint)
            analysis.chosen_clusters = analysis.cluster(clusters, resolution=resolution)
            findings = find(analysis, question, within, min_log2fc, sets)
            folder.write_results(out, analysis, findings, by_group_first=bool(within))
        except KeyboardInterrupt:
            _say("\nInterrupted. The same command resumes.")
            raise
        checkpoint.discard()
    lines = dict.fromkeys([*repr(Fit(analysis)).splitlines(), *findings.notes])
    _say(*(line for line in lines if line not in job.data.notes))
    if sets and question:
        _say(sets.match)
    _say(f"Results are in {out}: open report.html.")


def de(within: str | None, min_log2fc: float, **options: Any) -> None:
    analysis, question = _ask(options)
    _write(lambda: questions.de(analysis, question, within, min_log2fc, INTERVAL), **options)


def pathways(within: str | None, gene_sets: str | None, **options: Any) -> None:
    analysis, question = _ask(options)
    source = gene_sets or COLLECTIONS[0]
    _write(lambda: questions.pathways(analysis, question, within, source, INTERVAL), **options)


def names(by: str, markers: Path | None, **options: Any) -> None:
    analysis = _open(options)
    _write(lambda: analysis.names(by, markers), **options)


def abundance(by: str, **options: Any) -> None:
    analysis, question = _ask(options)
    _write(lambda: questions.abundance(analysis, question, by, INTERVAL), **options)


def cell_effects(gene: tuple[str, ...], **options: Any) -> None:
    analysis, question = _ask(options | {"joint": False, "resolution": None})

    def flat() -> pd.DataFrame:
        table = questions.cell_changes(analysis, question, gene)
        return table.set_axis([f"{kind}:{name}" for kind, name in table.columns], axis=1)

    _write(flat, **options)


def markers(by: str, **options: Any) -> None:
    analysis = _open(options)
    _write(lambda: analysis.markers(by), **options)


def example(folder: Path) -> None:
    write_example(folder)
    runs, sheet, out = (shlex.quote(str(folder / name)) for name in ("runs", "samples.csv", "out"))
    _say(
        f"Wrote a simulated study to {folder}. Analyse it with:",
        f'  simcd fit {runs} --sheet {sheet} --design "~ condition" --sample donor --out {out}',
    )


def _open(options: dict[str, Any]) -> Analysis:
    analysis = saved.read(options["saved"], options["counts"])
    if options["resolution"] is not None:
        analysis.chosen_clusters = analysis.cluster(resolution=options["resolution"])
    _say(Fit(analysis))
    return analysis


def _ask(options: dict[str, Any]) -> tuple[Analysis, Question]:
    analysis = _open(options)
    if (question := _take(TestOptions, dict(options)).question(analysis.job)) is None:
        raise InputError("The design has no term to test. Fit one such as '~ condition'.")
    return analysis, question


def _write(compute: Any, out: Path | None, force: bool, **_: Any) -> None:
    def write(target: Any) -> None:
        table = compute()
        write_tsv(table, target)
        if "matched" in table.attrs:
            _say(table.attrs["matched"])
        _say(*(f"Note: {note}" for note in table.attrs.get("notes", [])))

    if out is None:
        write(sys.stdout.buffer)
        sys.stdout.flush()
    elif out.is_dir():
        raise InputError(f"{out} is a folder. Name the file to write, such as {out / 'table.tsv'}.")
    else:
        with atomic(out, overwrite=force) as partial:
            write(partial)
