"""The saved-fit format: plain HDF5 arrays and JSON. docs/saved-fits.md describes it."""

import json
import os
from dataclasses import asdict, fields
from typing import Any

import h5py
import numpy as np
import pandas as pd
from scipy import sparse

from simcd.atomic import atomic
from simcd.design.covariates import Covariate
from simcd.design.job import Job
from simcd.design.matrix import Design
from simcd.design.samples import Replication
from simcd.errors import InputError
from simcd.io.dataset import Dataset, Selection
from simcd.io.tables import existing
from simcd.model.posterior import Posterior
from simcd.priors import Priors
from simcd.settings import Settings

FORMAT = "simcd-fit"
FORMAT_VERSION = 1
_SPARSE_PARTS = ("data", "indices", "indptr")


def write(
    path: str | os.PathLike[str],
    job: Job,
    posterior: Posterior,
    provenance: dict[str, str],
    *,
    overwrite: bool,
) -> None:
    data = job.selection.data
    description = {
        "settings": asdict(job.settings),
        "priors": asdict(job.priors),
        "design": asdict(job.design),
        "gene_design": asdict(job.gene_design),
        "replication": [asdict(item) for item in job.replication],
        "notes": data.notes,
        "empty_cells": job.selection.empty_cells,
        "provenance": provenance,
    }
    with atomic(path, overwrite=overwrite) as partial, h5py.File(partial, "w") as file:
        file.attrs.update(format=FORMAT, format_version=FORMAT_VERSION)
        file["description"] = json.dumps(description)
        for part in _SPARSE_PARTS:
            values = getattr(data.counts, part)
            file.create_dataset(f"counts/{part}", data=values, compression=1, shuffle=True)
        _write_table(file.create_group("cells"), data.cells)
        _write_table(file.create_group("genes"), data.genes)
        status = job.selection.gene_status.astype("category").to_frame("status")
        _write_table(file.create_group("input_genes"), status)
        for item in fields(posterior):
            file[f"posterior/{item.name}"] = getattr(posterior, item.name)


def read(path: str | os.PathLike[str]) -> tuple[Job, Posterior, dict[str, str]]:
    found = existing(path)
    found = found / "fit.h5" if found.is_dir() else found
    try:
        with h5py.File(found, "r") as file:
            if file.attrs.get("format") != FORMAT:
                raise InputError(f"{found} is not a saved SimCD fit. Name a fit.h5.")
            if (version := file.attrs["format_version"]) > FORMAT_VERSION:
                raise InputError(
                    f"{found} has format {version}, and this SimCD reads up to {FORMAT_VERSION}. "
                    "Upgrade SimCD."
                )
            return _read(file)
    except (OSError, KeyError) as error:
        raise InputError(f"{found} is damaged, or is not a saved SimCD fit: {error}") from error


def _read(file: h5py.File) -> tuple[Job, Posterior, dict[str, str]]:
    description = json.loads(file["description"][()], object_hook=_with_tuples)
    cells, genes = _read_table(file["cells"]), _read_table(file["genes"])
    parts = tuple(file[f"counts/{part}"][()] for part in _SPARSE_PARTS)
    counts = sparse.csr_matrix(parts, shape=(len(cells), len(genes)))
    status = _read_table(file["input_genes"])["status"].astype(object).rename(None)
    job = Job(
        selection=Selection(
            Dataset(counts, cells, genes, description["notes"]), status, description["empty_cells"]
        ),
        settings=Settings(**description["settings"]),
        priors=Priors(**description["priors"]),
        design=_design(description["design"]),
        gene_design=_design(description["gene_design"]),
        replication=tuple(Replication(**item) for item in description["replication"]),
    )
    posterior = Posterior(**{name: values[()] for name, values in file["posterior"].items()})
    return job, posterior, description["provenance"]


def _with_tuples(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _with_tuples(item) for key, item in value.items()}
    return tuple(map(_with_tuples, value)) if isinstance(value, list) else value


def _design(saved: dict[str, Any]) -> Design:
    return Design(**{**saved, "covariates": tuple(Covariate(**c) for c in saved["covariates"])})


def _write_table(group: h5py.Group, table: pd.DataFrame) -> None:
    """Columns are numbered, because HDF5 does not allow every name."""
    layout = {}
    for number, (name, values) in enumerate(table.items()):
        is_factor = isinstance(values.dtype, pd.CategoricalDtype)
        layout[name] = values.cat.categories.tolist() if is_factor else None
        group[str(number)] = (values.cat.codes if is_factor else values).to_numpy()
    group["layout"] = json.dumps({"names": table.index.tolist(), "columns": layout})


def _read_table(group: h5py.Group) -> pd.DataFrame:
    layout = json.loads(group["layout"][()])
    columns = {}
    for number, (name, levels) in enumerate(layout["columns"].items()):
        values = np.asarray(group[str(number)])
        columns[name] = values if levels is None else pd.Categorical.from_codes(values, levels)
    return pd.DataFrame(columns, index=pd.Index(layout["names"], dtype=object))
