"""What biology says of a real contrast: genes that must change, and signs in other donors."""

from typing import Any

import numpy as np
import pandas as pd

from simcd.compute.blocks import indicators
from simcd.errors import unknown
from simcd.io.dataset import Dataset
from simcd.io.symbols import gene_symbols


def known_signs(genes: pd.DataFrame, known: dict[str, Any]) -> pd.Series:
    """By gene: 1 if it must rise in the treated group, -1 if it must fall, and else 0."""
    symbols = gene_symbols(genes)
    names = pd.Index(genes.index if symbols is None else symbols)
    signs = dict.fromkeys(known.get("up", []), 1) | dict.fromkeys(known.get("down", []), -1)
    for name in signs:
        if name not in names:
            raise unknown("gene", name, names)
    return pd.Series(names.map(signs), genes.index).fillna(0)


def held_out(samples: pd.Series, groups: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """(cells,): those of half of the samples, taken evenly from the groups."""
    side = pd.Series(groups).groupby(samples.to_numpy()).max().sample(frac=1, random_state=rng)
    return samples.isin(side.sort_values(kind="stable").index[::2]).to_numpy()


def plain_signs(data: Dataset, groups: np.ndarray) -> pd.Series:
    """By gene: which group has the larger share of counts, against the median gene's ratio."""
    compared = groups >= 0
    sums = (indicators(groups[compared]).T @ data.counts[compared]).toarray()
    ratios = np.log((sums[1] + 0.5) / (sums[0] + 0.5))
    is_well_counted = sums.sum(axis=0) >= np.median(sums.sum(axis=0))
    return pd.Series(np.sign(ratios - np.median(ratios[is_well_counted])), data.genes.index)
