"""Principal components of log counts, by randomised subspace iteration (Halko et al. 2011).

With scikit-learn's `randomized_svd` this step takes a sixth of the analysis of 6,000 nuclei, and
half as long again as here. Its threads would also reorder the sums.
"""

from collections.abc import Callable
from functools import reduce

import numpy as np
from scipy import sparse

from simcd.compute.blocks import by_entry, rows_of, with_values
from simcd.compute.workers import Workers, slices

POWER_ITERATIONS = 3
SPARE_AXES = 16  # BLAS is quickest on multiples of 8 columns.
TILE_CELLS = 512


def principal_components(
    counts: sparse.csr_array,
    depth: np.ndarray,
    n: int,
    rng: np.random.Generator,
    workers: Workers,
    *,
    standardise: bool,
) -> tuple[np.ndarray, np.ndarray]:
    """The left singular vectors (cells, n) and singular values of the centred matrix

        log(1 + count * median depth / cell's depth).

    With ``standardise``, each gene is also scaled to unit variance.
    """
    scale = (np.median(depth) / depth).astype(np.float32)

    def logs(part: slice) -> np.ndarray:
        rows = rows_of(counts, part)
        return with_values(rows, np.log(1 + rows.data * by_entry(rows, scale[part]))).toarray()

    def total(function: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        return reduce(np.add, workers.map(function, tiles))

    def centre_and_square(tile: np.ndarray) -> np.ndarray:
        tile -= mean
        return np.einsum("cg,cg->g", tile, tile)

    tiles = list(workers.map(logs, slices(len(depth), TILE_CELLS)))
    mean = total(lambda tile: np.ones(len(tile), np.float32) @ tile) / len(depth)
    squares = total(centre_and_square)
    sd = np.sqrt(squares / len(depth))[:, None] + 1e-6 if standardise else np.float32(1)

    width = min(n + SPARE_AXES, *counts.shape)
    basis = rng.standard_normal((counts.shape[1], width), np.float32) / sd
    for _ in range(POWER_ITERATIONS):
        basis[:] = _left_vectors(total(lambda tile: tile.T @ (tile @ basis)) / sd)[0] / sd
    left, strength = _left_vectors(np.vstack(list(workers.map(lambda tile: tile @ basis, tiles))))
    return left[:, :n], strength[:n]


def _left_vectors(tall: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Its left singular vectors and values, from its small Gram matrix."""
    tall = tall.astype(float)
    squares, axes = np.linalg.eigh(tall.T @ tall)
    strength = np.sqrt(np.maximum(squares[::-1], 1e-12 * squares[-1]) + 1e-30)
    return tall @ (axes[:, ::-1] / strength), strength
