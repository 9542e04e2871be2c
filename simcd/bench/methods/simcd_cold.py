"""The paper's Gibbs sampler from its authors' start, with two of its draws approximated."""

import numpy as np
from scipy import sparse

from simcd import __version__
from simcd.bench.contract import Output, Task
from simcd.sampler.chain import Chain
from simcd.sampler.gibbs import GibbsEngine
from simcd.sampler.kl import kl_of_change
from simcd.sampler.model import Model
from simcd.sampler.state import State
from simcd.sampler.summary import summarise

VERSION = __version__
LEAST_TILT = 0.1  # Below it the variance is lost to rounding, and both moments are flat.
CUBED_FROM = 2  # From this shape on, a gamma is all but a cubed normal (Wilson and Hilferty 1931).


def run(task: Task, warmup: int = 1000, draws: int = 1000) -> Output:
    """Genes rank by the paper's KL score."""
    counts = sparse.csr_array(task.counts.T)
    intercept = np.ones((len(task.genes), 1))
    model = Model(counts, task.design_matrix(), intercept, task.n_factors)
    engine = MatchedGibbs(model)
    state = cold_start(model)
    rng = np.random.default_rng(task.seed)
    # A chain turns its draws onto its first scores, so it must not begin while those are zero.
    for index in range(warmup):
        engine.sweep(state, rng, index, warming=True)
    chain = Chain(engine, state, rng, 0, draws)
    chain.advance(draws)

    baseline, change = (chain.traces["effects"][:, column].astype(float) for column in (0, -1))
    mean = change.mean(axis=0)
    genes = task.gene_table(
        kl_of_change(baseline, change),
        log2fc=mean / np.log(2),
        score_z=np.abs(mean) / change.std(axis=0),
    )
    return Output(genes, summarise([chain], rng).cell_map.scores)


def cold_start(model: Model) -> State:
    """Loadings are 1 / genes, sizes and precisions 1, and the rest zero."""
    state = State(model)
    state.loadings[:] = 1 / model.n_genes
    state.effect_precision[:] = 1
    return state


class MatchedGibbs(GibbsEngine):
    """The two costly draws come from simpler laws with the same mean and variance."""

    dtype = np.float32

    def tables(self, r: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Normal, since each is a sum over thousands of counts."""
        moments = np.empty((2, len(r)))
        for cell, (n, size) in enumerate(zip(self.exceeding, r, strict=True)):
            p = size / (size + np.arange(len(n), dtype=float))
            expected = n * p
            moments[:, cell] = expected.sum(), expected @ (1 - p)
        return np.maximum(rng.normal(moments[0], np.sqrt(moments[1])), 1)

    def omega(self, shape: np.ndarray, tilt: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return matched_gamma(shape, tilt, rng)


def matched_gamma(shape: np.ndarray, tilt: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Gamma draws with the mean and variance of PG(shape, tilt), for arrays of float32."""
    z = np.maximum(np.abs(tilt), LEAST_TILT)
    tanh = np.tanh(z / 2)
    scale = (2 * tanh - z * (1 - tanh * tanh)) / (2 * z * z * tanh)
    a = shape * tanh / (2 * z * scale)
    spread = 1 / (9 * a)
    root = np.maximum(1 - spread + np.sqrt(spread) * rng.standard_normal(a.shape, np.float32), 0)
    draws = a * root * root * root
    small = np.flatnonzero(a < CUBED_FROM)
    draws.flat[small] = rng.standard_gamma(a.flat[small])
    return draws * scale
