"""The user's own map of the cells."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from simcd.errors import InputError, unknown
from simcd.io.tables import Table, clean_names

Maps = Mapping[str, Callable[[], Any]]  # that a file holds, each as a function that reads it


def own_map(given: Any, maps: Maps, cells: pd.Index, notes: list[str]) -> np.ndarray:
    """(cells, K), from a name among the ``maps``, a table of cells, or an array."""
    if isinstance(given, str | Path):
        if str(given) in maps:
            given = maps[str(given)]()
        elif Path(given).expanduser().is_file():
            given = _rows_of(Table(given, "cell", notes), cells)
        else:
            raise unknown("map", given, maps, " in the data")
    if isinstance(given, pd.DataFrame) and not isinstance(given.index, pd.RangeIndex):
        given = _rows_of(Table(given.set_axis(clean_names(given.index)), "cell", notes), cells)
    try:
        values = np.array(given.toarray() if hasattr(given, "toarray") else given, dtype=float)
    except (TypeError, ValueError):
        raise InputError("The embedding holds text. Give only its columns of numbers.") from None
    if values.ndim != 2 or len(values) != len(cells) or not values.shape[1]:
        raise InputError(
            f"The embedding has the shape {values.shape}. Give a row for each of the "
            f"{len(cells):,} cells, or a table that is indexed by their names."
        )
    return values


def _rows_of(table: Table, cells: pd.Index) -> pd.DataFrame:
    """NaN for a cell that it lacks, which is a fault only if that cell is fitted."""
    listed = cells[cells.isin(table.names(table.best_key(cells)[1]))]
    return table.aligned(listed if len(listed) else cells).reindex(cells)
