"""A data set's cells: t-SNE panels, found clusters and counts by label."""

from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from sklearn.decomposition import PCA
from sklearn.manifold import TSNE
from threadpoolctl import threadpool_limits

from simcd.bench.running import store
from simcd.bench.summary import canvas
from simcd.bench.summary.drawing import scatter_cells
from simcd.io.dataset import as_labels
from simcd.output.figures.style import literal

MOST_CELLS = 5000
RAW_COMPONENTS = 50


def tsne(points: np.ndarray) -> np.ndarray:
    """(cells, 2). One or two factors are shown as they are."""
    if points.shape[1] <= 2:
        return np.pad(points, ((0, 0), (0, 2 - points.shape[1])))
    with threadpool_limits(1):
        model = TSNE(perplexity=min(30, (len(points) - 1) / 3), max_iter=500, random_state=0)
        return model.fit_transform(points)


def tsne_panels(cases: str, embeddings: Mapping[str, str]) -> Figure:
    """Raw counts, then the embedding in the first replicate of each folder of fits, by title."""
    panels = {"Raw counts": None, **embeddings}
    columns = min(len(panels), 4 if len(panels) > 6 else 3)
    figure, axes = canvas.wrapped_panels(len(panels), columns, 2.8, 2.8)
    handles: list = []
    for ax, (title, fits) in zip(axes, panels.items(), strict=True):
        handles = _draw_cells(ax, title, cases, fits) or handles
    figure.legend(handles=handles, loc="outside right center", frameon=False, fontsize=8)
    return figure


def draw_map(ax: Axes, title: str, cases: str, fits: str | None) -> None:
    """One t-SNE. That of the raw counts, which has no ``fits``, carries the legend."""
    handles = _draw_cells(ax, title, cases, fits)
    if fits is None:
        place: dict = {"loc": "center right", "bbox_to_anchor": (0, 0.5)}
        ax.legend(handles=handles, frameon=False, fontsize=6, markerscale=0.7, **place)


def _draw_cells(ax: Axes, title: str, cases: str, fits: str | None) -> list:
    counts = store.load(Path(cases, "1/input.npz"))["counts"]
    labels = store.load(Path(cases, "1/truth.npz"))["labels"]
    shown = np.random.default_rng(0).permutation(counts.shape[0])[:MOST_CELLS]
    if fits is None:
        raw = counts[shown].toarray().astype(np.float32)
        points = PCA(min(RAW_COMPONENTS, *raw.shape), random_state=0).fit_transform(raw)
    else:
        embedding = store.load(Path(fits, "1.npz"))["embedding"]
        points = None if embedding is None else embedding[shown]
    ax.set_title(literal(title) + (": failed" if points is None else ""), fontsize=10)
    ax.set(xticks=[], yticks=[])
    ax.spines[:].set(visible=True, color="#cccccc")
    if points is None:
        return []
    colours = pd.Series("cells" if labels is None else labels[shown], index=shown)
    return scatter_cells(ax, tsne(points), colours)


def found_clusters(cases: str, clusterings: Iterable[str]) -> pd.DataFrame:
    """A column ``METHOD:CLUSTERER`` for each pair that ran on the first replicate.

    -1 is unassigned.
    """
    found = {Path(path).stem.replace("+", ":"): store.load(path) for path in clusterings}
    cells = store.load(Path(cases, "1/input.npz"))["cells"].index.rename("cell")
    return pd.DataFrame({name: runs["1"] for name, runs in found.items() if "1" in runs}, cells)


def cell_counts(dataset: str, label: str, by: str, paper: Mapping[str, int]) -> pd.DataFrame:
    """Cells by label and another column, beside the paper's totals where it has them."""
    cells = store.load(dataset)["cells"]
    table = pd.crosstab(
        as_labels(cells[label]), as_labels(cells[by]), margins=True, margins_name="total"
    )
    if paper:
        reported = pd.Series({**paper, "total": sum(paper.values())}, dtype="Int64")
        rows = [*table.index[:-1].union(list(paper)), "total"]
        table = table.reindex(rows, fill_value=0).assign(**{"total in the paper": reported})
    return table.rename_axis(index=label, columns=None).reset_index()
