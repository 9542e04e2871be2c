"""The numbers and names of clusters."""

from itertools import count, product
from string import ascii_lowercase

import numpy as np


def number_by_size(labels: np.ndarray) -> np.ndarray:
    _, first, inverse, sizes = np.unique(
        labels, return_index=True, return_inverse=True, return_counts=True
    )
    return np.argsort(np.lexsort((first, -sizes)))[inverse]


def natural_order(name: str) -> tuple[int, int, str]:
    """By family, then by letter. Any other name, such as a user's, comes first and as text."""
    family = name.rstrip(ascii_lowercase)
    return (int(family), len(name), name) if family.isdecimal() else (-1, 0, name)


def nested_names(broad: np.ndarray, fine: np.ndarray) -> list[str]:
    """For each fine cluster: its broad one's number, with a letter if that is divided."""
    parents = broad[np.unique(fine, return_index=True)[1]]
    letters = {
        parent: ("".join(word) for n in count(1) for word in product(ascii_lowercase, repeat=n))
        for parent in np.flatnonzero(np.bincount(parents) > 1)
    }
    return [f"{parent}{next(letters[parent]) if parent in letters else ''}" for parent in parents]
