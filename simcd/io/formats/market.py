"""A sparse matrix beside lists of names: Cell Ranger, STARsolo, alevin, kallisto and Parse."""

import io
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.io import mmread

from simcd.errors import InputError, Remark
from simcd.io import text
from simcd.io.checks import look_swapped
from simcd.io.layouts import STATE
from simcd.io.matrix import CELLS_BY_GENES, Matrix, names_only
from simcd.io.numbers import is_number
from simcd.io.symbols import holds_ids
from simcd.io.tables import with_types
from simcd.io.unpack import open_bytes

ALEVIN_BINARY = "quants_mat.gz"
_CELL_FILES = ("barcodes", "cells", "rows", "cell_metadata")
_GENE_FILES = ("features", "genes", "cols", "all_genes")
_CELLS_FIRST = re.compile(r"quants_mat|cells_x_|count_matrix|DGE")  # It matters only if square.
_FEATURE_TYPE = re.compile(
    r"(?i)Gene.Expression|(Antibody|CRISPR.Guide|Multiplexing|Antigen).Capture|Peaks|Custom|mRNA|AbSeq"
)
_LIST_ENDING = r"\.(tsv|txt|csv)(\.(gz|bz2|xz|zip))?"


def read_market(path: Path, notes: list[str]) -> Matrix:
    lists = [_name_file(path, kinds) for kinds in (_CELL_FILES, _GENE_FILES)]
    cell_rows, gene_rows = ([row for _, row in text.read_rows(own, notes, "\t;,")] for own in lists)
    # Lists of rows and of columns do not say which is which, but barcodes do.
    firsts = (pd.Index([row[0] for row in rows[:200]], object) for rows in (cell_rows, gene_rows))
    if "rows" in lists[0].name and cell_rows and gene_rows and look_swapped(*firsts):
        cell_rows, gene_rows = gene_rows, cell_rows
    is_binary = path.name == ALEVIN_BINARY
    values = _read_alevin(path, len(gene_rows)) if is_binary else _read_values(path, notes)
    # A list of names may have a header, so it may be one longer than its axis.
    shapes = [values, values.T] if _CELLS_FIRST.search(path.name) else [values.T, values]
    spare = [(len(cell_rows) - v.shape[0], len(gene_rows) - v.shape[1]) for v in shapes]
    fitting = [
        n for n in sorted((0, 1), key=lambda n: np.abs(spare[n]).sum()) if set(spare[n]) <= {0, 1}
    ]
    if not fitting or not all(
        _is_header(rows[0])
        for rows, n in zip((cell_rows, gene_rows), spare[fitting[0]], strict=True)
        if n
    ):
        raise InputError(
            f"{path} is {values.shape[0]:,} x {values.shape[1]:,}, but the files beside it name "
            f"{len(gene_rows):,} genes and {len(cell_rows):,} cells. They need one name a line."
        )
    cell_header, gene_header = spare[fitting[0]]
    cells = _with_header(cell_rows, path) if cell_header else names_only([r[0] for r in cell_rows])
    genes = _genes(gene_rows[gene_header:], gene_rows[0] if gene_header else [], path, notes)
    matrix = Matrix(shapes[fitting[0]].tocsr(), cells, genes, CELLS_BY_GENES)
    return replace(_joined_splicing_states(matrix, notes), companions=lists)


def _is_header(fields: list[str]) -> bool:
    return any(
        re.search(r"(?i)^(x|v\d|0|)$|barcode|^bc_|cell|gene|feature|symbol|name|id$", f)
        for f in fields
    )


def _name_file(matrix: Path, kinds: tuple[str, ...]) -> Path:
    stem = re.sub(r"\.mtx.*|\.gz$", "", matrix.name)
    prefix = re.sub(r"(?i)((count|gene|umi|expression)s?[-_.])?(matrix|counts?|DGE)$", "", stem)
    kind = f"({'|'.join(kinds)})"
    patterns = [
        f"{re.escape(start)}[-_.]?{kind}"
        for start in (stem, stem.removesuffix("matrix"), prefix, stem.split(".")[0])
    ]
    patterns.append(f"{re.escape(STATE.sub('', stem + '.').strip('_.-'))}[-_.]?{kind}")
    if "matrix" in stem:  # As in matrix_S1.mtx and barcodes_S1.tsv.
        patterns.append(kind.join(map(re.escape, stem.rsplit("matrix", 1))))
    # One list may serve all the samples in a folder.
    patterns += [kind, rf"GSE\d+[-_.].*{kind}"]
    beside = sorted(matrix.parent.iterdir())
    for pattern in patterns:
        for path in beside:
            if re.fullmatch(f"(?i){pattern}({_LIST_ENDING}|\\.gz)", path.name):
                return path
    raise InputError(
        f"{matrix} has no names. Put {kinds[0]}.tsv or {kinds[1]}.tsv beside it, one name a line."
    )


def _read_values(path: Path, notes: list[str]) -> sparse.coo_array:
    with text.open_text(path, notes) as file:
        content = file.read().strip() + "\n"
    # Some programs write 1e+05 under an "integer" banner, which would be read as 1.
    content = content.replace(" integer ", " real ", 1)
    sizes = re.search(r"(?m)^\s*\d+\s+\d+[ \t]+(\d+)\s*$", content[:100_000])
    if sizes and int(sizes[1]) > content.count("\n"):
        raise InputError(f"{path} states {int(sizes[1]):,} entries and has fewer. Get it again.")
    try:
        return sparse.coo_array(mmread(io.BytesIO(content.encode()), spmatrix=False))
    except ValueError:  # Blank lines or stray spaces; mending them is slow, so it comes second.
        return sparse.coo_array(
            mmread(io.StringIO(re.sub(r"\s*\n\s*", "\n", content)), spmatrix=False)
        )


def _read_alevin(path: Path, n_genes: int) -> sparse.coo_array:
    """For each cell, a bit per gene, and then a float32 for each bit that is set."""
    indices = []
    values = []
    with open_bytes(path) as file:
        while flags := file.read(-(-n_genes // 8)):
            indices.append(np.flatnonzero(np.unpackbits(np.frombuffer(flags, np.uint8))))
            values.append(np.frombuffer(file.read(4 * len(indices[-1])), "<f4"))
    parts = np.concatenate(values), np.concatenate(indices), np.cumsum([0, *map(len, indices)])
    matrix = sparse.csr_array(parts, (len(indices), n_genes))
    matrix.check_format()
    return matrix.tocoo()


def _with_header(rows: list[list[str]], path: Path) -> pd.DataFrame:
    table = pd.DataFrame(rows[1:], dtype=object).fillna("")
    table.columns = [*[""] * (table.shape[1] - len(rows[0])), *rows[0]][: table.shape[1]]
    table = table.iloc[:, _key_first(list(table), r"barcode|^bc_")]
    table = table.loc[:, table.ne("").any().to_numpy() | (np.arange(table.shape[1]) == 0)]
    if table.shape[1] > 1 and table.iloc[:, 0].str.isdigit().all():  # R's row numbers
        table = table.iloc[:, 1:]
    return with_types(table.iloc[:, 1:], str(path)).set_axis(names_only(table.iloc[:, 0]).index)


def _key_first(header: list[str], *patterns: str) -> list[int]:
    """The columns' places, with those that these patterns find in front."""
    return sorted(
        range(len(header)), key=lambda i: [not re.search(p, header[i].lower()) for p in patterns]
    )


def _genes(rows: list[list[str]], header: list[str], path: Path, notes: list[str]) -> pd.DataFrame:
    """Named by symbol where a list has both, as scanpy names them."""
    width = min(map(len, rows), default=1)
    columns = [[fields[i] for fields in rows] for i in range(width)]
    if len(header) == width:
        columns = [columns[i] for i in _key_first(header, r"ids?$", r"name|symbol")]
    if width > 1 and header and all(map(str.isdigit, columns[0])):  # R's row numbers
        columns = columns[1:]
    # Statistics such as those of var.to_csv() are no names.
    columns = columns[:1] + [own for own in columns[1:] if not _holds_statistics(own)]
    types = next((own for own in columns[1:] if _FEATURE_TYPE.fullmatch(own[0])), None)
    columns = [own for own in columns if own is not types]
    typed = {} if types is None else {"feature_types": types}
    symbols = path.with_name(path.name.split(".")[0] + ".genes.names.txt")  # kallisto's
    if len(columns) == 1 and symbols.exists():
        names = [fields[0] for _, fields in text.read_rows(symbols, notes, "\t")]
        columns += [names] if len(names) == len(rows) else []
    if len(columns) == 1:
        return names_only(columns[0]).assign(**typed)
    ids, names = (
        columns[1::-1] if holds_ids(columns[1]) and not holds_ids(columns[0]) else columns[:2]
    )
    genes = names_only([name or id_ for id_, name in zip(ids, names, strict=True)]).assign(
        gene_ids=ids
    )
    return genes.assign(**typed)


def _holds_statistics(values: list[str]) -> bool:
    return all(is_number(v) or v.lower() in ("true", "false", "nan", "") for v in values[:200])


def _joined_splicing_states(matrix: Matrix, notes: list[str]) -> Matrix:
    """alevin-fry lists every gene thrice: spliced, unspliced (-U) and ambiguous (-A)."""
    names = matrix.columns.index
    n = len(matrix.columns) // 3
    if not n or not names[n:].equals((names[:n] + "-U").append(names[:n] + "-A")):
        return matrix
    notes.append(Remark("Each gene's spliced, unspliced and ambiguous counts were added up."))
    values = sum(matrix.values[:, start : start + n] for start in (0, n, 2 * n))
    return Matrix(values, matrix.rows, matrix.columns[:n], CELLS_BY_GENES)
