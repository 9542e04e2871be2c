"""Cell and gene tables, and joining them to the counts by name."""

import copy
import lzma
import os
import re
import tarfile
import unicodedata
import warnings
import zipfile
import zlib
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from itertools import product
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd
from zstandard import ZstdError

from simcd.errors import InputError, Remark, listing
from simcd.io import text
from simcd.io.dataset import as_label, as_labels
from simcd.io.numbers import NumberReader, has_decimal_comma, is_number
from simcd.io.symbols import holds_ids, without_versions
from simcd.io.unpack import zip_members
from simcd.io.words import LABEL_WORDS, spaced

TableSource: TypeAlias = str | os.PathLike[str] | pd.DataFrame
DAMAGE = (
    *(OSError, EOFError, LookupError, ValueError, TypeError, OverflowError, SyntaxError),
    *(
        NotImplementedError,
        ZstdError,
        zlib.error,
        lzma.LZMAError,
        zipfile.BadZipFile,
        tarfile.TarError,
    ),
)


def clean_names(names: object) -> pd.Index:
    """Names as trimmed text in one Unicode form, so that equal-looking names match."""
    labels = map(as_label, pd.Index(names).tolist())
    cleaned = [(n if n.isascii() else unicodedata.normalize("NFC", n)).strip() for n in labels]
    return pd.Index(cleaned, dtype=object)


def existing(path: str | os.PathLike[str]) -> Path:
    found = Path(path).expanduser()
    if not found.exists():
        raise InputError(f"{found} does not exist. Check the path; it is read from {Path.cwd()}.")
    return found


@contextmanager
def naming_damage(path: Path) -> Iterator[None]:
    """Other libraries' readers fail on a damaged file in many ways."""
    try:
        yield
    except InputError:
        raise
    except PermissionError:
        raise InputError(
            f"Cannot read {path}: permission denied. Ask its owner for access."
        ) from None
    except DAMAGE as error:
        raise InputError(
            f"Cannot read {path}: {error}. If it is cut short or damaged, get it again."
        ) from error


class Table:
    """A table whose column of names is not yet known."""

    def __init__(self, source: TableSource, kind: str, notes: list[str]) -> None:
        self.kind = kind
        self.from_file = not isinstance(source, pd.DataFrame)
        if isinstance(source, pd.DataFrame):
            self.frame = source.rename(columns=str)
            self.name = f"the {kind} table"
        elif isinstance(source, str | os.PathLike):
            with naming_damage(path := existing(source)):
                self.frame = read_text_table(path, notes)
                self.name = str(source)
        else:
            raise InputError(
                f"The {kind} table is a {type(source).__name__}. Give a DataFrame or a path."
            )
        repeated = self.frame.columns[self.frame.columns.duplicated()]
        if len(repeated):
            raise InputError(f"{self.name} repeats the columns {listing(repeated)}. Rename them.")

    def best_key(self, names: pd.Index) -> tuple[float, str | None]:
        """The share of ``names`` found in the best column, and that column (None: the index)."""
        keys: list[str | None] = [] if self.from_file else [None]
        keys += [key for key, values in self.frame.items() if values.dtype.kind != "f"]
        shares = [float(names.isin(self.names(key)).mean()) for key in keys]
        return (max(shares), keys[int(np.argmax(shares))]) if keys else (0.0, None)

    def names(self, key: str | None) -> pd.Index:
        return clean_names(self.frame.index if key is None else self.frame[key])

    def headed_like(self, wanted: Collection[str]) -> "Table":
        """Spreadsheets capitalise their headers. Spell them as the design does."""
        known = {name.casefold(): name for name in ("sample", "path", *wanted)}
        alike = self.frame.columns.str.casefold()
        unique = self.frame.columns[~alike.duplicated(keep=False)].difference(list(wanted))
        names = {name: known.get(name.casefold(), name) for name in unique}
        return self.with_frame(self.frame.rename(columns=names))

    def spelt_like(self, axes: Sequence[pd.Index], notes: list[str]) -> "Table":
        """With its names as the counts spell them: with an id's version, or as R rewrites them."""
        keys = [*[None] * (not self.from_file), *self.frame]
        for names, key in product(filter(holds_ids, axes), keys):
            spelling = dict(zip(without_versions(names), names, strict=True))
            own = self.names(key)
            if holds_ids(own) and own.isin(names).mean() < 1 / 2:
                return self._renamed(
                    key, pd.Index([spelling.get(n, n) for n in without_versions(own)])
                )
        if any(self.best_key(names)[0] for names in axes):
            return self
        for key in keys:
            own = self.names(key)
            as_in_r = own.map(lambda name: re.sub(r"^(?=[\d_])", "X", re.sub(r"\W", ".", name)))
            if as_in_r.is_unique and any(names.isin(as_in_r).mean() > 1 / 2 for names in axes):
                notes.append(
                    Remark(
                        f"The counts have dots in their names, as R writes them: {as_in_r[0]!r} "
                        f"was taken to be {own[0]!r} of {self.name}."
                    )
                )
                return self._renamed(key, as_in_r)
        return self

    def _renamed(self, key: str | None, names: pd.Index) -> "Table":
        return self.with_frame(
            self.frame.set_axis(names) if key is None else self.frame.assign(**{key: names})
        )

    def with_frame(self, frame: pd.DataFrame) -> "Table":
        other = copy.copy(self)
        other.frame = frame
        return other

    def covers(self, names: pd.Index, notes: list[str]) -> np.ndarray:
        """The cells to keep: those that a table shortened by quality control still lists.

        A table with a few names that the counts lack is more likely misspelt, so it selects none.
        """
        own = self.names(self.best_key(names)[1])
        listed = names.isin(own)
        n_strangers = np.sum(~own.isin(names))
        if listed.all() or not listed.any() or 0 < n_strangers < listed.sum():
            return np.ones(len(names), bool)
        notes.append(
            Remark(
                f"{(~listed).sum():,} of the {len(names):,} cells have no row in {self.name}, and "
                f"were left out: {listing(names[~listed], 5)}."
            )
        )
        return listed

    def aligned(self, names: pd.Index, notes: list[str] | None = None) -> pd.DataFrame:
        """The rows for ``names``, in their order. With ``notes``, a few genes may lack one."""
        _, key = self.best_key(names)
        own = self.names(key)
        missing = names[~names.isin(own)]
        if notes is not None and self.kind == "gene" and 0 < 2 * len(missing) < len(names):
            notes.append(
                f"{len(missing):,} genes have no row in {self.name}, and keep the names that they "
                f"have: {listing(missing, 5)}."
            )
        elif len(missing):
            raise InputError(
                f"{len(missing):,} of the {len(names):,} {self.kind}s in the counts have no row in "
                f"{self.name}: {listing(missing, 5)}. Its names look like {listing(own[:3])}. "
                f"Tables join by name: add those rows, or make the names agree."
            )
        frame = self.frame.set_axis(own)[own.isin(names)]
        frame = frame if key is None else frame.drop(columns=key)
        repeated = frame.index[frame.index.duplicated()].unique()
        if len(repeated) and frame.index.equals(names) and self.kind == "gene":
            return self.typed(frame)  # Repeated symbols, in the counts' own order.
        frame = frame[~frame.assign(_name=frame.index).astype(str).duplicated().to_numpy()]
        if len(repeated := frame.index[frame.index.duplicated()].unique()):
            raise InputError(
                f"{self.name} has several rows for the {self.kind}s {listing(repeated)}. Keep one."
            )
        return self.typed(frame.loc[names.unique().intersection(frame.index, sort=False)]).reindex(
            names
        )

    def typed(self, frame: pd.DataFrame) -> pd.DataFrame:
        return with_types(frame, self.name) if self.from_file else frame


def overlaid(
    own: pd.DataFrame,
    added: pd.DataFrame,
    name: str,
    notes: list[str],
    wanted: Collection[str] = (),
) -> pd.DataFrame:
    """``own`` with the columns of the table ``name``, which win where both have one.

    In a column that is ``wanted`` for the analysis, it may rename the levels but move no cell.
    """
    for column in own.columns.intersection(added.columns):
        old, new = (as_labels(table[column]).to_numpy() for table in (own, added))
        is_known = pd.notna(old) & pd.notna(new)
        if not (differs := is_known & (old != new)).any():
            continue
        first = differs.argmax()
        fault = (
            f"{name} contradicts the counts' own column {column!r} in {differs.sum():,} rows: "
            f"{own.index[first]!r} is {old[first]!r} there, and {new[first]!r} in the table."
        )
        pairs = pd.DataFrame({"old": old, "new": new})[is_known].drop_duplicates()
        is_swapped = pairs["old"].str.casefold().isin(pairs["new"].str.casefold()) & (
            pairs["old"].str.casefold() != pairs["new"].str.casefold()
        )
        if column in wanted and (pairs["old"].duplicated().any() or is_swapped.any()):
            raise InputError(
                f"{fault} Correct the wrong one. If the table is right, give its column another "
                "name, and use that."
            )
        notes.append(f"{fault} The table's values were taken.")
    return pd.concat([own.drop(columns=added.columns, errors="ignore"), added], axis=1)


def read_text_table(path: Path, notes: list[str]) -> pd.DataFrame:
    """A CSV, TSV or xlsx file, with every value as text."""
    if path.suffix.lower() == ".xls":
        raise InputError(f"{path} is in Excel's old format. Save it as .xlsx or CSV.")
    header, body = text.header_and_body(any_rows(path, notes), path)
    columns = [name or f"column_{i + 1}" for i, name in enumerate(clean_names(header))]
    return pd.DataFrame([fields for _, fields in body], columns=columns, dtype=object)


def any_rows(path: Path, notes: list[str]) -> Iterator[text.Row]:
    is_workbook = path.suffix.lower() in (".xlsx", ".xlsm")
    return _sheet_rows(path, notes) if is_workbook else text.read_rows(path, notes)


def _sheet_rows(path: Path, notes: list[str]) -> Iterator[text.Row]:
    from openpyxl import load_workbook

    with zipfile.ZipFile(path) as archive:
        zip_members(path, archive)
    sheets = [s for s in load_workbook(path, data_only=True) if s.sheet_state == "visible"]
    sheet = max(sheets, key=lambda candidate: candidate.max_row)
    if len(sheets) > 1:
        notes.append(f"{path.name} has several sheets. The longest, {sheet.title!r}, was read.")
    rows = sheet.iter_rows(min_col=sheet.min_column, values_only=True)
    for line, values in enumerate(rows, 1):
        fields = ["" if value is None else as_label(value).strip() for value in values]
        if any(fields):
            yield line, fields


def with_types(frame: pd.DataFrame, source: str) -> pd.DataFrame:
    """Turn the text columns that hold numbers into numbers."""
    # Beside decimal commas, 1.200 may well be twelve hundred.
    marks = ".," if any(map(has_decimal_comma, pd.unique(frame.to_numpy().ravel()))) else ","
    return frame.apply(_typed_column, source=source, marks=marks) if frame.size else frame


def _typed_column(values: pd.Series, source: str, marks: str) -> pd.Series:
    present = values[~values.isin(text.MISSING)]
    # Among words, "null" is one too: a genotype may be called so.
    is_missing = values.isin(text.MISSING) & ~(values.str.lower().eq("null") & (len(present) > 0))
    as_text = pd.Series(clean_names(values), index=values.index).where(~is_missing)
    if not all(map(is_number, present.unique())):
        return as_text
    reader = NumberReader(doubtful_marks=marks)
    numbers = reader.read(values.tolist(), f"column {values.name!r} of {source}")
    try:
        reader.check()
    except InputError:  # Left as text: it is an error only if the design uses the column.
        return as_text
    typed = pd.Series(numbers, index=values.index)
    # As numbers, the donors 1.1 and 1.10 would be one, and 007 would lose its name.
    is_id = LABEL_WORDS.fullmatch(spaced(values.name).rpartition(" ")[2])
    if typed.nunique() < present.nunique() and (is_id or not _is_padding(present)):
        return as_text
    if is_id and not (as_labels(typed).dropna() == present.str.removesuffix(".0")).all():
        return as_text
    return typed


def _is_padding(numbers: pd.Series) -> bool:
    """Whether spellings differ only as 2 and 2.0 do."""
    plain = numbers.str.replace(r"[.,]0*$", "", regex=True)
    return plain.nunique() == plain.str.replace(",", ".").astype(float, errors="ignore").nunique()


def plain_columns(table: pd.DataFrame) -> pd.DataFrame:
    """A copy in which each column is float64, or categorical with text for categories."""
    columns = {}
    for name, values in table.items():
        if isinstance(values.dtype, pd.CategoricalDtype):
            order = [as_label(category) for category in values.cat.categories]
            if len(set(order)) == len(order):
                columns[str(name)] = pd.Categorical.from_codes(
                    values.cat.codes, order, values.cat.ordered
                )
                continue
        elif values.infer_objects().dtype.kind in "iuf":
            columns[str(name)] = values.to_numpy(dtype=float, na_value=np.nan)
            continue
        else:
            order = sorted(as_labels(values).dropna().unique())
        columns[str(name)] = pd.Categorical(as_labels(values), list(dict.fromkeys(order)))
    return pd.DataFrame(columns, index=table.index)


def unique_names(names: pd.Index) -> pd.Index:
    """With -1, -2, ... after the repeats, as scanpy names them."""
    if names.is_unique:
        return names
    from anndata.utils import make_index_unique  # Its import is slow.

    with warnings.catch_warnings(action="ignore"):  # It remarks on names that end in a number.
        return make_index_unique(names.astype(object))
