"""Sends a job's output to its log."""

import os
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from simcd.errors import InputError


@contextmanager
def logged(path: str) -> Iterator[None]:
    """Redirect the descriptors, so that R and C are logged too. An error also reaches the user."""
    terminal = os.dup(2)
    with Path(path).open("w") as log:
        for descriptor in (1, 2):
            os.dup2(log.fileno(), descriptor)
    try:
        yield
    except Exception as error:
        traceback.print_exc()
        message = str(error) if isinstance(error, InputError) else f"{error!r}; see {path}"
        os.write(terminal, f"Error: {message}\n".encode())
        sys.exit(1)
