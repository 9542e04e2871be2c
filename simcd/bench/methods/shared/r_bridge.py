"""Calls R through rpy2. Only plain vectors cross, which works alike in rpy2 3.5 and 3.6."""

from typing import Any

import numpy as np
from rpy2 import robjects


def library(package: str) -> str:
    """Attach a package, and return its version."""
    robjects.r(f"suppressPackageStartupMessages(library({package}))")
    return str(robjects.r(f'as.character(packageVersion("{package}"))')[0])


def call(function: str, **arguments: Any) -> dict[str, np.ndarray]:
    """Run R source that defines a function of numbers and returns a named list of numbers."""
    result = robjects.r(function)(**{name: _to_r(value) for name, value in arguments.items()})
    as_double = robjects.r["as.double"]
    return {
        str(name): np.array(as_double(values), dtype=float)
        for name, values in zip(result.names, result, strict=True)
    }


def _to_r(value: Any) -> Any:
    array = np.asarray(value, dtype=float)
    vector = robjects.FloatVector(np.ascontiguousarray(array.ravel(order="F")))
    return robjects.r["matrix"](vector, nrow=array.shape[0]) if array.ndim == 2 else vector
