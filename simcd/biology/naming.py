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
    by_digest: dict[str, str] = field(default_factory=dict)  # of a group's cells
    inherited: list[str] = field(default_factory=list)  # those of an earlier fit

    def give(self, groups: pd.Categorical, names: Mapping[str, str | None]) -> None:
        keys = dict(zip(groups.categories, digests(groups), strict=True))
        for group, name in names.items():
            if group not in keys:
                raise unknown("group", group, keys)
            if name is not None and not (isinstance(name, str) and name.strip()):
                raise InputError(f"The name for {group!r} is {name!r}. Give text, or None.")
        merged = self.by_digest | {keys[group]: name for group, name in names.items()}
        self.by_digest = {key: name for key, name in merged.items() if name is not None}

    def in_use(self) -> list[str]:
        return list(dict.fromkeys([*self.by_digest.values(), *self.inherited]))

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
                    names[code] = names[code] or name
        return pd.Series(names, groups.categories, object)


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
        if markers is None and self._last and self._last[0] == key:
            return self._last[1].set_axis(groups.categories)
        panel = Panel.of(markers, self._study.gene_aliases)
        table = suggest(panel, self._study, groups.codes.astype(int), self._workers)
        table.attrs["notes"] = list(panel.notes) or ([] if panel.markers.nnz else [NO_MARKERS_NOTE])
        if markers is None:
            self._last = key, table
        return table.set_axis(groups.categories)

    def own(self, groups: pd.Categorical, *, are_clusters: bool) -> pd.Series:
        """The user's names. A cluster whose label is a word has that as its name."""
        names = self._own_names.of(groups, self._study.data.cells)
        if not are_clusters:
            return names
        labels = groups.categories.to_series()
        return names.where(names.notna() | labels.map(is_numbered), labels)

    def shown(self, clusters: pd.Categorical) -> pd.Series:
        """By cluster: its name, or if it has none its label. So unknown clusters stay apart."""
        names = self.own(clusters, are_clusters=True)
        if names.isna().any():
            suggested = self.suggestions(clusters)["suggestion"]
            fallback = suggested.where(suggested != UNKNOWN, UNKNOWN + " " + suggested.index)
            names = names.where(names.notna(), fallback)
        return names

    def merged(self, clusters: pd.Categorical) -> pd.Categorical:
        """Each cell's name."""
        codes, names = pd.factorize(self.shown(clusters))
        return pd.Categorical.from_codes(np.append(codes, -1)[clusters.codes], names)
