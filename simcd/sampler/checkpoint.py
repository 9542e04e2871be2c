"""Unfinished work on disk. Checkpoints are scratch files, tied to one version and one job."""

import hashlib
import logging
import os
import time
import zipfile
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from simcd import __version__
from simcd.compute.atomic import atomic

MIN_SECONDS_BETWEEN = 5.0
TIME_SHARE = 0.03  # of the run, at most, goes to writing checkpoints

Arrays = dict[str, np.ndarray]
logger = logging.getLogger("simcd")


class Checkpoint:
    """Named sets of arrays. Without a folder, nothing is read or written.

    The file's name is a digest of the job, so no other job reads it or overwrites it.
    """

    def __init__(self, folder: str | os.PathLike[str] | None = None) -> None:
        self._folder = None if folder is None else Path(folder).expanduser()
        self._path: Path | None = None
        self._kept: dict[str, Arrays] = {}
        self._due = time.monotonic() + MIN_SECONDS_BETWEEN

    def open(self, settings: object, arrays: Iterable[np.ndarray]) -> None:
        """The job is known by the text of its ``settings``, and by some ``arrays``."""
        if self._folder is None:
            return
        self._path = self._folder / f"checkpoint-{_digest(settings, arrays)}.npz"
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
        for key, array in saved.items():
            name, field = key.split(":")
            self._kept.setdefault(name, {})[field] = array
        logger.warning("Resuming from the checkpoint in %s.", self._folder)

    def get(self, name: str) -> Arrays | None:
        return self._kept.get(name)

    def keep(self, items: dict[str, Arrays]) -> None:
        """Remember these, and write everything if that is due."""
        if self._path is not None:
            self._kept |= items
            if time.monotonic() >= self._due:
                self.write()

    def write(self) -> None:
        if self._path is None or not self._kept:
            return
        started = time.monotonic()
        arrays = {f"{name}:{k}": a for name, item in self._kept.items() for k, a in item.items()}
        with atomic(self._path) as partial, partial.open("wb") as file:
            np.savez(file, allow_pickle=False, **arrays)
        ended = time.monotonic()
        self._due = ended + max(MIN_SECONDS_BETWEEN, (ended - started) / TIME_SHARE)

    def discard(self) -> None:
        """Remove the checkpoint, and any half-written one that a killed run left."""
        if self._path is not None:
            for path in (self._path, *self._path.parent.glob(f".{self._path.name}.*.partial")):
                path.unlink(missing_ok=True)


def _digest(settings: object, arrays: Iterable[np.ndarray]) -> str:
    digest = hashlib.sha256(repr((__version__, settings)).encode())
    for array in arrays:
        digest.update(repr(array.shape).encode())
        digest.update(np.ascontiguousarray(array).data)
    return digest.hexdigest()[:16]
