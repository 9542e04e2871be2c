"""The second day: other clusters, names, splits, and new fits of some of the cells."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from simcd.analysis import Analysis, given_clusters
from simcd.biology.naming import EARLIER_NAME, OwnNames
from simcd.clustering.labels import Clusters, natural_order
from simcd.design.covariates import as_reference
from simcd.design.formula import parse
from simcd.design.notices import is_reference_chosen
from simcd.design.study import designed
from simcd.errors import InputError, SimcdWarning, unknown
from simcd.io.dataset import Filters, Selection, as_label, in_subset, select
from simcd.io.tables import plain_columns
from simcd.settings import FOUND_CLUSTERS, whole_number

Choice = Mapping[str, Any]
EARLIER_CLUSTER = "earlier_cluster"


def set_clusters(analysis: Analysis, source: Any, offered: Clusters | None) -> None:
    """``offered`` are those that the user last asked for, whose origin is known."""
    values = analysis.values(source)
    for known in filter(None, (offered, analysis.chosen_clusters, analysis.found_clusters)):
        if pd.Series(known.labels, dtype=object).equals(pd.Series(values.array, dtype=object)):
            analysis.chosen_clusters = known
            return
    labels = given_clusters(analysis.cells, values)
    current = analysis.chosen_clusters or analysis.found_clusters
    analysis.chosen_clusters = (current or Clusters(labels, None, "user")).with_labels(labels)


def split(analysis: Analysis, cluster: object, n_parts: int | None, seed: int) -> list[str]:
    clusters = analysis.clusters
    label = _group_named(analysis, None, clusters.labels, cluster)
    if n_parts is not None:
        whole_number("n_parts", n_parts, 2)
    inside = np.asarray(clusters.labels == label)
    parts, have_markers = analysis.clusterer.split(inside, n_parts, seed)
    analysis.chosen_clusters = clusters.divided(label, parts)
    if not have_markers:
        warnings.warn(
            f"Not all the parts of cluster {label} have markers against each other, so the cut "
            "may run through one type or one gradient.",
            SimcdWarning,
            stacklevel=3,
        )
    labels = analysis.chosen_clusters.labels[inside]
    return [labels[np.argmax(parts == part)] for part in range(parts.max() + 1)]


def set_names(
    analysis: Analysis, names: Mapping[Any, str | None], by: Any, offered: Clusters | None
) -> None:
    groups = analysis.groups(by)
    given = {as_label(group): name for group, name in dict(names).items()}
    if analysis.is_current(by):
        lettered = analysis.clusters.lettered()
        if any(label in lettered for label in given.keys() - set(groups.categories)):
            # Among lettered labels, a plain number is that of an undivided broad cluster.
            for label in given.keys() - lettered.keys():
                raise unknown("lettered cluster", label, sorted(lettered, key=natural_order))
            given = {lettered[label]: name for label, name in given.items()}
        if offered and not offered.labels.equals(analysis.clusters.labels):
            warnings.warn(
                "These names go to the fit's current clusters, not to those that cluster() last "
                "returned. To name those, call set_clusters(labels) first.",
                SimcdWarning,
                stacklevel=3,
            )
    analysis.own_names.give(groups, given)


def two_sides(analysis: Analysis, by: Any, group: object, against: Any) -> pd.Categorical:
    """One group first, and then all that it is compared with."""
    if group is None:
        raise InputError("Name the group to compare, as in markers(group='3', against='5').")
    groups = analysis.groups(by)
    label = _group_named(analysis, by, groups, group)
    others = groups.categories.drop(label)
    if against is not None:
        listed = np.atleast_1d(np.array(against, object))
        others = [_group_named(analysis, by, groups, other) for other in listed]
    if label in others or not len(others):
        raise InputError(f"Group {label!r} needs another group to be compared with.")
    codes = np.select([groups == label, groups.isin(others)], [0, 1], -1)
    return pd.Categorical.from_codes(codes, [label, f"not {label}"])


def _group_named(analysis: Analysis, by: Any, groups: pd.Categorical, name: object) -> str:
    label = as_label(name)
    if analysis.is_current(by):
        label = analysis.cluster_named(label)
    if label not in groups.categories:
        raise unknown("group", label, groups.categories)
    return label


def refit(
    analysis: Analysis, keep: Choice | None, drop: Choice | None, given: dict[str, Any]
) -> Analysis:
    """``given`` are settings, with None for those that stay."""
    changes = {name: value for name, value in given.items() if value is not None}
    if "reference" in changes:
        changes["reference"] = as_reference(changes["reference"])
    study = analysis.study
    is_kept = np.all(_matches(analysis, keep or {}), axis=0) & np.ones(len(analysis.cells), bool)
    is_kept &= ~np.any(_matches(analysis, drop or {}), axis=0)

    groups = analysis.groups(None)
    names = analysis.namer.merged(groups)
    earlier = pd.DataFrame({EARLIER_CLUSTER: groups, EARLIER_NAME: names}, analysis.cells.index)
    notes = tuple(note for note in study.data.notes if note not in study.design_notes)
    data = replace(study.data, cells=analysis.cells.assign(**plain_columns(earlier)), notes=notes)
    if not is_kept.all():
        data = data.noting(
            f"This fit has {is_kept.sum():,} of an earlier fit's {len(is_kept):,} cells."
        )
    selection = select(data.take_cells(is_kept), Filters(), analysis.workers)
    selection = _within_earlier(selection, study.selection)

    is_fitted = analysis.cells.index.isin(selection.data.cells.index)
    labels = groups[is_fitted].remove_unused_categories()
    is_zoom = names[is_fitted].remove_unused_categories().categories.size == 1
    keeps_labels = bool(study.settings.labels) and not is_zoom
    settings = replace(study.settings, labels=study.settings.labels if keeps_labels else None)
    if "design" in changes:
        settings = replace(settings, reference=_still_in(changes["design"], analysis))
    settings = replace(settings, **changes)

    # After a zoom into one type, its name would only merge the new clusters again.
    inherited = [] if is_zoom else analysis.own_names.in_use()
    again = Analysis(
        designed(selection, settings, study.priors),
        analysis.workers,
        chosen_clusters=Clusters(labels, None, "user") if keeps_labels else None,
        own_names=OwnNames(inherited=inherited),
    )
    for note in again.study.design_notes:
        warnings.warn(note, SimcdWarning, stacklevel=3)
    again.start()
    return again


def _matches(analysis: Analysis, choice: Choice) -> list[np.ndarray]:
    """For each column or word, the cells that have one of its values."""
    if not isinstance(choice, Mapping):
        raise InputError("keep and drop map columns to values, as in {'donor': ['D3', 'D4']}.")
    found = []
    for name, wanted in choice.items():
        values = [as_label(value) for value in np.atleast_1d(np.array(wanted, object))]
        if name == FOUND_CLUSTERS and analysis.is_current(name):
            values = list(map(analysis.cluster_named, values))
        if name == "cell" and name not in analysis.cells:
            column = analysis.cells.index.to_series()
        else:
            column = analysis.values(name)
        found.append(in_subset(column.to_frame(name), {name: values}))
    return found


def _within_earlier(selection: Selection, earlier: Selection) -> Selection:
    """With every gene and cell that the first fit read."""
    gene_status = earlier.gene_status.copy()
    gene_status.loc[selection.gene_status.index] = selection.gene_status
    quality = earlier.quality
    if quality is not None:
        is_gone = (quality["status"] == "kept") & ~quality.index.isin(selection.data.cells.index)
        status = quality["status"].astype(object).mask(is_gone, "not in subset")
        quality = plain_columns(quality.assign(status=status))
    return replace(
        selection,
        gene_status=gene_status,
        symbols=earlier.symbols,
        cells_read=earlier.cells_read,
        empty_cells=(*earlier.empty_cells, *selection.empty_cells),
        quality=quality,
    )


def _still_in(design: str, analysis: Analysis) -> dict[str, str] | None:
    """The references that the user chose, for the terms that a new ``design`` also has."""
    study = analysis.study
    chosen = study.settings.reference
    if chosen is None:
        return None
    mentioned = {m.column for term in parse(design, analysis.cells.columns) for m in term}
    references = {
        c.column: c.levels[0]
        for c in study.design.covariates
        if c.levels and c.column in mentioned and is_reference_chosen(c, study.settings)
    }
    return references or None
