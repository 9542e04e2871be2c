"""Keeps a results folder's thousands of small score files in one, which git can hold.

``python -m simcd.bench.running.archive RESULTS`` packs those of an unfinished run.
"""

import gzip
import json
import sys
import zlib
from collections.abc import Iterable
from pathlib import Path

from simcd.compute.atomic import atomic
from simcd.errors import InputError

NAME = "scores.jsonl.gz"


def unpack(results: Path, wanted: Iterable[str]) -> None:
    """Write those of the ``wanted`` paths, within ``results``, that only the archive has."""
    missing = {name for name in wanted if not (results / name).exists()}
    if not missing:
        return
    for name, score in _read(results).items():
        if name in missing:
            with atomic(results / name) as partial:
                partial.write_text(_compact(score))


def pack(results: Path) -> None:
    """Add the loose scores. Each replaces that of the same case and method, whatever its digest.

    A failure is left out, so that deleting its file, or cloning, tries it again.
    """
    before = _read(results)
    kept = {_slot(name): (name, score) for name, score in before.items()}
    for path in sorted(results.glob("scores/**/*.*.json"), key=lambda path: path.stat().st_mtime):
        name = path.relative_to(results).as_posix()
        score = json.loads(path.read_text())
        if all(run["status"] == "ok" for run in score["runs"]):
            kept[_slot(name)] = name, score
    if (after := dict(kept.values())) != before:
        lines = "".join(_compact({"file": name, "score": after[name]}) for name in sorted(after))
        with atomic(results / NAME) as partial:
            partial.write_bytes(gzip.compress(lines.encode(), mtime=0))


def _read(results: Path) -> dict[str, object]:
    if not (results / NAME).exists():
        return {}
    try:
        lines = map(json.loads, gzip.decompress((results / NAME).read_bytes()).splitlines())
        return {line["file"]: line["score"] for line in lines}
    except (gzip.BadGzipFile, EOFError, zlib.error, ValueError, KeyError, TypeError):
        raise InputError(
            f"{results / NAME} is damaged. Restore it from git, or delete it to score again."
        ) from None


def _slot(name: str) -> str:
    return name.rsplit(".", 2)[0]


def _compact(content: object) -> str:
    return json.dumps(content, separators=(",", ":")) + "\n"


if __name__ == "__main__":
    for folder in sys.argv[1:]:
        pack(Path(folder))
