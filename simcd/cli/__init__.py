"""The command line. `options` declares it, and loads `commands` only when one runs."""

from simcd.cli.options import main

__all__ = ["main"]
