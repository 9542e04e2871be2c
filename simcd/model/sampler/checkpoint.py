"""Checkpoints of unfinished chains. They are scratch files, tied to one version and one job."""

import hashlib
import json
import logging
import time
import zipfile
from pathlib import Path

import numpy as np

from simcd import __version__
from simcd.atomic import atomic
from simcd.model.sampler.chain import Chain
from simcd.settings import Settings

MIN_SECONDS_BETWEEN = 5.0
TIME_SHARE = 0.03  # of the run, at most, goes to writing checkpoints

logger = logging.getLogger("simcd")


class CheckpointFolder:
    """The file's name is a digest of the job, so no other job reads it or overwrites it."""

    def __init__(self, folder: Path, settings: Settings) -> None:
        self._folder, self._settings = folder, settings
        self._path: Path | None = None
        self._due = time.monotonic() + MIN_SECONDS_BETWEEN

    def restore(self, chains: list[Chain]) -> None:
        self._path = self._folder / f"checkpoint-{self._digest(chains[0])}.npz"
        if not self._path.exists():
            if any(self._folder.glob("checkpoint-*.npz")):
                logger.warning("A checkpoint of other data or settings is here, and is not used.")
            return
        try:
            with self._path.open("rb") as file:
                saved = dict(np.load(file, allow_pickle=False))
        except (OSError, ValueError, EOFError, zipfile.BadZipFile):
            logger.warning("The checkpoint %s is damaged. Starting afresh.", self._path)
            return
        for index, chain in enumerate(chains):
            chain.sweeps, chain.rng.bit_generator.state = json.loads(str(saved[f"{index}_place"]))
            for name, array in chain.arrays().items():
                array[...] = saved[f"{index}_{name}"]
        logger.warning("Resuming from sweep %d of %d.", chains[0].sweeps, chains[0].length)

    def save(self, chains: list[Chain], *, now: bool) -> None:
        started = time.monotonic()
        if self._path is None or (started < self._due and not now):
            return
        arrays = {}
        for index, chain in enumerate(chains):
            place = json.dumps([chain.sweeps, chain.rng.bit_generator.state])
            arrays[f"{index}_place"] = np.array(place)
            arrays |= {f"{index}_{name}": array for name, array in chain.arrays().items()}
        with atomic(self._path) as partial, partial.open("wb") as file:
            np.savez(file, allow_pickle=False, **arrays)
        ended = time.monotonic()
        self._due = ended + max(MIN_SECONDS_BETWEEN, (ended - started) / TIME_SHARE)

    def discard(self) -> None:
        """Remove the checkpoint, and any half-written one that a killed run left."""
        if self._path is not None:
            for path in (self._path, *self._folder.glob(f".{self._path.name}.*.partial")):
                path.unlink(missing_ok=True)

    def _digest(self, chain: Chain) -> str:
        model = chain.state.model
        digest = hashlib.sha256(repr((__version__, self._settings, model.priors)).encode())
        arrays = [model.counts.indptr, model.counts.indices, model.counts.data]
        arrays += [
            model.cell_design,
            model.gene_design,
            *(g.level_of_cell for g in model.groupings),
        ]
        arrays += [] if model.strata is None else [model.strata]
        for array in arrays:
            digest.update(repr(array.shape).encode())
            digest.update(np.ascontiguousarray(array).data)
        return digest.hexdigest()[:16]
