"""A set of clusters, and the forms of their labels."""

import hashlib
import re
from dataclasses import dataclass, replace
from itertools import count, product
from string import ascii_lowercase

import numpy as np
import pandas as pd

from simcd.compute.kmeans import number_by_size

UNASSIGNED = "unassigned"
_NUMBERED = re.compile(r"(\d+)([a-z]{0,2})")


@dataclass(frozen=True)
class Clusters:
    labels: pd.Categorical  # (cells,), as text
    broad: pd.Categorical | None  # in which they nest
    origin: str  # "markers", "kmeans", "rsec", "user", or "earlier" for another release's

    def with_labels(self, labels: pd.Categorical, origin: str = "user") -> "Clusters":
        """Other labels. They keep the broad clusters, if they nest in them."""
        if self.broad is None or not nests(labels, self.broad):
            return Clusters(labels, None, origin)
        return Clusters(labels, self.broad, origin)

    def divided(self, label: str, parts: np.ndarray) -> "Clusters":
        """The cells of ``label`` in their ``parts``. The largest keeps a plain number."""
        old = list(self.labels.categories)
        n_parts = parts.max() + 1
        if all(map(is_numbered, old)):
            first_free = 1 + max(natural_order(name)[0] for name in old)
            new = [label, *(str(first_free + n) for n in range(n_parts - 1))]
        else:
            free = (name for n in count(1) if (name := f"{label} {n}") not in old)
            new = [next(free) for _ in range(n_parts)]
        values = np.array(self.labels, object)
        values[self.labels == label] = np.array(new, object)[parts]
        labels = pd.Categorical(values, list(dict.fromkeys([*old, *new])))
        return replace(self, labels=labels.remove_unused_categories(), origin="user")

    def lettered(self) -> dict[str, str]:
        """Each label by its lettered form, in which "0a" is the largest part of broad cluster 0."""
        if self.broad is None or not all(map(str.isdecimal, self.labels.categories)):
            return {}
        known = self.labels.codes >= 0
        fine = number_by_size(self.labels.codes[known])
        firsts = np.unique(fine, return_index=True)[1]
        forms = nested_names(np.array(self.broad[known], int), fine)
        labels = dict(zip(forms, self.labels[known][firsts], strict=True))
        return labels | {f"{form}a": label for form, label in labels.items() if form.isdecimal()}


def numbered(labels: np.ndarray, names: list[str] | None = None) -> pd.Categorical:
    """From numbers that run from 0. A cell with -1 is unassigned."""
    names = [*(names or map(str, range(labels.max() + 1))), UNASSIGNED]
    return pd.Categorical.from_codes(labels % len(names), names).remove_unused_categories()


def is_numbered(label: str) -> bool:
    """Whether it only counts clusters, and says nothing of what one is."""
    return label == UNASSIGNED or bool(_NUMBERED.fullmatch(label))


def natural_order(label: str) -> tuple[int, int, str]:
    """By number, then by letter. Any other label, such as a user's, comes first and as text."""
    match = _NUMBERED.fullmatch(label)
    return (int(match[1]), len(label), label) if match else (-1, 0, label)


def nested_names(broad: np.ndarray, fine: np.ndarray) -> list[str]:
    """For each fine cluster: its broad one's number, with a letter if that is divided."""
    parents = broad[np.unique(fine, return_index=True)[1]]
    letters = {
        parent: ("".join(word) for n in count(1) for word in product(ascii_lowercase, repeat=n))
        for parent in np.flatnonzero(np.bincount(parents) > 1)
    }
    return [f"{parent}{next(letters[parent]) if parent in letters else ''}" for parent in parents]


def nests(inner: pd.Categorical, outer: pd.Categorical) -> bool:
    pairs = inner.codes.astype(int) * (len(outer.categories) + 1) + outer.codes + 1
    return len(np.unique(pairs[inner.codes >= 0])) == len(np.unique(inner.codes[inner.codes >= 0]))


def digests(groups: pd.Categorical) -> list[str]:
    """Of each group's cells. So a name stays with its cells, whatever their group is called."""
    members = (np.packbits(groups.codes == code) for code in range(len(groups.categories)))
    return [hashlib.sha256(bits.tobytes()).hexdigest()[:16] for bits in members]
