"""From a model to its posterior: the start, the chains, threads and progress."""

import json
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import replace
from importlib.util import find_spec

import numpy as np

from simcd.compute import blocks
from simcd.compute.workers import Workers
from simcd.errors import InputError
from simcd.sampler.chain import Chain, Engine
from simcd.sampler.checkpoint import Checkpoint
from simcd.sampler.draws import Posterior
from simcd.sampler.fast import FastEngine
from simcd.sampler.likelihood import Likelihood
from simcd.sampler.model import Model
from simcd.sampler.start import NEWTON_ROUNDS, find_start
from simcd.sampler.summary import summarise
from simcd.settings import Settings

ENTRIES_PER_LEG = 3e7  # About half a second between looks at the progress bar and Ctrl-C.


def sample(model: Model, settings: Settings, workers: Workers, checkpoint: Checkpoint) -> Posterior:
    counts = blocks.load(model.counts, workers)
    model = replace(model, counts=blocks.as_csr(counts.rint()))  # The sizes' updates need that.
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
            from simcd.sampler.gibbs import GibbsEngine

            engine = GibbsEngine(model)
        chains = [Chain(engine, start, rng, settings.warmup, settings.draws) for rng in chain_rngs]
        for number, chain in enumerate(chains):
            if saved := checkpoint.get(f"chain{number}"):
                chain.sweeps, chain.rng.bit_generator.state = json.loads(str(saved["place"]))
                for name, array in chain.arrays().items():
                    array[...] = saved[name]

        cost = (model.n_cells * model.n_genes + 1e5) * (50 if settings.engine == "gibbs" else 1)
        _advance(chains, at_once, max(1, int(ENTRIES_PER_LEG / cost)), workers, checkpoint)
        return summarise(chains, check_rng)


def check_installed(settings: Settings) -> None:
    if settings.engine == "gibbs" and find_spec("polyagamma") is None:
        raise InputError(
            "The gibbs engine needs the package polyagamma, which has no ready build for this "
            'machine. With a C compiler, install the extra: pip install ".[gibbs]" in the '
            "project's folder. Or use engine='fast', which samples the same posterior."
        )


def needed_bytes(model: Model, entries: int, settings: Settings, threads: int) -> dict[str, float]:
    """An estimate of the memory, by what the user can change. ``entries`` are not zero."""
    n_rows = model.n_cells + model.n_genes
    n_terms = model.n_covariates + model.n_factors + model.gene_design.shape[1]
    per_chain = n_rows * n_terms * (2 * n_terms + 60)
    dense = 130 * model.n_cells * model.n_genes * min(settings.chains, threads)
    draws = 8 * settings.chains * settings.draws * (model.n_covariates * model.n_genes + 300)
    return {
        "the default engine, or fewer cells or genes": 40 * entries + 16_000 * model.n_genes,
        "fewer draws, chains or coefficients": draws,
        "fewer factors or chains": (settings.chains + 1) * per_chain,
        "fewer threads": 128 * threads * n_rows,
        "the fast engine": dense if settings.engine == "gibbs" else 0,
    }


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

    total = sum(c.length for c in chains)
    done = sum(c.sweeps for c in chains)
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
