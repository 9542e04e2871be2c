"""The data behind the page's gene table, within a budget of rows and bytes."""

import base64
from typing import Any

import numpy as np
import pandas as pd

from simcd.analysis import Analysis
from simcd.effects.by_group import NO_REPLICATES, TESTED
from simcd.output.colours import colours_for
from simcd.output.findings import Findings
from simcd.output.libraries import Libraries
from simcd.output.picks import prominence
from simcd.output.tables import strongest
from simcd.settings import FDR, PER

MOST_ROWS = 20_000  # of each table
MOST_LEVELS = 1_000_000  # of each table: a byte for each row and library
NUMBERS = ["log2fc", "lower", "upper", "fdr", "mean_reference", "mean_level", "fdr_vs_others"]
STEPS_PER_DOUBLING = 18  # A level is log2(1 + counts per 10,000), in these steps.
NO_CELLS = 255


def gene_data(
    analysis: Analysis, findings: Findings, libraries: Libraries, counts: np.ndarray
) -> dict[str, Any] | None:
    """``counts`` are (groups, libraries, genes)."""
    tables = [table for table in (findings.overall, findings.by_group) if table is not None]
    if not tables:
        return None
    n_rows = min(MOST_ROWS, MOST_LEVELS // len(libraries.names))
    chosen = [strongest(table, n_rows) for table in tables]
    chosen = [table[table["status"].isin([TESTED, NO_REPLICATES])] for table in chosen]
    rows = pd.concat(
        table.iloc[np.argsort(-prominence(table) * (table["fdr"] <= FDR).to_numpy(), kind="stable")]
        for table in chosen
    )
    groups = rows["group"].fillna("") if "group" in rows else pd.Series("", rows.index)
    genes = pd.Categorical(rows.index, rows.index.unique())
    symbols = rows.get("symbol", rows.index.to_series())[~rows.index.duplicated()]

    def coded(values: pd.Series) -> dict[str, list]:
        codes, names = pd.factorize(values)
        return {"names": names.tolist(), "codes": codes.tolist()}

    def packed(values: np.ndarray) -> str:
        return base64.b64encode(values.tobytes()).decode()

    return {
        "gene": {"names": symbols.tolist(), "codes": genes.codes.tolist()},
        "ids": [None if name == symbol else name for name, symbol in symbols.items()],
        "group": coded(groups),
        "contrast": coded(rows["contrast"]),
        "numbers": {
            name: packed(rows[name].to_numpy("<f4"))
            for name in NUMBERS
            if name in rows and rows[name].notna().any()
        },
        "ambient": np.flatnonzero(rows["ambient"].eq(True) & (rows["fdr"] <= FDR)).tolist()
        if "ambient" in rows
        else [],
        "shortened": any(len(table) == n_rows for table in chosen),
        "libraries": libraries.names,
        "sides": libraries.sides.categories.tolist(),
        "side": libraries.sides.codes.tolist(),
        "colours": colours_for(len(libraries.sides.categories)),
        "steps": STEPS_PER_DOUBLING,
        "levels": packed(_levels(analysis, findings, counts, groups)),
    }


def _levels(
    analysis: Analysis, findings: Findings, counts: np.ndarray, groups: pd.Series
) -> np.ndarray:
    """(rows, libraries). ``groups`` is indexed by gene, and is empty for a row about all cells."""
    names, counts = findings.groups.categories, np.vstack([counts, counts.sum(axis=0)[None]])
    rows, genes = names.get_indexer(groups), analysis.job.data.genes.index.get_indexer(groups.index)
    is_known = (groups == "").to_numpy() | findings.knows_groups
    totals = counts.sum(axis=2)[rows]
    levels = np.log2(1 + PER * counts[rows, :, genes] / np.maximum(totals, 1)) * STEPS_PER_DOUBLING
    return np.where(
        (totals > 0) & is_known[:, None], levels.round().clip(0, NO_CELLS - 1), NO_CELLS
    ).astype(np.uint8)
