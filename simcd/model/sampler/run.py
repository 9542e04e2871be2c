"""From a model to its posterior: the start, the chains, threads and progress."""

import sys
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Protocol

import numpy as np
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from simcd.model.sampler.chain import Chain, Engine
from simcd.model.sampler.fast import FastEngine
from simcd.model.sampler.likelihood import Likelihood
from simcd.model.sampler.posterior import Posterior, summarise
from simcd.model.sampler.start import NEWTON_ROUNDS, find_start
from simcd.model.spec import Model
from simcd.settings import Settings

ENTRIES_PER_LEG = 3e7  # About half a second between looks at the progress bar and Ctrl-C.
PROGRESS_DELAY = 3.0


class Checkpoint(Protocol):
    def restore(self, chains: list[Chain]) -> None: ...

    def save(self, chains: list[Chain], *, now: bool) -> None: ...


def sample(
    model: Model,
    settings: Settings,
    *,
    threads: int,
    progress: bool = False,
    checkpoint: Checkpoint | None = None,
) -> Posterior:
    start_rng, check_rng, *chain_rngs = np.random.default_rng(settings.seed).spawn(
        2 + settings.chains
    )
    at_once = min(settings.chains, threads)
    # One BLAS thread: the matrices are small, and its sums must not depend on the thread count.
    with threadpool_limits(1), ThreadPoolExecutor(threads) as pool:
        likelihood = Likelihood(model, pool, threads)
        fast = FastEngine(likelihood)
        with _bar("Starting", " rounds", NEWTON_ROUNDS, 0, progress) as bar:
            start = find_start(fast, start_rng, bar.update)
        likelihood.threads = threads // at_once
        engine: Engine = fast
        if settings.engine == "gibbs":
            from simcd.model.sampler.gibbs import GibbsEngine

            engine = GibbsEngine(model)
        chains = [Chain(engine, start, rng, settings.warmup, settings.draws) for rng in chain_rngs]
        if checkpoint:
            checkpoint.restore(chains)

        cost = (model.n_cells * model.n_genes + 1e5) * (50 if settings.engine == "gibbs" else 1)
        _advance(chains, at_once, max(1, int(ENTRIES_PER_LEG / cost)), progress, checkpoint)
        return summarise(chains, check_rng)


def _advance(
    chains: list[Chain], at_once: int, leg: int, progress: bool, checkpoint: Checkpoint | None
) -> None:
    """Run the chains off the main thread, so that Ctrl-C never lands inside a sweep."""
    total, done = sum(c.length for c in chains), sum(c.sweeps for c in chains)
    with _bar("Sampling", " sweeps", total, done, progress) as bar:
        try:
            with ThreadPoolExecutor(at_once) as runners:
                while any(chain.sweeps < chain.length for chain in chains):
                    legs = [runners.submit(chain.advance, leg) for chain in chains]
                    for finished in wait(legs).done:
                        finished.result()
                    bar.update(sum(chain.sweeps for chain in chains) - bar.n)
                    if checkpoint:
                        checkpoint.save(chains, now=False)
        except KeyboardInterrupt as interrupt:
            # A second Ctrl-C cuts short the wait for the legs, and leaves a chain in mid-sweep.
            if checkpoint and not isinstance(interrupt.__context__, KeyboardInterrupt):
                checkpoint.save(chains, now=True)
            raise


def _bar(stage: str, unit: str, total: int, done: int, shown: bool) -> tqdm:
    return tqdm(
        desc=stage,
        unit=unit,
        total=total,
        initial=done,
        delay=PROGRESS_DELAY,
        mininterval=0.2 if sys.stderr.isatty() else 10,  # A log should not fill with bars.
        disable=not shown,
    )
