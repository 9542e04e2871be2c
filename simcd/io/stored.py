"""Counts that stay in their HDF5 file, and are read by block of cells."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from scipy import sparse

from simcd.errors import InputError
from simcd.fingerprint import fingerprint

MOST_ENTRIES_IN_MEMORY = 100_000_000  # stored ones; about 800 MB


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
        return cls(str(path), element.name, (int(shape[0]), int(shape[1])), fingerprint(path))

    def check(self) -> None:
        """Before each pass: other counts in this place would give wrong results silently."""
        path = Path(self.path)
        if not path.exists():
            fault = "is no longer there"
        elif fingerprint(path) != self.fingerprint:
            fault = "has changed since the fit"
        else:
            return
        raise InputError(
            f"This fit's counts stayed in {path}, which {fault}. Name the original file with "
            "simcd.load(fit, counts=PATH) (--counts PATH), or fit again."
        )

    def __getitem__(self, rows: slice) -> Any:
        with h5py.File(self.path, "r") as file:
            element = file[self.key]
            if isinstance(element, h5py.Dataset):
                return element[rows]
            starts = np.asarray(element["indptr"][rows.start : rows.stop + 1], np.int64)
            parts = (element[name][starts[0] : starts[-1]] for name in ("data", "indices"))
            return sparse.csr_matrix((*parts, starts - starts[0]), (len(starts) - 1, self.shape[1]))
