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
from simcd.cli.labels import apply_labels
from simcd.compute.atomic import atomic
from simcd.design.contrasts import Question, resolve
from simcd.errors import InputError, as_argument
from simcd.findings import with_term
from simcd.output.example import write_example
from simcd.output.folder import tested_rows
from simcd.output.reply import reply
from simcd.output.tables import write_tsv
from simcd.result import analysis_of
from simcd.settings import MIN_LOG2FC

Options = dict[str, Any]
Pairs = list[tuple[str, str]]
WRITING = ("within", "min_log2fc", "gene_sets", "compact", "single_cells", "columns", "overwrite")


def fit(out: Path, clusters: int | None, resolution: float | None, **options: Any) -> None:
    writing = _writing(options)
    question = _question(options)
    result = _read(options, question, checkpoint=out)
    try:
        if clusters or resolution is not None:
            _ask(result, question, may_lack_term=True)  # A typing error should cost no fit.
            result.set_clusters(result.cluster(clusters, resolution=resolution))
        result.write(out, **question, **writing)
    except KeyboardInterrupt:
        if analysis_of(result).study.settings.is_sampled:
            _say("\nInterrupted. The same command resumes.")
        raise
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
    arguments |= _replicates(arguments)
    arguments["align"] = arguments["align"] is not False
    references = _references(arguments.pop("references"), options["design"])
    if isinstance(references, str):
        question["reference"] = references
        if isinstance(question["term"], str) and question["term"].isidentifier():
            references = {question["term"]: references}
    return simcd.fit(source, reference=references, lazy=True, **arguments, **more)


def _replicates(options: Options) -> Options:
    """Takes the flags that stand for False."""
    found = {}
    for name, flag in (("sample", "independent_cells"), ("batch", "no_batch")):
        if (is_off := options.pop(flag)) and options[name]:
            raise InputError(f"Give --{name} or --{flag.replace('_', '-')}, not both.")
        found[name] = False if is_off else options[name]
    return found


def _writing(options: Options) -> Options:
    """Takes the arguments of `Fit.write` that do not say what to compare."""
    found = {name: options.pop(name) for name in WRITING}
    return found | {"columns": found["columns"] or None}


def _references(values: tuple[str, ...], design: str) -> Any:
    """One level, or several that each may name its column."""
    pairs = [value.partition("=") for value in values]
    is_named = [bool(sign and name.strip() and name.strip() in design) for name, sign, _ in pairs]
    if values and all(is_named):
        named = {name.strip(): level.strip() for name, _, level in pairs}
        if len(named) == len(set(values)):
            return named
    if len(set(values)) > 1:
        raise InputError("Give one control for each term, each as --reference COLUMN=LEVEL.")
    return values[0] if values else None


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
    asked, notes = with_term(analysis_of(result), Question(**question))
    if asked is None and not may_lack_term:
        raise InputError("The design has no term to test. Fit one such as '~ condition'.")
    if asked:
        resolve(study.design, asked)
    _say(*notes)
    return vars(asked).copy() if asked else {}


def de(within: str | None, min_log2fc: float | None, compact: bool | None, **options: Any) -> None:
    result = _open(options)
    question = _ask(result, _question(options))

    def table() -> pd.DataFrame:
        least = MIN_LOG2FC if min_log2fc is None else min_log2fc
        genes = result.de(**question, within=within, min_log2fc=least)
        return tested_rows(genes) if compact else genes

    _write(table, options)


def pathways(within: str | None, gene_sets: str | None, **options: Any) -> None:
    result = _open(options)
    question = _ask(result, _question(options))
    sets = gene_sets or analysis_of(result).request.gene_sets or "hallmark"
    _write(lambda: result.pathways(**question, within=within, gene_sets=sets), options)


def abundance(by: str | None, **options: Any) -> None:
    result = _open(options)
    question = _ask(result, _question(options))
    _write(lambda: result.abundance(**question, by=by), options)


def responses(within: str | None, **options: Any) -> None:
    result = _open(options)
    question = _ask(result, _question(options))
    _write(lambda: result.responses(**question, within=within), options)


def power(samples: tuple[int, ...], cells: tuple[int, ...], log2fc: float, **options: Any) -> None:
    result = _open(options)
    asked: Options = _ask(result, _question(options)) | {
        "within": options["within"],
        "log2fc": log2fc,
    }
    _write(lambda: result.power(**asked, samples=samples, cells=cells or None), options)


def review(out: Path | None, within: str | None, gene_sets: str | None, **options: Any) -> None:
    result = _open(options)
    asked: Options = _ask(result, _question(options)) | {"within": within, "gene_sets": gene_sets}
    if out is None and not options["saved"].is_dir():
        raise InputError("Name the folder of results, or a new one with --out.")
    found = result.review(**asked)
    result.write(out or options["saved"], **asked, overwrite=options["overwrite"] or out is None)
    _say("", reply(found), f"The review is in {out or options['saved']}: open report.html.")


def plot(out: Path | None, within: str | None, suffix: str, **options: Any) -> None:
    from simcd.cli.figures import write_figures  # Matplotlib is slow to import.

    result = _open(options)
    question = _ask(result, _question(options), may_lack_term=True)
    saved = options["saved"]
    folder = out or (saved if saved.is_dir() else saved.parent) / "figures"
    names = write_figures(result, question, within, folder, suffix, options["overwrite"])
    _say(f"Wrote {', '.join(names)} to {folder}.")


def score(gene: tuple[str, ...], sets: tuple[str, ...], **options: Any) -> None:
    if not gene and not sets:
        raise InputError("Name genes with --gene, or a set with --set.")
    result = _open(options)
    wanted = [*[list(gene)] * bool(gene), *sets]
    _write(lambda: pd.concat(map(result.score, wanted), axis=1), options)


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
    if clusters or options["resolution"] is not None:
        result.set_clusters(result.cluster(clusters, resolution=options["resolution"]))
    if labels:
        apply_labels(result, labels)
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
    result.write(out, **_question(options), **_writing(options))
    _say(f"Results are in {out}: open report.html.")


def refit(out: Path, keep: Pairs, drop: Pairs, **options: Any) -> None:
    earlier = _open(options)
    design = options["design"] or earlier.settings["design"]
    result = earlier.refit(
        _lists(keep),
        _lists(drop),
        options["design"],
        **_replicates(options),
        align=options["align"],
        reference=_references(options["references"], design),
    )
    result.write(out, **_question(options), **_writing(options))
    _say(f"Results are in {out}: open report.html.")


def export(to: Path, pseudobulk: str | None, overwrite: bool, **options: Any) -> None:
    result = _open(options)
    data = result.to_anndata() if pseudobulk is None else result.pseudobulk(pseudobulk)
    if to.suffix == ".h5ad":
        files.write_h5ad(data, to, overwrite)
    else:
        files.write_for_r(data, to, overwrite)
    _say(f"Wrote {data.n_obs:,} rows and {data.n_vars:,} genes to {to}.")


def example(folder: Path) -> None:
    write_example(folder)
    runs, sheet, out = (as_argument(folder / name) for name in ("runs", "samples.csv", "out"))
    _say(
        f"Wrote a simulated study to {folder}. Analyse it with:",
        f'  simcd fit {runs} --sheet {sheet} --design "~ condition" --out {out}',
    )


def _open(options: Options) -> simcd.Fit:
    result = simcd.load(options["saved"], counts=options["counts"])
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
