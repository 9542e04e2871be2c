"""The positive control: the best ranking there is, given every true parameter but the effect.

It is the posterior log odds that a gene's effect is beyond the threshold, by quadrature.
"""

import numpy as np
from scipy.special import logsumexp

from simcd import __version__
from simcd.bench.contract import Output, Task

VERSION = __version__


def run(task: Task) -> Output:
    truth = task.oracle
    cells = truth["affected_cells"]
    size = truth["size"]
    threshold = float(truth["threshold"])
    counts = task.counts[:, cells]
    logit = truth["gene_logit"]
    # Midpoints of bins that have the threshold on an edge, out to 6.6 prior deviations.
    effects = (np.arange(-80, 80) + 0.5) * threshold / 20
    beyond = np.abs(effects) > threshold
    log_prior = -((effects / truth["sd"]) ** 2) / 2
    if truth.get("exact_nulls", False):  # The mass within the threshold then lies at zero.
        effects = np.where(beyond, effects, 0)
    odds = np.exp(logit)
    totals = (counts + size).astype(np.float32)
    log_posterior = np.stack(
        [
            -(totals * np.log1p(odds * np.float32(np.exp(e)))).sum(axis=1, dtype=float)
            for e in effects
        ]
    )
    log_posterior += np.outer(effects, counts.sum(axis=1)) + log_prior[:, None]
    score = logsumexp(log_posterior[beyond], axis=0) - logsumexp(log_posterior[~beyond], axis=0)
    return Output(genes=task.gene_table(score))
