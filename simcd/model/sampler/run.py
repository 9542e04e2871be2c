"""From a model to its posterior: the start, the chains, threads and progress."""

import json
from concurrent.futures import ThreadPoolExecutor, wait

import numpy as np

from simcd.model.checkpoint import Checkpoint
from simcd.model.posterior import Posterior
from simcd.model.sampler.chain import Chain, Engine
from simcd.model.sampler.embedding import without_strata
from simcd.model.sampler.fast import FastEngine
from simcd.model.sampler.likelihood import Likelihood
from simcd.model.sampler.start import NEWTON_ROUNDS, find_start
from simcd.model.sampler.summary import summarise
from simcd.model.spec import Model
from simcd.settings import Settings
from simcd.workers import Workers

ENTRIES_PER_LEG = 3e7  # About half a second between looks at the progress bar and Ctrl-C.


def sample(model: Model, settings: Settings, workers: Workers, checkpoint: Checkpoint) -> Posterior:
    start_rng, check_rng, *chain_rngs = np.random.default_rng(settings.seed).spawn(
        2 + settings.chains
    )
    at_once = min(settings.chains, workers.threads)
    with ThreadPoolExecutor(workers.threads) as pool:
        likelihood = Likelihood(model, pool, workers.threads)
        fast = FastEngine(likelihood)
        with workers.bar("Starting", NEWTON_ROUNDS, " rounds") as bar:
            start = find_start(fast, start_rng, bar.update)
        likelihood.threads = workers.threads // at_once
        engine: Engine = fast
        if settings.engine == "gibbs":
            from simcd.model.sampler.gibbs import GibbsEngine

            engine = GibbsEngine(model)
        chains = [Chain(engine, start, rng, settings.warmup, settings.draws) for rng in chain_rngs]
        for number, chain in enumerate(chains):
            if saved := checkpoint.get(f"chain{number}"):
                chain.sweeps, chain.rng.bit_generator.state = json.loads(str(saved["place"]))
                for name, array in chain.arrays().items():
                    array[...] = saved[name]

        cost = (model.n_cells * model.n_genes + 1e5) * (50 if settings.engine == "gibbs" else 1)
        _advance(chains, at_once, max(1, int(ENTRIES_PER_LEG / cost)), workers, checkpoint)
        posterior = summarise(chains, check_rng)
    has_shifts = model.shift_design.shape[1] > 1 and model.n_factors
    return without_strata(posterior, model, settings.seed) if has_shifts else posterior


def _advance(
    chains: list[Chain], at_once: int, leg: int, workers: Workers, checkpoint: Checkpoint
) -> None:
    """Run the chains off the main thread, so that Ctrl-C never lands inside a sweep."""

    def keep() -> None:
        checkpoint.keep(
            {
                f"chain{number}": chain.arrays()
                | {"place": np.array(json.dumps([chain.sweeps, chain.rng.bit_generator.state]))}
                for number, chain in enumerate(chains)
            }
        )

    total, done = sum(c.length for c in chains), sum(c.sweeps for c in chains)
    with workers.bar("Sampling", total, " sweeps", done) as bar:
        try:
            with ThreadPoolExecutor(at_once) as runners:
                while any(chain.sweeps < chain.length for chain in chains):
                    legs = [runners.submit(chain.advance, leg) for chain in chains]
                    for finished in wait(legs).done:
                        finished.result()
                    bar.update(sum(chain.sweeps for chain in chains) - bar.n)
                    keep()
        except KeyboardInterrupt as interrupt:
            # A second Ctrl-C cuts short the wait for the legs, and leaves a chain in mid-sweep.
            if not isinstance(interrupt.__context__, KeyboardInterrupt):
                keep()
                checkpoint.write()
            raise
