"""Cell types, and what changed in them, from raw single-cell counts.

Names load on first use, so that `simcd --help` and the workflow's R environments stay light.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from simcd.errors import ConvergenceWarning, InputError, SimcdWarning

if TYPE_CHECKING:
    from simcd import plot
    from simcd.api import fit, load
    from simcd.output.results import Review
    from simcd.result import Fit
    from simcd.settings import Priors

__version__ = "0.4.0"
__all__ = [
    "ConvergenceWarning",
    "Fit",
    "InputError",
    "Priors",
    "Review",
    "SimcdWarning",
    "fit",
    "load",
    "plot",
]

_HOMES = {
    "fit": "api",
    "load": "api",
    "Priors": "settings",
    "Fit": "result",
    "Review": "output.results",
}


def __getattr__(name: str) -> Any:
    if name == "plot":
        return import_module("simcd.plot")
    if name in _HOMES:
        return getattr(import_module(f"simcd.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'simcd' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
