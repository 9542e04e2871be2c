"""Our form of RSEC, as ``fit.cluster(method="rsec")`` runs it."""

import numpy as np

from simcd import __version__
from simcd.sampler.rsec import rsec

VERSION = __version__


def run(embedding: np.ndarray, seed: int) -> np.ndarray:
    return rsec(embedding, seed)
