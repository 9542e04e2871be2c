"""SimCD's ``prob_de`` rule on the estimates of another method."""

import numpy as np
import pandas as pd

from simcd import __version__
from simcd.effects.probabilities import learnt_prior, shrunk_probability_beyond
from simcd.settings import MIN_LOG2FC

VERSION = f"simcd {__version__}"
LEAST = 1e-6


def run(genes: pd.DataFrame, threshold: float = MIN_LOG2FC) -> pd.Series:
    """``score`` is a likelihood-ratio statistic, which gives the error of each ``log2fc``.

    The statistic also breaks ties, since the probability of a large change rounds to 1.
    """
    known = genes[["log2fc", "score"]].dropna()
    change, statistic = known.to_numpy().T
    error = np.maximum(np.abs(change), LEAST) / np.sqrt(np.maximum(statistic, LEAST))
    chance = shrunk_probability_beyond(change, error, threshold, learnt_prior(change, error))
    order = np.lexsort([statistic, chance])
    return pd.Series(np.arange(len(order), dtype=float), known.index[order])
