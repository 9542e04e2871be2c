"""The page's data on single cells: the map, what colours it, and counts, within a budget."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from simcd.analysis import Analysis
from simcd.compute.workers import slices
from simcd.io.dataset import as_label
from simcd.output.colours import colours_for
from simcd.output.report.genes import GENES_PER_CHUNK
from simcd.output.report.packing import packed, rounded, size_of

MOST_CELLS = 50_000
MOST_COLUMNS = 60
MOST_LEVELS = 1000
BYTES_PER_COUNT = 1.7  # with its place, once packed
LEAST_OF_A_TYPE = 100  # cells, which a sample takes before it takes any type's others


def fair_order(analysis: Analysis, clusters: pd.Categorical) -> np.ndarray:
    """The cells in an order whose every beginning is a sample that keeps the rare types."""
    cells = analysis.study.batches.cells
    ranks = pd.Series(cells).groupby(clusters.codes[cells]).cumcount().to_numpy()
    return cells[np.argsort(np.minimum(ranks, LEAST_OF_A_TYPE), kind="stable")]


def single_cells(
    analysis: Analysis, clusters: pd.Categorical, genes: np.ndarray, budget: float
) -> dict[str, Any]:
    """The first ``n_counted`` cells also have their counts of these ``genes``."""
    shown = fair_order(analysis, clusters)[:MOST_CELLS]
    content: dict[str, Any] = {
        "n": len(shown),
        "x": rounded(analysis.umap[shown, 0]),
        "y": rounded(analysis.umap[shown, 1]),
        "cluster": packed(clusters.codes[shown], "i4"),
        "depth": packed(analysis.study.margins.cell_totals[shown], "f4"),
        "columns": _columns(analysis, shown),
    }
    room = budget - size_of(content)
    entries = np.cumsum(analysis.study.margins.cell_detected[shown])
    n_counted = int(np.searchsorted(entries, room / BYTES_PER_COUNT))
    places = np.argsort(analysis.study.batches.cells)[shown[:n_counted]]
    counts = analysis.study.batches[places].counts_of(analysis.study.data.counts, analysis.workers)
    while size_of(chunks := _by_gene(counts, genes, analysis)) > room and counts.shape[0]:
        counts = counts[: int(0.95 * counts.shape[0] * room / size_of(chunks))]
    return content | {"n_counted": counts.shape[0], "counts": chunks}


def _by_gene(counts: sparse.csr_array, genes: np.ndarray, analysis: Analysis) -> list[dict]:
    """Chunks of genes. Each count comes with the gap from the last cell that has one."""
    by_gene = counts.tocsc()

    def chunk(part: slice) -> dict[str, Any]:
        own = by_gene[:, genes[part]]
        gaps = np.diff(own.indices, prepend=0)
        starts = own.indptr[:-1][np.diff(own.indptr) > 0]
        gaps[starts] = own.indices[starts]
        return {
            "starts": packed(own.indptr, "u4"),
            "gaps": packed(gaps, "u2"),
            "values": packed(np.rint(own.data), "u4" if own.data.max(initial=0) > 65535 else "u2"),
        }

    return list(analysis.workers.map(chunk, slices(len(genes), GENES_PER_CHUNK)))


def _columns(analysis: Analysis, shown: np.ndarray) -> list[dict[str, Any]]:
    """The design's columns first, then the measures of quality, and then the others."""
    study = analysis.study
    first = [c.column for c in study.design.covariates] + [study.settings.sample]
    first = [name for name in dict.fromkeys(first) if name]
    quality = study.selection.quality
    measures = analysis.measures if quality is None else quality.drop(columns=["sample", "status"])
    named = [
        *analysis.cells[first].items(),
        *measures.loc[analysis.cells.index].add_prefix("quality: ").items(),
        *analysis.cells.drop(columns=first).items(),
    ]
    if analysis.clusters.broad is not None:
        named.insert(0, ("broad cluster", pd.Series(analysis.clusters.broad)))
    levels = {c.column: list(c.levels) for c in study.design.covariates if c.levels}
    columns = []
    for name, values in named:
        own = values.iloc[shown]
        if name in levels:
            own = pd.Series(pd.Categorical(own.map(as_label), levels[name]))
        if own.isna().all():
            continue
        if own.dtype.kind in "iuf":
            columns.append({"name": name, "values": rounded(own.to_numpy(float))})
        elif (
            len((labels := own.astype("category").cat.remove_unused_categories().array).categories)
            <= MOST_LEVELS
        ):
            described = {
                "levels": list(labels.categories),
                "colours": colours_for(len(labels.categories)),
            }
            columns.append({"name": name, **described, "values": packed(labels.codes, "i4")})
    return columns[:MOST_COLUMNS]
