"""The samples as a reader sees them: each one once for every condition that it has."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from simcd.design.contrasts import main_term
from simcd.design.study import Study
from simcd.embedding.batches import MOST_DOSES, combined
from simcd.errors import unknown
from simcd.io.dataset import as_labels

QUANTITY_BINS = 4


@dataclass(frozen=True)
class Libraries:
    of_cell: np.ndarray
    names: list[str]
    sides: pd.Categorical  # each library's level of the term
    samples: np.ndarray
    quantity: np.ndarray | None = None  # each library's mean, if the term is a quantity

    @classmethod
    def of(cls, study: Study, term: str | None = None) -> "Libraries":
        """In the order of the term's levels; by default the design's main term."""
        cells = study.data.cells
        design = study.design
        sample = study.settings.sample
        covariates = {name: c for c in design.covariates for name in (c.column, c.name)}
        term = term or main_term(design, sample=sample)
        quantity = None
        if term is None:
            sides = pd.Categorical(np.full(len(cells), "all cells"))
        elif term not in covariates:
            raise unknown("term", term, covariates, " in the design")
        elif (covariate := covariates[term]).levels:
            sides = pd.Categorical(covariate.values(cells), covariate.levels)
        else:
            values = quantity = cells[covariate.column]
            if values.nunique() > MOST_DOSES:
                values = pd.qcut(values, QUANTITY_BINS, duplicates="drop", precision=1)
            sides = (
                pd.Categorical(values)
                .remove_unused_categories()
                .rename_categories(lambda v: f"{v:g}" if isinstance(v, float) else str(v))
            )
        own = pd.Categorical(as_labels(cells[sample]) if sample else sides)
        of_cell = combined([sides.codes.astype(int), own.codes.astype(int)])
        first = np.unique(of_cell, return_index=True)[1]
        is_paired = len(first) > own[first].unique().size
        names = [
            f"{s} {side}" if is_paired else str(s)
            for s, side in zip(own[first], sides[first], strict=True)
        ]
        if quantity is not None:
            quantity = np.bincount(of_cell, quantity) / np.bincount(of_cell)
        return cls(of_cell, names, sides[first], own.codes[first], quantity)

    def sums(self, groups: pd.Categorical, values: np.ndarray) -> np.ndarray:
        """(groups, libraries): of a value by cell. The cells in no group make one more."""
        shape = len(groups.categories) + 1, len(self.names)
        return np.bincount(self.pairs_with(groups), values, shape[0] * shape[1]).reshape(shape)

    def pairs_with(self, groups: pd.Categorical) -> np.ndarray:
        """Each cell's place in the flat form of `sums`."""
        codes = groups.codes.astype(int) % (len(groups.categories) + 1)
        return codes * len(self.names) + self.of_cell

    def pairs(self) -> list[np.ndarray]:
        """The libraries of each sample that has several."""
        members = (np.flatnonzero(self.samples == sample) for sample in np.unique(self.samples))
        return [own for own in members if len(own) > 1]
