"""Harmony (Korsunsky et al. 2019) at its defaults, for the pipelines that end in it."""

from importlib.metadata import version
from typing import Any

import harmonypy
import numpy as np
import pandas as pd

VERSION = f"harmonypy {version('harmonypy')}"


def fit(components: np.ndarray, batches: np.ndarray, seed: int, threads: int) -> Any:
    """Its ``Z_corr`` and ``R`` have a row for each cell."""
    table = pd.DataFrame({"batch": batches.astype(str)})
    return harmonypy.run_harmony(
        components, table, "batch", random_state=seed, ncores=threads, verbose=False
    )


def corrected(components: np.ndarray, batches: np.ndarray, seed: int, threads: int) -> np.ndarray:
    if not batches.any():
        return components
    return np.asarray(fit(components, batches, seed, threads).Z_corr)
