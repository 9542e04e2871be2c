"""A UMAP of the cells (McInnes et al. 2018), with the kernel 1 / (1 + d^2).

That kernel needs no powers, so this takes a tenth of the time of the compiled libraries.
"""

import numpy as np
from scipy import sparse

from simcd.compute.jit import vectorised
from simcd.compute.neighbours import nearest, representatives
from simcd.compute.workers import Workers, one_blas_thread

MOST_CELLS = 6000  # are laid out; the others go beside their nearest ones
NEIGHBOURS = 14
EPOCHS = 150
NEGATIVE_SAMPLES = 5
LONGEST_MOVE = 4.0
NEAR = 0.3  # how far from its nearest cells one of the others may go


def layout(points: np.ndarray, workers: Workers) -> np.ndarray:
    """(cells, 2). One or two factors are shown as they are."""
    if points.shape[1] <= 2 or len(points) <= NEIGHBOURS + 1:
        return np.pad(points, ((0, 0), (0, 2)))[:, :2]
    chosen = representatives(len(points), MOST_CELLS)
    sample = points[chosen]
    with one_blas_thread():
        graph = _fuzzy_graph(*nearest(sample, sample, NEIGHBOURS + 1, workers))
        places = (10 * sample[:, :2] / (np.abs(sample[:, :2]).max() + 1e-12)).astype(
            np.float32, "C"
        )
        _optimise(places, graph.row, graph.col, graph.data)
        if len(chosen) == len(points):
            return places
        is_rest = np.ones(len(points), bool)
        is_rest[chosen] = False
        others = places[nearest(points[is_rest], sample, 3, workers)[0]]
    # The median keeps a cell out of the gap between two islands; the mean keeps cells apart.
    everyone = np.empty((len(points), 2), np.float32)
    middle = np.median(others, axis=1)
    everyone[chosen] = places
    everyone[is_rest] = middle + np.clip(others.mean(1) - middle, -NEAR, NEAR)
    return everyone


def _fuzzy_graph(indices: np.ndarray, distances: np.ndarray) -> sparse.coo_array:
    """Each cell's weights fall from 1 at its nearest, at the rate that makes their sum log2(k)."""
    n = len(indices)
    gaps = (distances[:, 1:] - distances[:, 1:2]).T.copy()
    log_scale = np.log(gaps.mean(axis=0) + 1e-9)
    for step in 0.5 ** np.arange(-1, 9):
        total = np.exp(-gaps / np.exp(log_scale)).sum(axis=0)
        log_scale += np.where(total > np.log2(NEIGHBOURS + 1), -step, step).astype(np.float32)
    weights = np.exp(-gaps / np.exp(log_scale)).T.ravel()
    starts = NEIGHBOURS * np.arange(n + 1)
    graph = sparse.csr_array((weights, indices[:, 1:].ravel(), starts), (n, n))
    return (graph + graph.T - graph.multiply(graph.T)).tocoo()


@vectorised
def _optimise(
    places: np.ndarray, heads: np.ndarray, tails: np.ndarray, weights: np.ndarray
) -> None:
    """An edge has its turn in a share of the epochs equal to its weight."""
    f = np.float32
    n = np.uint64(len(places))
    state = np.uint64(1)
    credit = np.zeros(len(weights), f)
    for epoch in range(EPOCHS):
        rate = f(1 - epoch / EPOCHS)
        for edge in range(len(weights)):
            credit[edge] += weights[edge]
            if credit[edge] < 1:
                continue
            credit[edge] -= 1
            i = np.uint32(heads[edge])
            j = np.uint32(tails[edge])
            x = places[i, 0]
            y = places[i, 1]
            dx = x - places[j, 0]
            dy = y - places[j, 1]
            pull = f(2) * rate / (f(1) + dx * dx + dy * dy)
            places[j, 0] += pull * dx
            places[j, 1] += pull * dy
            move_x = -pull * dx
            move_y = -pull * dy
            for _ in range(NEGATIVE_SAMPLES):
                state = state * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
                other = ((state >> np.uint64(32)) * n) >> np.uint64(32)
                dx = x - places[other, 0]
                dy = y - places[other, 1]
                square = dx * dx + dy * dy
                push = f(2) / ((f(0.001) + square) * (f(1) + square))
                move_x += rate * min(max(push * dx, f(-LONGEST_MOVE)), f(LONGEST_MOVE))
                move_y += rate * min(max(push * dy, f(-LONGEST_MOVE)), f(LONGEST_MOVE))
            places[i, 0] = x + move_x
            places[i, 1] = y + move_y
