"""R's serialised values as plain data. The parser only reads: nothing in a file is evaluated."""

import gzip
import io
import re
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from simcd.errors import InputError
from simcd.io import unpack

_LATIN_1 = 1 << 2  # a flag of a string
# Types and a flag of R's serialize.c. Named ones are packages and persistent references.
_WEAK_REFERENCE, _RAW, _NAMED, _CONSTANTS, _NULL = 23, 24, (247, 248), (250, 252), 254
_HAS_ATTRIBUTES = 1 << 9


@dataclass(frozen=True)
class Value:
    """One node of the parser's tree. Its parts are converted only when they are asked for."""

    node: Any

    @classmethod
    def of(cls, node: Any) -> "Value":
        return cls(node.referenced_object if node.info.type.name == "REF" else node)

    @property
    def kind(self) -> str:
        return self.node.info.type.name

    @property
    def slots(self) -> dict[str, "Value"]:
        """Its attributes, less those that are NULL."""
        found = Value.of(self.node.attributes).items() if self.node.attributes else {}
        return {name: v for name, v in found.items() if v.kind not in ("SYM", "NILVALUE")}

    @property
    def classes(self) -> list[str]:
        return list(self.slots["class"].vector()) if "class" in self.slots else []

    def parts(self) -> list["Value"]:
        return list(map(Value.of, self.node.value)) if self.kind == "VEC" else []

    def items(self) -> dict[str, "Value"]:
        """Of a named list, a list of pairs or an environment."""
        if self.kind == "VEC":
            names = self.slots["names"].vector() if "names" in self.slots else []
            return dict(zip(names, self.parts(), strict=False))
        if self.kind == "ENV":
            chains = [
                Value.of(self.node.value.frame),
                *Value.of(self.node.value.hash_table).parts(),
            ]
            return {name: value for chain in chains for name, value in chain.items().items()}
        found = {}
        pair = self
        while pair.kind == "LIST" and pair.node.tag:
            found[_text(Value.of(pair.node.tag).node.value)] = Value.of(pair.node.value[0])
            pair = Value.of(pair.node.value[1])
        return found

    def vector(self) -> Any:
        """An array, or a Categorical for a factor. NA is None in text, and NaN in numbers."""
        if self.kind == "STR":
            return np.array([_text(item) for item in self.node.value], object)
        if "Rle" in self.classes:  # Bioconductor's runs of equal values
            runs = self.slots["lengths"].vector()
            if not 0 <= runs.min(initial=0) <= runs.sum(dtype=float) <= unpack.SLACK_BYTES:
                raise InputError("The object holds a run far longer than any table of cells.")
            return self.slots["values"].vector().repeat(runs)
        if self.kind not in ("INT", "REAL", "LGL"):
            return np.zeros(0)
        values = self.node.value
        if "levels" in self.slots:
            levels = np.array([None, *self.slots["levels"].vector()], object)
            return pd.Categorical(
                levels[np.ma.filled(values, 0)], pd.Series(levels).dropna().unique()
            )
        return np.ma.filled(values.astype(float), np.nan) if np.ma.isMA(values) else values

    def names(self, axis: int) -> np.ndarray | None:
        """Of a matrix's rows or columns."""
        if "seed" in self.slots and "dimnames" not in self.slots:
            return self.slots["seed"].names(axis)
        both = self.slots.get("Dimnames") or self.slots.get("dimnames")
        return both.parts()[axis].vector() if both and both.parts()[axis].kind == "STR" else None

    def matrix(self) -> sparse.sparray | None:
        """None if it is no matrix in memory."""
        if (
            "seed" in self.slots
        ):  # A DelayedArray. Only new names leave its seed's values as they are.
            is_plain = {"DelayedMatrix", "DelayedArray", "DelayedSetDimnames", "DelayedDimnames"}
            return self.slots["seed"].matrix() if is_plain & set(self.classes) else None
        slots = {name: value.vector() for name, value in self.slots.items()}
        if "dim" in slots and len(slots["dim"]) == 2 and self.kind in ("INT", "REAL", "LGL"):
            return sparse.csc_array(self.vector().reshape(slots["dim"], order="F"))
        if "dgeMatrix" in self.classes:
            return sparse.csc_array(slots["x"].reshape(slots["Dim"], order="F"))
        layout = next(
            (c[2] for c in self.classes if c in ("dgCMatrix", "dgRMatrix", "dgTMatrix")), None
        )
        if layout == "T":
            return sparse.coo_array(
                (slots["x"], (slots["i"], slots["j"])), tuple(slots["Dim"])
            ).tocsc()
        if layout is None:
            return None
        kind, places = (sparse.csc_array, "i") if layout == "C" else (sparse.csr_array, "j")
        matrix = kind((slots["x"], slots[places], slots["p"]), tuple(slots["Dim"]))
        matrix.check_format()
        return matrix

    def unread_columns(self, table: pd.DataFrame) -> list[str]:
        """Those of its columns that `table` could not hold, such as lists."""
        return [name for name in self.slots.get("listData", self).items() if name not in table]

    def table(self, n_rows: int) -> pd.DataFrame:
        """The plain columns of a data.frame, or of Bioconductor's DataFrame."""
        columns = self.slots.get("listData", self)
        vectors = {name: column.vector() for name, column in columns.items().items()}
        names = self.slots.get("rownames") or self.slots.get("row.names")
        index = names.vector() if names and names.kind == "STR" else pd.RangeIndex(n_rows)
        return pd.DataFrame({n: v for n, v in vectors.items() if len(v) == len(index)}, index)


def _text(node: Any) -> Any:
    if node.value is None:
        return None
    return node.value.decode("latin-1" if node.info.gp & _LATIN_1 else "utf-8", errors="replace")


def _lenient_parser() -> type:
    """rdata's, which stops at kinds of value that plots and caches hold. No count is in those."""
    from rdata.parser._parser import RObject, parse_r_object_info
    from rdata.parser._xdr import ParserXDR

    class Lenient(ParserXDR):
        def parse_R_object(
            self, reference_list: Any = None, bytecode_rep_list: Any = None, info_int: Any = None
        ) -> Any:
            references = [] if reference_list is None else reference_list
            start = self.file.tell()
            flags = self.parse_int()
            kind = flags & 0xFF
            if info_int is not None or kind not in (_RAW, _WEAK_REFERENCE, *_NAMED, *_CONSTANTS):
                self.file.seek(start)
                return super().parse_R_object(references, bytecode_rep_list, info_int)
            skipped = RObject(parse_r_object_info(_NULL), None, None)
            if kind == _RAW:
                self.file.seek(self.parse_int() % 2**32, io.SEEK_CUR)
            elif kind in _NAMED:
                self.parse_int()
                self._parse_vector_value(references, bytecode_rep_list)
            if kind in (_WEAK_REFERENCE, *_NAMED):
                references.append(skipped)
            if flags & _HAS_ATTRIBUTES:
                self.parse_R_object(references, bytecode_rep_list)
            return skipped

    return Lenient


def parse(path: Path) -> Value:
    from rdata import parser

    with unpack.open_bytes(path) as file:
        content = file.read()
    if content.startswith(b"\x1f\x8b"):  # GEO compresses again what R has compressed.
        with gzip.open(io.BytesIO(content)) as inner:
            content = inner.read(unpack.SLACK_BYTES + unpack.MOST_RATIO * path.stat().st_size + 1)
        unpack.check_size(path, len(content), path.stat().st_size)
    # The parser would unpack anything else, with no limit on its size.
    if not content.startswith((b"RD", b"X\n", b"A\n", b"A\r", b"B\n")):
        raise InputError(f"{path} is not as R's saveRDS() or save() writes it. Save it with those.")
    room = unpack.SLACK_BYTES + len(content)

    def limited(expand: Any) -> Any:
        """R stores 1:n in a few bytes, whatever n is."""

        def checked(state: Any) -> Any:
            nonlocal room
            if not (room := room - abs(state.value[0])) >= 0:
                raise InputError(f"{path} holds a sequence far longer than any table of cells.")
            return expand(state)

        return checked

    expanders = {
        name: limited(expand) if name.startswith(b"compact") else expand
        for name, expand in parser.DEFAULT_ALTREP_MAP.items()
    }
    extension = ".rda" if content.startswith(b"RD") else ".rds"
    try:
        with warnings.catch_warnings():  # They are about parts that are not read, such as code.
            warnings.simplefilter("ignore")
            if start := re.match(rb"(RDX[23]\n)?X\n", content):
                body = memoryview(content)[start.end() :]
                found = _lenient_parser()(
                    body, expand_altrep=True, altrep_constructor_dict=expanders
                ).parse_all()
            else:
                found = parser.parse_data(
                    content, altrep_constructor_dict=expanders, extension=extension
                )
            return Value.of(found.object)
    except InputError:
        raise
    except (AssertionError, RecursionError, ValueError) as error:
        raise ValueError("it is not a whole R object") from error
