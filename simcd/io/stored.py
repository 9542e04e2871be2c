"""Counts that stay in their HDF5 file, and are read by block of cells."""

import hashlib
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from scipy import sparse

from simcd.compute.fingerprint import PIECES, fingerprint
from simcd.errors import InputError

MOST_ENTRIES_IN_MEMORY = 100_000_000  # stored ones; about 800 MB
OF_COUNTS = "counts:"  # begins a fingerprint that the rest of the file does not change
PIECE_ENTRIES = 8192


@dataclass(frozen=True)
class StoredMatrix:
    """A dense data set, or a CSR group with ``data``, ``indices`` and ``indptr``."""

    path: str
    key: str
    shape: tuple[int, int]
    fingerprint: str

    @classmethod
    def if_large(cls, element: Any, shape: tuple[int, int]) -> "StoredMatrix | None":
        """None for a matrix that is small enough to load, or that is not stored by row."""
        if isinstance(element, h5py.Group):
            by_column = "csc" in str(
                element.attrs.get("encoding-type", element.attrs.get("h5sparse_format"))
            )
            entries = 0 if by_column else len(element["data"])
        else:
            entries = element.size if isinstance(element, h5py.Dataset) else 0
        if entries <= MOST_ENTRIES_IN_MEMORY:
            return None
        path = Path(element.file.filename).resolve()
        return cls(str(path), element.name, (int(shape[0]), int(shape[1])), _fingerprint(element))

    @property
    def has_fingerprint_of_counts(self) -> bool:
        return self.fingerprint.startswith(OF_COUNTS)

    def as_it_is_now(self) -> "StoredMatrix | None":
        """With the fingerprint of what is there today; None if that is no such matrix."""
        try:
            with h5py.File(self.path, "r") as file:
                element = file[self.key]
                shape = tuple(element.attrs.get("shape", getattr(element, "shape", self.shape)))
                found = replace(self, fingerprint=_fingerprint(element))
        except (OSError, KeyError):
            return None
        return found if shape == tuple(self.shape) else None

    def is_unchanged(self) -> bool:
        if self.has_fingerprint_of_counts:
            return self.as_it_is_now() == self
        return fingerprint(Path(self.path)) == self.fingerprint

    def check(self) -> None:
        """Before each pass: other counts in this place would give wrong results silently."""
        path = Path(self.path)
        if not path.exists():
            fault = "is no longer there"
        elif not self.is_unchanged():
            fault = "has changed since the fit"
        else:
            return
        raise InputError(
            f"This fit's counts stayed in {path}, which {fault}. Name the original file with "
            "simcd.load(fit, counts=PATH) (--counts PATH), or fit again."
        )

    def __getitem__(self, rows: slice) -> Any:
        # Each chunk is read once, so HDF5's cache would only copy it once more.
        with h5py.File(self.path, "r", rdcc_nbytes=0) as file:
            element = file[self.key]
            if isinstance(element, h5py.Dataset):
                return element[rows]
            starts = np.asarray(element["indptr"][rows.start : rows.stop + 1], np.int64)
            parts = (element[name][starts[0] : starts[-1]] for name in ("data", "indices"))
            shape = len(starts) - 1, self.shape[1]
            block = sparse.csr_array((*parts, (starts - starts[0]).astype(np.int32)), shape)
        try:
            block.check_format()
        except ValueError as error:
            raise InputError(f"The counts in {self.path} are damaged: {error}.") from None
        return block


def _fingerprint(element: h5py.Group | h5py.Dataset) -> str:
    """Of every cell's number of entries, and of pieces spread evenly over the counts."""
    digest = hashlib.sha256()
    if isinstance(element, h5py.Dataset):
        arrays = [element]
        length = max(PIECE_ENTRIES // element.shape[1], 1)
    else:
        arrays = [element["data"], element["indices"]]
        length = PIECE_ENTRIES
        digest.update(element["indptr"][()].astype(np.int64).data)
    for array in arrays:
        for start in range(0, len(array), max(length, len(array) // PIECES)):
            digest.update(np.ascontiguousarray(array[start : start + length], float).data)
    return OF_COUNTS + digest.hexdigest()[:16]
