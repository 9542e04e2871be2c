"""Labels of the cells that share a place in the design."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

MOST_DOSES = 12  # A quantity with no more values than this splits the cells as groups would.


@dataclass(frozen=True)
class Batches:
    """What a map is lined up across, for some cells in an order that no file or name affects.

    The order is as good as random, so the first cells are a fair sample.
    """

    cells: np.ndarray  # their positions in the data
    design: np.ndarray  # (cells, P), with groups coded in the order in which they appear
    samples: np.ndarray | None  # (cells,), numbered likewise

    def __getitem__(self, chosen: np.ndarray | slice) -> "Batches":
        samples = None if self.samples is None else pd.factorize(self.samples[chosen])[0]
        return Batches(self.cells[chosen], self.design[chosen], samples)


def combined(groupings: Sequence[np.ndarray]) -> np.ndarray:
    """A label from 0 for each combination of the labels."""
    labels = np.zeros(len(groupings[0]), np.int64)
    for grouping in groupings:
        labels = np.unique(labels * (grouping.max() + 1) + grouping, return_inverse=True)[1]
    return labels


def design_groups(design: np.ndarray) -> np.ndarray:
    """By the columns of ``design`` (cells, P) that are groups or doses."""
    columns = (np.unique(column, return_inverse=True)[1] for column in design.T)
    return combined([labels for labels in columns if labels.max() < MOST_DOSES])
