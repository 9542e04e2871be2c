"""The account of what was given: each file, column and kind of feature, and what became of it.

Readers only say what they used. Whatever else was given is found here, by difference, so
nothing can go missing because no reader thought of it.
"""

import os
import re
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

from simcd.errors import listing

OUTRIGHT = (
    "To say outright what to read, give a sheet with the columns sample and path. "
    "`simcd check --write-sheet` writes one to edit."
)
MOST_FILES = 20_000  # that are listed one by one
_HOLDS_COUNTS = re.compile(r"(?i)\.(mtx|h5|hdf5|h5ad|h5mu|loom|zarr|rds|rda|rdata)(\.\w+)?$")
_NAMES_CELLS = re.compile(r"(?i)barcodes.*\.(tsv|txt|csv)")
_OF_A_SAMPLE = "it lies with a sample that was read from another file"
_NO_MATRIX = "no matrix of counts is with it"
_PASSED_OVER = "its name or its folder's is one that tools give to other results"


class Entry(NamedTuple):
    item: str
    kind: str  # "file", "table", "column" or "features"
    sample: str = ""
    reason: str = ""  # why it was left out; empty if it was used


def of_folder(
    folder: Path, used: Mapping[Path, str], ignored: Iterable[Path], notes: list[str]
) -> list[Entry]:
    """The files below ``folder`` that are not ``used``, which maps those that are to samples.

    What may be a sample that is missing also gets a note.
    """
    own = {path: sample for path, sample in used.items() if path.is_relative_to(folder)}
    homes = _homes(folder, own)
    known = {*ignored, *(path.resolve() for path in own)}
    entries = []
    doubtful: dict[str, dict[str, None]] = {_NO_MATRIX: {}, _PASSED_OVER: {}}
    for path in _files(folder, own):
        if path.resolve() in known:
            continue
        name = path.relative_to(folder)
        sample = next((homes[parent] for parent in path.parents if parent in homes), "")
        is_beside_samples = _is_beside_samples(path, homes, folder)
        if sample and not (_NAMES_CELLS.search(path.name) and path.parent == folder):
            reason = _OF_A_SAMPLE
        elif _HOLDS_COUNTS.search(path.name):
            reason = _PASSED_OVER
        elif _NAMES_CELLS.search(path.name) or is_beside_samples:
            reason = _NO_MATRIX
        else:
            reason = "it does not hold counts"
        entries.append(Entry(name.as_posix(), "file", sample, reason))
        is_named = any(name.as_posix() in note for note in notes)
        if reason in doubtful and not is_named and not _is_duplicate_form(path, own):
            doubtful[reason][name.as_posix()] = None
    empty = [p for p in _siblings(homes, folder) if not any(p.iterdir())]
    entries += [Entry(p.relative_to(folder).as_posix(), "file", "", "it is empty") for p in empty]
    doubtful["it is an empty folder"] = dict.fromkeys(
        p.relative_to(folder).as_posix() for p in empty
    )
    for reason, names in doubtful.items():
        if names:
            notes.append(f"Not read: {listing(names, 6)}, since {reason}. {OUTRIGHT}")
    return entries[:MOST_FILES]


def _files(folder: Path, used: Mapping[Path, str]) -> Iterator[Path]:
    """Hidden ones are the system's. A store that was read, such as zarr's, counts as one file."""
    seen = set()
    for parent, folders, files in os.walk(folder, followlinks=True):
        place = Path(parent)
        if place.resolve() in seen or place in used or (place / ".simcd-files.json").exists():
            folders.clear()
            continue
        seen.add(place.resolve())
        folders[:] = sorted(name for name in folders if not name.startswith((".", "__MACOSX")))
        yield from (place / name for name in sorted(files) if not name.startswith("."))


def _homes(folder: Path, used: Mapping[Path, str]) -> dict[Path, str]:
    """The folders that hold the files of one sample alone."""
    owners: dict[Path, set[str]] = {}
    for path, sample in used.items():
        for parent in path.parents:
            if parent.is_relative_to(folder):
                owners.setdefault(parent, set()).add(sample)
    return {home: min(samples) for home, samples in owners.items() if len(samples) == 1}


def _siblings(homes: Mapping[Path, str], folder: Path) -> list[Path]:
    """The folders that stand where samples' folders do, and hold no sample."""
    parents = {home.parent for home in homes if home != folder and home.parent not in homes}
    others = [path for parent in sorted(parents) for path in sorted(parent.iterdir())]
    return [
        path
        for path in others
        if path.is_dir()
        and not path.name.startswith(".")
        and not any(home.is_relative_to(path) for home in homes)
    ]


def _is_beside_samples(path: Path, homes: Mapping[Path, str], folder: Path) -> bool:
    """Whether a sample's folder has a file or a folder in the same place, as a failed run would."""
    tops = [home for home in homes if home != folder and home.parent not in homes]
    for top in tops[:3]:
        if path.parent != top.parent and path.is_relative_to(top.parent):
            inside = path.relative_to(top.parent).parts[1:]
            if (top / inside[0]).exists():
                return True
    return False


def _is_duplicate_form(path: Path, used: Mapping[Path, str]) -> bool:
    """Whether it is a tool's raw or other form of a sample in the same flat folder."""
    start = re.split(r"(?i)raw_|filtered_|molecule_info", path.name)[0]
    return start != path.name and any(
        other.parent == path.parent and other.name.startswith(start) for other in used
    )


def without_folders(text: str, given: Iterable[Path]) -> str:
    """Paths start at the file or folder that was ``given``: the rest may name its user."""
    above = {f"{path.parent}{os.sep}" for path in given if path.is_absolute()}
    for folder in sorted(above, key=len, reverse=True):
        text = text.replace(repr(folder)[1:-1], "").replace(folder, "")
    return text
