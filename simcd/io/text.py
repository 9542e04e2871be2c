"""Delimited text as people save it: any compression, encoding, delimiter or preamble."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from pathlib import Path
from typing import IO, Any

import charset_normalizer

from simcd.errors import InputError
from simcd.io.unpack import open_bytes

Row = tuple[int, list[str]]  # The line's number, and its fields.

DELIMITERS = "\t;,| "  # In order of preference: a comma may be a decimal mark.
SNIFFED_LINES = 60
MISSING = frozenset({"", "NA", "N/A", "n/a", "NaN", "nan", "NULL", "null", "#N/A", "<NA>"})
_INVISIBLE = re.compile("[\ufeff\u200b\x1a]")
ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252"]
SNIFFED_BYTES = 1 << 23


def open_text(path: Path, notes: list[str]) -> IO[str]:
    with open_bytes(path) as file:
        parts = iter(lambda: file.read(SNIFFED_BYTES) + file.readline(), b"")
        # Plain ASCII says nothing of the encoding, and the first accent can come late.
        telling = next((part for part in parts if not part.isascii() or 0 in part), b"")
    found = charset_normalizer.from_bytes(telling, cp_isolation=ENCODINGS, threshold=1).best()
    if found is None or "\0" in str(found):
        raise InputError(
            f"{path} is not a text table. Save it as CSV, TSV or .h5ad; "
            "export an R or Seurat object as Matrix Market."
        )
    if found.encoding == "cp1252":
        notes.append(
            f"{path.name} is not UTF-8, and was read as Windows-1252. "
            "If accented names look wrong, save it as UTF-8."
        )
    encoding = "utf-8-sig" if found.encoding == "utf_8" else found.encoding
    return io.TextIOWrapper(open_bytes(path), encoding=encoding, errors="replace")


def read_rows(path: Path, notes: list[str], delimiters: str = DELIMITERS) -> Iterator[Row]:
    """Every row that has content, with its fields trimmed."""
    with open_text(path, notes) as file:
        lines = (line if line.isascii() else _INVISIBLE.sub("", line) for line in file)
        head = list(islice(lines, SNIFFED_LINES))
        delimiter = max(delimiters, key=lambda candidate: _regularity(head, candidate))
        reader = _split(chain(head, lines), delimiter)
        try:
            for fields in reader:
                trimmed = [field.strip() for field in fields]
                if any(trimmed):
                    yield reader.line_num, trimmed
        except csv.Error as error:
            raise InputError(
                f"{path}, line {reader.line_num}: {error}. Check its quotes."
            ) from None


def _split(lines: Iterable[str], delimiter: str) -> Any:
    if delimiter == " ":
        lines = (re.sub(r"^#\s+", "#", line.strip()) for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _regularity(lines: list[str], delimiter: str) -> tuple[bool, bool]:
    """Whether the delimiter cuts most lines into one number of fields, and whether it cuts any."""
    try:
        widths = Counter(len(row) for row in _split(lines, delimiter) if any(map(str.strip, row)))
    except csv.Error:
        return False, False
    if not widths:
        return False, False
    width, n = max(widths.items(), key=lambda item: (item[1], item[0]))
    cuts = width > 1
    return cuts and 2 * n >= widths.total(), cuts


def header_and_body(rows: Iterator[Row], path: Path) -> tuple[list[str], Iterator[Row]]:
    """Find the header below any title, and give it and every row one width."""
    head = list(islice(rows, SNIFFED_LINES))
    if len(head) < 2:
        raise InputError(f"{path} has no rows of data. It needs a header and rows below it.")
    filled = [_filled_width(fields) for _, fields in head]
    typical = max(Counter(filled[1:]).items(), key=lambda item: (item[1], item[0]))[0]
    for start, (_, fields) in enumerate(head[:-1]):
        n_names = sum(map(bool, fields))
        # R leaves out the first name, so with two columns one field may be a title or the header.
        lone = n_names == 1 and filled[start] == 1 and typical > 1
        if lone and (typical > 2 or _looks_like_title(head[start:])):
            continue
        if 2 * n_names >= typical - 1 and not _is_comment(fields, typical):
            break
    else:
        raise InputError(f"{path} has no header. Put the column names in a row above the data.")

    if start and _is_commented_header(head[start - 1 :], typical):
        start -= 1
    header = _uncommented(head[start][1])
    body = head[start + 1 :]
    widths = Counter(len(fields) for _, fields in body)
    if widths.most_common(1)[0][0] == len(header) + 1 and typical > filled[start]:
        header = ["", *header]
    width = max(_filled_width(header), typical)
    return _fit_width(header, width), _fitted(chain(body, rows), width, path)


def _is_comment(fields: list[str], width: int) -> bool:
    is_marked = fields[0].startswith("#") and _filled_width(fields) not in (width, width - 1)
    return is_marked or bool(re.match(r"#\s|##", fields[0] + " " * (sum(map(bool, fields)) < 2)))


def _uncommented(fields: list[str]) -> list[str]:
    if not re.match(r"#+(\s|$)|#+[A-Za-z]", fields[0]):
        return fields
    return [fields[0].lstrip("# \t"), *fields[1:]]


def _is_commented_header(rows: list[Row], width: int) -> bool:
    """A comment as wide as the table, above a row that reads as data and not as names."""
    comment, below, *rest = (fields for _, fields in rows)
    if not comment[0].startswith("#") or _filled_width(comment) != width or width < 2:
        return False
    numbers = [field for field in below[1:] if re.fullmatch(r"[-+]?[\d.,]+([eE][-+]?\d+)?", field)]
    recurs = any(
        below[i] == fields[i] != ""
        for fields in rest
        for i in range(1, min(len(below), len(fields)))
    )
    return recurs or 2 * len(numbers) >= width - 1


def _looks_like_title(rows: list[Row]) -> bool:
    """A header follows if none of the next row's fields recurs below it, and no number is in it."""
    first, second, *rest = (fields for _, fields in rows)
    if any(a == b != "" for fields in rest for a, b in zip(second, fields, strict=False)):
        return False
    return (
        len(first) > 1
        or len(second) < 2
        or not re.fullmatch(r"[-+]?[\d.,]+([eE][-+]?\d+)?", second[1])
    )


def _filled_width(fields: list[str]) -> int:
    width = len(fields)
    while width and not fields[width - 1]:
        width -= 1
    return width


def _fit_width(fields: list[str], width: int) -> list[str]:
    return fields if len(fields) == width else (fields + [""] * width)[:width]


def _fitted(rows: Iterator[Row], width: int, path: Path) -> Iterator[Row]:
    for line, fields in rows:
        if any(fields[width:]):
            raise InputError(
                f"{path}, line {line}, has {_filled_width(fields)} fields and the header {width}. "
                "Quote any value that holds the delimiter."
            )
        if not (fields[0].startswith("#") and not any(fields[1:])):
            yield line, _fit_width(fields, width)
