"""The test of genes once more, plainly: one gene at a time, in double precision, with SciPy.

It is for one cell type, and unpaired donors in two equal groups. The steps are numbered as in
docs/error-rates.md. Nothing is interpolated, and every likelihood is maximised in full.
"""

import numpy as np
from scipy import optimize, special, stats

EFFECT_SD = 2
TYPICAL_VARIANCE = 0.15**2
VARIANCES = np.geomspace(2e-4, 9, 25)


def cell_weights(counts):
    """1. A deep cell counts for less where genes are noisier than Poisson."""
    depth = counts.sum(axis=1)
    rates = counts.sum(axis=0) / depth.sum()
    excess = np.sum(counts**2 - counts, axis=0) / (rates * (depth @ depth)) - rates
    typical = np.quantile(excess, 0.5, weights=(counts > 0).sum(axis=0), method="inverted_cdf")
    return 1 / (1 + max(typical, 0) * depth)


def scaled_sums(counts, depth, weights, donors):
    """2. One gene's sum in each donor, scaled to have the counting noise of a Poisson count."""
    sums, squares, expected_squares = [], 0, 0
    for own in (donors == donor for donor in np.unique(donors)):
        y, d = weights[own] * counts[own], weights[own] * depth[own]
        sums.append(y.sum())
        squares += np.sum((y - d * y.sum() / d.sum()) ** 2)
        expected_squares += y.sum() * (1 - d @ d / d.sum() ** 2)
    poisson = np.sum(weights**2 * depth) / np.sum(weights * depth)
    return np.array(sums) / max(squares / expected_squares, poisson)


def offsets_of(sums, depths):
    """3. The donors' depths, set again so that abundant genes have no more say than others."""
    expected = np.outer(sums.sum(axis=1), depths / depths.sum())
    say = 1 / (1 + TYPICAL_VARIANCE * expected)
    return np.log(depths * np.sum(sums * say, axis=0) / np.sum(expected * say, axis=0))


def log_likelihood(y, mean, variance):
    size = 1 / variance
    ways = special.gammaln(y + size) - special.gammaln(size)
    return np.sum(ways + y * np.log(mean / (mean + size)) - size * np.log1p(mean / size))


def best_fit(y, offsets, design, variance):
    """3. The coefficients and the means. The first column is the intercept, which has no prior."""

    def loss(beta):
        mean = np.exp(offsets + design @ beta)
        penalty = np.append(0, beta[1:]) / EFFECT_SD**2
        slope = design.T @ ((y - mean) / (1 + variance * mean))
        return penalty @ beta / 2 - log_likelihood(y, mean, variance), penalty - slope

    start = np.zeros(design.shape[1])
    start[0] = np.log(y.sum() / np.exp(offsets).sum())
    beta = optimize.minimize(loss, start, jac=True, tol=1e-3).x
    return beta, np.exp(offsets + design @ beta)


def evidence_and_ratio(y, offsets, design, variance):
    """4. The log-likelihood of a variance, with Cox and Reid's adjustment. 6. The ratio at it."""
    mean = best_fit(y, offsets, design, variance)[1]
    null = best_fit(y, offsets, design[:, :1], variance)[1]
    information = design.T @ (design * (mean / (1 + variance * mean))[:, None])
    full = log_likelihood(y, mean, variance)
    ratio = 2 * (full - log_likelihood(y, null, variance))
    return full - np.linalg.slogdet(information)[1] / 2, max(ratio, 0)


def posteriors(evidence, covariates):
    """4. Under a scaled inverse chi-squared prior, whose trend and spread suit all genes best."""
    trend = np.column_stack([np.ones(len(covariates)), stats.zscore(covariates).clip(-3, 3)])
    centres = np.array([np.log(4), np.log(TYPICAL_VARIANCE), 0, 0])
    sds = np.array([0.6, 1.5, 1, 1])

    def log_joint(parameters):
        half_df, scale = np.exp(parameters[0]) / 2, np.exp(trend @ parameters[1:])[:, None]
        prior = stats.invgamma.logpdf(VARIANCES, half_df, scale=half_df * scale) + np.log(VARIANCES)
        return evidence + special.log_softmax(prior, axis=1)

    def loss(parameters):
        fit = special.logsumexp(log_joint(parameters), axis=1).sum()
        return -fit - stats.norm.logpdf(parameters, centres, sds).sum()

    bounds = [(0, np.log(30)), *[(None, None)] * 3]
    return special.softmax(log_joint(optimize.minimize(loss, centres, bounds=bounds).x), axis=1)


def p_values(counts, donors, is_treated):
    """``counts`` are (cells, genes), ``donors`` numbers by cell, and ``is_treated`` by donor."""
    depth, weights = counts.sum(axis=1), cell_weights(counts)
    sums = np.array([scaled_sums(gene, depth, weights, donors) for gene in counts.T])
    offsets = offsets_of(sums, np.bincount(donors, weights * depth))
    design = np.column_stack([np.ones(len(is_treated)), is_treated - np.mean(is_treated)])

    # 5. Effects are measured from the unchanged genes. Where few change, those are the middle ones.
    effects = np.array([best_fit(y, offsets, design, TYPICAL_VARIANCE)[0][1] for y in sums])
    middle = np.abs(effects - np.median(effects)) < 3 * stats.median_abs_deviation(
        effects, scale="normal"
    )
    offsets = offsets + design[:, 1] * effects[middle].mean()

    found = np.array([[evidence_and_ratio(y, offsets, design, v) for v in VARIANCES] for y in sums])
    totals = sums.sum(axis=1)
    chances = posteriors(found[..., 0], np.log([totals, counts.sum(axis=0) / totals]).T)
    return np.sum(chances * stats.chi2.sf(found[..., 1], 1), axis=1)  # 6
