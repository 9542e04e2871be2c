"""The parts of the paper's simulations that do not depend on the count model."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize, sparse
from scipy.special import ndtri

from simcd.bench.data.case import Case, with_groups
from simcd.errors import InputError

N_FACTORS = N_CLUSTERS = 3
GENE_COMPONENTS = 8
DE_SHARE = 0.1
LARGEST_MEAN = 1e6  # The far tail of a fitted normal must not overflow the counts.


def effect_scale(log2fc: float) -> tuple[float, float]:
    """The DE threshold in natural logs, and the sd of effects that puts a tenth beyond it."""
    threshold = log2fc * np.log(2)
    return threshold, threshold / ndtri(1 - DE_SHARE / 2)


def draw_effects(
    rng: np.random.Generator, genes: int, threshold: float, sd: float, *, exact_nulls: bool
) -> np.ndarray:
    """Normal effects in natural logs. With ``exact_nulls``, those within the threshold are zero."""
    effects = rng.normal(0, sd, genes)
    return np.where(np.abs(effects) > threshold, effects, 0) if exact_nulls else effects


def shift_for(share: Callable[[float], float], percent: float) -> float:
    """The shift of a predictor at which an expected share of entries is ``percent``."""
    try:
        return optimize.brentq(lambda shift: share(shift) - percent / 100, -30, 30, xtol=1e-4)
    except ValueError:
        raise InputError(
            f"No shift gives {percent}% of such zeros. Choose another share."
        ) from None


def within_and_between(scores: np.ndarray, clusters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The centred scores' parts within clusters and between them."""
    centres = pd.DataFrame(scores).groupby(clusters).transform("mean").to_numpy()
    return scores - centres, centres - scores.mean(axis=0)


def with_ratio(scores: np.ndarray, clusters: np.ndarray, ratio: float) -> np.ndarray:
    """Rescale to this ratio of within- to between-cluster squares, keeping their total."""
    within, between = within_and_between(scores, clusters)
    total = (within**2).sum() + (between**2).sum()
    within = within * np.sqrt(total * ratio / (1 + ratio) / (within**2).sum())
    return (
        scores.mean(axis=0) + within + between * np.sqrt(total / (1 + ratio) / (between**2).sum())
    )


def with_spread_times(scores: np.ndarray, clusters: np.ndarray, times: float) -> np.ndarray:
    """Multiply the within-cluster squares, and keep each axis's variance (Risso et al. 2018)."""
    within, between = within_and_between(scores, clusters)
    spread = between + np.sqrt(times) * within
    return scores.mean(axis=0) + spread * scores.std(axis=0) / spread.std(axis=0)


def spreads(by_gene: np.ndarray, scores: np.ndarray) -> tuple[float, float]:
    """The sd of the genes' mean log levels, and the median gene's sd between cells.

    ``by_gene`` (genes, 1 + factors) has the intercept, then the loadings.
    """
    log_mean = by_gene[:, :1] + by_gene[:, 1:] @ scores.T
    return float(log_mean.mean(axis=1).std()), float(np.median(log_mean.std(axis=1)))


def log_means(
    by_gene: np.ndarray, scores: np.ndarray, level_sd: float | None, factor_sd: float | None
) -> np.ndarray:
    """(genes, cells), stretched to the `spreads` that are given."""
    log_mean = by_gene[:, :1] + by_gene[:, 1:] @ scores.T
    if level_sd is None and factor_sd is None:
        return log_mean
    levels = log_mean.mean(axis=1)[:, None]
    (own_level_sd, own_factor_sd) = spreads(by_gene, scores)
    level_times = 1 if level_sd is None else level_sd / own_level_sd
    factor_times = 1 if factor_sd is None else factor_sd / own_factor_sd
    centre = levels.mean()
    return centre + level_times * (levels - centre) + factor_times * (log_mean - levels)


def with_normal_loadings(by_gene: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Keep the intercepts of (genes, 1 + factors), and draw the loadings from the prior N(0, I)."""
    return np.hstack([by_gene[:, :1], rng.standard_normal(by_gene[:, 1:].shape)])


def redrawn(by_cell: np.ndarray, sd: float | None, rng: np.random.Generator) -> np.ndarray:
    """With an ``sd``, normal values of the same mean that are independent of all else."""
    return by_cell if sd is None else rng.normal(by_cell.mean(), sd, len(by_cell))


def gene_names(n: int) -> list[str]:
    return [f"g{number:05d}" for number in range(n)]


def cell_table(treated: np.ndarray) -> pd.DataFrame:
    return with_groups(pd.DataFrame(index=[f"c{j}" for j in range(len(treated))]), treated)


def paper_case(
    counts: np.ndarray,
    treated: np.ndarray,
    effects: np.ndarray,
    threshold: float,
    scores: np.ndarray,
    clusters: np.ndarray,
    **extras: Any,
) -> Case:
    """``counts`` is (genes, cells). DE means an effect beyond the threshold."""
    seen = counts.any(axis=0)  # A cell without a count would never have been sequenced.
    counts, treated, scores, clusters = counts[:, seen], treated[seen], scores[seen], clusters[seen]
    genes = gene_names(len(counts))
    truth = {"de": (np.abs(effects) > threshold).astype(float), "log2fc": effects / np.log(2)}
    within, between = within_and_between(scores, clusters)
    facts = {"ratio": float((within**2).sum() / (between**2).sum()), **extras.pop("facts", {})}
    return Case(
        sparse.csr_array(counts.T),
        genes,
        cell_table(treated),
        labels=clusters,
        gene_truth=pd.DataFrame(truth, index=genes),
        facts=facts,
        oracle={"scores": scores, **extras.pop("oracle", {})},
        exact_nulls=not effects.all(),
        **extras,
    )
