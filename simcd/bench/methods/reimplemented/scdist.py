"""Our rewrite of scDist's raw distance (Nicol et al. 2024), for donors that have one condition.

The original uses SCTransform and lme4, and also shrinks the distance. Here the residuals have a
closed form (Lause et al. 2021), and the donors' variance comes from its moments.
"""

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.decomposition import PCA

COMPONENTS = 20
SIZE = 100  # of the residuals' negative binomial


def distances(
    counts: sparse.csr_array, types: pd.Series, donors: pd.Series, treated: pd.Series
) -> pd.Series:
    """For each type, how far apart the conditions' means are, less their noise."""
    observed = counts[:, counts.sum(axis=0) > 0].toarray().astype(np.float32)
    expected = np.outer(observed.sum(axis=1), observed.sum(axis=0) / observed.sum())
    limit = np.sqrt(len(observed) / 30)  # as SCTransform clips them
    residuals = np.clip(
        (observed - expected) / np.sqrt(expected + expected**2 / SIZE), -limit, limit
    )
    found = {}
    for name, cells in types.groupby(types, observed=True).indices.items():
        scores = PCA(min(COMPONENTS, len(cells) - 1), random_state=0).fit_transform(
            residuals[cells]
        )
        keys = [np.asarray(column)[cells] for column in (treated, donors)]
        found[name] = _distance(pd.DataFrame(scores), keys)
    return pd.Series(found)


def _distance(scores: pd.DataFrame, keys: list[np.ndarray]) -> float:
    by_donor = scores.groupby(keys)
    means, cells = by_donor.mean(), by_donor.size()
    within = ((scores - by_donor.transform("mean")) ** 2).sum() / (len(scores) - len(means))
    noise = pd.DataFrame(np.outer(1 / cells, within), means.index)
    between = (means.groupby(level=0).var().mean() - noise.mean()).clip(lower=0)
    weights = 1 / (noise + between)
    totals = weights.groupby(level=0).sum()
    change = ((weights * means).groupby(level=0).sum() / totals).diff().iloc[-1]
    return float(np.sqrt(max((change**2 - (1 / totals).sum()).sum(), 0)))
