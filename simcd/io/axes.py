"""Which axis of a matrix is the cells, and the names of an array's axes."""

import re
from typing import Any

from simcd.errors import InputError, listing
from simcd.io.matrix import Matrix, names_only
from simcd.io.tables import Table

BARCODE = re.compile(r"[ACGT]{12}")
_GENE = re.compile(r"^ENS[A-Z]*G\d{6}|^(?i:actb|gapdh|malat1|b2m|rp[ls]\d+|mt-\w+)$")
_GENE_COLUMN = re.compile(
    r"(?i)gene_?(id|name)|symbol|length|\bchr|strand|biotype|description|ensembl|entrez"
)


def from_array(
    values: Any, cells: Table | None, genes: Table | None, orientation: str | None
) -> Matrix:
    """An array has no names to join on, so it takes them from the tables, row for row."""
    if values.ndim != 2:
        raise InputError(f"The counts have the shape {values.shape}. Give a matrix.")
    if orientation == "genes-by-cells":
        values = values.T
    axes = []
    for table, length, kind in zip((cells, genes), values.shape, ("cell", "gene"), strict=True):
        if table is None:
            axes.append(names_only([f"{kind}_{i + 1}" for i in range(length)]))
        elif len(table.frame) == length:
            axes.append(
                names_only(table.frame.iloc[:, 0] if table.from_file else table.frame.index)
            )
        else:
            raise InputError(
                f"The array has {length:,} {kind}s and {table.name} {len(table.frame):,}. Arrays "
                "are read as cells by genes; for the reverse give orientation='genes-by-cells'."
            )
    return Matrix(values, axes[0], axes[1], "cells-by-genes")


def find_orientation(matrix: Matrix, cells: Table | None, genes: Table | None) -> str:
    """From the tables' names if there are tables, else from names that give themselves away."""
    axes = (matrix.rows.index, matrix.columns.index)
    for table, sign in ((cells, 1), (genes, -1)):
        if table is not None:
            in_rows, in_columns = (table.best_key(names)[0] for names in axes)
            if in_rows == in_columns == 0:
                raise InputError(
                    f"No name in {table.name} matches the counts, whose rows begin "
                    f"{listing(axes[0][:3])} and columns {listing(axes[1][:3])}. "
                    f"Tables join by name: give it a column of {table.kind} names."
                )
            if min(in_rows, in_columns) == 0:
                return "cells-by-genes" if sign * (in_rows - in_columns) > 0 else "genes-by-cells"

    def has(pattern: re.Pattern[str], axis: int) -> bool:
        return any(map(pattern.search, axes[axis]))

    if len(axes[1]) == 1:  # A file of one cell
        return "genes-by-cells"
    corner = matrix.corner.lower()
    cells_first = has(BARCODE, 0) or has(_GENE, 1) or corner.startswith(("cell", "barcode"))
    genes_first = (
        has(BARCODE, 1)
        or has(_GENE, 0)
        or corner.startswith(("gene", "symbol", "feature", "ensembl"))
    )
    if not (cells_first or genes_first) and len(matrix.rows.columns):
        # What describes the rows says what they are.
        genes_first = bool(_GENE_COLUMN.search(" ".join(matrix.rows.columns)))
        cells_first = not genes_first
    if cells_first == genes_first:
        raise InputError(
            f"The names do not show whether the rows ({listing(axes[0][:3])}) are genes or cells. "
            "Give orientation='genes-by-cells' or 'cells-by-genes' (--orientation)."
        )
    return "cells-by-genes" if cells_first else "genes-by-cells"
