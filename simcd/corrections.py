"""The second day: other clusters, names, splits, and new fits of some of the cells."""

import re
import warnings
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from simcd.analysis import Analysis, given_clusters, versions
from simcd.biology.naming import EARLIER_NAME, OwnNames
from simcd.clustering.labels import UNASSIGNED, Clusters, divided, is_numbered
from simcd.design.contrasts import Question, resolve
from simcd.design.covariates import as_reference, is_reference_chosen
from simcd.design.formula import parse
from simcd.design.study import Study, prepare
from simcd.errors import InputError, Remark, SimcdWarning, unknown, warn_of
from simcd.io.dataset import Dataset, Filters, Selection, as_label, in_subset
from simcd.io.tables import plain_columns
from simcd.output.results import Request
from simcd.settings import GIVEN, NAMES, from_arguments, whole_number

Choice = Mapping[str, Any]
EARLIER_CLUSTER = "earlier_cluster"
MOST_TRACED = 5000  # values. A column with more names cells, which no notice lists in full.


def with_origin(labels: pd.Series, clusters: Clusters) -> pd.Series:
    """So that the methods can say how they were found, if they come back unchanged."""
    labels.attrs["origin"] = {clusters.digest: clusters.origin}
    return labels


def set_clusters(analysis: Analysis, source: Any) -> None:
    values = analysis.values(source)
    labels = given_clusters(analysis.cells, values)
    if (values == UNASSIGNED).any() and all(map(is_numbered, labels.categories)):
        labels = labels.add_categories(UNASSIGNED).fillna(UNASSIGNED)
    digest = Clusters(labels, None, "user").digest
    analysis.choose_clusters(labels, values.attrs.get("origin", {}).get(digest, "user"))


def split(analysis: Analysis, cluster: object, n_parts: int | None, seed: int) -> list[str]:
    clusters = analysis.clusters
    label = _group_named(clusters.labels, cluster)
    if n_parts is not None:
        whole_number("n_parts", n_parts, 2)
    inside = np.asarray(clusters.labels == label)
    parts, have_markers = analysis.clusterer.split(inside, n_parts, seed)
    labels = divided(clusters.labels, label, parts)
    are_counted = not clusters.are_named and not all(map(is_numbered, labels.categories))
    analysis.choose_clusters(labels, clusters.origin if are_counted else "user")
    if not have_markers:
        warnings.warn(
            f"Not all the parts of cluster {label} have markers against each other, so the cut "
            "may run through one type or one gradient.",
            SimcdWarning,
            stacklevel=3,
        )
    return [labels[inside][np.argmax(parts == part)] for part in range(parts.max() + 1)]


def set_names(analysis: Analysis, names: Mapping[Any, str | None], by: Any) -> None:
    given = {as_label(group): name for group, name in dict(names).items()}
    analysis.own_names.give(analysis.groups(by), given)


def two_sides(analysis: Analysis, by: Any, group: object, against: Any) -> pd.Categorical:
    """One group first, and then all that it is compared with."""
    if group is None:
        raise InputError("Name the group to compare, as in markers(group='3', against='5').")
    groups = analysis.groups(by)
    label = _group_named(groups, group)
    others = groups.categories.drop(label)
    if against is not None:
        listed = np.atleast_1d(np.array(against, object))
        others = [_group_named(groups, other) for other in listed]
    if label in others or not len(others):
        raise InputError(f"Group {label!r} needs another group to be compared with.")
    codes = np.select([groups == label, groups.isin(others)], [0, 1], -1)
    return pd.Categorical.from_codes(codes, [label, f"not {label}"])


def _group_named(groups: pd.Categorical, name: object) -> str:
    if (label := as_label(name)) not in groups.categories:
        raise unknown("group", label, groups.categories)
    return label


def refit(
    analysis: Analysis, keep: Choice | None, drop: Choice | None, given: dict[str, Any]
) -> Analysis:
    """``given`` are arguments of `simcd.fit`, with None for those that stay."""
    changes = from_arguments(given | {"reference": as_reference(given["reference"])})
    study = analysis.study
    is_kept = np.all(_matches(analysis, keep or {}), axis=0) & np.ones(len(analysis.cells), bool)
    is_kept &= ~np.any(_matches(analysis, drop or {}), axis=0)

    groups, names = analysis.groups(None), analysis.types
    earlier = pd.DataFrame({EARLIER_CLUSTER: groups, EARLIER_NAME: names}, analysis.cells.index)
    cells = _with_controls_first(study).assign(**plain_columns(earlier))
    notes = tuple(note for note in study.data.notes if note not in study.design_notes)
    data, gone = _of_kept_cells(replace(study.data, cells=cells, notes=notes), is_kept)

    # After a zoom into one type, its name would only merge the new clusters again.
    is_zoom = names[is_kept].remove_unused_categories().categories.size == 1
    has_types = analysis.clusters.are_named and not all(map(is_numbered, groups.categories))
    keeps_labels = (has_types or bool(study.settings.labels)) and not is_zoom
    settings = replace(
        study.settings, labels=(study.settings.labels or GIVEN) if keeps_labels else None
    )
    if "design" in changes:
        settings = replace(settings, reference=_still_in(changes["design"], analysis))
    new = prepare(
        data,
        Filters(qc=False),
        replace(settings, **changes),
        study.priors,
        analysis.workers,
        may_coarsen=bool({"design", "sample"} & changes.keys()),
    )
    new = replace(new, selection=_within_earlier(new.selection, study.selection, gone))
    labels = groups[analysis.cells.index.isin(new.data.cells.index)].remove_unused_categories()
    in_use = set() if is_zoom else set(analysis.given_names.dropna()) & set(names[is_kept])
    again = Analysis(
        new,
        versions(),
        chosen_clusters=Clusters(labels, None, analysis.clusters.origin) if keeps_labels else None,
        own_names=OwnNames(inherited=sorted(in_use)),
        request=_still_asked(analysis.request, new),
        workers=analysis.workers,
    )
    warn_of(new.design_notes, says_remarks=analysis.workers.progress, stacklevel=4)
    again.start()
    return again


def _matches(analysis: Analysis, choice: Choice) -> list[np.ndarray]:
    """For each column or word, the cells that have one of its values."""
    if not isinstance(choice, Mapping):
        raise InputError("keep and drop map columns to values, as in {'donor': ['D3', 'D4']}.")
    found = []
    for name, wanted in choice.items():
        values = [as_label(value) for value in np.atleast_1d(np.array(wanted, object))]
        if name == NAMES and analysis.is_word(name):  # "T cell" also means "T cell 3".
            plain, shown = (
                analysis.namer.plain(analysis.groups(None), analysis.given_names),
                analysis.shown_names,
            )
            values = [own for value in values for own in list(shown[plain == value]) or [value]]
        if name == "cell" and name not in analysis.cells:
            column = analysis.cells.index.to_series()
        else:
            column = analysis.values(name)
        found.append(in_subset(column.to_frame(name), {name: values}))
    return found


def _with_controls_first(study: Study) -> pd.DataFrame:
    """The cells, with each term's levels fixed in the order that the fit has."""
    cells = study.data.cells
    terms = [c for c in study.design.covariates if cells[c.column].dtype == "category" and c.levels]
    return cells.assign(
        **{c.column: cells[c.column].cat.set_categories(c.levels, ordered=True) for c in terms}
    )


def _of_kept_cells(data: Dataset, is_kept: np.ndarray) -> tuple[Dataset, re.Pattern[str]]:
    """With no trace of what only the other cells had, such as a patient's name, and a pattern
    that finds those values.
    """
    kept = data.take_cells(is_kept)
    texts = kept.cells.select_dtypes("category")
    columns = {name: values.cat.remove_unused_categories() for name, values in texts.items()}
    gone = {
        re.escape(value)
        for name in columns.keys() - {EARLIER_CLUSTER, EARLIER_NAME}
        for value in set(data.cells[name].cat.categories) - set(columns[name].cat.categories)
    }
    pattern = re.compile(
        rf"(?<![^\W_])({'|'.join(sorted(gone)[:MOST_TRACED]) or '(?!)'})(?![^\W_])"
    )
    notes = [n for n in data.notes if not any(map(pattern.search, re.findall(r"'[^']*'", n)))]
    if not is_kept.all():
        notes.append(
            Remark(f"This fit has {is_kept.sum():,} of an earlier fit's {len(is_kept):,} cells.")
        )
    entries = tuple(e for e in data.entries if not pattern.search(f"{e.item} {e.sample}"))
    return replace(
        kept, cells=kept.cells.assign(**columns), notes=tuple(notes), entries=entries
    ), pattern


def _within_earlier(selection: Selection, earlier: Selection, gone: re.Pattern[str]) -> Selection:
    """With every gene that the first fit read, and the cells of the samples that are left."""
    gene_status = earlier.gene_status.copy()
    gene_status.loc[selection.gene_status.index] = selection.gene_status
    quality = earlier.quality
    if quality is not None:
        is_fitted = quality.index.isin(selection.data.cells.index)
        status = quality["status"].astype(object)
        status = status.mask((status == "kept") & ~is_fitted, "not in subset")
        samples = quality["sample"].astype(object)
        quality = quality.assign(status=status, sample=samples)[samples.isin(samples[is_fitted])]
        quality = plain_columns(quality)
    empty = (*earlier.empty_cells, *selection.empty_cells)
    return replace(
        selection,
        gene_status=gene_status,
        symbols=earlier.symbols,
        ids=earlier.ids,
        cells_read=earlier.cells_read,
        empty_cells=tuple(cell for cell in empty if not gone.search(cell)),
        quality=quality,
    )


def _still_asked(request: Request, study: Study) -> Request:
    """Less what the new design or cells cannot answer."""
    question = request.question
    for asked in [question, Question(question.term)] if question else []:
        with suppress(InputError):
            resolve(study.design, asked)
            return replace(request, question=asked)
    return replace(
        request, question=None, within=request.within if study.design.covariates else None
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
        if c.levels and c.column in mentioned and is_reference_chosen(c, chosen)
    }
    return references or None
