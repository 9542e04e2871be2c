"""Finds the two halves of a type that responds so strongly that the map parts its conditions.

Such halves never meet in a condition, so no gene can show that they are two types.
"""

import numpy as np

from simcd.clustering.distinction import GroupSums
from simcd.embedding.batches import Batches, design_groups
from simcd.embedding.counterparts import LACKING


def halves_joined(labels: np.ndarray, sums: GroupSums, batches: Batches) -> np.ndarray:
    """A new label for each cluster.

    Halves are each other's most similar cluster, and share next to no condition. Together they
    are in most samples, which two donors' tumours are not.
    """
    conditions = design_groups(batches.design)
    samples = conditions if batches.samples is None else batches.samples
    is_held = _cells_by(labels, samples) > 0

    own = np.arange(len(is_held))
    nearest = sums.most_similar()
    is_half = nearest[nearest] == own
    is_half &= _overlaps(labels, conditions)[own, nearest] < LACKING
    is_half &= ~(sums.is_one_samples | sums.is_one_samples[nearest])
    is_half &= (is_held | is_held[nearest]).mean(axis=1) > 1 / 2
    return np.unique(np.where(is_half, np.minimum(own, nearest), own), return_inverse=True)[1]


def seldom_meet(labels: np.ndarray, conditions: np.ndarray) -> np.ndarray:
    """(groups, groups): whether most of two groups' cells are in different conditions."""
    return _overlaps(labels, conditions) < 1 / 2


def may_be_parted(labels: np.ndarray, sums: GroupSums, conditions: np.ndarray) -> np.ndarray:
    """(groups, groups): whether one is the other's most similar, and has a condition that it lacks.

    The map can leave some of a type's responding cells on an island, without a link to the rest.
    """
    shares = _mixes(labels, conditions)
    is_lacking = shares < LACKING / shares.shape[1]
    nearest = sums.most_similar()
    is_stray = np.any(is_lacking & ~is_lacking[nearest], axis=1)
    pairs = np.eye(len(nearest), dtype=bool)[nearest] & is_stray[:, None]
    return pairs | pairs.T


def _overlaps(labels: np.ndarray, conditions: np.ndarray) -> np.ndarray:
    """(groups, groups): 1 for the same mix of conditions, and 0 for none in common."""
    shares = _mixes(labels, conditions)
    return np.minimum(shares[:, None], shares).sum(axis=2)


def _mixes(labels: np.ndarray, conditions: np.ndarray) -> np.ndarray:
    """(groups, conditions): each group's shares, if the conditions were of one size."""
    shares = _cells_by(labels, conditions)
    shares /= np.maximum(shares.sum(axis=0), 1)
    return shares / shares.sum(axis=1, keepdims=True)


def _cells_by(labels: np.ndarray, groups: np.ndarray) -> np.ndarray:
    table = np.zeros((labels.max() + 1, groups.max() + 1))
    np.add.at(table, (labels, groups), 1)
    return table
