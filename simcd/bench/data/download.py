"""Downloads that are whole and verified, or absent."""

import email.utils
import hashlib
import time
import urllib.error
import urllib.request
from collections.abc import Sequence
from http.client import HTTPException
from pathlib import Path

from simcd import __version__
from simcd.compute.atomic import atomic
from simcd.errors import InputError

ATTEMPTS = 4
PASSING_REFUSALS = (408, 429)
LONGEST_WAIT_SECONDS = 600
TIMEOUT_SECONDS = 60


def download(urls: Sequence[str], checksum: str | None, target: Path, pause: float = 2.0) -> None:
    """Try each address in turn. ``checksum`` is like ``sha256:...`` or ``md5:...``."""
    causes = {}
    for url in urls:
        try:
            with atomic(target) as partial:
                _Transfer(url, partial).finish(pause)
                verify(partial, checksum, name="the file")
            return
        except (OSError, HTTPException, InputError) as error:
            causes[url] = str(error)
    tried = "".join(f"\n  {url}: {cause}" for url, cause in causes.items())
    raise InputError(
        f"Cannot download {target.name}:{tried}\nGet it by hand, save it as {target.absolute()} "
        "and run again. To go on without it, list its data set under the config key `skip`."
    )


class _Transfer:
    """One file from one address, taken up again where it broke off."""

    def __init__(self, url: str, target: Path) -> None:
        self._url = url
        self._target = target
        self._version: str | None = None  # Without one, a rest might be of another file.
        self._size = 0

    def finish(self, pause: float) -> None:
        failures = longest = 0
        while True:
            try:
                return self._fetch()
            except (OSError, HTTPException) as error:
                reply = error if isinstance(error, urllib.error.HTTPError) else None
                if reply:
                    reply.close()
                # A transfer that can be resumed and has gained ground is not failing.
                failures = 1 if self._version and self._size > longest else failures + 1
                longest = max(longest, self._size)
                wait = max(pause * failures, _asked_wait(reply))
                is_final = reply and reply.code < 500 and reply.code not in PASSING_REFUSALS
                if is_final or failures >= ATTEMPTS or wait > LONGEST_WAIT_SECONDS:
                    raise
                time.sleep(wait)

    def _fetch(self) -> None:
        headers = {"User-Agent": f"simcd/{__version__}"}
        if self._version and self._size:
            headers |= {"Range": f"bytes={self._size}-", "If-Range": self._version}
        request = urllib.request.Request(self._url, headers=headers)
        with urllib.request.urlopen(request, timeout=TIMEOUT_SECONDS) as reply:
            resumes = reply.headers.get("Content-Range", "").startswith(f"bytes {self._size}-")
            if not resumes:
                self._size = 0
                self._version = reply.headers.get("ETag") or reply.headers.get("Last-Modified")
            length = reply.headers.get("Content-Length")
            expected = None if length is None else self._size + int(length)
            with self._target.open("ab" if resumes else "wb") as file:
                while chunk := reply.read(1 << 16):
                    self._size += file.write(chunk)
        if expected is not None and self._size != expected:
            raise OSError(f"the transfer was cut at {self._size:,} of {expected:,} bytes")


def _asked_wait(reply: urllib.error.HTTPError | None) -> float:
    """Retry-After is seconds or a date."""
    asked = reply.headers.get("Retry-After", "").strip() if reply else ""
    if asked.isdecimal():
        return int(asked)
    date = email.utils.parsedate_tz(asked)
    return email.utils.mktime_tz(date) - time.time() if date else 0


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
