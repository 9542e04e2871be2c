"""Runs a recipe, and writes its file."""

import shutil
from collections.abc import Mapping
from importlib import import_module
from pathlib import Path

import pandas as pd

from simcd.bench.data.download import verify
from simcd.compute.atomic import atomic


def build(
    recipe: str | None, sources: Mapping[str, str], checksums: Mapping[str, str], out: Path
) -> None:
    """``recipe`` is like "paper.cortex". Without one, the only source is the file."""
    paths = {role: Path(path) for role, path in sources.items()}
    for role, path in paths.items():  # A file put in place by hand has not been checked yet.
        verify(path, checksums[role])
    with atomic(out) as partial:
        if recipe is None:
            (source,) = paths.values()
            shutil.copyfile(source, partial)
            return
        module, function = recipe.split(".")
        made = getattr(import_module(f"{__package__}.{module}"), function)(**paths)
        if isinstance(made, pd.DataFrame):
            separator = "\t" if ".tsv" in out.suffixes else ","
            compression = "gzip" if out.suffix == ".gz" else None
            made.to_csv(partial, sep=separator, index=False, compression=compression)
        else:
            made.write_h5ad(partial, compression="gzip")
