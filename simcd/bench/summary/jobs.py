"""The summary jobs. Each takes a rule's named inputs and outputs, and writes the outputs."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from simcd.bench.data.ontology import read_annotation
from simcd.bench.plan.catalog import methods_from
from simcd.bench.plan.roster import Row, Study
from simcd.bench.summary import agreement, canvas, embeddings, enrichment, figures, readme, tables
from simcd.bench.summary.scores import read_scores, run_records, study_scores

Files = Any  # An object with a rule's files as attributes.


def study(
    inputs: Files, outputs: Files, name: str, study: dict[str, Any], folder: str, methods: Any
) -> None:
    """``study`` has the fields of a `Study`, and ``folder`` its tables of scores."""
    planned = replace(Study(**study), rows=[Row(**row) for row in study["rows"]])
    known = methods_from(methods)
    scores, facts = study_scores(name, planned, Path(folder), known)
    tables.write_tsv(scores, outputs.scores)
    tables.write_tsv(facts, outputs.cases)
    tables.write_tsv(tables.summarise(scores).drop(columns="cases"), outputs.summary)
    tables.write_text(tables.study_page(planned.title, scores, known), outputs.table)
    figure = figures.study_figure(scores, known)
    canvas.finish(figure, planned.title, tables.data_notes(scores), [outputs.png, outputs.pdf])


def cell_maps(inputs: Files, outputs: Files, title: str, caveat: str, panels: list[str]) -> None:
    figure = embeddings.tsne_panels(inputs.cases, dict(zip(panels, inputs.fits, strict=True)))
    canvas.finish(figure, title, caveat, [outputs.png, outputs.pdf])
    clusters = embeddings.found_clusters(inputs.cases, inputs.clusterings)
    tables.write_tsv(clusters, outputs.clusters, index=True)


def cell_counts(inputs: Files, outputs: Files, entry: dict[str, Any]) -> None:
    table = embeddings.cell_counts(
        inputs.dataset, entry["label"], entry["count_by"], entry["paper_counts"]
    )
    note = f"Data: stand-in: {entry['stand_in']}.\n\n" if entry["stand_in"] else ""
    page = f"# {entry['title']}: cells\n\n{note}{tables.markdown(table)}"
    print(page)
    tables.write_tsv(table, outputs.tsv)
    tables.write_text(page, outputs.table)


def compare(inputs: Files, outputs: Files, comparison: dict[str, Any], methods: Any) -> None:
    genes = agreement.gene_tables(inputs.cases, inputs.fits)
    tables.write_tsv(agreement.side_by_side(genes), outputs.genes, index=True)
    tables.write_tsv(agreement.agreement(genes), outputs.agreement)
    figure = agreement.agreement_figure(genes, methods_from(methods))
    canvas.finish(figure, comparison["title"], comparison["caveat"], [outputs.png, outputs.pdf])


def case_study(inputs: Files, outputs: Files, comparison: dict[str, Any], methods: Any) -> None:
    genes = agreement.gene_tables(inputs.cases, inputs.fits)
    pairs, terms = read_annotation(Path(inputs.annotation), Path(inputs.terms))
    lists = {
        name: enrichment.gene_list(genes[name], rule) for name, rule in comparison["lists"].items()
    }
    enriched = {
        name: enrichment.enrich(lists[name], genes[name].index, pairs, terms) for name in lists
    }
    leading = pd.concat(
        {name: t[t["pvalue"] < 0.01] for name, t in enriched.items()}, names=["method"]
    )
    tables.write_tsv(leading.reset_index("method"), outputs.tsv)
    title = comparison["title"]
    caveat = comparison["caveat"]
    known = methods_from(methods)
    tables.write_text(
        enrichment.case_study_page(title, caveat, lists, enriched, known), outputs.table
    )
    figure = enrichment.enrichment_figure(enriched, known)
    canvas.finish(figure, f"{title}, GO enrichment", caveat, [outputs.png, outputs.pdf])


def overview(
    inputs: Files, outputs: Files, real: list[str], titles: dict[str, str], methods: Any
) -> None:
    """``real`` names the clustering studies of real data, whose ASW bars stand together."""
    scores = read_scores(inputs.scores)
    known = methods_from(methods)
    tables.write_tsv(scores, outputs.scores)
    flagged = scores.loc[scores["data"].str.contains("stand-in"), "study"].unique()
    names = {study: title + " *" * (study in flagged) for study, title in titles.items()}
    caveat = "* marks stand-in data, which that study's table describes" if len(flagged) else ""
    figure = figures.accuracy_against_time(scores, names, known)
    canvas.finish(figure, "Accuracy against time", caveat, [outputs.png, outputs.pdf])
    if real:
        rows = scores[scores["study"].isin(real)]
        rows = rows.assign(
            scenario=rows["study"].map(names) + "\n" + rows["scenario"].map(figures.scenario_name)
        )
        figure = figures.boxes(rows, ["asw", "label_recall"], known)
        caveat = caveat if set(real) & set(flagged) else ""
        canvas.finish(
            figure, "Clustering of real data", caveat, [outputs.bars_png, outputs.bars_pdf]
        )


def all_studies(inputs: Files, outputs: Files, run: dict[str, Any], methods: Any) -> None:
    folder = Path(outputs.page).parent
    files = [Path(path).relative_to(folder).as_posix() for path in inputs.shown]
    scores = read_scores([inputs.scores])
    page = readme.page(scores, run_records(inputs.scored), methods_from(methods), run, files)
    tables.write_text(page, outputs.page)
