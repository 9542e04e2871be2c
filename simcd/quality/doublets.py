"""Doublets, found by their likeness to sums of two real cells (Germain et al. 2021)."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse, special

from simcd.compute import kmeans
from simcd.compute.blocks import by_entry, indicators
from simcd.compute.neighbours import nearest
from simcd.compute.rows import Rows
from simcd.compute.workers import SERIAL
from simcd.embedding.informative import informative_genes
from simcd.quality.damage import DEVIATIONS
from simcd.quality.profiles import GENES, components

NEIGHBOURS = (3, 10, 25, 50)
LEAST_CELLS = NEIGHBOURS[-1]
ROUNDS = 3
CELLS_PER_KIND = 40
MOST_KINDS = 20
MARKER_FOLD = 3  # over the next highest kind, which may be its doublets
LEAST_MARKERS = 3
MOST_DOUBLETS = 0.1  # of a library: 10x's rate at 12,500 cells
LEAST_CHANCE = 0.2  # A kept doublet does more harm than a lost cell.


@dataclass(frozen=True)
class Library:
    """Features (cells, n) that mean the same in any library: real cells, then as many made ones."""

    real: np.ndarray
    made: np.ndarray
    may_be_doublet: np.ndarray  # (cells,)

    @classmethod
    def of(cls, counts: sparse.csr_array, seed: int) -> "Library":
        n = counts.shape[0]
        depth = np.asarray(counts.sum(axis=1)).ravel()
        rng = np.random.default_rng(seed)
        first, second = rng.integers(n, size=(2, n))
        rows = Rows.all(counts)
        chosen = rows.of_genes(informative_genes(rows, depth / depth.mean(), GENES))
        # Real doublets are often no deeper than one cell, so half of the made ones are thinned.
        made = chosen[first] + chosen[second]
        kept = np.resize([1, 0.5], n)
        made.data[:] = rng.binomial(np.rint(made.data).astype(int), by_entry(made, kept))
        made.eliminate_zeros()
        both = sparse.vstack([chosen, made], format="csr")
        depth = np.append(depth, kept * (depth[first] + depth[second]))
        points = components(both)
        found, distances = (a[:, 1:] for a in nearest(points, points, NEIGHBOURS[-1] + 1, SERIAL))
        # A cell and the doublets made from it would vouch for each other, most in rare types.
        parents = np.vstack([np.tile(np.arange(n), (2, 1)).T, np.column_stack([first, second])])
        is_other = ~np.any(parents[found][..., None] == parents[:, None, None], axis=(2, 3))
        is_made = is_other & (found >= n)
        is_real = is_other & (found < n)
        features = [
            np.log((is_made[:, :k].sum(axis=1) + 0.5) / (is_real[:, :k].sum(axis=1) + 0.5))
            for k in NEIGHBOURS
        ]
        for size in np.log1p([depth, both.count_nonzero(axis=1)]):
            beside = np.sum(size[found] * is_real, axis=1) + np.median(size[:n])
            features += [size - np.median(size[:n]), size - beside / (1 + is_real.sum(axis=1))]
        features.append(np.log((distances[:, 0] + 1e-9) / (distances[:, -1] + 1e-9)).clip(-1))
        real, made = np.split(np.column_stack([np.ones(2 * n), *features]), 2)
        return cls(real, made, ~_of_own_type(chosen, points[:n]))


def _of_own_type(counts: sparse.csr_array, points: np.ndarray) -> np.ndarray:
    """(cells,): those that markers of their own set apart from every other kind of cell.

    Made doublets crowd round a rare type, but a real doublet has no gene that its parents lack.
    """
    n_kinds = int(np.clip(len(points) // CELLS_PER_KIND, 1, MOST_KINDS))
    kinds = kmeans.neighbourhoods(points, n_kinds, np.random.default_rng(0))
    sizes = np.bincount(kinds)
    if len(sizes) < 3:
        return np.zeros(len(points), bool)
    members = indicators(kinds).T
    sums = (members @ counts).toarray()
    levels = (sums + 1) / (sums.sum(axis=1, keepdims=True) + 1)
    shares = (members @ counts.sign()).toarray() / sizes[:, None]
    is_marker = levels > MARKER_FOLD * np.sort(levels, axis=0)[-2]
    has_markers = np.sum(is_marker & (shares > 1 / 2), axis=1) >= LEAST_MARKERS
    return has_markers[kinds] & ~_is_stray(points, kinds)


def _is_stray(points: np.ndarray, kinds: np.ndarray) -> np.ndarray:
    """(cells,): the doublets that a kind took in. They lie about half way to another kind, and
    further that way than its own cells scatter.
    """
    centres = kmeans.means(points, kinds)
    is_stray = np.zeros(len(points), bool)
    for kind, centre in enumerate(centres):
        towards = np.delete(centres, kind, axis=0) - centre
        gone = (points[kinds == kind] - centre) @ towards.T / np.vecdot(towards, towards)
        gone -= np.median(gone, axis=0)
        scatter = np.median(np.abs(gone), axis=0) / special.ndtri(0.75)
        is_stray[kinds == kind] = np.any(gone > np.maximum(DEVIATIONS * scatter, 1 / 4), axis=1)
    return is_stray


def scores(libraries: list[Library]) -> list[tuple[np.ndarray, np.ndarray]]:
    """For each library, every cell's score from 0 to 1, and whether it is called a doublet.

    One logistic regression tells made cells from real ones. Each round leaves out the real ones
    that the last called.
    """
    called = [np.zeros(len(library.real), bool) for library in libraries]
    made = np.vstack([library.made for library in libraries])
    for _ in range(ROUNDS):
        real = np.vstack([lib.real[~out] for lib, out in zip(libraries, called, strict=True)])
        weights = _logistic(np.vstack([real, made]), np.arange(len(real) + len(made)) >= len(real))
        called = [
            _called(lib.real @ weights, lib.made @ weights) & lib.may_be_doublet
            for lib in libraries
        ]
    return [
        (special.expit(lib.real @ weights), out) for lib, out in zip(libraries, called, strict=True)
    ]


def _logistic(features: np.ndarray, outcome: np.ndarray) -> np.ndarray:
    """The weights, under a standard normal prior. The features hold the intercept."""
    from sklearn.linear_model import LogisticRegression  # Its import is slow.

    model = LogisticRegression(fit_intercept=False, solver="newton-cholesky")
    return model.fit(features, outcome).coef_[0]


def _called(real: np.ndarray, made: np.ndarray) -> np.ndarray:
    """From log odds, which are those of doublets against all real cells.

    So a cell's chance of being a doublet is its odds times the doublets' share. Half of all
    doublets score above the made ones' median, where hardly a single cell does.
    """
    share = min(2 * np.mean(real > np.median(made)), MOST_DOUBLETS)
    is_possible = real > np.quantile(real, 1 - MOST_DOUBLETS)
    return is_possible & (share * np.exp(real) > LEAST_CHANCE)
