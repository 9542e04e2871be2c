"""From effects and their uncertainty to error rates and probabilities."""

import numpy as np
from scipy import special

from simcd.compute.elementary import F, exp
from simcd.compute.jit import vectorised

MIXTURE_ROUNDS = 300
LEARNING_GENES = 2000
NULL_PSEUDO_GENES = 10  # ashr's default (Stephens 2017)
# The means and sds of log2 changes: none, small ones of either sign, and larger ones either way.
CHANGES = np.array([(0, 0), (0, 0.25), (0, 0.5), *((m, m / 3) for m in (-4, -2, -1, 1, 2, 4))])


def mixture_shares(log_likelihood: np.ndarray, pseudo_genes: float = 1) -> np.ndarray:
    """The components' shares, by EM on (genes, components). The first is the null.

    Each of the others gets ``pseudo_genes``, which keeps it from vanishing.
    """
    by_component = np.ascontiguousarray(log_likelihood.T)
    likelihood = np.exp(np.maximum(by_component - by_component.max(axis=0), -40), dtype=F)
    shares = np.ones(len(likelihood))
    _mixture_rounds(likelihood, float(pseudo_genes), shares)
    return shares / shares.sum()


@vectorised
def _mixture_rounds(likelihood: np.ndarray, pseudo_genes: float, shares: np.ndarray) -> None:
    for _ in range(MIXTURE_ROUNDS):
        total = np.zeros(likelihood.shape[1], F)
        for k in range(len(shares)):
            own = likelihood[k]
            share = F(shares[k])
            for g in range(len(total)):
                total[g] += share * own[g]
        for g in range(len(total)):
            total[g] = F(1) / total[g]
        for k in range(len(shares)):
            own = likelihood[k]
            gain = F(0)
            for g in range(len(total)):
                gain += own[g] * total[g]
            shares[k] = max(shares[k] * gain + (pseudo_genes if k else NULL_PSEUDO_GENES), 1e-12)


def unchanged_effect(estimate: np.ndarray, sd: np.ndarray) -> float:
    """The effect of the unchanged genes, which cannot be told from a change in depth.

    It is the centre of a mixture of unchanged genes and of changes either way, so it stays in
    place when many genes move in one direction, as a mean or a median would not.
    """
    best = best_measured(sd)
    estimate = estimate[best].astype(F)
    (means, widths) = (np.log(2) * CHANGES.T).astype(F, order="C")
    precision = 1 / (sd[best].astype(F) ** 2 + widths[:, None] ** 2)
    return float(_mixture_centre(estimate, F(np.median(estimate)), means, precision))


@vectorised
def _mixture_centre(estimate: np.ndarray, centre: F, means: np.ndarray, precision: np.ndarray) -> F:
    """EM. ``precision`` is (components, genes), and the first component is the null."""
    n_components, n_genes = precision.shape
    shares = np.empty(n_components, F)
    for k in range(n_components):
        shares[k] = 1 if means[k] else n_components
    weights = np.empty(precision.shape, F)
    for _ in range(MIXTURE_ROUNDS):
        total = np.zeros(n_genes, F)
        for k in range(n_components):
            own, sharpness, mean, share = weights[k], precision[k], centre + means[k], shares[k]
            for g in range(n_genes):
                # The square reaches further down than `exp` does.
                root = exp(max((estimate[g] - mean) ** 2 * sharpness[g] / F(-4), F(-30)))
                own[g] = share * np.sqrt(sharpness[g]) * root * root
                total[g] += own[g]
        pull = information = F(0)
        for k in range(n_components):
            own, sharpness, mean, share = weights[k], precision[k], centre + means[k], F(1e-6)
            for g in range(n_genes):
                weight = own[g] / total[g]
                share += weight
                information += weight * sharpness[g]
                pull += weight * sharpness[g] * (estimate[g] - mean)
            shares[k] = share + (0 if k else NULL_PSEUDO_GENES)
        centre += pull / information
        if abs(pull / information) < 1e-4:
            break
    return centre


def best_measured(sd: np.ndarray) -> np.ndarray:
    """The genes that priors are learnt from."""
    return np.flatnonzero(sd <= np.partition(sd, k := min(LEARNING_GENES, len(sd)) - 1)[k])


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


def learnt_prior(
    estimate: np.ndarray, se: np.ndarray, training: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Variances and their shares, learnt from the ``training`` genes, or all (Stephens 2017).

    The prior mixes a point mass at zero with normals of many widths, so it can say that most
    genes are null while a few change a great deal.
    """
    smallest = np.quantile(se, 0.05) / 2
    largest = max(2 * np.abs(estimate).max(), 4 * smallest)
    widths = np.geomspace(smallest, largest, int(np.log2(largest / smallest) * 1.5) + 2)
    prior_variance = np.append(0, widths**2)
    best = slice(None) if training is None else training
    total = se[best] ** 2 + prior_variance[:, None]
    # The others may change more than those did, so one made-up gene is spread over all sizes.
    unseen = 0 if training is None else 1 / len(widths)
    log_likelihood = -0.5 * (np.log(total) + estimate[best] ** 2 / total)
    return prior_variance, mixture_shares(log_likelihood.T, unseen)


def shrunk_probability_beyond(
    estimate: np.ndarray, se: np.ndarray, threshold: float, prior: tuple[np.ndarray, np.ndarray]
) -> np.ndarray:
    """P(|effect| > threshold) under a `learnt_prior`."""
    prior_variance, shares = prior
    total = (se**2 + prior_variance[:, None]).astype(F)
    estimate = estimate.astype(F)
    log_joint = np.log(shares, dtype=F)[:, None] - (np.log(total) + estimate**2 / total) / 2
    chances = special.softmax(log_joint, axis=0)[1:]
    kept = prior_variance[1:, None].astype(F) / total[1:]
    beyond = probability_beyond(kept * estimate, np.sqrt(kept) * se.astype(F), threshold)
    return np.minimum(np.sum(chances * beyond, axis=0), 1, dtype=float)


def normal_score(statistic: np.ndarray, df: int, weights: np.ndarray | None = None) -> np.ndarray:
    """The |z| with the tail of a chi-squared; with ``weights``, the mean tail of each row."""
    if df == 1 and weights is None:
        return np.sqrt(statistic)
    if df == 1:
        log_tail = special.log_ndtr(-np.sqrt(statistic))
    else:
        tail = special.chdtrc(df, statistic)
        half = np.maximum(statistic / 2, 1e-300)
        far = (df / 2 - 1) * np.log(half) - half - special.gammaln(df / 2)
        log_tail = np.where(tail > 1e-290, np.log(np.maximum(tail, 1e-300)), far) - np.log(2)
    if weights is not None:
        top = log_tail.max(axis=1)
        log_tail = top + np.log(np.vecdot(np.exp(log_tail - top[:, None]), weights))
    return np.maximum(-special.ndtri_exp(log_tail), 0)
