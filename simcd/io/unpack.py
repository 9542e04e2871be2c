"""Compressed files and archives, within a limit on their unpacked size."""

import bz2
import gzip
import io
import lzma
import shutil
import tarfile
import tempfile
import zipfile
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import IO, Any

import zstandard

from simcd.errors import InputError

# Counts pack up to about a hundredfold. The slack lets any small file through.
MOST_RATIO = 300
SLACK_BYTES = 64_000_000
MOST_MEMBERS = 100_000
_COMPRESSIONS = (
    (b"\x1f\x8b", gzip),
    (b"BZh", bz2),
    (b"\xfd7zXZ", lzma),
    (b"\x28\xb5\x2f\xfd", zstandard),
)
_ZIP = b"PK\x03\x04"


def check_size(path: Path, unpacked: float, packed: float) -> None:
    if unpacked > SLACK_BYTES + MOST_RATIO * packed:
        raise InputError(
            f"{path} unpacks to over {MOST_RATIO} times its size, far more than counts do. "
            "If you trust it, unpack it yourself and name the result."
        )


class _Unpacking(io.RawIOBase):
    """A decompressed stream that stops as soon as it outgrows the bytes that it has consumed."""

    def __init__(self, path: Path, module: Any) -> None:
        self._path = path
        self._packed = path.open("rb")
        self._stream = module.open(self._packed, "rb")
        self._given = 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        n = self._stream.readinto(memoryview(buffer)[: 1 << 24])
        self._given += n
        check_size(self._path, self._given, self._packed.tell())
        return n

    def close(self) -> None:
        self._stream.close()
        self._packed.close()
        super().close()


def _magic(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(6)


def zip_members(path: Path, archive: zipfile.ZipFile) -> list[zipfile.ZipInfo]:
    """Its files. Reading one never gives more than the size that is checked here."""
    members = [m for m in archive.infolist() if not m.is_dir() and "__MACOSX" not in m.filename]
    check_size(path, sum(member.file_size for member in members), path.stat().st_size)
    if any(member.flag_bits & 1 for member in members):
        raise InputError(f"{path} has a password. Unpack it, and name the result.")
    return members


def open_bytes(path: Path) -> IO[bytes]:
    """Open a file, decompressing by its content: browsers unpack a .gz and keep its name."""
    magic = _magic(path)
    for prefix, module in _COMPRESSIONS:
        if magic.startswith(prefix):
            return io.BufferedReader(_Unpacking(path, module), 1 << 20)
    if magic.startswith(_ZIP):
        with zipfile.ZipFile(path) as archive:
            if len(members := zip_members(path, archive)) != 1:
                raise InputError(f"{path} holds {len(members)} files. Unpack it, and name one.")
            return archive.open(members[0])
    return path.open("rb")


def first_bytes(path: Path) -> bytes:
    with open_bytes(path) as file:
        return file.read(512)


def is_archive(path: Path) -> bool:
    if _magic(path).startswith(_ZIP):
        return path.suffix.lower() not in (".xlsx", ".xlsm")
    return first_bytes(path)[257:262] == b"ustar"


class Scratch:
    """A temporary folder for one reading. All that is unpacked into it counts against one limit."""

    def __init__(self) -> None:
        self._folder: tempfile.TemporaryDirectory[str] | None = None
        self._packed = self._unpacked = 0
        self._origins: dict[Path, Path] = {}

    def close(self) -> None:
        if self._folder:
            self._folder.cleanup()

    def holds(self, path: Path) -> bool:
        return any(path.is_relative_to(place) for place in self._origins)

    def as_given(self, message: str) -> str:
        """With the user's paths in place of the temporary ones."""
        for place, origin in reversed(self._origins.items()):
            message = message.replace(str(place), str(origin))
        return message

    def plain_file(self, path: Path) -> Path:
        """The file, or a decompressed copy, for readers that must seek."""
        if not any(_magic(path).startswith(prefix) for prefix, _ in _COMPRESSIONS):
            return path
        target = self._place_for(path)
        with open_bytes(path) as source:
            self._copy(path, source, target)
        return target

    def folder_of(self, path: Path) -> Path:
        """An archive's regular files. Links are not made, so nothing can lead out of the folder."""
        folder = self._place_for(path)
        folder.mkdir()
        for number, (name, source) in enumerate(_members(path)):
            member = PurePosixPath(name.replace("\\", "/"))
            if (
                member.is_absolute()
                or ".." in member.parts
                or any(":" in part[:2] for part in member.parts)
            ):
                raise InputError(
                    f"{path} holds {name!r}, a path outside its folder. Pack it again."
                )
            if number >= MOST_MEMBERS:
                raise InputError(f"{path} holds over {MOST_MEMBERS:,} files. Unpack it yourself.")
            (folder / member).parent.mkdir(parents=True, exist_ok=True)
            self._copy(path, source, folder / member)
        return folder

    def _place_for(self, path: Path) -> Path:
        self._folder = self._folder or tempfile.TemporaryDirectory(prefix="simcd-")
        self._packed += 0 if self.holds(path) else path.stat().st_size
        place = Path(self._folder.name) / f"{len(self._origins)}-unpacked"
        self._origins[place] = path
        return place

    def _copy(self, origin: Path, source: IO[bytes], target: Path) -> None:
        with target.open("wb") as file:
            while chunk := source.read(1 << 22):
                self._unpacked += len(chunk)
                check_size(origin, self._unpacked, self._packed)
                if shutil.disk_usage(target).free < 2 * len(chunk):
                    raise InputError(f"No room to unpack {origin}. Set TMPDIR to a larger disk.")
                file.write(chunk)


def _members(path: Path) -> Iterator[tuple[str, IO[bytes]]]:
    if _magic(path).startswith(_ZIP):
        with zipfile.ZipFile(path) as zipped:
            for member in zip_members(path, zipped):
                with zipped.open(member) as file:
                    yield member.filename, file
        return
    with open_bytes(path) as stream, tarfile.open(fileobj=stream, mode="r|") as archive:
        for entry in archive:
            check_size(path, entry.size, path.stat().st_size)
            if entry.isfile() and (content := archive.extractfile(entry)):
                yield entry.name, content
