"""The page's data on single cells: the map, what colours it, and counts, within a budget."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from simcd.clustering.labels import UNASSIGNED
from simcd.compute.blocks import rows_of
from simcd.compute.rows import Rows
from simcd.compute.workers import Workers, slices
from simcd.io.dataset import as_label
from simcd.output.colours import colours_for
from simcd.output.report.genes import GENES_PER_CHUNK
from simcd.output.report.packing import packed, rounded, size_of
from simcd.output.results import MappedCells

MOST_CELLS = 50_000
MOST_LEVELS = 1000
BYTES_PER_COUNT = 1.7  # with its place, once packed
LEAST_OF_A_TYPE = 100  # cells, which a sample takes before it takes any type's others


def fair_order(mapped: MappedCells, clusters: pd.Categorical) -> np.ndarray:
    """The cells in an order whose every beginning is a sample that keeps the rare types."""
    cells = mapped.study.batches.cells
    ranks = pd.Series(cells).groupby(clusters.codes[cells]).cumcount().to_numpy()
    return cells[np.argsort(np.minimum(ranks, LEAST_OF_A_TYPE), kind="stable")]


def single_cells(
    mapped: MappedCells, named: Sequence[str], genes: np.ndarray, budget: float, workers: Workers
) -> dict[str, Any]:
    """The first ``n_counted`` cells also have their counts of these ``genes``."""
    clusters = mapped.clusters.labels
    clusters = clusters.set_categories(clusters.categories.drop(UNASSIGNED, errors="ignore"))
    assert mapped.umap is not None
    shown = fair_order(mapped, clusters)[:MOST_CELLS]
    content: dict[str, Any] = {
        "n": len(shown),
        "x": rounded(mapped.umap[shown, 0]),
        "y": rounded(mapped.umap[shown, 1]),
        "cluster": packed(clusters.codes[shown], "i4"),
        "labels": list(clusters.categories),
        "depth": packed(mapped.study.margins.cell_totals[shown], "f4"),
        "columns": _columns(mapped, named, shown),
    }
    room = budget - size_of(content)
    entries = np.cumsum(mapped.study.margins.cell_detected[shown])
    n_counted = int(np.searchsorted(entries, room / BYTES_PER_COUNT))
    counts = Rows.of(mapped.study.data.counts, shown[:n_counted], workers)
    while size_of(chunks := _by_gene(counts, genes, workers)) > room and counts.shape[0]:
        counts = counts[: int(0.95 * counts.shape[0] * room / size_of(chunks))]
    return content | {"n_counted": counts.shape[0], "counts": chunks}


def _by_gene(rows: Rows, genes: np.ndarray, workers: Workers) -> list[dict]:
    """Chunks of genes. Each count comes with the gap from the last cell that has one."""
    by_gene = rows.of_genes(genes).T.tocsr()

    def chunk(part: slice) -> dict[str, Any]:
        own = rows_of(by_gene, part)
        gaps = np.diff(own.indices, prepend=0)
        starts = own.indptr[:-1][np.diff(own.indptr) > 0]
        gaps[starts] = own.indices[starts]
        return {
            "starts": packed(own.indptr, "u4"),
            "gaps": packed(gaps, "u2"),
            "values": packed(np.rint(own.data), "u4" if own.data.max(initial=0) > 65535 else "u2"),
        }

    return list(workers.map(chunk, slices(len(genes), GENES_PER_CHUNK)))


def _columns(mapped: MappedCells, asked: Sequence[str], shown: np.ndarray) -> list[dict[str, Any]]:
    """Those that the analysis used or the user ``asked`` for. Any other may be private."""
    study = mapped.study
    used = [
        *(c.column for c in study.design.covariates),
        study.settings.sample,
        study.settings.batch,
    ]
    named = [
        *study.data.cells[list(filter(None, dict.fromkeys([*used, *asked])))].items(),
        *mapped.measures.add_prefix("quality: ").items(),
    ]
    if mapped.clusters.broad is not None:
        named.append(("broad cluster", pd.Series(mapped.clusters.broad)))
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
    return columns
