"""How well each cluster returns when some of the cells are left out (Hennig 2007)."""

from dataclasses import replace

import numpy as np
import pandas as pd

from simcd.clustering.cluster import Clusterer
from simcd.clustering.groups import cell_counts
from simcd.compute.workers import SERIAL
from simcd.settings import RESOLUTION

ROUNDS = 5
LEFT_OUT = 0.1


def stability(clusterer: Clusterer, groups: pd.Categorical, may_join: bool) -> pd.DataFrame:
    """By group: the mean and the least overlap (Jaccard's) with its best match, on the same map.

    The user's own types ``may_join`` all the clusters that they hold most of.
    """
    sample, rows = clusterer.sample, clusterer.get_rows()

    def overlaps(seed: int) -> np.ndarray:
        is_kept = np.random.default_rng(seed).random(len(sample.cells)) >= LEFT_OUT
        kept = sample[is_kept]
        fewer = replace(clusterer, get_rows=lambda: rows[is_kept], batches=kept, workers=SERIAL)
        labels = fewer.by_markers(seed, RESOLUTION)[0]
        shared = cell_counts(labels, groups[np.sort(kept.cells)])
        if may_join:
            joined = np.eye(shared.shape[1])[shared.argmax(axis=1)].T @ shared
            shared = np.vstack([shared, joined])
        sizes = np.bincount(
            groups.codes[kept.cells].astype(int) + 1, minlength=shared.shape[1] + 1
        )[1:]
        either = shared.sum(axis=1, keepdims=True) + sizes - shared
        return np.max(shared / np.maximum(either, 1), axis=0)

    found = np.array(
        list(clusterer.workers.map(overlaps, range(1, ROUNDS + 1), "Clustering again"))
    )
    columns = {"cells": groups.value_counts().to_numpy(), "stability": found.mean(axis=0)}
    return pd.DataFrame(columns | {"least": found.min(axis=0)}, groups.categories.rename("group"))
