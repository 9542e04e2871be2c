"""Runs the engine that the settings name."""

from dataclasses import replace

from simcd import blocks
from simcd.model import resources
from simcd.model.checkpoint import Checkpoint
from simcd.model.posterior import Posterior
from simcd.model.spec import Model
from simcd.model.staged import run as staged
from simcd.settings import Settings
from simcd.workers import Workers, one_blas_thread


def fit(model: Model, settings: Settings, workers: Workers, checkpoint: Checkpoint) -> Posterior:
    resources.check(resources.needed_bytes(model, settings, workers.threads), "fit")
    checkpoint.open(model, settings)
    with one_blas_thread():
        if settings.engine == "staged":
            try:
                return staged.fit(model, settings.n_factors, settings.seed, workers, checkpoint)
            except KeyboardInterrupt:
                checkpoint.write()
                raise
        from simcd.model.sampler.run import sample  # It loads Numba.

        counts = blocks.load(model.counts, workers)
        whole = blocks.as_csr(counts.rint())  # The samplers' updates of sizes need whole counts.
        return sample(replace(model, counts=whole), settings, workers, checkpoint)
