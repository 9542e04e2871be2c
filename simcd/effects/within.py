"""Effects within each group of cells."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from simcd.design.contrasts import Question, resolve
from simcd.design.job import Job, prepare
from simcd.effects.table import STATISTICS
from simcd.errors import InputError, listing
from simcd.io.dataset import Filters, as_labels, column
from simcd.io.tables import clean_names

MIN_GROUP_CELLS = 20
UNASSIGNED = "unassigned"


def group_labels(cells: pd.DataFrame, within: Any) -> pd.Series:
    """A label for each fitted cell, from a column's name, a Series by cell, or a sequence."""
    if isinstance(within, str):
        labels = column(cells, within)
    elif isinstance(within, pd.Series):
        labels = within.set_axis(clean_names(within.index))
        if len(missing := cells.index.difference(labels.index)):
            raise InputError(
                f"The labels lack the cells {listing(missing, 5)}. Index them by cell."
            )
        labels = labels.loc[cells.index]
    elif np.shape(within) == (len(cells),):
        labels = pd.Series(np.asarray(within), index=cells.index)
    else:
        raise InputError(
            f"Give a column's name, or one label for each of the {len(cells):,} cells."
        )
    return as_labels(labels)


def tables_by_group(
    job: Job, within: Any, question: Question, analyse: Callable[[Job, str], pd.DataFrame]
) -> pd.DataFrame:
    """Fit each group by itself: only then is the samples' variation in that group the error.

    A group that cannot be tested keeps its rows, with the reason as their status.
    """
    labels = group_labels(job.data.cells, within)
    whole_status = job.selection.gene_status
    wanted = {contrast.name for contrast in resolve(job.design, question)}
    tables = []
    for group in labels[labels != UNASSIGNED].value_counts().index:
        members = (labels == group).to_numpy()
        try:
            if members.sum() < MIN_GROUP_CELLS:
                raise InputError(f"The group has fewer than {MIN_GROUP_CELLS} cells.")
            data = replace(job.data.take_cells(members), notes=())
            part = prepare(data, Filters(), job.settings, job.priors, whole=job)
            if not {contrast.name for contrast in resolve(part.design, question)} <= wanted:
                raise InputError("The group has no cells of the reference level.")
        except InputError as error:
            table = pd.DataFrame(np.nan, whole_status.index.rename("gene"), STATISTICS)
            table["status"] = f"not tested: {error}"
        else:
            status = part.selection.gene_status.reindex(whole_status.index).fillna(whole_status)
            selection = replace(part.selection, gene_status=status)
            table = analyse(replace(part, selection=selection), group)
        tables.append(table.assign(group=group))
    if not tables:
        raise InputError("No cell has a label to group by.")
    return pd.concat(tables)
