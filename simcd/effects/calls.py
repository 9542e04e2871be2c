"""From effects and their uncertainty to error rates and probabilities."""

import numpy as np
from scipy import special

MIXTURE_ROUNDS = 300
LEARNING_GENES = 2000
NULL_PSEUDO_GENES = 10  # ashr's default (Stephens 2017)
# The means and sds of log2 changes: none, small ones of either sign, and larger ones either way.
CHANGES = np.array([(0, 0), (0, 0.25), (0, 0.5), *((m, m / 3) for m in (-4, -2, -1, 1, 2, 4))])


def mixture_shares(log_likelihood: np.ndarray, pseudo_genes: float = 1) -> np.ndarray:
    """The components' shares, by EM on (genes, components). The first is the null.

    Each of the others gets ``pseudo_genes``, which keeps it from vanishing.
    """
    likelihood = np.exp(log_likelihood - log_likelihood.max(axis=1, keepdims=True))
    prior = np.append(NULL_PSEUDO_GENES, np.full(likelihood.shape[1] - 1, pseudo_genes))
    shares = np.ones(likelihood.shape[1])
    for _ in range(MIXTURE_ROUNDS):
        shares = shares * ((1 / (likelihood @ shares)) @ likelihood) + prior
    return shares / shares.sum()


def unchanged_effect(estimate: np.ndarray, sd: np.ndarray) -> float:
    """The effect of the unchanged genes, which cannot be told from a change in depth.

    It is the centre of a mixture of unchanged genes and of changes either way, so it stays in
    place when many genes move in one direction, as a mean or a median would not.
    """
    best = np.argsort(sd, kind="stable")[:LEARNING_GENES]
    estimate, (means, widths) = estimate[best, None], np.log(2) * CHANGES.T
    variance = sd[best, None] ** 2 + widths**2
    centre, shares = float(np.median(estimate)), np.where(means == 0, len(means), 1.0)
    for _ in range(MIXTURE_ROUNDS):
        pulls = (estimate - centre - means) / variance
        weights = shares * (np.exp(-0.5 * pulls**2 * variance) / np.sqrt(variance) + 1e-30)
        weights /= weights.sum(axis=1, keepdims=True)
        shares = weights.sum(axis=0) + NULL_PSEUDO_GENES * (widths == 0)
        centre += (step := np.sum(weights * pulls) / np.sum(weights / variance))
        if abs(step) < 1e-4:
            break
    return centre


def normal_equivalent(ratio: np.ndarray, df: np.ndarray) -> np.ndarray:
    """The z-score with the tail of a t posterior whose mean over its sd is ``ratio``."""
    t = np.abs(ratio) * np.sqrt(df / np.maximum(df - 2, df / 2))
    return np.sign(ratio) * t_as_normal(t, df)


def t_as_normal(t: np.ndarray, df: np.ndarray | float) -> np.ndarray:
    """The z-score with the tail of ``t``, which is not negative."""
    tail = special.stdtr(df, -t)
    far = np.sqrt(df * np.log1p(t**2 / df))  # Wallace's bound, where the tail underflows.
    return np.where(tail > 0, -special.ndtri(tail), far)


def two_sided(z: np.ndarray) -> np.ndarray:
    return 2 * special.ndtr(-np.abs(z))


def step_up(values: np.ndarray, n_nulls: float) -> np.ndarray:
    """Benjamini and Hochberg's adjustment of p-values over their weights (Genovese et al. 2006)."""
    order = np.argsort(values, axis=None)[::-1]
    adjusted = np.empty(values.size)
    adjusted[order] = np.minimum.accumulate(
        values.ravel()[order] * n_nulls / np.arange(values.size, 0, -1)
    )
    return np.minimum(adjusted, 1).reshape(values.shape)


def false_discovery_rate(z: np.ndarray) -> np.ndarray:
    return step_up(two_sided(z), z.size)


def probability_beyond(mean: np.ndarray, sd: np.ndarray, threshold: float) -> np.ndarray:
    """P(|effect| > threshold) under normal posteriors."""
    return special.ndtr((mean - threshold) / sd) + special.ndtr((-mean - threshold) / sd)


def shrunk_probability_beyond(
    estimate: np.ndarray, se: np.ndarray, threshold: float, learning_genes: int | None = None
) -> np.ndarray:
    """The same, under a prior learnt from the best-measured genes (Stephens 2017).

    The prior mixes a point mass at zero with normals of many widths, so it can say that most
    genes are null while a few change a great deal.
    """
    smallest = np.quantile(se, 0.05) / 2
    largest = max(2 * np.abs(estimate).max(), 4 * smallest)
    widths = np.geomspace(smallest, largest, int(np.log2(largest / smallest) * 1.5) + 2)
    prior_variance = np.append(0, widths**2)
    total = se[:, None] ** 2 + prior_variance
    log_density = -0.5 * (np.log(total) + estimate[:, None] ** 2 / total)
    best = np.argsort(se, kind="stable")[:learning_genes]
    shares = mixture_shares(log_density[best], pseudo_genes=0)
    membership = special.softmax(log_density + np.log(shares + 1e-300), axis=1)
    kept = (prior_variance / total)[:, 1:]
    beyond = probability_beyond(estimate[:, None] * kept, se[:, None] * np.sqrt(kept), threshold)
    return np.minimum((membership[:, 1:] * beyond).sum(axis=1), 1)


def normal_score(statistic: np.ndarray, df: int, weights: np.ndarray | None = None) -> np.ndarray:
    """The |z| with the tail of a chi-squared; with ``weights``, the mean tail of each row."""
    if df == 1 and weights is None:
        return np.sqrt(statistic)
    if df == 1:
        log_tail = special.log_ndtr(-np.sqrt(statistic))
    else:
        tail, half = special.chdtrc(df, statistic), np.maximum(statistic / 2, 1e-300)
        far = (df / 2 - 1) * np.log(half) - half - special.gammaln(df / 2)
        log_tail = np.where(tail > 1e-290, np.log(np.maximum(tail, 1e-300)), far) - np.log(2)
    if weights is not None:
        top = log_tail.max(axis=1)
        log_tail = top + np.log(np.vecdot(np.exp(log_tail - top[:, None]), weights))
    return np.maximum(-special.ndtri_exp(log_tail), 0)
