"""The genes that a map is learnt on."""

from functools import cache, reduce

import numpy as np
from scipy import special

from simcd.compute.elementary import log
from simcd.compute.jit import vectorised
from simcd.compute.rows import Rows
from simcd.compute.workers import SERIAL, Workers, slices

MEANS = np.geomspace(1e-5, 30, 70)  # at which the deviance of counting noise is tabulated
RATES = 400  # and at which it is averaged over the cells' depths
BLOCK_CELLS = 1024


def informative_genes(
    rows: Rows, depth: np.ndarray, n_genes: int, workers: Workers = SERIAL
) -> np.ndarray:
    """The genes whose deviance from a constant share most exceeds that of counting noise.

    Plain deviance would favour abundant genes, whose noise alone has more of it.
    """
    entries = rows.counts.indptr, rows.counts.indices, rows.counts.data

    def sums_of(part: slice) -> np.ndarray:
        sums = np.zeros((rows.shape[1], 3))
        _deviance_sums(*entries, rows.cells[part], np.log(depth[part], dtype=float), sums)
        sums[:, 2] += part.start * sums[:, 0]
        return sums

    totals, deviance, places = reduce(
        np.add, workers.map(sums_of, slices(len(depth), BLOCK_CELLS))
    ).T
    log_rate = np.log(np.maximum(totals, 1e-9) / depth.sum())
    rates = np.linspace(np.log(1e-5), np.log(1e3), RATES)
    depths = np.sort(depth)[(np.linspace(0.05, 0.95, 10) * len(depth)).astype(int)]
    noise = np.interp(rates[:, None] + np.log(depths), np.log(MEANS), _poisson_deviance())
    excess = deviance - totals * log_rate - len(depth) * np.interp(log_rate, rates, noise.mean(1))
    excess[totals == 0] = -np.inf
    n_genes = min(n_genes, int(np.count_nonzero(totals)))
    best = np.flatnonzero(excess >= np.partition(excess, -n_genes)[-n_genes])
    return best[np.lexsort((places[best], -excess[best]))[:n_genes]]  # No tie goes by the order.


@cache
def _poisson_deviance() -> np.ndarray:
    values = np.arange(1, 120)[:, None]
    chances = np.exp(values * np.log(MEANS) - MEANS - special.gammaln(values + 1))
    return np.sum(chances * values * np.log(values / MEANS), axis=0)


@vectorised
def _deviance_sums(
    indptr: np.ndarray,
    genes: np.ndarray,
    counts: np.ndarray,
    cells: np.ndarray,
    log_depth: np.ndarray,
    out: np.ndarray,
) -> None:
    """By gene, the sums of y, of y log(y / depth), and of y times the cell's number."""
    terms = np.empty(len(out), np.float32)
    for cell in range(len(log_depth)):
        entries = slice(indptr[cells[cell]], indptr[cells[cell] + 1])
        y = counts[entries]
        own = genes[entries]
        for j in range(len(y)):
            terms[j] = log(y[j])
        for j in range(len(y)):
            gene = np.uint32(own[j])
            out[gene, 0] += y[j]
            out[gene, 1] += y[j] * (terms[j] - log_depth[cell])
            out[gene, 2] += y[j] * cell
