"""The page's data on genes: every test, and every sample's counts in every group."""

from typing import Any

import numpy as np
import pandas as pd

from simcd.biology.gene_sets import current_symbols, protein_names
from simcd.compute.workers import slices
from simcd.effects.group_tests import NO_REPLICATES, TESTED
from simcd.output.libraries import Libraries
from simcd.output.report.packing import packed, rounded, size_of
from simcd.output.results import Findings
from simcd.settings import FDR

NUMBERS = ["log2fc", "lower", "upper", "mean_reference", "mean_level"]
CHANCES = ["fdr", "pvalue"]  # They are kept as logs, since float32 ends at 1e-38.
GENES_PER_CHUNK = 512
MOST_RANKED = 1000  # genes that are listed where there is no error rate
# What a row is. genes.js has the words.
UNCHANGED, CALLED, AMBIENT, NO_COUNTS, LEFT_OUT = range(5)


def gene_order(findings: Findings) -> np.ndarray:
    """The fitted genes, from those that a page which must be cut should keep most."""
    genes = findings.study.data.genes.index
    tables = [t for t in (findings.overall, findings.by_group) if t is not None]
    called = [name for table in tables for name in table.index[table["fdr"] <= FDR].unique()]
    return np.lexsort((-findings.study.margins.gene_totals, ~genes.isin(called)))


def tests(findings: Findings, genes: pd.Index, budget: float) -> tuple[list[dict[str, Any]], bool]:
    """A part for each contrast and group, and whether some keep only their changed genes."""
    split = []
    for table in (findings.overall, findings.by_group):
        if table is not None:
            for part in slices(len(table), len(findings.study.selection.gene_status)):
                rows = table.iloc[part]
                split.append((rows["contrast"].iloc[0], rows.iloc[0].get("group"), rows))
    parts = []
    spent = 0
    is_cut = False
    for contrast, group, rows in split:
        is_cut |= spent > budget
        parts.append({"contrast": contrast, "group": group, **_part(rows, genes, is_cut)})
        spent += size_of(parts[-1])
    return parts, is_cut


def _part(rows: pd.DataFrame, genes: pd.Index, only_calls: bool) -> dict[str, Any]:
    is_tested = rows["status"].isin([TESTED, NO_REPLICATES]).to_numpy()
    if not is_tested.any():
        return {"untested": rows["status"].iloc[0].removeprefix("not tested: ")}
    is_called = (rows["fdr"] <= FDR).to_numpy()
    is_ambient = is_called & rows["ambient"].to_numpy()
    kinds = np.select(
        [is_ambient, is_called, ~is_tested],
        [AMBIENT, CALLED, NO_COUNTS],
        LEFT_OUT if only_calls else UNCHANGED,
    )
    places = genes.get_indexer(rows.index)
    is_kept = (kinds < NO_COUNTS) & (places >= 0)

    def by_gene(
        values: np.ndarray, missing: float = np.nan, kept: np.ndarray = is_kept
    ) -> np.ndarray:
        spread = np.full(len(genes), missing)
        spread[places[kept]] = values[kept]
        return spread

    columns = {name: rounded(by_gene(rows[name].to_numpy())) for name in NUMBERS if name in rows}
    for name in filter(rows.__contains__, CHANCES):
        columns[name] = rounded(by_gene(-np.log10(rows[name].to_numpy().clip(1e-300))))
    columns["kind"] = packed(by_gene(kinds, LEFT_OUT, places >= 0), "u1")
    is_ranked = rows["status"].iloc[0] == NO_REPLICATES
    listed = places[is_kept][:MOST_RANKED] if is_ranked else places[is_called & is_kept]
    columns["calls"] = packed(listed, "u4")
    return {"columns": columns, "is_ranked": is_ranked, "is_cut": only_calls}


def donor_values(
    findings: Findings, libraries: Libraries, genes: np.ndarray, totals: np.ndarray, budget: float
) -> dict[str, Any]:
    """Of as many of these ``genes`` as the budget allows. ``totals`` are each cell's own."""
    chunks: list[dict[str, Any]] = []
    for part in slices(len(genes), GENES_PER_CHUNK):
        if size_of(chunks) > budget:
            break
        chunk = findings.sums.transpose(2, 0, 1)[genes[part]]
        chunks.append(packed(np.rint(chunk), "u4"))
    by_group = libraries.sums(findings.tested.groups, findings.depths.get("by_group", totals))
    overall = libraries.sums(findings.tested.groups, findings.depths.get("overall", totals)).sum(
        axis=0
    )
    return {"chunks": chunks, "depths": by_group.tolist(), "overall": overall.tolist()}


def other_names(symbols: pd.Series) -> dict[str, str]:
    """Former symbols and the names of proteins, each with the symbol that the data have for it."""
    upper = set(symbols.str.upper())
    known = current_symbols() | protein_names()
    found = {name: symbol for name, symbol in known.items() if symbol in upper}
    found |= {symbol: name for name, symbol in current_symbols().items() if name in upper}
    return {name: symbol for name, symbol in found.items() if name not in upper}
