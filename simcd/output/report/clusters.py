"""The page's table of clusters: how they nest, how sure they are, and their samples."""

from typing import Any

import numpy as np
import pandas as pd

from simcd.analysis import Analysis
from simcd.clustering.split import LEAST_EVIDENCE
from simcd.io.dataset import as_labels
from simcd.output.findings import Findings

LISTED_MARKERS = 8
LISTED_SAMPLES = 3
ONE_SAMPLE = 0.9  # of a cluster's cells


def is_nested(analysis: Analysis, clusters: pd.Series) -> bool:
    """Whether these are the default clusters, and not the user's own or those of other settings."""
    if "fine" not in analysis.partitions:
        return False
    return bool(np.array_equal(clusters.to_numpy(), analysis.cluster(method="leiden").to_numpy()))


def rows(analysis: Analysis, findings: Findings) -> list[dict[str, Any]]:
    nested, names = is_nested(analysis, findings.clusters), findings.clusters.astype(str)
    codes, distinct = pd.factorize(names)
    best = findings.markers.groupby("group", sort=False).head(LISTED_MARKERS)
    best = best[best["log2fc"] > 0]
    types = findings.names.to_dict("index")
    sample, found = analysis.job.settings.sample, []
    samples = as_labels(analysis.cells[sample]) if sample else None
    for name in map(str, findings.clusters.cat.remove_unused_categories().cat.categories):
        inside, markers = codes == distinct.get_loc(name), best[best["group"] == name]
        row: dict[str, Any] = {"name": name, "cells": int(inside.sum()), "type": types.get(name)}
        row["markers"] = list(markers.get("symbol", markers.index)) if not inside.all() else []
        if nested and not inside.all():
            first = inside.argmax()
            row["broad"] = analysis.broad.labels[first]
            row["sureness"] = _sureness(analysis.fine.evidence[analysis.fine.labels[first]])
        if samples is not None:
            shares = samples[inside].value_counts(normalize=True)
            usual = np.mean(samples == shares.index[0])
            row |= {"samples": list(shares.head(LISTED_SAMPLES).items()), "n_samples": len(shares)}
            row["one_sample"] = shares.iloc[0] >= ONE_SAMPLE > usual
        found.append(row)
    return found


def _sureness(z: float) -> str:
    if np.isinf(z):
        return "fully apart"
    # z varies by about 1 between samples of the same cells.
    word = ("borderline", "likely", "sure")[int(np.digitize(z - LEAST_EVIDENCE, [1, 3]))]
    return f"{word} (z = {z:.1f})"
