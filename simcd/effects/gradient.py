"""Each cell's change in chosen genes: a smooth function of the cells' places on the map.

Neighbourhoods are tested like any groups, so their errors are measured between samples. A Gaussian
process then joins their estimates. Whether a gene's change is absent, even, linear or local, and
how large, is averaged over, with shares learnt from all genes.
"""

import numpy as np

from simcd.design.contrasts import Hypothesis
from simcd.effects import sharing
from simcd.effects.by_group import TESTED, Tester
from simcd.effects.table import gathered
from simcd.errors import InputError
from simcd.model import kmeans

MOST_NEIGHBOURHOODS = 12
CELLS_PER_NEIGHBOURHOOD = 100
LEARNING_GENES = 1000
# The shares of the variance that are even, linear in the map, and local.
SHAPES = np.array([[1, 0, 0], [0.5, 0.45, 0.05], [0.4, 0.1, 0.5]])
SIZES = np.geomspace(0.25, 2, 4) ** 2


def cell_changes(
    tester: Tester, hypothesis: Hypothesis, genes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Posterior means and sds (cells, genes), in natural logs, for these fitted genes."""
    points = tester.posterior.scores
    n = int(np.clip(len(points) // CELLS_PER_NEIGHBOURHOOD, 2, MOST_NEIGHBOURHOODS))
    labels = kmeans.neighbourhoods(points, n, np.random.default_rng(0))
    *outcomes, pooled = (own[0] for own in tester.by_group([hypothesis], labels))
    tested = [number for number, outcome in enumerate(outcomes) if outcome.status == TESTED]
    if not tested:
        raise InputError(
            f"No part of the map can be tested by itself ({outcomes[0].status.rstrip('.')}). "
            "Changes by cell need replicates, and cells of both sides in one place. Use de."
        )
    found = gathered([outcomes[number] for number in tested], pooled)
    centres = kmeans.means(points, labels)[tested]
    to_cells, own = _kernels(points, centres)
    between = _kernels(centres, centres)[0]

    information = (1 / (found.own + found.common)).sum(axis=1)
    used = np.union1d(np.argsort(-information, kind="stable")[:LEARNING_GENES], genes)
    noise = found.own[used, :, None] * np.eye(len(centres)) + found.common[used, None]
    estimates, chosen = found.mean[used], np.searchsorted(used, genes)
    patterns = [np.zeros(3), *(size * shape for shape in SHAPES for size in SIZES)]
    log_likelihoods, inverses = [], []
    for pattern in patterns:
        covariance = noise + np.tensordot(pattern, between, 1)
        inverse = np.linalg.inv(covariance)
        distance = np.vecdot(estimates, np.matvec(inverse, estimates))
        log_likelihoods.append(-0.5 * (distance + np.linalg.slogdet(covariance)[1]))
        inverses.append(inverse[chosen])
    chances = sharing.pattern_chances(np.column_stack(log_likelihoods), information[used])[chosen]

    mean, square = np.zeros((2, len(genes), len(points)), np.float32)
    for pattern, inverse, chance in zip(patterns[1:], inverses[1:], chances.T[1:], strict=True):
        some = np.flatnonzero(chance > sharing.NEGLIGIBLE)
        cross = np.tensordot(pattern, to_cells, 1).astype(np.float32)
        change = np.matvec(inverse[some], estimates[chosen[some]]).astype(np.float32) @ cross.T
        pairs = np.einsum("ca,cb->abc", cross, cross).reshape(-1, len(cross))
        explained = inverse[some].reshape(len(some), len(pairs)).astype(np.float32) @ pairs
        variance = np.maximum((pattern @ own).astype(np.float32) - explained, 0)
        mean[some] += chance[some, None] * change
        square[some] += chance[some, None] * (change**2 + variance)
    return mean.T, np.sqrt(np.maximum(square - mean**2, sharing.NEGLIGIBLE**2)).T


def _kernels(points: np.ndarray, centres: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The three shapes' covariances (3, points, centres), and the points' variances (3, points).

    Only directions in which the centres differ count, as far as they do: the rest of a cell's
    place is noise, of which the neighbourhoods say nothing.
    """
    middle = centres.mean(axis=0)
    _, strength, axes = np.linalg.svd(centres - middle, full_matrices=False)
    metric = axes.T * np.sqrt(strength / (strength.max(initial=0) + 1e-12))
    points, centres = (points - middle) @ metric, (centres - middle) @ metric
    scale = np.mean(np.vecdot(centres, centres)) + 1e-12
    lengths = np.vecdot(points, points)
    local = np.exp(-(kmeans.squared_distances(points, centres) + lengths[:, None]) / (2 * scale))
    ones = np.ones(len(points))
    return np.array([np.ones_like(local), points @ centres.T / scale, local]), np.array(
        [ones, lengths / scale, ones]
    )
