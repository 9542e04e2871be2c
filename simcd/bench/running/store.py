"""The files that pass between jobs: arrays and tables in .npz, readable in any environment."""

import json
from pathlib import Path
from typing import Any
from zipfile import ZIP_DEFLATED, ZipFile

import numpy as np
import pandas as pd
from scipy import sparse

from simcd.compute.atomic import atomic

PathLike = str | Path


def save(path: PathLike, **items: Any) -> None:
    """Store arrays, sparse matrices, tables and anything that JSON holds."""
    arrays: dict[str, Any] = {}
    layout = {name: _pack(name, value, arrays) for name, value in items.items()}
    arrays["layout"] = np.array(json.dumps(layout).encode())
    # NumPy's own level of compression takes longer than most methods do.
    with atomic(path) as partial, ZipFile(partial, "w", ZIP_DEFLATED, compresslevel=1) as archive:
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.save(member, array, allow_pickle=False)


def load(path: PathLike) -> dict[str, Any]:
    with np.load(path) as arrays:
        layout = json.loads(arrays["layout"].item())
        return {name: _unpack(name, entry, arrays) for name, entry in layout.items()}


def _pack(key: str, value: Any, arrays: dict[str, Any]) -> list[Any]:
    if isinstance(value, pd.DataFrame):
        parts = {
            str(n): _pack(f"{key}.{i}", c.values, arrays) for i, (n, c) in enumerate(value.items())
        }
        return ["table", value.index.tolist(), parts]
    if isinstance(value, pd.Categorical):
        arrays[key] = value.codes
        return ["factor", value.categories.tolist()]
    if isinstance(value, pd.api.extensions.ExtensionArray):  # Text, from pandas 3 on.
        return ["json", value.to_numpy(object, na_value=None).tolist()]
    if sparse.issparse(value):
        value = value.tocsr()
        arrays |= {f"{key}.{part}": getattr(value, part) for part in ("data", "indices", "indptr")}
        return ["sparse", value.shape]
    if isinstance(value, np.ndarray) and value.dtype != object:
        arrays[key] = value
        return ["array"]
    return ["json", value.tolist() if isinstance(value, np.ndarray) else value]


def _unpack(key: str, entry: list[Any], arrays: Any) -> Any:
    match entry:
        case ["table", index, parts]:
            columns = {
                n: _unpack(f"{key}.{i}", e, arrays) for i, (n, e) in enumerate(parts.items())
            }
            return pd.DataFrame(columns, index=index)
        case ["factor", levels]:
            return pd.Categorical.from_codes(arrays[key], levels)
        case ["sparse", shape]:
            data = tuple(arrays[f"{key}.{part}"] for part in ("data", "indices", "indptr"))
            return sparse.csr_array(data, shape=shape)
        case ["array"]:
            return arrays[key]
    return entry[1]
