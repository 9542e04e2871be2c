"""A study with donors, exact nulls, and cell types whose shares differ by condition.

It is not SimCD's model: types are discrete, donors' effects have heavy tails and differ by type,
and each gene has its own dispersion and its own variance between donors.
"""

import numpy as np
import pandas as pd
from scipy import sparse

from simcd.bench.contract import SAMPLE
from simcd.bench.data.case import Case
from simcd.bench.simulate import common

SHARES = np.array([[0.45, 0.3, 0.15, 0.1], [0.25, 0.3, 0.3, 0.15]])  # by condition and type
SHARE_CONCENTRATION = 40
MARKER_SHARE = 0.2


def simulate(
    rng: np.random.Generator, *, genes: int, cells: int, donors: int, paired: bool, up: float = 50
) -> Case:
    """A tenth of the genes change 1.4- to 5.7-fold, ``up`` percent of them upwards."""
    n_types = SHARES.shape[1]
    n_samples = donors * (2 if paired else 1)
    sample = np.arange(cells) % n_samples
    donor = sample % donors
    treated = sample >= n_samples // 2
    shares = [rng.dirichlet(SHARE_CONCENTRATION * SHARES[int(t)]) for t in treated[:n_samples]]
    types = np.array([rng.choice(n_types, p=shares[s]) for s in sample])

    is_de = rng.random(genes) < common.DE_SHARE
    log2fc = is_de * rng.uniform(0.5, 2.5, genes) * np.where(rng.random(genes) < up / 100, 1, -1)
    markers = rng.normal(0, 1.2, (n_types, genes)) * (rng.random((n_types, genes)) < MARKER_SHARE)
    donor_sd = rng.lognormal(np.log(0.12), 0.5, genes)

    def variation(n: int, scale: float) -> np.ndarray:
        return scale * donor_sd * rng.standard_t(6, (n, genes))

    log_mean = rng.normal(-0.7, 1.2, genes) + rng.normal(0, 0.35, (cells, 1)) + markers[types]
    log_mean += rng.normal(0, 0.15, (cells, 2)) @ rng.standard_normal((2, genes))
    log_mean += variation(donors, 1)[donor] + variation(n_samples, 0.6)[sample]
    log_mean += variation(donors * n_types, 0.4)[donor * n_types + types]
    log_mean += np.outer(treated, log2fc * np.log(2))
    size = rng.lognormal(np.log(3), 0.8, genes)
    counts = rng.negative_binomial(size, size / (size + np.exp(log_mean)))

    names = common.gene_names(genes)
    return Case(
        sparse.csr_array(counts),
        names,
        common.cell_table(treated).assign(**{SAMPLE: pd.Categorical(donor.astype(str))}),
        labels=types,
        gene_truth=pd.DataFrame({"de": is_de.astype(float), "log2fc": log2fc}, index=names),
        exact_nulls=True,
    )
