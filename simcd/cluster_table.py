"""The table of clusters: each one's name, its quality, and what sets it apart."""

from typing import Any

import numpy as np
import pandas as pd

from simcd.analysis import Analysis
from simcd.biology.gene_sets import Source
from simcd.biology.names import UNKNOWN
from simcd.biology.naming import by_name
from simcd.biology.reference import Profiles, suggest_from
from simcd.clustering import profile
from simcd.clustering.groups import as_groups
from simcd.compute.workers import one_blas_thread
from simcd.errors import InputError, Notice
from simcd.io.dataset import Dataset, column
from simcd.io.read import read
from simcd.io.symbols import gene_aliases, gene_symbols
from simcd.output import saved
from simcd.settings import BROAD_CLUSTERS

SUGGESTED = ["suggestion", "ontology", "ontology_name", "score", "markers", "runner_up"]
SUGGESTED += ["runner_up_score"]
MEASURES = ["counts", "genes", "mitochondrial_share"]


@one_blas_thread()
def cluster_table(
    analysis: Analysis,
    by: Any = None,
    markers: Source | None = None,
    reference: Any = None,
    labels: str | None = None,
) -> pd.DataFrame:
    """The table of `Fit.names`."""
    study = analysis.study
    groups = analysis.groups(by)
    if reference is None and labels is None:
        suggested = analysis.namer.suggestions(groups, markers)
    elif markers is not None or reference is None:
        raise InputError("Give either markers, or a reference with the column of its labels.")
    else:
        query = Profiles.of(study.data.counts, groups, study.gene_aliases, analysis.workers)
        known = _reference_profiles(reference, labels, analysis)
        suggested = suggest_from(known, query, study.gene_labels.to_numpy(str))

    are_clusters = analysis.is_current(by)
    own = analysis.namer.own(groups, are_names=are_clusters and analysis.clusters.are_named)
    table = suggested[SUGGESTED].assign(cells=np.bincount(groups.codes[groups.codes >= 0]))
    table.insert(0, "name", own.where(own.notna(), table["suggestion"]))
    # An id belongs to the suggestion, and not to a name that replaced it.
    table.loc[table["name"] != table["suggestion"], ["ontology", "ontology_name"]] = ""
    table[BROAD_CLUSTERS] = ""
    if are_clusters and analysis.clusters.broad is not None:
        broad = pd.Series(analysis.clusters.broad, dtype=object)
        table[BROAD_CLUSTERS] = broad.groupby(groups, observed=True).first()
    table = table.join(profile.quality(groups, analysis.measures[MEASURES]))
    table = table.join(profile.distinction(study, groups, analysis.clusterer))
    kinds = table["suggestion"].mask(table["suggestion"] == UNKNOWN)
    table["one_condition"] = profile.one_condition(study, groups, table["similar"], kinds)
    table.attrs["notes"] = [
        *suggested.attrs.get("notes", []),
        *(
            Notice(
                f"Cluster {group} looks like doublets of clusters {parents}: it has the markers "
                "of both, and none of its own. The summary leaves it out."
            )
            for group, parents in table["doublets_of"][own.isna()].items()
            if parents and are_clusters
        ),
    ]
    return table.rename_axis("group")


def _reference_profiles(reference: Any, labels: str | None, analysis: Analysis) -> Profiles:
    workers = analysis.workers
    if saved.is_saved_fit(reference):
        reference = Analysis.of(saved.read(reference, None, workers), workers)
    if isinstance(reference, Analysis):
        groups = reference.groups(labels)
        if not labels:
            groups = by_name(groups, reference.namer.plain(groups, reference.given_names))
        known = [name for name in groups.categories if not name.startswith(UNKNOWN)]
        if not known:
            raise InputError("The reference's clusters have no names. Give them with set_names.")
        study = reference.study
        return Profiles.of(
            study.data.counts, groups.set_categories(known), study.gene_aliases, workers
        )
    if labels is None:
        raise InputError("Name the reference's column of cell types with labels= (--labels).")
    data = _read_atlas(reference, labels, analysis)
    aliases = gene_aliases(data.genes, gene_symbols(data.genes))
    return Profiles.of(data.counts, as_groups(column(data.cells, labels)), aliases, workers)


def _read_atlas(source: Any, labels: str, analysis: Analysis) -> Dataset:
    """Atlases keep logs in X, and their counts in .raw or in a layer."""
    errors = []
    for place in ({}, {"use_raw": True}, {"layer": "counts"}, {"layer": "raw_counts"}):
        try:
            return read(source, wanted={labels}, workers=analysis.workers, **place)
        except InputError as error:
            errors.append(error)
    raise InputError(f"In the reference: {errors[0]}")
