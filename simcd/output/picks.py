"""What a figure shows, for Matplotlib's and the report's alike."""

import numpy as np
import pandas as pd

from simcd.effects.gene_rows import by_interest
from simcd.effects.group_tests import NO_REPLICATES, TESTED

MOST_CELLS = 30_000
MOST_PANELS = 12
MOST_NAMED_GROUPS = 60
LEAST_PURITY = 0.5  # Groups are named on the map if they are this far from mixing.
SQUARES = 16  # along each side of a map, in which mixing is judged


def shown_cells(n: int) -> np.ndarray:
    """In random order, so that no group hides another."""
    return np.random.default_rng(0).permutation(n)[:MOST_CELLS]


def name_places(places: np.ndarray, labels: pd.Categorical) -> dict[str, np.ndarray]:
    """A cell in the middle of each group; none if the groups mix, and need a legend."""
    n = len(labels.categories)
    if n > MOST_NAMED_GROUPS:
        return {}
    column, row = (
        (SQUARES * (places - places.min(0)) / (1.001 * np.ptp(places, axis=0) + 1e-9)).astype(int).T
    )
    table = np.zeros((SQUARES**2, n + 1))
    np.add.at(table, (SQUARES * column + row, labels.codes), 1 / len(places))
    largest = table[:, :n].sum(axis=0).max()
    # Cells that share a square with their own group, beyond what perfect mixing would give.
    if n > 1 and table[:, :n].max(axis=1).sum() - largest < LEAST_PURITY * (1 - largest):
        return {}
    groups = {name: places[labels.codes == code] for code, name in enumerate(labels.categories)}
    return {
        name: own[np.argmin(((own - np.median(own, axis=0)) ** 2).sum(axis=1))]
        for name, own in sorted(groups.items(), key=lambda item: -len(item[1]))
        if len(own)
    }


def first_markers(
    table: pd.DataFrame, genes: int | list[str], order: list[str]
) -> tuple[pd.DataFrame, pd.DataFrame, pd.Index]:
    """Each group's first markers, or the named ones; their rows in all groups; and the groups."""
    groups = pd.Index(order)
    if isinstance(genes, int):
        best = table.groupby("group", sort=False).head(genes)
        best = best.iloc[np.argsort(groups.get_indexer(best["group"]), kind="stable")]
    else:
        best = table.loc[genes]
    best = best[~best.index.duplicated()]
    rows = table[table.index.isin(best.index)]
    highest = rows.groupby(level=0)["mean_in"].transform("max").clip(lower=1e-12)
    return best, rows.assign(relative=rows["mean_in"] / highest), groups


def comparisons(table: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """The tested rows of a gene table's first contrasts and groups, by title."""
    captions = table.attrs.get("captions", {})
    tested = table[table["status"].isin([TESTED, NO_REPLICATES])]
    parts = tested.groupby([key for key in ("contrast", "group") if key in table], sort=False)
    return {
        ", in ".join([contrast, *(captions.get(group, group) for group in groups)]): part
        for ((contrast, *groups), part), _ in zip(parts, range(MOST_PANELS), strict=False)
    }


def prominent(table: pd.DataFrame, n: int) -> pd.DataFrame:
    """The first rows in the order of every table, however this one has been sorted."""
    return table.iloc[by_interest(table)[:n]]


def symbols(table: pd.DataFrame) -> list[str]:
    return list(table.get("symbol", table.index))
