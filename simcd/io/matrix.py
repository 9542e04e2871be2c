"""Values as a reader found them, not yet checked."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from simcd.errors import InputError, Remark, listing
from simcd.io.tables import clean_names

CELLS_BY_GENES = "cells-by-genes"


@dataclass
class Matrix:
    """The tables' indexes name the rows and columns."""

    values: Any
    rows: pd.DataFrame
    columns: pd.DataFrame
    orientation: str | None = None  # where the format fixes it
    corner: str = ""  # the header of the row names
    # By the option that selects them, each as a function that reads it.
    alternatives: dict[str, Any] | None = field(default=None)
    maps: dict[str, Any] = field(default_factory=dict)  # likewise, such as those of obsm
    companions: list[Path] = field(default_factory=list)  # the other files that were read
    unread_columns: list[str] = field(default_factory=list)  # of kinds that are no plain values


def names_only(names: object) -> pd.DataFrame:
    return pd.DataFrame(index=clean_names(names))


def side_by_side(genomes: dict[str, Matrix], notes: list[str]) -> Matrix:
    """The genes of several genomes, of the same cells. Names get the genome's, as 10x now does."""
    first, *others = genomes.values()
    if not others:
        return first
    notes.append(Remark(f"The genes of the genomes {listing(genomes)} are analysed together."))
    cells = pd.Index(np.concatenate([part.rows.index for part in genomes.values()])).unique()
    values = []
    genes = []
    for genome, part in genomes.items():
        places = cells.get_indexer(part.rows.index)
        spread = sparse.csr_array(
            (np.ones(len(places), np.float32), (places, range(len(places)))),
            (len(cells), len(places)),
        )
        values.append(spread @ part.values)
        names = [n if n.startswith(genome) else f"{genome}_{n}" for n in part.columns.index]
        genes.append(part.columns.set_axis(names).assign(genome=genome))
    companions = [path for part in genomes.values() for path in part.companions]
    counts = sparse.hstack(values, format="csr")
    return Matrix(
        counts, names_only(cells), pd.concat(genes), CELLS_BY_GENES, companions=companions
    )


def added_up(states: list[Matrix], notes: list[str]) -> Matrix:
    """One sample's spliced and unspliced molecules, which are those of the same cells and genes."""
    first, *others = states
    for other in others:
        if not (
            other.rows.index.equals(first.rows.index)
            and other.columns.index.equals(first.columns.index)
        ):
            raise InputError(
                "Its spliced and unspliced counts list different cells or genes, so they cannot be "
                "added up. Name the matrix that you want, in a sheet with a path column."
            )
    if others:
        notes.append(Remark("Each gene's spliced and unspliced counts were added up."))
    companions = [path for state in states for path in state.companions]
    return replace(first, values=sum(state.values for state in states), companions=companions)
