"""What changed, as rows for the page's tables and as the sentences that open it."""

import re
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from simcd.analysis import Analysis
from simcd.clustering.labels import is_numbered
from simcd.output import picks
from simcd.output.findings import Findings
from simcd.output.libraries import Libraries
from simcd.settings import FDR

LISTED = 3  # types or pathways in a sentence
FIRST_GENES = 6
_HARMLESS = re.compile(
    r"Read \d+ samples|Read as descriptions|Quality control left out [\d,]+ of|Of the \w+ "
    r"|Duplicate gene names|Left out the (features|summary)|Some counts have fractions|This fit has"
    r"|The data have room|Set aside|Each gene's spliced|The counts have dots|X does not hold"
)


def is_harmless(note: str) -> bool:
    """Whether it only says what was done. Any other note is a warning."""
    return bool(_HARMLESS.match(note))


def calls(table: pd.DataFrame | None) -> list[dict[str, Any]]:
    """For each comparison, the numbers of genes called up and down, or why there are none."""
    if table is None:
        return []
    keys = [key for key in ("contrast", "group") if key in table]
    rows = []
    labels = table[keys].to_numpy()
    fdr = table["fdr"].to_numpy()
    starts = np.flatnonzero(np.append(True, (labels[1:] != labels[:-1]).any(axis=1)))
    if len(set(map(tuple, labels[starts]))) < len(starts):  # The user has sorted it.
        return calls(table.sort_values(keys, kind="stable"))
    for start, stop in zip(starts, [*starts[1:], len(table)], strict=True):
        called = table.iloc[start + np.flatnonzero(fdr[start:stop] <= FDR)]
        first = table.iloc[start]
        is_ambient = called["ambient"] if "ambient" in called else called["fdr"] < 0
        ambient = called[is_ambient]
        rows.append(
            {
                "contrast": first["contrast"],
                "group": first.get("group"),
                "status": first["status"] if np.isnan(fdr[start:stop]).all() else None,
                "up": int((called["log2fc"] > 0).sum()),
                "down": int((called["log2fc"] < 0).sum()),
                "first": picks.symbols(picks.prominent(called[~is_ambient], FIRST_GENES)),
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
    sample = analysis.study.settings.sample
    cells = _counted(len(analysis.cells), "cell")
    source = f" of {_counted(len(set(libraries.samples)), 'sample')} ({sample})" if sample else ""
    yield f"The {cells}{source} form {_counted(findings.clusters.nunique(), 'cluster')}."
    for hypothesis in findings.hypotheses[:LISTED]:
        subject = f'For {hypothesis.name}, "up"' if contrasts[1:] else '"Up"'
        yield f"{subject} means {hypothesis.direction}."

    def where(row: Any) -> str:
        return f" for {row['contrast']}" if contrasts[1:] else ""

    def most_changed(rows: list[dict[str, Any]]) -> list[dict[str, Any]]:
        changed = [row for row in rows if row["up"] + row["down"]]
        return sorted(changed, key=lambda row: -row["up"] - row["down"])[:LISTED]

    for row in most_changed(overall):
        yield (
            f"In all cells together{where(row)}, {_counted(row['up'], 'gene')} went up and "
            f"{row['down']:,} down. "
        ) + (f"The clearest are {_joined(row['first'])}." if row["first"] else "")
    if leading := most_changed(by_group):
        listed = (
            f"{_type_name(row['group'], captions)}{where(row)} with {row['up'] + row['down']:,}"
            for row in leading
        )
        yield f"The most genes changed in {_joined(listed)}."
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
        changed = shares[shares["fdr"] <= FDR]
        for group, row in changed.head(LISTED).iterrows():
            verb = "rose" if row["log2fc"] > 0 else "fell"
            sides = f"{row['share_reference']:.1%} of the cells to {row['share_level']:.1%}"
            figures = f", from {sides}" if pd.notna(row["share_level"]) else ""
            name = _type_name(group, captions)
            yield f"The share of {name} {verb}{where(row)}{figures}."
        if changed.empty:
            yield "No type clearly changed its share."


def _type_name(group: str, captions: dict[str, str]) -> str:
    """A cluster's name with its number, or the number alone."""
    caption = captions.get(group, group)
    if not is_numbered(group):
        return caption
    name = caption.removeprefix(group).strip()
    return f"{name} (cluster {group})" if name else f"cluster {group}"
