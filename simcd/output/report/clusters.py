"""The page's table of clusters."""

from typing import Any

import numpy as np

from simcd.io.dataset import as_labels
from simcd.output import picks
from simcd.output.results import Findings

LISTED_MARKERS = 6
ONE_SAMPLE = 0.9  # of a cluster's cells


def rows(findings: Findings) -> list[dict[str, Any]]:
    """In the order of their families."""
    study = findings.study
    types = findings.cells.types
    best = findings.markers.groupby("group", sort=False).head(LISTED_MARKERS)
    best = best[best["log2fc"] > 0]
    sample = study.settings.sample
    samples = as_labels(study.data.cells[sample]) if sample else None
    found = []
    for rank, (label, row) in enumerate(findings.names.to_dict("index").items()):
        name = findings.shown_names[label]
        row |= {
            "label": label,
            "rank": rank,
            "name": name,
            "is_own": isinstance(findings.own_names[label], str),
            "colour": types.colours[name],
            "first_markers": picks.symbols(best[best["group"] == label])
            * (len(findings.names) > 1),
            "one_sample": None,
        }
        if samples is not None:
            shares = samples[findings.cells.clusters.labels == label].value_counts(normalize=True)
            if shares.iloc[0] >= ONE_SAMPLE > np.mean(samples == shares.index[0]):
                row["one_sample"] = shares.index[0]
        found.append(row)
    order = list(types.captions)
    return sorted(found, key=lambda row: order.index(row["name"]))
