"""The page's table of clusters."""

from typing import Any

import numpy as np

from simcd.analysis import Analysis
from simcd.io.dataset import as_labels
from simcd.output.colours import colours_for
from simcd.output.findings import Findings

LISTED_MARKERS = 8
ONE_SAMPLE = 0.9  # of a cluster's cells


def rows(analysis: Analysis, findings: Findings) -> list[dict[str, Any]]:
    clusters = analysis.groups(None)
    captions = analysis.captions(None)
    own = analysis.namer.own(clusters, are_clusters=True)
    shown = analysis.namer.shown(clusters)
    best = findings.markers.groupby("group", sort=False).head(LISTED_MARKERS)
    best = best[best["log2fc"] > 0]
    sample = analysis.study.settings.sample
    samples = as_labels(analysis.cells[sample]) if sample else None
    colours = colours_for(len(clusters.categories))
    found = []
    for code, (label, row) in enumerate(findings.names.to_dict("index").items()):
        markers = best[best["group"] == label]
        row |= {
            "label": label,
            "caption": captions[label],
            "shown_name": shown[label],
            "is_own": own[label] is not None,
            "colour": colours[code],
            "first_markers": list(markers.get("symbol", markers.index)) if colours[1:] else [],
            "one_sample": None,
        }
        if samples is not None:
            shares = samples[clusters.codes == code].value_counts(normalize=True)
            if shares.iloc[0] >= ONE_SAMPLE > np.mean(samples == shares.index[0]):
                row["one_sample"] = shares.index[0]
        found.append(row)
    return found
