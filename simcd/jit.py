"""The Numba options shared by every kernel."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numba
import scipy.linalg  # noqa: F401  Kernels use its BLAS, which must be loaded to be held to one thread.
from numba.core import event

COMPILING_NOTE = (
    "Compiling SimCD's inner loops for this processor. That adds about half a minute, and only to "
    "the first run after an install."
)


def kernel(function: Callable[..., Any], fastmath: bool = False) -> Any:
    """Compile a function that releases the GIL, and cache it where a folder is writable."""
    options = {"nogil": True, "error_model": "numpy", "fastmath": fastmath}
    try:
        return numba.njit(function, cache=True, no_cfunc_wrapper=True, **options)
    except RuntimeError:  # Neither the install folder nor the user's cache can be written.
        return numba.njit(function, no_cfunc_wrapper=True, **options)


def vectorised(function: Callable[..., Any]) -> Any:
    """A kernel whose sums may be reordered for vector instructions. It must meet no NaN or inf."""
    return kernel(function, fastmath=True)


def helper(function: Callable[..., Any]) -> Any:
    """Compile a function that only kernels call."""
    return numba.njit(function, error_model="numpy", no_cpython_wrapper=True)


def inlined(function: Callable[..., Any]) -> Any:
    """Compile a helper that is merged into its caller's loop."""
    return numba.njit(function, error_model="numpy", no_cpython_wrapper=True, forceinline=True)


class _Notice(event.Listener):
    def __init__(self, is_wanted: bool) -> None:
        self._is_due = is_wanted

    def on_start(self, _: event.Event) -> None:
        if self._is_due:
            self._is_due = False
            print(COMPILING_NOTE, file=sys.stderr)

    def on_end(self, _: event.Event) -> None:
        pass


@contextmanager
def compile_notice(is_wanted: bool) -> Iterator[None]:
    """Say once what the wait is for, if a kernel is not in the cache."""
    with event.install_listener("numba:compile", _Notice(is_wanted)):
        yield
