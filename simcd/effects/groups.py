"""A label for each cell, from whatever the user gives."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from simcd.errors import InputError, SimcdWarning, listing
from simcd.io.dataset import as_labels, column
from simcd.io.tables import clean_names
from simcd.io.words import placeholders

UNASSIGNED = "unassigned"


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
