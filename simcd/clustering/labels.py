"""A set of clusters, and the forms of their labels."""

import hashlib
from dataclasses import dataclass
from itertools import count

import numpy as np
import pandas as pd

UNASSIGNED = "unassigned"


@dataclass(frozen=True)
class Clusters:
    labels: pd.Categorical  # (cells,), as text
    broad: pd.Categorical | None  # in which they nest
    origin: str  # "markers", "kmeans", "rsec", "user", or "earlier" for another release's

    @property
    def are_named(self) -> bool:
        """Whether labels that are words are the user's names."""
        return self.origin == "user"

    @property
    def digest(self) -> str:
        return hashlib.sha256(
            str([*self.labels.categories, *digests(self.labels)]).encode()
        ).hexdigest()

    @property
    def tag(self) -> str:
        """Short, and with a letter first, so that a spreadsheet keeps it as text."""
        return f"c{self.digest[:10]}"


def divided(labels: pd.Categorical, label: str, parts: np.ndarray) -> pd.Categorical:
    """The cells of ``label`` in their ``parts``. The largest keeps a plain number."""
    old = list(labels.categories)
    n_parts = parts.max() + 1
    if all(map(is_numbered, old)):
        first_free = 1 + max(natural_order(name)[0] for name in old)
        new = [label, *(str(first_free + n) for n in range(n_parts - 1))]
    else:
        free = (name for n in count(1) if (name := f"{label} {n}") not in old)
        new = [next(free) for _ in range(n_parts)]
    values = np.array(labels, object)
    values[labels == label] = np.array(new, object)[parts]
    return pd.Categorical(values, list(dict.fromkeys([*old, *new]))).remove_unused_categories()


def numbered(labels: np.ndarray) -> pd.Categorical:
    """From numbers that run from 0. A cell with -1 is unassigned."""
    names = [*map(str, range(labels.max() + 1)), UNASSIGNED]
    return pd.Categorical.from_codes(labels % len(names), names).remove_unused_categories()


def is_numbered(label: str) -> bool:
    """Whether it only counts clusters, and says nothing of what one is."""
    return label == UNASSIGNED or label.isdecimal()


def natural_order(label: str) -> tuple[int, str]:
    """By number. Any other label comes first, and as text."""
    return int(label) if label.isdecimal() else -1, label


def nests(inner: pd.Categorical, outer: pd.Categorical) -> bool:
    pairs = inner.codes.astype(int) * (len(outer.categories) + 1) + outer.codes + 1
    return len(np.unique(pairs[inner.codes >= 0])) == len(np.unique(inner.codes[inner.codes >= 0]))


def digests(groups: pd.Categorical) -> list[str]:
    """Of each group's cells. So a name stays with its cells, whatever their group is called."""
    members = (np.packbits(groups.codes == code) for code in range(len(groups.categories)))
    return [hashlib.sha256(bits.tobytes()).hexdigest()[:16] for bits in members]
