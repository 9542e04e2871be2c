"""Puts a set of results into a folder, in place of an earlier run's and of nothing else.

New files are finished in a hidden folder. The old ones then all leave before any new one
arrives, so the folder never mixes two fits. If a run dies in between, the next one completes it.
"""

import errno
import json
import shutil
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import filelock

from simcd.compute.fingerprint import checksum
from simcd.errors import InputError, listing
from simcd.output.saved import is_saved_fit

LOCK = ".simcd.lock"
MANIFEST = ".simcd-files.json"  # the checksum of each file that a run wrote
NEW = ".simcd-new"
OLD = ".simcd-old"


@contextmanager
def claimed(out: Path) -> Iterator[None]:
    """Hold the folder for one run. The system frees the lock of a run that is killed."""
    made = [path for path in (out, *out.absolute().parents) if not path.exists()]
    lock = filelock.FileLock(out / LOCK, timeout=0)
    try:
        out.mkdir(parents=True, exist_ok=True)
        with suppress(NotImplementedError):  # Some clusters' disks have no locks.
            lock.acquire()
    except filelock.Timeout:
        raise InputError(
            f"Another run is writing in {out}. Wait for it, or choose another --out."
        ) from None
    except OSError as error:
        if error.errno not in (errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOSYS):
            raise InputError(
                f"Cannot write in {out}: {error.strerror}. Choose another --out."
            ) from None
    try:
        _recover(out)
        yield
    finally:
        with suppress(OSError):
            (out / LOCK).unlink()
        lock.release()
        with suppress(OSError):  # A run that wrote nothing leaves nothing.
            for path in made:
                path.rmdir()


def complete_interrupted(out: Path) -> None:
    """Before a folder is read."""
    if (out / OLD).exists():
        with claimed(out):
            pass


def earlier_results(out: Path, names: Collection[str]) -> list[str]:
    """Those of the ``names`` whose files are still as a run wrote them.

    A saved fit may since have been corrected, and saved again in its place.
    """
    written = _manifest(out)
    paths = [out / name for name in names if (out / name).is_file()]
    return [p.name for p in paths if is_saved_fit(p) or written.get(p.name) == checksum(p)]


def _manifest(out: Path) -> dict[str, str]:
    with suppress(ValueError, TypeError, FileNotFoundError):
        return dict(json.loads((out / MANIFEST).read_text(encoding="utf-8")))
    return {}


def check_room(out: Path, wanted: Collection[str], earlier: list[str], overwrite: bool) -> None:
    if foreign := [name for name in wanted if (out / name).exists() and name not in earlier]:
        raise InputError(
            f"{out} holds {listing(foreign)}, which SimCD did not write, or which changed since. "
            "The results would replace that. Move it, or choose another --out."
        )
    if earlier and not overwrite:
        raise InputError(
            f"{out} already holds {listing(earlier)}. Choose another --out, or add --force "
            "(overwrite=True)."
        )


@contextmanager
def replacing(out: Path, earlier: list[str]) -> Iterator[Path]:
    """Yield a folder for the new files, which take the place of the ``earlier`` ones."""
    new = out / NEW
    new.mkdir()
    try:
        yield new
        written = {path.name: checksum(path) for path in sorted(new.iterdir())}
        check_room(out, written, earlier, overwrite=True)
        written = {k: v for k, v in _manifest(out).items() if k not in earlier} | written
        (new / MANIFEST).write_text(json.dumps(written, indent=1), encoding="utf-8")
        _swap(out, earlier)
    finally:
        if not (out / OLD).exists():
            shutil.rmtree(new, ignore_errors=True)


def _swap(out: Path, earlier: list[str]) -> None:
    old = out / OLD
    old.mkdir()
    try:
        for name in [*earlier, MANIFEST]:
            if (out / name).exists():
                (out / name).replace(old / name)
    except OSError as error:
        _recover(out)
        raise InputError(
            f"Cannot replace {out / name}: {error.strerror}. If a program such as Excel has it "
            "open, close it and run again. The earlier results are as they were."
        ) from None
    except BaseException:
        _recover(out)
        raise
    try:
        (old / NEW).touch()  # From here on, the new results are the ones to keep.
        _recover(out)
    except BaseException:
        _recover(out)
        raise


def _recover(out: Path) -> None:
    """Finish a swap that had cleared the folder, and undo one that had not."""
    old = out / OLD
    source = out / NEW if (old / NEW).exists() else old
    if old.exists() and source.exists():
        for path in sorted(source.iterdir()):
            path.replace(out / path.name)
    if source != old:  # The mark must outlive the old files, or they would be taken back.
        for path in set(old.iterdir()) - {old / NEW}:
            path.unlink()
    for folder in (old, out / NEW):
        shutil.rmtree(folder, ignore_errors=True)
