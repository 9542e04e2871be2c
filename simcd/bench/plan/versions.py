"""The version of each outside program that a run will use."""

import os
import shutil
import subprocess
from functools import cache
from importlib import metadata
from importlib.util import find_spec

# Cluster jobs parse the Snakefile again. They inherit the answers here, and start no R.
R_PACKAGES_VARIABLE = "SIMCD_R_PACKAGES"
_LIST_R_PACKAGES = 'p <- installed.packages(); cat(paste0(p[, "Package"], "=", p[, "Version"]))'


@cache
def installed_r_packages() -> dict[str, str]:
    """Versions by name. Of a package in several libraries, R loads the first."""
    if R_PACKAGES_VARIABLE not in os.environ:
        listed = ""
        if shutil.which("Rscript") and find_spec("rpy2"):
            command = ["Rscript", "-e", _LIST_R_PACKAGES]
            listed = subprocess.run(command, capture_output=True, text=True, check=False).stdout
        os.environ[R_PACKAGES_VARIABLE] = listed
    pairs = (item.partition("=") for item in reversed(os.environ[R_PACKAGES_VARIABLE].split()))
    return {name: version for name, _, version in pairs}


@cache
def installed(program: str) -> str | None:
    """Of a Python distribution, or of an R package that is written ``R:name``."""
    if program.startswith("R:"):
        return installed_r_packages().get(program.removeprefix("R:"))
    try:
        return metadata.version(program)
    except metadata.PackageNotFoundError:
        return None
