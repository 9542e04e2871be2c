"""Values as a reader found them, not yet checked."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from simcd.errors import listing
from simcd.io.tables import clean_names
from simcd.io.values import to_counts

CELLS_BY_GENES = "cells-by-genes"
_GENE_EXPRESSION = r"(?i)gene[\s_]expression|gex|rna"
_TYPE_COLUMNS = ["feature_types", "feature_type", "modality", "Type"]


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


def names_only(names: object) -> pd.DataFrame:
    return pd.DataFrame(index=clean_names(names))


def only_genes(values: Any, genes: pd.DataFrame, notes: list[str]) -> tuple[Any, pd.DataFrame]:
    """Leave out the antibodies, tags, guides and peaks that a file lists among its columns."""
    for name in genes.columns.intersection(_TYPE_COLUMNS):
        types = genes[name].astype(str)
        is_gene = types.str.fullmatch(_GENE_EXPRESSION).to_numpy(bool)
        if is_gene.any() and not is_gene.all():
            notes.append(f"Left out the features of type {listing(types[~is_gene].unique())}.")
            return to_counts(values)[:, is_gene], genes[is_gene]
    return values, genes


def side_by_side(genomes: dict[str, Matrix], notes: list[str]) -> Matrix:
    """The genes of several genomes, of the same cells. Names get the genome's, as 10x now does."""
    first, *others = genomes.values()
    if not others:
        return first
    notes.append(f"The genes of the genomes {listing(genomes)} are analysed together.")
    cells = pd.Index(np.concatenate([part.rows.index for part in genomes.values()])).unique()
    values, genes = [], []
    for genome, part in genomes.items():
        places = cells.get_indexer(part.rows.index)
        spread = sparse.csr_matrix(
            (np.ones(len(places), np.float32), (places, range(len(places)))),
            (len(cells), len(places)),
        )
        values.append(spread @ part.values)
        names = [n if n.startswith(genome) else f"{genome}_{n}" for n in part.columns.index]
        genes.append(part.columns.set_axis(names).assign(genome=genome))
    return Matrix(
        sparse.hstack(values, format="csr"), names_only(cells), pd.concat(genes), CELLS_BY_GENES
    )
