"""The Numba options shared by every kernel."""

import hashlib
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

import numba
import scipy.linalg  # noqa: F401  Kernels use its BLAS, which must be loaded to be held to one thread.
from numba.core import event

COMPILING_NOTE = (
    "Compiling SimCD's inner loops for this processor. That happens only on the first run after "
    "an install."
)


def kernel(function: Callable[..., Any], fastmath: bool = False) -> Any:
    """Compile a function that releases the GIL, and cache it where a folder is writable."""
    options = {"nogil": True, "error_model": "numpy", "fastmath": fastmath}
    # Numba names a cache after the function, and drops it only when the function's own file
    # changes. With this in the name, an edit to a helper in another file starts a new cache.
    function.__qualname__ += f"_{_digest_of_imports(function.__module__)}"
    try:
        compiled = numba.njit(function, cache=True, no_cfunc_wrapper=True, **options)
    except RuntimeError:  # Neither the install folder nor the user's cache can be written.
        return numba.njit(function, no_cfunc_wrapper=True, **options)
    # Numba has no option for this: on a full disk it would stop the run that it has compiled for.
    compiled._cache.save_overload = _unless_disk_refuses(compiled._cache.save_overload)
    return compiled


def _unless_disk_refuses(save: Callable[..., None]) -> Callable[..., None]:
    def attempt(*arguments: Any) -> None:
        with suppress(OSError):
            save(*arguments)

    return attempt


def vectorised(function: Callable[..., Any]) -> Any:
    """A kernel whose sums may be reordered for vector instructions. It must meet no NaN or inf."""
    return kernel(function, fastmath=True)


def helper(function: Callable[..., Any]) -> Any:
    """Compile a function that only kernels call."""
    return numba.njit(function, error_model="numpy", no_cpython_wrapper=True)


def inlined(function: Callable[..., Any]) -> Any:
    """Compile a helper that is merged into its caller's loop."""
    return numba.njit(function, error_model="numpy", no_cpython_wrapper=True, forceinline=True)


@cache
def _digest_of_imports(name: str) -> str:
    """Of the files with compiled code that a module imports from its package, however deeply."""
    package = name.partition(".")[0]
    found: set[str] = set()
    pending = [name]
    while pending:
        for value in list(vars(sys.modules[pending.pop()]).values()):
            is_module = isinstance(value, ModuleType)
            source = value.__name__ if is_module else getattr(value, "__module__", None)
            if str(source).partition(".")[0] == package and source not in found:
                found.add(str(source))
                pending.append(str(source))
    modules = [sys.modules[source] for source in sorted(found - {name})]
    files = [Path(str(module.__file__)) for module in modules if _has_compiled_code(module)]
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()[:8]


def _has_compiled_code(module: ModuleType) -> bool:
    return any(map(numba.extending.is_jitted, vars(module).values())) or "intrinsic" in vars(module)


class _Notice(event.Listener):
    _was_given = False  # by any listener, since they nest

    def __init__(self, is_wanted: bool) -> None:
        self._is_wanted = is_wanted

    def on_start(self, _: event.Event) -> None:
        if self._is_wanted and not _Notice._was_given:
            _Notice._was_given = True
            print(COMPILING_NOTE, file=sys.stderr)

    def on_end(self, _: event.Event) -> None:
        pass


@contextmanager
def compile_notice(is_wanted: bool) -> Iterator[None]:
    """Say once what the wait is for, if a kernel is not in the cache."""
    with event.install_listener("numba:compile", _Notice(is_wanted)):
        yield
