"""Labels of the cells that share a place in the design."""

from collections.abc import Sequence

import numpy as np

MOST_DOSES = 12  # A quantity with no more values than this splits the cells as groups would.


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
