"""What the commands do. Each is a few calls of the public API."""

import os
import sys
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd

import simcd
from simcd.cli import files
from simcd.compute.atomic import atomic
from simcd.design.contrasts import Question, resolve
from simcd.errors import InputError, as_argument
from simcd.output.example import write_example
from simcd.output.findings import with_main_term
from simcd.output.tables import write_tsv
from simcd.result import analysis_of

Options = dict[str, Any]
Pairs = list[tuple[str, str]]
WRITING = ("within", "min_log2fc", "gene_sets", "compact", "single_cells", "overwrite")


def fit(out: Path, clusters: int | None, resolution: float | None, **options: Any) -> None:
    writing = {name: options.pop(name) for name in WRITING}
    question = _question(options)
    result = _read(options, question, checkpoint=out)
    try:
        if clusters or resolution is not None:
            _ask(result, question, may_lack_term=True)  # A typing error should cost no fit.
            result.set_clusters(result.cluster(clusters, resolution=resolution))
        result.write(out, **question, **writing)
    except KeyboardInterrupt:
        _say("\nInterrupted. The same command resumes.")
        raise
    _say(*(line for line in repr(result).splitlines() if line not in result.notes))
    _say(f"Results are in {out}: open report.html.")


def check(write_sheet: Path | None, overwrite: bool, **options: Any) -> None:
    question = _question(options)
    try:
        result = _read(options, question)
    finally:  # A sheet is of most use when the samples could not be read without one.
        if write_sheet:
            files.write_sheet(options["counts"], options["sheet"], write_sheet, overwrite)
            _say(f"Wrote {write_sheet}. Edit it, and give it in place of the counts.")
    if asked := _ask(result, question, may_lack_term=True):
        for hypothesis in resolve(analysis_of(result).study.design, Question(**asked)):
            _say(f"Would test {hypothesis.name}. A positive change means {hypothesis.direction}.")
    _say("The study can be fitted.")


def _read(options: Options, question: Options, **more: Any) -> simcd.Fit:
    arguments = dict(options)
    counts = arguments.pop("counts")
    if not counts and not options["sheet"]:
        raise InputError("Name the counts, or a --sheet with a path column.")
    source = counts[0] if len(counts) == 1 else counts or arguments.pop("sheet")
    arguments["subset"] = _lists(options["subset"]) or None
    references = _references(arguments.pop("references"), options["design"])
    if isinstance(references, str):
        question["reference"] = references
        if isinstance(question["term"], str) and question["term"].isidentifier():
            references = {question["term"]: references}
    return simcd.fit(source, reference=references, lazy=True, **arguments, **more)


def _references(values: tuple[str, ...], design: str) -> str | dict[str, str] | None:
    pairs = [value.partition("=") for value in values]
    if values and all(sign and name.strip() and name.strip() in design for name, sign, _ in pairs):
        return {name.strip(): level.strip() for name, _, level in pairs}
    return values[-1] if values else None


def _lists(pairs: Pairs) -> dict[str, list[str]]:
    values = defaultdict(list)
    for name, value in pairs:
        values[name].append(value)
    return dict(values)


def _question(options: Options) -> Options:
    """Takes the options that say what to compare, as arguments of `Fit.de`."""
    term = options.pop("test")
    if weights := options.pop("weight"):
        try:
            term = {name: float(weight) for name, weight in weights}
        except ValueError:
            raise InputError("--weight needs a number, as in 'drug[B]=1'.") from None
    return {
        "term": term or "",
        "level": options.pop("level"),
        "reference": options.pop("reference", None),
        "at": dict(options.pop("at")),
        "joint": options.pop("joint", False),
    }


def _ask(result: simcd.Fit, question: Options, may_lack_term: bool = False) -> Options:
    """The question, with the design's main term if it names none."""
    study = analysis_of(result).study
    asked, notes = with_main_term(study, Question(**question))
    if asked is None and not may_lack_term:
        raise InputError("The design has no term to test. Fit one such as '~ condition'.")
    if asked:
        resolve(study.design, asked)
    _say(*notes)
    return vars(asked).copy() if asked else {}


def de(within: str | None, min_log2fc: float, compact: bool, **options: Any) -> None:
    result = _open(options)
    question = _ask(result, _question(options))

    def table() -> pd.DataFrame:
        genes = result.de(**question, within=within, min_log2fc=min_log2fc)
        return genes[genes["status"].isin(["tested", "no replicates"])] if compact else genes

    _write(table, options)


def pathways(within: str | None, gene_sets: str | None, **options: Any) -> None:
    result = _open(options)
    question = _ask(result, _question(options))
    sets = gene_sets or "hallmark"
    _write(lambda: result.pathways(**question, within=within, gene_sets=sets), options)


def abundance(by: str | None, **options: Any) -> None:
    result = _open(options)
    question = _ask(result, _question(options))
    _write(lambda: result.abundance(**question, by=by), options)


def cell_effects(gene: tuple[str, ...], **options: Any) -> None:
    result = _open(options)
    question = _ask(result, _question(options))
    del question["joint"]

    def table() -> pd.DataFrame:
        changes = result.cell_effects(**question, genes=gene)
        return changes.set_axis([f"{kind}:{name}" for kind, name in changes.columns], axis=1)

    _write(table, options)


def markers(by: str | None, group: str | None, against: tuple[str, ...], **options: Any) -> None:
    result = _open(options)
    _write(lambda: result.markers(by, group=group, against=list(against) or None), options)


def names(
    by: str | None, markers: Path | None, reference: Path | None, labels: str | None, **options: Any
) -> None:
    result = _open(options)
    _write(lambda: result.names(by, markers=markers, reference=reference, labels=labels), options)


def report(
    out: Path,
    labels: str | None,
    clusters: int | None,
    split: tuple[str, ...],
    name: Pairs,
    **options: Any,
) -> None:
    result = _open(options)
    if clusters:
        result.set_clusters(result.cluster(clusters))
    if labels:
        files.apply_labels(result, labels)
    for request in split:
        cluster, _, n_parts = request.rpartition("=")
        parts = (
            result.split(cluster, int(n_parts))
            if cluster and n_parts.isdecimal()
            else result.split(request)
        )
        _say(f"The cluster is now {', '.join(parts)}.")
    if name:
        result.set_names(dict(name))
    result.write(out, **_question(options), **{key: options[key] for key in WRITING})
    _say(f"Results are in {out}: open report.html.")


def refit(out: Path, keep: Pairs, drop: Pairs, **options: Any) -> None:
    earlier = _open(options)
    design = options["design"] or earlier.settings["design"]
    result = earlier.refit(
        _lists(keep),
        _lists(drop),
        options["design"],
        sample=options["sample"],
        batch=options["batch"],
        reference=_references(options["references"], design),
    )
    result.write(out, **_question(options), **{key: options[key] for key in WRITING})
    _say(f"Results are in {out}: open report.html.")


def export(to: Path, pseudobulk: str | None, overwrite: bool, **options: Any) -> None:
    result = _open(options)
    data = result.to_anndata() if pseudobulk is None else result.pseudobulk(pseudobulk)
    if to.suffix == ".h5ad":
        with atomic(to, overwrite=overwrite) as partial:
            data.write_h5ad(partial)
    else:
        files.write_for_r(data, to)
    _say(f"Wrote {data.n_obs:,} rows and {data.n_vars:,} genes to {to}.")


def example(folder: Path, blood: bool) -> None:
    write_example(folder, blood=blood)
    runs, sheet, out = (as_argument(folder / name) for name in ("runs", "samples.csv", "out"))
    _say(
        f"Wrote a simulated study to {folder}. Analyse it with:",
        f'  simcd fit {runs} --sheet {sheet} --design "~ condition" --sample donor --out {out}',
    )


def _open(options: Options) -> simcd.Fit:
    result = simcd.load(options["saved"], counts=options["counts"])
    if options.get("resolution") is not None:
        result.set_clusters(result.cluster(resolution=options["resolution"]))
    _say(repr(result))
    return result


def _write(compute: Callable[[], pd.DataFrame], options: Options) -> None:
    out = options["out"]
    if out is None:
        write_tsv(compute(), sys.stdout.buffer)
        sys.stdout.flush()
    elif out.is_dir():
        raise InputError(f"{out} is a folder. Name the file to write, such as {out / 'table.tsv'}.")
    else:
        with atomic(out, overwrite=options["overwrite"]) as partial:
            write_tsv(compute(), partial)


def _say(*lines: str) -> None:
    for line in lines:
        print(line, file=sys.stderr)


os.environ.setdefault("MPLBACKEND", "Agg")  # A command has no window.
