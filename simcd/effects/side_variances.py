"""How much more one side's samples vary than another's, as patients' often do.

The log of a unit's count has the variance 1 / mean + gene's variance * side's factor. The factors
are learnt from the most counted genes by restricted maximum likelihood, as limma learns weights
for groups of arrays (Ritchie et al. 2006).
"""

import numpy as np

from simcd.effects.negative_binomial import Curvature, Layout

GENES = 500
ROUNDS = 12


def variance_factors(
    observed: np.ndarray, expected: np.ndarray, layout: Layout, sides: np.ndarray, typical: float
) -> np.ndarray:
    """(units,), of mean 1. ``observed`` and ``expected`` are (units, genes).

    No side is taken as steadier than the largest. A few donors can be alike by chance, in all
    genes at once, and would then seem to need no allowance.
    """
    sizes = np.bincount(sides)
    if np.ptp(sizes) == 0 or sizes.min() < 2:  # Between equal sides, one variance serves.
        return np.ones(len(sides), np.float32)
    totals = observed.sum(axis=0)
    genes = totals >= np.sort(totals)[-GENES:][0]
    logs = np.log((observed[:, genes] + 0.5) / (expected[:, genes] + 0.5), dtype=float)
    counting = 1 / (expected[:, genes] + 0.5)

    variances = np.full(logs.shape[1], typical)
    factors = np.ones(len(sizes))
    for _ in range(ROUNDS):
        between = factors[sides, None] * variances
        weights = 1 / (counting + between)
        at = Curvature.at(layout, weights)
        residuals = logs - layout.by_term.T @ at.solve(layout.by_term @ (weights * logs))
        leverage = at.variances_and_leverages()[1]
        # At the maximum these two have equal sums, over each gene and over each side.
        seen = between * (weights * residuals) ** 2 + 1e-9
        due = between * weights * (1 - leverage) + 1e-9
        by_gene = seen.sum(axis=0) / due.sum(axis=0)
        variances = variances * by_gene
        factors *= np.bincount(sides, seen @ (1 / by_gene)) / np.bincount(sides, due.sum(axis=1))
    factors = np.maximum(factors, factors[sizes.argmax()])[sides]
    return (factors / factors.mean()).astype(np.float32)
