"""Each group's name: the user's own, or else a suggestion."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from simcd.biology.gene_sets import Source
from simcd.biology.names import LEAST_PURITY, UNKNOWN, suggest
from simcd.biology.panel import Panel
from simcd.clustering.groups import cell_counts
from simcd.clustering.labels import digests, is_numbered
from simcd.compute.workers import Workers, one_blas_thread
from simcd.design.study import Study
from simcd.errors import InputError, unknown

EARLIER_NAME = "earlier_name"  # a column of the cells of a refit
NO_MARKERS_NOTE = (
    "None of the panel's markers is among the genes, so no group has a name. If the genes have "
    "only ids, give their symbols with genes= (--genes). For another species, give your markers."
)


@dataclass
class OwnNames:
    by_digest: dict[str, str] = field(default_factory=dict)  # of a group's cells; "" if taken back
    inherited: list[str] = field(default_factory=list)  # those of an earlier fit

    def give(self, groups: pd.Categorical, names: Mapping[str, str | None]) -> None:
        keys = dict(zip(groups.categories, digests(groups), strict=True))
        for group, name in names.items():
            if group not in keys:
                raise unknown("group", group, keys)
            if name is not None and not (isinstance(name, str) and name.strip()):
                raise InputError(f"The name for {group!r} is {name!r}. Give text, or None.")
        self.by_digest = self.by_digest | {
            keys[g]: (name or "").strip() for g, name in names.items()
        }

    def of(self, groups: pd.Categorical, cells: pd.DataFrame) -> pd.Series:
        """By group, with None where it has none.

        A group inherits the name that most of its cells had in an earlier fit.
        """
        names = [self.by_digest.get(key) for key in digests(groups)]
        if self.inherited and EARLIER_NAME in cells:
            earlier = cells[EARLIER_NAME].array
            inside = groups.codes >= 0
            for code, counts in enumerate(cell_counts(groups.codes[inside], earlier[inside])):
                name = earlier.categories[counts.argmax()]
                if name in self.inherited and counts.max() >= LEAST_PURITY * counts.sum():
                    names[code] = name if names[code] is None else names[code]
        return pd.Series([name or None for name in names], groups.categories, object)


class Namer:
    def __init__(self, study: Study, own_names: OwnNames, workers: Workers) -> None:
        self._study = study
        self._own_names = own_names
        self._workers = workers
        self._last: tuple[list[str], pd.DataFrame] | None = None

    @one_blas_thread()
    def suggestions(self, groups: pd.Categorical, markers: Source | None = None) -> pd.DataFrame:
        """From a panel of markers; by default the package's."""
        key = digests(groups)
        if markers is None and (last := self._last) and last[0] == key:
            return last[1].set_axis(groups.categories)
        panel = Panel.of(markers, self._study.gene_aliases)
        table = suggest(panel, self._study, groups.codes.astype(int), self._workers)
        table.attrs["notes"] = list(panel.notes) or ([] if panel.markers.nnz else [NO_MARKERS_NOTE])
        if markers is None:
            self._last = key, table
        return table.set_axis(groups.categories)

    def own(self, groups: pd.Categorical, *, are_names: bool) -> pd.Series:
        """The user's names. If the labels ``are_names``, one that is a word stands for its own."""
        names = self._own_names.of(groups, self._study.data.cells)
        labels = groups.categories.to_series()
        return names.where(names.notna() | labels.map(is_numbered) | (not are_names), labels)

    def plain(self, clusters: pd.Categorical, own: pd.Series) -> pd.Series:
        """The user's ``own`` names, and suggestions for the rest."""
        if own.notna().all():
            return own
        return own.where(own.notna(), self.suggestions(clusters)["suggestion"])

    def shown(self, clusters: pd.Categorical, *, are_names: bool) -> pd.Series:
        """By cluster. Only the user can give two clusters one name, and so merge them.

        A suggestion that is not alone gets its cluster's label after it, as "unknown" does.
        """
        own = self.own(clusters, are_names=are_names)
        names = self.plain(clusters, own)
        is_apart = (own.isna() & names.duplicated(keep=False)) | (names.str.lower() == UNKNOWN)
        is_apart &= names != names.index
        shown = names.mask(is_apart, names + " " + names.index)
        while (clashes := is_apart & shown.duplicated(keep=False)).any():
            shown = shown.mask(clashes, shown + "." + names.index)
        return shown


def by_name(clusters: pd.Categorical, names: pd.Series) -> pd.Categorical:
    """Each cell's name."""
    codes, distinct = pd.factorize(names)
    return pd.Categorical.from_codes(np.append(codes, -1)[clusters.codes], distinct)
