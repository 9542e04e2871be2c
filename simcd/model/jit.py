"""The Numba options shared by every kernel."""

from collections.abc import Callable
from typing import Any

import numba


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that releases the GIL, and cache it where a folder is writable."""
    try:
        return numba.njit(function, cache=True, nogil=True, error_model="numpy")
    except RuntimeError:  # Neither the install folder nor the user's cache can be written.
        return numba.njit(function, nogil=True, error_model="numpy")


def helper(function: Callable[..., Any]) -> Any:
    """Compile a function that only kernels call."""
    return numba.njit(function, error_model="numpy", no_cpython_wrapper=True)


def inlined(function: Callable[..., Any]) -> Any:
    """Compile a helper that is merged into its caller's loop."""
    return numba.njit(function, error_model="numpy", no_cpython_wrapper=True, forceinline=True)
