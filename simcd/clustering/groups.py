"""A label for each cell, from whatever the user gives."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from simcd.clustering.labels import UNASSIGNED, is_numbered, natural_order
from simcd.errors import InputError, SimcdWarning, listing
from simcd.io.dataset import as_labels, column
from simcd.io.tables import clean_names
from simcd.io.words import placeholders


def values_by_cell(cells: pd.DataFrame, source: Any) -> pd.Series:
    """A value for each fitted cell, from a column's name, a Series by cell, or a sequence."""
    if isinstance(source, str):
        return column(cells, source)
    if isinstance(source, pd.Series):
        if source.index.equals(cells.index):
            return source
        values = source.set_axis(clean_names(source.index))
        if len(missing := cells.index.difference(values.index)):
            raise InputError(
                f"The labels lack the cells {listing(missing, 5)}. Index them by cell."
            )
        return values[~values.index.duplicated()].loc[cells.index]
    if np.shape(source) == (len(cells),):
        return pd.Series(np.asarray(source), index=cells.index)
    raise InputError(f"Give a column's name, or one label for each of the {len(cells):,} cells.")


def as_groups(values: pd.Series) -> pd.Categorical:
    """Labels as text, the largest group first. Unlabelled and unassigned cells have none."""
    codes, distinct = pd.factorize(values)
    names = as_labels(pd.Series(distinct))
    if set(words := placeholders(names)) - {UNASSIGNED}:
        warnings.warn(f"The cells labelled {listing(words)} are in no group.", SimcdWarning, 5)
    names = names.mask(names.isin(words))
    labels = pd.Series(np.array([*names, None], object)[codes])
    order = labels.value_counts(sort=False).sort_values(ascending=False, kind="stable").index
    if order.empty:
        raise InputError("No cell has a label to group by.")
    if len(order) > max(len(labels) / 2, 10):
        raise InputError(
            f"The labels have {len(order):,} values for {len(labels):,} cells. Give groups."
        )
    return pd.Categorical(labels, order)


def as_clusters(values: pd.Series) -> pd.Categorical:
    """Like `as_groups`, but numbered labels are in the order of their numbers."""
    groups = as_groups(values)
    if all(map(is_numbered, groups.categories)):
        return groups.reorder_categories(sorted(groups.categories, key=natural_order))
    return groups


def cell_counts(labels: np.ndarray, groups: pd.Categorical) -> np.ndarray:
    """(labels, groups): the number of cells in each pair."""
    shape = int(labels.max()) + 1, len(groups.categories)
    inside = groups.codes >= 0
    pairs = labels[inside].astype(int) * shape[1] + groups.codes[inside]
    return np.bincount(pairs, minlength=shape[0] * shape[1]).reshape(shape).astype(float)
