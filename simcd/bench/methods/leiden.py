"""SimCD's default clustering, as ``fit.cluster()`` runs it."""

import numpy as np

from simcd import __version__
from simcd.clustering.cluster import Graph, cluster

VERSION = __version__


def run(embedding: np.ndarray, seed: int) -> np.ndarray:
    return cluster(Graph(embedding), seed=seed)
