"""Digests of files."""

import hashlib
import zlib
from pathlib import Path

PIECES = 256
PIECE_BYTES = 1 << 16


def fingerprint(path: Path) -> str:
    """Covers the size and 16 MB spread evenly over the file; of a folder, every file in it."""
    digest = hashlib.sha256()
    for member in sorted(filter(Path.is_file, path.rglob("*"))) if path.is_dir() else [path]:
        size = member.stat().st_size
        digest.update(str(size).encode())
        with member.open("rb") as file:
            stride = max(PIECE_BYTES, size // PIECES)
            for start in [*range(0, size, stride), max(0, size - PIECE_BYTES)]:
                file.seek(start)
                digest.update(file.read(PIECE_BYTES))
    return digest.hexdigest()[:16]


def checksum(path: Path, n_bytes: int | None = None) -> str:
    """The CRC-32 of a whole file, or of its first bytes. It shows damage, and is quick."""
    crc = 0
    left = path.stat().st_size if n_bytes is None else n_bytes
    with path.open("rb") as file:
        while chunk := file.read(min(left, 1 << 22)):
            crc = zlib.crc32(chunk, crc)
            left -= len(chunk)
    return f"{crc:08x}"
