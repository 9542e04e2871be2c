"""Downloads that are whole and verified, or absent."""

import hashlib
import shutil
import time
import urllib.error
import urllib.request
from collections.abc import Sequence
from http.client import HTTPException
from pathlib import Path

from simcd import __version__
from simcd.atomic import atomic
from simcd.errors import InputError

ATTEMPTS = 3
TIMEOUT_SECONDS = 60


def download(urls: Sequence[str], checksum: str | None, target: Path, pause: float = 2.0) -> None:
    """Try each address in turn. ``checksum`` is like ``sha256:...`` or ``md5:...``."""
    causes = {}
    for url in urls:
        for attempt in range(ATTEMPTS):
            time.sleep(pause * attempt)
            try:
                with atomic(target) as partial:
                    _fetch(url, partial)
                    verify(partial, checksum, name="the file")
                return
            except (OSError, HTTPException, InputError) as error:
                causes[url] = str(error)
                refused = isinstance(error, urllib.error.HTTPError) and error.code < 500
                if refused or isinstance(error, InputError):
                    break
    tried = "".join(f"\n  {url}: {cause}" for url, cause in causes.items())
    raise InputError(
        f"Cannot download {target.name}:{tried}\nGet it by hand, save it as {target.absolute()} "
        "and run again. To go on without it, list its data set under the config key `skip`."
    )


def _fetch(url: str, target: Path) -> None:
    request = urllib.request.Request(url, headers={"User-Agent": f"simcd/{__version__}"})
    with (
        urllib.request.urlopen(request, timeout=TIMEOUT_SECONDS) as reply,
        target.open("wb") as file,
    ):
        shutil.copyfileobj(reply, file)
        expected = reply.headers.get("Content-Length")
        if expected is not None and file.tell() != int(expected):
            raise OSError(f"the transfer was cut at {file.tell():,} of {int(expected):,} bytes")


def verify(path: Path, checksum: str | None, name: str | None = None) -> None:
    if checksum is None:
        return
    algorithm, expected = checksum.lower().split(":")
    with path.open("rb") as file:
        found = hashlib.file_digest(file, algorithm).hexdigest()
    if found != expected:
        raise InputError(
            f"{name or path} has the {algorithm} checksum {found}, not {expected}. "
            "Get it again, or correct the checksum in the config"
        )
