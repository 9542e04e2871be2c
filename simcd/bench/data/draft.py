"""A contrast's case while it is made: the steps that `planted` puts together."""

from typing import Any

import numpy as np
import pandas as pd

from simcd.bench.contract import GROUP, SAMPLE
from simcd.bench.data import planting
from simcd.bench.data.case import Case, with_groups
from simcd.design.covariates import checked_levels, complete_column, describe
from simcd.design.formula import Reference
from simcd.embedding.batches import combined
from simcd.errors import InputError, listing, unknown
from simcd.io.dataset import Dataset, as_label, as_labels


class Draft:
    """Call `assign_groups` and `keep` some cells, as `draw` does. Then plant a change."""

    def __init__(self, data: Dataset, parameters: dict[str, Any], seed: int) -> None:
        self.data = data
        self.rng = np.random.default_rng(seed)
        self._parameters = parameters
        self._contrast = parameters["contrast"]
        self.genes = data.genes.index
        self.groups = np.full(len(data.cells), -1)  # 0 is the reference, 1 treated, -1 left out
        self.labels = labels_of(data.cells, parameters)
        self.strength = np.ones(len(data.cells))  # the share of each change that a cell has
        self.dose: np.ndarray | None = None  # in place of the groups, where a quantity is tested
        self.truth: dict[str, Any] = {}  # fields of `Case`
        self.signs: dict[str, pd.Series] = {}
        self._names = ("one half", "the other half")

    @property
    def treated(self) -> np.ndarray:
        return self.groups == 1

    @property
    def samples(self) -> np.ndarray:
        """(cells,): numbers from 0."""
        if not self._parameters["sample"]:
            raise InputError("It needs samples, but the data set names none.")
        return pd.Categorical(as_labels(self.data.cells[self._parameters["sample"]])).codes.astype(
            int
        )

    def has_label(self, names: list[str] | None) -> np.ndarray:
        """(cells,). Without ``names`` it is true of all."""
        if not names:
            return np.ones(len(self.groups), bool)
        known = [] if self.labels is None else np.unique(self.labels).tolist()
        for name in set(map(as_label, names)) - set(known):
            raise unknown("label", name, known)
        return np.isin(np.asarray(self.labels), list(map(as_label, names)))

    def assign_groups(self, treated_samples: int | None = None) -> None:
        """By the contrast's column, or at random. ``treated_samples`` makes that half smaller."""
        cells, contrast = self.data.cells, self._contrast
        if not contrast["split"]:
            self._names = compared_levels(cells, contrast)
            self.groups = pd.Index(self._names).get_indexer(as_labels(cells[contrast["column"]]))
            return
        by_sample = contrast["split"] == "samples"
        units = pd.factorize(cells[self._parameters["sample"]] if by_sample else cells.index)[0]
        place = self.rng.permutation(units.max() + 1)[units]
        drawn = place < 2 * (contrast["samples_per_group"] or len(place))
        if treated_samples:
            drawn &= (place % 2 == 0) | (place < 2 * treated_samples)
        if contrast["balance"]:  # The halves take turns within each of its levels.
            levels = pd.factorize(complete_column(cells, contrast["balance"]))[0]
            place = combined([1 * ~drawn, levels, place])
        self.groups = np.where(drawn, place % 2, -1)

    def choose_cells(self) -> np.ndarray:
        """(cells,): at most ``cells_per_group`` of each group."""
        chosen = np.zeros(len(self.groups), bool)
        wanted = self._contrast["cells_per_group"]
        notes = []
        for group, name in enumerate(self._names):
            members = np.flatnonzero(self.groups == group)
            chosen[self.rng.permutation(members)[:wanted]] = True
            if wanted and len(members) < wanted:
                notes.append(f"all {len(members)} cells of {name} are used, short of {wanted}")
        self.truth["note"] = "; ".join(notes)
        return chosen

    def keep(self, chosen: np.ndarray) -> None:
        self.data = self.data.take_cells(chosen)
        self.groups = self.groups[chosen]
        self.strength = self.strength[chosen]
        self.labels = None if self.labels is None else self.labels[chosen]

    def draw(self) -> None:
        self.assign_groups()
        self.keep(self.choose_cells())

    def change(
        self,
        log2fc: np.ndarray | None = None,
        dose: np.ndarray | None = None,
        true: np.ndarray | None = None,
        depth: float = 1,
    ) -> None:
        """Plant each gene's ``log2fc`` by thinning; by default, none.

        ``dose`` is each cell's share of it, ``true`` the change between the groups where that is
        not ``log2fc``, and ``depth`` the share of its counts that a treated cell keeps.
        """
        if not self._contrast["split"]:
            raise InputError("Changes are planted between random halves, so it needs a split.")
        log2fc = np.zeros(len(self.genes)) if log2fc is None else log2fc
        dose = 1.0 * self.treated if dose is None else dose
        kept = np.where(self.treated, depth, 1)
        self.recount(planting.thinned, log2fc, dose, self.strength, kept)
        true = log2fc if true is None else true
        self.truth["gene_truth"] = pd.DataFrame(
            {"de": 1.0 * (true != 0), "log2fc": true}, self.genes
        )

    def recount(self, alteration: Any, *arguments: Any) -> None:
        """Apply a function of `planting` to the counts."""
        counts = alteration(self.data.counts, *arguments, self.rng)
        self.data = Dataset(counts, self.data.cells, self.data.genes)

    def case(self) -> Case:
        cells = with_groups(visible_columns(self.data.cells, self._parameters), self.treated)
        if self.dose is not None:
            cells[GROUP] = self.dose
        occupied = self.data.counts.count_nonzero(axis=1) > 0
        return Case(
            self.data.counts[occupied],
            self.genes.tolist(),
            cells[occupied].apply(_without_unused_levels),
            labels=None if self.labels is None else self.labels[occupied],
            exact_nulls=bool(self._contrast["split"]),
            strength=self.strength[occupied],
            signs=pd.DataFrame(self.signs) if self.signs else None,
            **self.truth,
        )


def labels_of(cells: pd.DataFrame, parameters: dict[str, Any]) -> np.ndarray | None:
    return as_labels(cells[parameters["label"]]).to_numpy(str) if parameters["label"] else None


def visible_columns(cells: pd.DataFrame, parameters: dict[str, Any]) -> pd.DataFrame:
    """The columns that methods may see, each settled as groups or a quantity."""
    visible = pd.DataFrame(index=cells.index)
    for name in parameters["covariates"]:
        if cells[name].nunique() > 1:
            covariate = describe(Reference(name), cells, "cell", [])
            values = covariate.values(cells)
            free_name = f"{name}_" if name in (GROUP, SAMPLE) else name
            visible[free_name] = (
                pd.Categorical(values, covariate.levels) if covariate.levels else values
            )
    if parameters["sample"]:
        visible[SAMPLE] = pd.Categorical(as_labels(cells[parameters["sample"]]))
    return visible


def _without_unused_levels(values: pd.Series) -> pd.Series:
    return values.cat.remove_unused_categories() if values.dtype == "category" else values


def compared_levels(cells: pd.DataFrame, contrast: dict[str, Any]) -> tuple[str, str]:
    """The reference and the other level. With two levels in all, neither needs naming."""
    name = contrast["column"]
    levels = checked_levels(complete_column(cells, name), "cell", min_size=1)
    named = [None if contrast[k] is None else as_label(contrast[k]) for k in ("reference", "level")]
    for level in named:
        if level is not None and level not in levels:
            raise unknown("level", level, levels, f" in column {name!r}")
    others = [level for level in levels if level not in named]
    if (None in named and len(levels) != 2) or (named[0] is not None and named[0] == named[1]):
        raise InputError(
            f"Column {name!r} has the levels {listing(levels)}. Add a contrast that names two of "
            "them as `reference` and `level`."
        )
    return named[0] or others[0], named[1] or others[-1]
