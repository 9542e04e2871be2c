"""Downloads that are whole and verified, or absent."""

import hashlib
from collections.abc import Sequence
from ftplib import Error as FtpError
from pathlib import Path

from simcd.errors import InputError

RETRIES = 3


def download(urls: Sequence[str], checksum: str | None, target: Path) -> None:
    """Try each address in turn. ``checksum`` is like ``sha256:...`` or ``md5:...``."""
    import pooch  # Only the core environment has it.

    causes = {}
    for url in urls:
        known = {"registry": {target.name: checksum}, "urls": {target.name: url}}
        try:
            pooch.Pooch(target.parent, "", retry_if_failed=RETRIES, **known).fetch(target.name)
            return
        except (OSError, ValueError, FtpError) as error:  # A wrong checksum is a ValueError.
            causes[url] = str(error)
    tried = "".join(f"\n  {url}: {cause}" for url, cause in causes.items())
    raise InputError(
        f"Cannot download {target.name}:{tried}\nGet it by hand, save it as {target.absolute()} "
        "and run again. To go on without it, list its data set under the config key `skip`."
    )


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
