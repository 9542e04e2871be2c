"""What changed, as rows for the page's tables and as the sentences that open it."""

import re
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from simcd.design.contrasts import Hypothesis
from simcd.design.sex import is_of_one_sex
from simcd.effects.group_tests import NO_REPLICATES
from simcd.errors import Confounding, counted
from simcd.output import picks
from simcd.output.results import Findings
from simcd.settings import FDR, FOUND_CLUSTERS

LISTED = 3  # types, pathways or comparisons in a sentence
FIRST_GENES = 4  # each way


class Gene(str):
    """A gene's name within a sentence."""


class Group(str):
    """A group's name within a sentence."""

    label: str


Sentence = list[str]
Namer = Callable[[str], Group]


def calls(table: pd.DataFrame | None, n_genes: int, term: str | None) -> list[dict[str, Any]]:
    """For each part of a table, the numbers of genes called up and down, and the first of them.

    Leaked RNA leads no list, and nor do the genes of one sex, unless sex is the ``term``.
    """
    rows = []
    for start in range(0, 0 if table is None else len(table), n_genes):
        assert table is not None
        part = table.iloc[start : start + n_genes]
        first = part.iloc[0]
        is_ranked = first["status"] == NO_REPLICATES
        called = part.head(10 * FIRST_GENES) if is_ranked else part[part["fdr"] <= FDR]
        names = pd.Series(picks.symbols(called), dtype=object)
        may_lead = ~called["ambient"].to_numpy()
        if not re.search(r"(?i)sex|gender", term or ""):
            may_lead &= ~is_of_one_sex(names)
        rises = called["log2fc"].to_numpy() > 0
        rows.append(
            {
                "contrast": first["contrast"],
                "group": first.get("group"),
                "status": first["status"] if part["fdr"].isna().all() else None,
                "up": 0 if is_ranked else int(rises.sum()),
                "down": 0 if is_ranked else int((~rises).sum()),
                "first_up": names[may_lead & rises][:FIRST_GENES].tolist(),
                "first_down": names[may_lead & ~rises][:FIRST_GENES].tolist(),
                "ambient": 0 if is_ranked else int(called["ambient"].sum()),
            }
        )
    return rows


def all_calls(findings: Findings) -> list[dict[str, Any]]:
    """In all cells, and then in each group."""
    n_genes = len(findings.study.selection.gene_status)
    tables = findings.overall, findings.by_group
    return [row for table in tables for row in calls(table, n_genes, findings.term)]


def doublet_groups(findings: Findings) -> set[str]:
    """The tested groups that are clusters of doublets, and that the user has not named."""
    flagged = findings.names.index[
        (findings.names["doublets_of"] != "") & findings.own_names.isna()
    ]
    is_by_cluster = findings.tested.kind == FOUND_CLUSTERS
    return set(flagged if is_by_cluster else findings.shown_names[flagged])


def readable(gene_set: str) -> str:
    """HALLMARK_APICAL_JUNCTION becomes Apical junction. Short words are taken as abbreviations."""
    if not re.match(r"(HALLMARK|REACTOME)_", gene_set):
        return gene_set
    plain = "OF BY IN TO AND THE VIA UP FOR CELL ACID HEME BILE LATE BETA".split()  # noqa: SIM905
    words = gene_set.split("_")[1:]
    text = " ".join(w.lower() if w in plain or (len(w) > 4 and w.isalpha()) else w for w in words)
    return text[:1].upper() + text[1:]


def comparison(hypothesis: Hypothesis) -> str:
    """In a few words."""
    sides = hypothesis.contrasts[0].sides
    if len(hypothesis.contrasts) > 1 or not sides:
        return hypothesis.name
    *fixed, name = sides[0]
    where = "".join(f", where {other} is {sides[0][other]}" for other in fixed)
    return f"{sides[1][name]} against {sides[0][name]}{where}"


def question(findings: Findings) -> str:
    hypotheses = findings.hypotheses
    if not hypotheses:
        return "Which cell types are there?"
    if (
        len(hypotheses) == 1
        and len(hypotheses[0].contrasts) == 1
        and hypotheses[0].contrasts[0].sides
    ):
        return f"What changes in {comparison(hypotheses[0])}?"
    references = {hypothesis.reference for hypothesis in hypotheses} - {""}
    against = f", against {references.pop()}" if len(references) == 1 else ""
    return f"What changes with {findings.term or hypotheses[0].name}{against}?"


def sentences(findings: Findings) -> list[Sentence]:
    """What was compared, and what was found in the comparisons that found most."""
    rows = all_calls(findings)
    n_calls = pd.Series(0, [h.name for h in findings.hypotheses])
    for row in rows:
        n_calls[row["contrast"]] += row["up"] + row["down"]
    shown = n_calls.sort_values(ascending=False, kind="stable").index[:LISTED]
    found = [
        sentence
        for hypothesis in findings.hypotheses
        if hypothesis.name in shown
        for sentence in of_comparison(findings, hypothesis, rows)
    ]
    if len(n_calls) > len(shown):
        found.append([f"Those are {LISTED} of {len(n_calls)} comparisons, which changed most."])
    return [*opening(findings), *found]


def opening(findings: Findings) -> list[Sentence]:
    study = findings.study
    cells = study.data.cells
    source = ""
    if sample := study.settings.sample:
        n_samples, n_libraries = cells[sample].nunique(), findings.sums.shape[1]
        source = f" from {counted(n_samples, 'sample')} ({sample})"
        if n_libraries > n_samples and any(h.contrasts[0].sides for h in findings.hypotheses):
            source = f" from {n_libraries} samples, paired by {sample} ({n_samples}),"
    clusters = counted(len(findings.names), "cluster")
    if (n_types := findings.shown_names.nunique()) < len(findings.names):
        clusters += f", merged into {counted(n_types, 'type')}"
    doubts: list[Sentence] = [[note] for note in study.notes if isinstance(note, Confounding)]
    return [*doubts, [f"{counted(len(cells), 'cell')}{source} form {clusters}."]]


def of_comparison(
    findings: Findings, hypothesis: Hypothesis, rows: list[dict[str, Any]]
) -> list[Sentence]:
    left_out = doublet_groups(findings)
    rows = [row for row in rows if row["contrast"] == hypothesis.name]
    rows = [row for row in rows if row["group"] not in left_out]

    def own(table: pd.DataFrame | None) -> pd.DataFrame:
        if table is None:
            return pd.DataFrame({"fdr": [], "group": []})
        table = table[table["contrast"] == hypothesis.name]
        return table[~table.get("group", table.index).isin(left_out)]

    def named(label: str) -> Group:
        group = Group(findings.tested.captions[label])
        group.label = label
        return group

    return [
        *_of_genes(findings, hypothesis, rows, named),
        *_of_responses(own(findings.responses), named),
        *_of_pathways(own(findings.pathways), own(findings.pathways_by_group), named),
        *_of_shares(own(findings.abundance), hypothesis, named),
    ]


def _listed(items: Iterable[Sentence]) -> Sentence:
    *first, last = items
    parted = [part for item in first for part in (*item, ", ")]
    return [*parted[:-1], " and ", *last] if first else last


def _leading(words: str, genes: list[str]) -> Sentence:
    return [words, *_listed([Gene(gene)] for gene in genes)] if genes else []


def _of_genes(
    findings: Findings, hypothesis: Hypothesis, rows: list[dict[str, Any]], named: Namer
) -> Iterator[Sentence]:
    overall, *by_group = rows
    subject = comparison(hypothesis)
    changed = [row for row in by_group if row["up"] + row["down"]]
    best = max(changed, key=lambda row: row["up"] + row["down"], default=overall)
    if overall["up"] + overall["down"]:
        best = overall
    if best["up"] + best["down"]:
        where = ["all cells together"] if best is overall else [named(best["group"])]
        yield [
            f"In {subject}, {counted(best['up'], 'gene')} rose and {best['down']:,} fell in ",
            *where,
            ".",
            *_leading(" The clearest rises are ", best["first_up"]),
            "." * bool(best["first_up"]),
            *_leading(" The clearest falls are ", best["first_down"]),
            "." * bool(best["first_down"]),
        ]
    elif np.isfinite(least := findings.least_changes.get((hypothesis.name, None), np.nan)):
        in_types = [v for (h, g), v in findings.least_changes.items() if g and h == hypothesis.name]
        in_types = [value for value in in_types if np.isfinite(value)]
        yield [
            f"This study would probably have found a {fold(least)} change of a well-counted gene",
            f", or {fold(np.median(in_types))} in a typical type" if in_types else "",
            f". In {subject}, no gene changed clearly, and smaller changes cannot be ruled out.",
        ]
    elif overall["status"] == NO_REPLICATES:
        yield [
            f"In {subject}, the genes are only ranked: without replicates there is no error rate.",
            *_leading(" The first rises are ", overall["first_up"]),
            "." * bool(overall["first_up"]),
            *_leading(" The first falls are ", overall["first_down"]),
            "." * bool(overall["first_down"]),
        ]
    else:
        outcome = "could be tested" if overall["status"] else "changed clearly"
        yield [f"In {subject}, no gene {outcome}."]


def fold(log2fc: float) -> str:
    return f"{2 ** min(log2fc, 10):.{int(log2fc < np.log2(10))}f}-fold"


def _of_responses(table: pd.DataFrame, named: Namer) -> Iterator[Sentence]:
    if len(clear := table[table["fdr"] <= FDR]):
        sizes = [[named(group), f" ({size:.2f})"] for group, size in clear["size"][:LISTED].items()]
        yield [
            f"{len(clear)} of {counted(table['fdr'].notna().sum(), 'type')} responded clearly. ",
            "By the typical log2 change of its genes, the largest response is in ",
            *sizes[0],
            *([", then ", *_listed(sizes[1:])] if sizes[1:] else []),
            ".",
        ]


def _of_pathways(overall: pd.DataFrame, by_group: pd.DataFrame, named: Namer) -> Iterator[Sentence]:
    moved = overall[overall["fdr"] <= FDR]
    for direction, own in moved.groupby("direction", sort=False) if len(moved) else ():
        names = _listed([readable(name)] for name in own.index[:LISTED])
        first = "first " * (len(own) > LISTED)
        yield [f"{counted(len(own), 'pathway')} went {direction}: {first}", *names, "."]
    local = by_group[(by_group["fdr"] <= FDR) & ~by_group.index.isin(moved.index)]
    if len(local := local[~local.index.duplicated()]):
        first = local.iloc[0]
        yield [
            f"{counted(len(local), 'other pathway' if len(moved) else 'pathway')} moved",
            f" only within a type, {'first ' * (len(local) > 1)}{readable(local.index[0])}, ",
            f"which went {first['direction']} in ",
            named(first["group"]),
            ".",
        ]
    elif overall["fdr"].notna().any() and moved.empty:
        yield ["No pathway moved clearly."]


def _of_shares(table: pd.DataFrame, hypothesis: Hypothesis, named: Namer) -> Iterator[Sentence]:
    changed = table[table["fdr"] <= FDR]
    for group, row in changed.head(LISTED).iterrows():
        verb = "rose" if row["log2fc"] > 0 else "fell"
        sides = f"{row['share_reference']:.1%} of the cells to {row['share_level']:.1%}"
        figures = f", from {sides}" if pd.notna(row["share_level"]) else ""
        yield ["The share of ", named(group), f" {verb} in {comparison(hypothesis)}{figures}."]
    if changed.empty and table["fdr"].notna().any():
        yield ["No type clearly changed its share."]
