"""The user's file of labels: a row for each cluster, or for each cell."""

from pathlib import Path

import pandas as pd

import simcd
from simcd.errors import InputError, listing
from simcd.io.tables import clean_names, existing, naming_damage, read_text_table
from simcd.io.text import MISSING
from simcd.io.words import spaced
from simcd.output.tables import FORMULA
from simcd.result import analysis_of

# Headings of the labels, the plainest first.
NAME_COLUMNS = ("name", "label", "cell type", "celltype", "type", "annotation", "cluster")
KEY_COLUMNS = ("cluster", "group", "cell", "barcode")
STUDY_COLUMN = "clusters_id"  # The report's file says which clusters it names.


def apply_labels(fit: simcd.Fit, source: str) -> None:
    """From a column of the cells, or a table with a row for each cell or for each cluster."""
    is_table = Path(source).suffix.lower().startswith((".csv", ".tsv", ".txt", ".xls", ".gz"))
    if not is_table and not Path(source).exists():
        fit.set_clusters(source)
        return
    with naming_damage(path := existing(source)):
        table = read_text_table(path, [])
    table = table.apply(lambda values: clean_names(values.map(_as_typed)))
    if STUDY_COLUMN in table and set(table.pop(STUDY_COLUMN)) - {analysis_of(fit).clusters.tag, ""}:
        raise InputError(
            f"{path} names the clusters of another study, or of this one before its clusters "
            "changed. Download the names from this fit's report."
        )
    if table.shape[1] < 2:
        raise InputError(f"{path} needs two columns: the cells or the clusters, and their names.")
    clusters = fit.cluster()
    by_cell = (
        len(table.drop_duplicates()) > 2 * clusters.nunique()
        or not _best_key(table, clusters.cat.categories)[0]
    )
    share, key = _best_key(table, clusters.index if by_cell else clusters.cat.categories)
    if share <= 1 / 2:
        raise InputError(
            f"No column of {path} has this fit's cells, such as {listing(clusters.index[:2])}, or "
            f"its clusters, {listing(clusters.cat.categories)}. Is it of another study?"
        )
    column = _name_column(table.drop(columns=key), path, by_cell)
    labels = pd.Series(table[column].to_numpy(), table[key]).mask(lambda own: own.isin(MISSING))
    if (labels.groupby(level=0).nunique() > 1).any():
        repeated = listing(labels.index[labels.index.duplicated()].unique(), 5)
        raise InputError(f"{path} gives several names to {repeated}. Keep one row for each.")
    if by_cell:
        fit.set_clusters(labels)
        return
    if "suggestion" in table:  # names.tsv, in which a name that was left as it was is no choice
        labels = labels[(table[column] != table["suggestion"]).to_numpy()]
    fit.set_names({key: None if pd.isna(name) else name for key, name in labels.items()})


def _best_key(table: pd.DataFrame, names: pd.Index) -> tuple[float, str]:
    """The column with most of the ``names``, and its share of them. A heading settles a tie."""

    def merit(column: str) -> tuple[bool, bool, float]:
        share = table[column].isin(names).mean()
        return share > 1 / 2, spaced(column) in KEY_COLUMNS, share

    key = max(table, key=merit)
    return (merit(key)[2] if merit(key)[0] else 0), key


def _name_column(others: pd.DataFrame, path: Path, by_cell: bool) -> str:
    """Words go before numbers, which only count rows or clusters."""
    words = [c for c in others if not others[c].str.fullmatch(r"[-+.\deE]*").all()]
    columns = words or [c for c in others if not (by_cell and others[c].is_unique)] or list(others)
    headed = [c for name in NAME_COLUMNS for c in columns if spaced(c) == name]
    if not headed and len(columns) > 1:
        raise InputError(f"Of the columns {listing(columns)} in {path}, call one 'name'.")
    return (headed or columns)[0]


def _as_typed(text: str) -> str:
    """Without the apostrophe that keeps a spreadsheet from running it."""
    return text[1:] if text.startswith("'") and FORMULA.match(text[1:]) else text
