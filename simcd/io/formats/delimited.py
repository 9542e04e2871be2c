"""Tables of counts as tools write them, with annotation and summaries among the counts."""

import re
from collections.abc import Collection, Iterator
from itertools import chain, islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from simcd.errors import InputError, Remark, listing
from simcd.io import text
from simcd.io.matrix import CELLS_BY_GENES, Matrix, names_only
from simcd.io.numbers import NumberReader, is_number
from simcd.io.symbols import GENE_ID
from simcd.io.tables import any_rows, with_types

_TOTAL = re.compile(r"(?i)\b(totals?|sums?)\b")
_FRACTION = re.compile(r"-?\d*[.,]\d*[1-9]\d*")
_SUMMARY = re.compile(
    r"__\w+|N_(unmapped|multimapping|noFeature|ambiguous)|no_feature|ambiguous|too_low_aQual"
    r"|not_aligned|alignment_not_unique"
)
_LONG_COLUMNS = {
    "gene": ("gene", "feature"),
    "cell": ("cell", "barcode"),
    "count": ("count", "counts", "umi", "umis"),
}
# Numbers that describe a gene or a cell. Spelt without case and punctuation.
_ANNOTATION = re.compile(
    r"(gene|exon|transcript|tx|eff|effective|merged|union)?(len|length|width|start|end|stop)(bp|kb|pos|position)?"
    r"|chr|chrom|chromosome(name)?|seqnames?|strand|gc(content|percent)?|(percent\w|pct(counts|mt|mito|ribo))\w*"
    r"|(entrez|ncbi)(gene)?(id)?|geneid|(n|num|total)(count|gene|feature|umi|read)s?\w*|lib(rary)?size"
    r"|sizefactors?|age|sex|dose|day|time(point)?|pseudotime|origident|\w*(clusters?|snnres\d*)|leiden"
    r"|louvain|(batch|donor|patient|subject|sample|replicate|mouse|plate|lane|group|condition"
    r"|treatment|genotype|label|celltype)(id)?|(umap|tsne)\d"
)


def is_annotation(name: str, wanted: Collection[str]) -> bool:
    """By its name. GC and Gc are genes."""
    spelling = re.sub(r"[\W_]", "", name.lower())
    return name in wanted or (name not in ("GC", "Gc") and bool(_ANNOTATION.fullmatch(spelling)))


def read_delimited(path: Path, wanted: Collection[str], notes: list[str]) -> Matrix:
    """Row by row, so that the dense table is never in memory.

    ``wanted`` names the covariates that the fit asks for, which may lie among the counts.
    """
    header, body = text.header_and_body(any_rows(path, notes), path)
    roles = {
        role: place
        for role, words in _LONG_COLUMNS.items()
        for place, name in enumerate(header)
        if name.lower() in words
    }
    if len(roles) == len(_LONG_COLUMNS):
        if others := [name for place, name in enumerate(header) if place not in roles.values()]:
            notes.append(Remark(f"Left out the columns {listing(others)} of {path.name}."))
        return _read_long(path, roles, body)
    if len(header) == 2 and header[1].isdecimal():  # One cell, as HTSeq writes it
        header, body = ["gene", path.name], chain([(1, header)], body)
    head = list(islice(body, text.SNIFFED_LINES))
    if GENE_ID.fullmatch(header[0]) and all(map(is_number, header[1:])):
        raise InputError(f"{path} has no header. Put the cells' names in a row above the counts.")
    aside = [
        place
        for place, name in enumerate(header)
        if not place
        or is_annotation(name, wanted)
        or _is_text([fields[place] for _, fields in head])
    ]
    measured = [p for p in range(1, len(header)) if _has_fractions([row[p] for _, row in head])]
    unmarked = set(range(1, len(header))) - set(measured) - set(aside)
    # Estimated counts have fractions all over, and most in the best expressed genes.
    are_estimates = measured and 10 * sum(
        any(_FRACTION.fullmatch(row[place]) for _, row in head) for place in unmarked
    ) > len(unmarked)
    if len(measured) <= len(header) // 10 and not are_estimates:
        aside = sorted({*aside, *measured})
    counted = sorted(set(range(len(header))) - set(aside))
    columns = [header[place] for place in counted]
    is_run = bool(counted) and counted[0] == len(aside)

    reader = NumberReader(doubtful_marks=".,")
    beside = []
    above = {}
    summaries = []
    indices = []
    values: list[np.ndarray] = []
    for line, row in chain(head, body):
        name = row[0]
        fields = row[len(aside) :] if is_run else [row[place] for place in counted]
        if _SUMMARY.fullmatch(name):
            summaries.append(name)
            continue
        if name and (
            is_annotation(name, wanted) or (not values and len(fields) > 2 and _is_text(fields))
        ):
            above[name] = fields
            continue
        try:
            numbers = reader.read(fields, f"{path}, line {line}")
        except ValueError as error:
            raise InputError(
                f"{path}, line {line}, column {columns[fields.index(str(error))]!r}: "
                f"{str(error)!r} is not a number. Keep one header row, and plain counts below it."
            ) from None
        if not name:
            raise InputError(f"{path}, line {line}, has no name. Name that row, or remove it.")
        beside.append([row[place] for place in aside])
        indices.append(np.flatnonzero(numbers).astype(np.int32))
        values.append(numbers[indices[-1]])
    reader.check()
    if not columns or not values or not all(columns):
        raise InputError(
            f"{path} is not a table of counts. It needs a name above every column, "
            "separated by commas, semicolons or tabs, and a name at the start of every row."
        )
    starts = np.cumsum([0, *map(len, indices)])
    counts = sparse.csr_array(
        (np.concatenate(values), np.concatenate(indices), starts), (len(values), len(columns))
    )
    rows, corner = _named(pd.DataFrame(beside, columns=[header[p] for p in aside], dtype=object))
    if summaries:
        notes.append(Remark(f"Left out the summary rows {listing(summaries)}."))
    _note_annotation([*rows.columns, *above], notes)
    described = pd.DataFrame(above, names_only(columns).index, dtype=object)
    rows, described = (with_types(table, str(path)) for table in (rows, described))
    return _without_totals(Matrix(counts, rows, described, corner=corner), notes)


def _read_long(path: Path, roles: dict[str, int], body: Iterator[text.Row]) -> Matrix:
    """A line for each gene and cell with a count, as UMI-tools writes."""
    rows_read = ([line, *(fields[place] for place in roles.values())] for line, fields in body)
    table = pd.DataFrame(rows_read, columns=["line", *roles]).set_index("line")
    if (is_nameless := table[["gene", "cell"]].eq("").any(axis=1)).any():
        raise InputError(
            f"{path}, line {is_nameless.idxmax()}, lacks a gene or a cell. Name it, or remove it."
        )
    if (is_repeat := table.duplicated(["gene", "cell"])).any():
        gene, cell = table.loc[is_repeat.idxmax(), ["gene", "cell"]]
        raise InputError(f"{path} has two lines for the gene {gene!r} in {cell!r}. Keep one.")
    reader = NumberReader(doubtful_marks=".,")
    values = reader.read(table["count"].tolist(), str(path))
    reader.check()
    (rows, cells), (columns, genes) = (pd.factorize(table[name]) for name in ("cell", "gene"))
    counts = sparse.csr_array((values, (rows, columns)), (len(cells), len(genes)))
    return Matrix(counts, names_only(cells), names_only(genes), CELLS_BY_GENES)


def from_frame(frame: pd.DataFrame, wanted: Collection[str], notes: list[str]) -> Matrix:
    is_text = np.array([dtype.kind not in "biuf" for dtype in frame.dtypes], bool)
    if 2 * is_text.sum() > len(is_text):
        raise InputError(
            f"The columns {listing(frame.columns[is_text])} are not numbers. Put names in the "
            "index (set_index), and counts in columns of numbers."
        )
    aside = is_text | [is_annotation(str(name), wanted) for name in frame.columns]
    rows = frame.loc[:, aside].rename(columns=str)
    corner = str(frame.index.name or "")
    if isinstance(frame.index, pd.RangeIndex) and is_text[:1].any() and rows.iloc[:, 0].is_unique:
        rows, corner = rows.iloc[:, 1:].set_axis(rows.iloc[:, 0]), rows.columns[0]
    _note_annotation(list(rows.columns), notes)
    is_summary = np.array([bool(_SUMMARY.fullmatch(str(name))) for name in rows.index], bool)
    if is_summary.any():
        notes.append(Remark(f"Left out the summary rows {listing(rows.index[is_summary])}."))
    if aside.any() or is_summary.any():
        frame = frame.loc[~is_summary, ~aside]
        rows = rows[~is_summary]
    if len(frame.columns) and all(isinstance(dtype, pd.SparseDtype) for dtype in frame.dtypes):
        values = sparse.csr_array(frame.sparse.to_coo())
    else:
        values = frame.to_numpy(dtype=float, na_value=np.nan)
    return Matrix(
        values,
        rows.set_axis(names_only(rows.index).index),
        names_only(frame.columns),
        corner=corner,
    )


def _is_text(fields: list[str]) -> bool:
    """Mostly words. A stray word among counts is a fault, and no reason to set them aside."""
    if "".join(fields).isdecimal():
        return False
    given = [field for field in fields if field not in text.MISSING]
    return 2 * sum(
        not is_number(re.sub(r"[ ,.'\u00a0\u202f]", "", f) or f) and not is_number(f) for f in given
    ) > len(given)


def _has_fractions(fields: list[str]) -> bool:
    """Whether most do, as a weight or a score has."""
    return not "".join(fields).isdecimal() and 2 * sum(
        bool(_FRACTION.fullmatch(f)) for f in fields
    ) > len(fields)


def _named(beside: pd.DataFrame) -> tuple[pd.DataFrame, str]:
    """Index the annotation by its first column, or by the second if the first numbers the rows."""
    first = beside.iloc[:, 0]
    is_numbering = first.tolist() in ([str(i + s) for i in range(len(first))] for s in (0, 1))
    second = beside.iloc[:, min(1, beside.shape[1] - 1)]
    if is_numbering and _is_text(second.tolist()) and second.nunique() > 0.9 * len(beside):
        beside = beside.iloc[:, 1:]
    table = beside.iloc[:, 1:].set_axis(names_only(beside.iloc[:, 0]).index)
    return table.loc[:, ~table.columns.duplicated()], beside.columns[0]


def _note_annotation(names: list[str], notes: list[str]) -> None:
    if names:
        notes.append(Remark(f"Read as descriptions, and not as counts: {listing(names)}."))


def _without_totals(matrix: Matrix, notes: list[str]) -> Matrix:
    counts = matrix.values
    rows = _not_totals(counts, matrix.rows.index, notes)
    columns = _not_totals(counts.T, matrix.columns.index, notes)
    if not (rows.all() and columns.all()):
        counts = counts[rows][:, columns]
    return Matrix(counts, matrix.rows[rows], matrix.columns[columns], corner=matrix.corner)


def _not_totals(counts: Any, names: pd.Index, notes: list[str]) -> np.ndarray:
    """False for a row that is named as the sum of the other rows, and is that sum."""
    kept = np.ones(len(names), bool)
    for row in np.flatnonzero([_TOTAL.search(name) is not None for name in names]):
        if np.array_equal(2 * counts[[row]].toarray()[0], counts.sum(axis=0)):
            kept[row] = False
            notes.append(Remark(f"Left out {names[row]!r}, which is the sum of the others."))
    return kept
