"""SigEMD (Wang and Nabavi 2018): the earth mover's distance, with a permutation test.

Its optional imputation is left out.
"""

import numpy as np
from scipy import special, stats

from simcd.compute.jit import helper, kernel

BIN_WIDTH = 0.2
SCREEN_LEVEL = 0.05
PRIOR_SCALES = np.array([10, 2.5, 1.25])


def sigemd(
    counts: np.ndarray, treated: np.ndarray, permutations: int, seeds: np.ndarray
) -> dict[str, np.ndarray]:
    """The distance (in bins) and p-value for each row of ``counts`` (genes, cells)."""
    values = np.log2(1 + 1e6 * counts / counts.sum(axis=0))
    keeps_zeros = screen(counts > 0, treated)[1] < SCREEN_LEVEL
    # The smaller group goes first, so that swapping the labels permutes in the same way.
    leads = (2 * treated.sum(), not treated[0]) < (len(treated), True)
    first = treated if leads else ~treated
    emd, exceeded = _test(values, first, keeps_zeros, permutations, seeds)
    return {"emd": emd, "pvalue": exceeded / permutations, "zeros_kept": keeps_zeros}


def screen(detected: np.ndarray, treated: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Logistic regressions of detection under Cauchy priors (Gelman et al. 2008), all at once.

    Returns the coefficients (genes, 3), and the Wald p-value of the group's.
    """
    rate = detected.sum(axis=0)
    design = np.column_stack(
        [np.ones(len(rate)), treated, (rate - rate.mean()) / (rate.std(ddof=1) or 1)]
    )
    centring = np.vstack([design.mean(axis=0), np.eye(3)[1:]])
    products = np.einsum("jp,jq->jpq", design, design).reshape(len(design), 9)

    def deviance(y: np.ndarray, logit: np.ndarray) -> np.ndarray:
        return 2 * np.logaddexp(0, np.where(y, -logit, logit)).sum(axis=1)

    coefficients, variances = np.zeros((2, len(detected), 3))
    active = np.arange(len(detected))
    y = detected
    logit = special.logit((y + 0.5) / 2)
    scales = np.tile(PRIOR_SCALES**2, (len(y), 1))
    previous = deviance(y, logit)
    for _ in range(100):
        fitted = special.expit(logit)
        weight = fitted * (1 - fitted)
        penalty = np.einsum("kp,gk,kq->gpq", centring, 1 / scales, centring)
        covariance = np.linalg.inv((weight @ products).reshape(-1, 3, 3) + penalty)
        estimate = np.einsum("gpq,gq->gp", covariance, (weight * logit + y - fitted) @ design)
        coefficients[active] = estimate
        variances[active] = np.einsum("gpp->gp", covariance)
        scales = (estimate**2 + variances[active] + PRIOR_SCALES**2) / 2
        logit = estimate @ design.T
        current = deviance(y, logit)
        going = np.abs(current - previous) / (0.1 + current) >= 1e-8
        active, y, logit, scales, previous = (a[going] for a in (active, y, logit, scales, current))
        if not len(active):
            break
    return coefficients, stats.chi2.sf(coefficients[:, 1] ** 2 / variances[:, 1], 1)


@kernel
def _test(
    values: np.ndarray,
    first: np.ndarray,
    keeps_zeros: np.ndarray,
    permutations: int,
    seeds: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    emd = np.empty(len(values))
    exceeded = np.zeros(len(values))
    for gene in range(len(values)):
        row = values[gene]
        kept = (row > 0) | keeps_zeros[gene]
        a = row[kept & first]
        b = row[kept & ~first]
        pooled = np.concatenate((a if len(a) else np.zeros(1), b if len(b) else np.zeros(1)))
        n_first = max(len(a), 1)
        position = (pooled - np.floor(pooled.min())) / BIN_WIDTH
        bins = np.maximum(np.ceil(position - 1e-7) - 1, 0).astype(np.int64)
        totals = np.bincount(bins)
        emd[gene] = _distance(bins, n_first, totals)
        np.random.seed(seeds[gene])  # noqa: NPY002 (Numba's own generator, local to this thread)
        for _ in range(permutations):
            for i in range(n_first):
                j = i + int(np.random.random() * (len(bins) - i))  # noqa: NPY002
                bins[i], bins[j] = bins[j], bins[i]
            exceeded[gene] += _distance(bins, n_first, totals) >= emd[gene]
    return emd, exceeded


@helper
def _distance(bins: np.ndarray, n_first: int, totals: np.ndarray) -> float:
    """Summed in whole numbers, so that a permutation that ties is seen to tie."""
    gaps = totals * n_first
    for i in range(n_first):
        gaps[bins[i]] -= len(bins)
    running = distance = 0
    for gap in gaps:
        running += gap
        distance += abs(running)
    return distance / (n_first * (len(bins) - n_first))
