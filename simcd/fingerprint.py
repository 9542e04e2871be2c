"""A quick digest of a file's content, for files too large to read whole."""

import hashlib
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
