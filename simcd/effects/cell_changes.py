"""Each cell's change in chosen genes, as a function of its place on the map.

Neighbourhoods are tested like any groups, so their errors are measured between samples. A Gaussian
process then joins their estimates. Whether a gene's change is absent, even, linear or local, and
how large, is averaged over, with shares learnt from all genes.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from simcd.compute import kmeans
from simcd.compute.workers import one_blas_thread
from simcd.design.contrasts import Hypothesis, Question, resolve
from simcd.effects import probabilities
from simcd.effects.group_tests import TESTED, Outcome, Tester
from simcd.embedding.cell_map import CellMap
from simcd.errors import InputError, listing
from simcd.io.symbols import gene_positions

MOST_NEIGHBOURHOODS = 12
CELLS_PER_NEIGHBOURHOOD = 100
UNSEEN = 1e4  # the variance of a neighbourhood that says nothing of a gene
SIZES = np.geomspace(0.25, 2, 4) ** 2  # the variances of changes that are tried, in natural logs


class Prior(NamedTuple):
    """The variances of a change's parts."""

    even: float
    linear: float
    local: np.ndarray  # (neighbourhoods,)


@dataclass(frozen=True)
class Places:
    """Of some cells, against the neighbourhoods' centres."""

    products: np.ndarray  # (cells, neighbourhoods)
    squares: np.ndarray  # (cells,)
    nearest: np.ndarray  # (cells,)

    def covariance(self, prior: Prior) -> np.ndarray:
        own = np.diag(prior.local)[self.nearest]
        return (prior.even + prior.linear * self.products + own).astype(np.float32)

    def variance(self, prior: Prior) -> np.ndarray:
        return prior.even + prior.linear * self.squares + prior.local[self.nearest]


def cell_table(
    tester: Tester, cell_map: CellMap, question: Question, names: list[str]
) -> pd.DataFrame:
    """A row per cell, with ``log2fc`` and ``sd`` for each of these genes."""
    study = tester.study
    hypotheses = resolve(study.design, question)
    contrasts = [contrast for hypothesis in hypotheses for contrast in hypothesis.contrasts]
    if len(contrasts) > 1:
        raise InputError(
            f"Changes by cell are for one contrast, and this term has "
            f"{listing(contrast.name for contrast in contrasts)}. Name a level."
        )
    if not names:
        raise InputError("Name at least one gene.")
    genes = gene_positions(study.gene_aliases, names)
    with one_blas_thread():
        found = _cell_changes(tester, cell_map, hypotheses[0], genes)
    columns = pd.MultiIndex.from_product([["log2fc", "sd"], names], names=[None, "gene"])
    values = np.hstack(found) * np.float32(contrasts[0].per_unit / np.log(2))
    table = pd.DataFrame(values, study.data.cells.index.rename("cell"), columns)
    table.attrs.update(contrast=contrasts[0].name, notes=study.notes)
    return table


def _cell_changes(
    tester: Tester, cell_map: CellMap, hypothesis: Hypothesis, genes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Estimates and their errors (cells, genes), in natural logs, for these fitted genes."""
    points = cell_map.scores
    n = int(np.clip(len(points) // CELLS_PER_NEIGHBOURHOOD, 2, MOST_NEIGHBOURHOODS))
    labels = kmeans.neighbourhoods(points, n, np.random.default_rng(0))
    sums = tester.sums([hypothesis], labels)
    *outcomes, pooled = (own[0] for own in tester.by_group([hypothesis], sums))
    tested = [number for number, outcome in enumerate(outcomes) if outcome.status == TESTED]
    if not tested:
        raise InputError(
            f"No part of the map can be tested by itself ({outcomes[0].status.rstrip('.')}). "
            "Changes by cell need replicates, and cells of both sides in one place. Use de."
        )
    estimates, noise = _errors([outcomes[number] for number in tested], pooled)
    centres = kmeans.means(points, labels)[tested]
    cells = _places(points, centres)
    between = _places(centres, centres)

    def log_likelihood(priors: list[Prior], rows: np.ndarray) -> np.ndarray:
        totals = noise[rows] + np.array([between.covariance(prior) for prior in priors])[:, None]
        solved = np.linalg.solve(totals, estimates[rows, :, None])[..., 0]
        return -0.5 * (np.vecdot(estimates[rows], solved) + np.linalg.slogdet(totals)[1]).T

    def posterior(priors: list[Prior], log_shares: np.ndarray | float) -> tuple[np.ndarray, ...]:
        chances = special.softmax(log_likelihood(priors, genes) + log_shares, axis=1)
        mean, square = np.zeros((2, len(genes), len(points)), np.float32)
        for prior, chance in zip(priors, chances.T.astype(np.float32), strict=True):
            cross = cells.covariance(prior)
            inverse = np.linalg.inv(noise[genes] + between.covariance(prior))
            change = np.matvec(inverse, estimates[genes]).astype(np.float32) @ cross.T
            pairs = np.einsum("ca,cb->abc", cross, cross).reshape(-1, len(cross))
            explained = inverse.reshape(len(genes), -1).astype(np.float32) @ pairs
            mean += chance[:, None] * change
            square += chance[:, None] * (change**2 + cells.variance(prior) - explained)
        return mean, np.maximum(square - mean**2, 0)

    even, uneven = _priors(len(centres))
    best = probabilities.best_measured(np.einsum("gaa->g", noise))
    shares = probabilities.mixture_shares(log_likelihood(even + uneven, best))
    estimate = posterior(even + uneven, np.log(shares))[0]
    # Under that prior a missed change would seem surely absent, and a missed gradient surely even.
    # So the error is the distance from what the gene's own data allow, if it changes unevenly.
    open_priors = [prior._replace(even=SIZES[-1]) for prior in uneven]
    mean, variance = posterior(open_priors, np.log(shares[len(even) :]))
    # A change is taken to vary between cells about as much as its mean, and the map shows only
    # the part of their states that is not noise.
    weights = points.var(axis=0) + 1e-12
    unresolved = np.float32(1 - weights @ cell_map.factor_signal / (weights.sum() or 1))
    return estimate.T, np.sqrt(variance + (mean - estimate) ** 2 + unresolved * mean**2).T


def _priors(n: int) -> tuple[list[Prior], list[Prior]]:
    """No change and even ones; then gradients, changes that differ by place, and in one place."""
    none = np.zeros(n)
    everywhere = np.ones(n)
    return [Prior(size, 0, none) for size in (0, *SIZES)], [
        *(Prior(size / 2, size / 2, none) for size in SIZES),
        *(Prior(size / 2, 0, size / 2 * everywhere) for size in SIZES),
        *(Prior(0, 0, place) for place in np.eye(n)),
    ]


def _errors(outcomes: list[Outcome], pooled: Outcome) -> tuple[np.ndarray, np.ndarray]:
    """Estimates (genes, neighbourhoods), and their errors' covariances.

    The same samples are in every neighbourhood. The part of the error that they share is what
    gives their mean the variance of the pooled test.
    """
    found = [outcome.estimate for outcome in (*outcomes, pooled) if outcome.estimate]
    mean = np.nan_to_num([e.mean for e in found[:-1]]).T
    parts = np.nan_to_num([[e.sd**2, e.counting] for e in found], nan=UNSEEN)
    (variance, counting) = parts[:-1].transpose(1, 2, 0)
    whole = parts[-1, 0]
    common = np.maximum(whole - 1 / np.sum(1 / variance, axis=1), 0)[:, None]
    own = np.maximum(variance - common, counting)
    return mean, own[..., None] * np.eye(len(outcomes)) + common[..., None]


def _places(points: np.ndarray, centres: np.ndarray) -> Places:
    """Only directions in which the centres differ count, as far as they do: the rest of a cell's
    place is noise, of which the neighbourhoods say nothing.
    """
    nearest = kmeans.squared_distances(points, centres).argmin(axis=1)
    middle = centres.mean(axis=0)
    _, strength, axes = np.linalg.svd(centres - middle, full_matrices=False)
    metric = axes.T * np.sqrt(strength / (strength.max(initial=0) + 1e-12))
    points = (points - middle) @ metric
    centres = (centres - middle) @ metric
    scale = np.mean(np.vecdot(centres, centres)) + 1e-12
    return Places(points @ centres.T / scale, np.vecdot(points, points) / scale, nearest)
