"""What changed, as rows for the page's tables and as the sentences that open it."""

import re
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from simcd.analysis import Analysis
from simcd.output import picks
from simcd.output.findings import Findings
from simcd.output.libraries import Libraries
from simcd.settings import FDR

LISTED = 3  # types or pathways in a sentence
FIRST_GENES = 6


def calls(table: pd.DataFrame | None) -> list[dict[str, Any]]:
    """For each comparison, the numbers of genes called up and down, or why there are none."""
    if table is None:
        return []
    keys, rows = [key for key in ("contrast", "group") if key in table], []
    labels, fdr = table[keys].to_numpy(), table["fdr"].to_numpy()
    starts = np.flatnonzero(np.append(True, (labels[1:] != labels[:-1]).any(axis=1)))
    if len(set(map(tuple, labels[starts]))) < len(starts):  # The user has sorted it.
        return calls(table.sort_values(keys, kind="stable"))
    for start, stop in zip(starts, [*starts[1:], len(table)], strict=True):
        called, first = (
            table.iloc[start + np.flatnonzero(fdr[start:stop] <= FDR)],
            table.iloc[start],
        )
        is_ambient = called["ambient"] if "ambient" in called else called["fdr"] < 0
        called, ambient = called[~is_ambient], called[is_ambient]
        rows.append(
            {
                "contrast": first["contrast"],
                "group": first.get("group"),
                "status": first["status"] if np.isnan(fdr[start:stop]).all() else None,
                "up": int((called["log2fc"] > 0).sum()),
                "down": int((called["log2fc"] < 0).sum()),
                "first": picks.symbols(picks.prominent(called, FIRST_GENES)),
                "ambient": picks.symbols(ambient),
            }
        )
    return rows


def readable(gene_set: str) -> str:
    """HALLMARK_APICAL_JUNCTION becomes Apical junction. Short words are taken as abbreviations."""
    if not re.match(r"(HALLMARK|REACTOME)_", gene_set):
        return gene_set
    plain = {
        "OF",
        "BY",
        "IN",
        "TO",
        "AND",
        "THE",
        "VIA",
        "UP",
        "FOR",
        "CELL",
        "ACID",
        "HEME",
        "BILE",
        "LATE",
        "BETA",
    }
    words = gene_set.split("_")[1:]
    text = " ".join(w.lower() if w in plain or (len(w) > 4 and w.isalpha()) else w for w in words)
    return text[:1].upper() + text[1:]


def _joined(items: Iterable[str]) -> str:
    *first, last = items
    return f"{', '.join(first)} and {last}" if first else last


def _counted(n: int, thing: str) -> str:
    return f"{n:,} {thing}{'s' * (n != 1)}"


def sentences(
    analysis: Analysis,
    findings: Findings,
    libraries: Libraries,
    gene_calls: tuple[list[dict[str, Any]], list[dict[str, Any]]],
    captions: dict[str, str],
) -> Iterator[str]:
    """``gene_calls`` are the `calls` in all cells, and by group."""
    overall, by_group = gene_calls
    contrasts = list(dict.fromkeys(row["contrast"] for row in overall + by_group))
    sample, cells = analysis.job.settings.sample, _counted(len(analysis.cells), "cell")
    source = f" of {_counted(len(set(libraries.samples)), 'sample')} ({sample})" if sample else ""
    yield f"The {cells}{source} form {_counted(findings.clusters.nunique(), 'cluster')}."
    if contrasts:
        more = [f"{len(contrasts) - LISTED} more"] * (len(contrasts) > LISTED)
        yield f"What was compared: {_joined([*contrasts[:LISTED], *more])}."

    def where(row: Any) -> str:
        return f" for {row['contrast']}" if contrasts[1:] else ""

    def most_changed(rows: list[dict[str, Any]]) -> list[dict[str, Any]]:
        changed = [row for row in rows if row["up"] + row["down"]]
        return sorted(changed, key=lambda row: -row["up"] - row["down"])[:LISTED]

    for row in most_changed(overall):
        yield (
            f"In all cells together{where(row)}, {_counted(row['up'], 'gene')} went up and "
            f"{row['down']:,} down. The plainest changes are in {_joined(row['first'])}."
        )
    if leading := most_changed(by_group):
        listed = (
            f"{captions.get(row['group'], row['group'])}{where(row)} ({row['up'] + row['down']:,})"
            for row in leading
        )
        yield f"The most genes changed in {_joined(listed)}. Size plays a part in that."
    if not (leading or most_changed(overall)) and contrasts:
        is_tested = any(row["status"] is None for row in overall + by_group)
        yield "No gene changed clearly." if is_tested else "No gene could be tested: see below."

    for table in (findings.pathways, findings.pathways_by_group):
        if table is not None and len(moved := table[table["fdr"] <= FDR]):
            for direction, own in moved.groupby("direction", sort=False):
                names = [readable(name) for name in dict.fromkeys(own.index)]
                scope = " in some group of cells" * ("group" in table)
                first = "first " * (len(names) > LISTED) + _joined(names[:LISTED])
                yield f"{_counted(len(names), 'pathway')} went {direction}{scope}: {first}."
            break
    else:
        if findings.pathways is not None and findings.pathways["fdr"].notna().any():
            yield "No pathway moved clearly."

    if (shares := findings.abundance) is not None and shares["fdr"].notna().any():
        listed = (
            f"{captions.get(group, group)}{where(row)} {'rose' if row['log2fc'] > 0 else 'fell'}"
            for group, row in shares[shares["fdr"] <= FDR].head(LISTED).iterrows()
        )
        changes = list(listed)
        yield (
            f"Among the shares of cells, {_joined(changes)}."
            if changes
            else "No type clearly changed its share."
        )
