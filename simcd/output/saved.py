"""The saved-fit format: plain HDF5 arrays and JSON. docs/saved-fits.md describes it."""

import json
import os
from dataclasses import asdict, fields
from typing import Any

import h5py
import numpy as np
import pandas as pd
from scipy import sparse

from simcd.analysis import Analysis
from simcd.atomic import atomic
from simcd.blocks import Counts, LazyCounts, Margins, map_blocks
from simcd.clustering.cluster import Partition
from simcd.design.covariates import Covariate
from simcd.design.job import Job
from simcd.design.matrix import Design
from simcd.design.samples import Replication
from simcd.errors import InputError
from simcd.io.dataset import Dataset, Selection
from simcd.io.stored import StoredMatrix
from simcd.io.symbols import gene_symbols
from simcd.io.tables import existing
from simcd.model.posterior import Draws, GeneModel, Posterior, Steps
from simcd.priors import Priors
from simcd.settings import Settings

FORMAT = "simcd-fit"
FORMAT_VERSION = 3

PathLike = str | os.PathLike[str]


def write(path: PathLike, analysis: Analysis, *, overwrite: bool) -> None:
    with atomic(path, overwrite=overwrite) as partial:
        write_to(partial, analysis)


def write_to(path: PathLike, analysis: Analysis) -> None:
    job, posterior = analysis.job, analysis.posterior
    selection, data = job.selection, job.data
    source = data.counts.source if isinstance(data.counts, LazyCounts) else None
    # A fit that reads its counts from a saved fit copies them: that file may be this one.
    stays = isinstance(source, StoredMatrix) and source.key != "/counts"
    description = {
        "settings": asdict(job.settings),
        "priors": asdict(job.priors),
        "design": asdict(job.design),
        "gene_design": asdict(job.gene_design),
        "replication": [asdict(item) for item in job.replication],
        "notes": data.notes,
        "joined_on": data.joined_on,
        "empty_cells": selection.empty_cells,
        "provenance": analysis.provenance,
        "cells_read": selection.cells_read,
        "names": analysis.own_names,
        "counts_file": vars(source) if stays else None,
    }
    known = vars(posterior) | (vars(posterior.genes) if posterior.genes else {})
    arrays = {f"posterior/{name}": a for name, a in known.items() if isinstance(a, np.ndarray)}
    record = "draws" if isinstance(posterior.trace, Draws) else "steps"
    arrays |= {f"{record}/{name}": array for name, array in vars(posterior.trace).items()}
    arrays |= {f"margins/{name}": array for name, array in analysis.margins._asdict().items()}
    for level, partition in (("broad", analysis.broad), ("fine", analysis.fine)):
        arrays |= {f"partitions/{level}/{name}": a for name, a in vars(partition).items()}
    arrays |= (
        {"counts/cells": data.counts.cells, "counts/genes": data.counts.genes} if stays else {}
    )
    input_genes = selection.gene_status.to_frame("status")
    if selection.symbols is not None:
        input_genes["symbol"] = selection.symbols
    tables = {
        "cells": data.cells,
        "genes": data.genes,
        "input_genes": input_genes.astype("category"),
    }
    if selection.quality is not None:
        tables["quality"] = selection.quality
    if analysis.chosen_clusters is not None:
        tables["clusters"] = analysis.chosen_clusters.to_frame().set_axis(
            pd.RangeIndex(len(data.cells))
        )
    with h5py.File(path, "w") as file:
        file.attrs.update(format=FORMAT, format_version=FORMAT_VERSION)
        file["description"] = json.dumps(description)
        file.update(arrays)
        for name, table in tables.items():
            _write_table(file.create_group(name), table)
        if not stays:
            _write_counts(file.create_group("counts"), analysis)


def _write_counts(group: h5py.Group, analysis: Analysis) -> None:
    starts = np.append(0, np.cumsum(analysis.margins.cell_detected, dtype=np.int64))
    group["indptr"] = starts
    # The narrowest types halve the file, where compressing it would take a fifth of a run.
    counts, data_type = analysis.job.data.counts, np.dtype(np.float32)
    if not isinstance(counts, LazyCounts) and not np.any(counts.data != np.rint(counts.data)):
        data_type = np.min_scalar_type(int(counts.data.max()))
    for name, dtype in (("data", data_type), ("indices", np.min_scalar_type(counts.shape[1]))):
        group.create_dataset(name, (starts[-1],), dtype)
    done = 0
    for block in map_blocks(sparse.csr_matrix, counts, workers=analysis.workers):
        for name in ("data", "indices"):
            group[name][done : done + block.nnz] = getattr(block, name).astype(group[name].dtype)
        done += block.nnz


def read(path: PathLike, counts: PathLike | None = None) -> Analysis:
    """``counts`` is the new place of counts that stayed in their own file."""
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
            return _read(file, counts)
    except (OSError, KeyError) as error:
        raise InputError(f"{found} is damaged, or is not a saved SimCD fit: {error}") from error


def _read(file: h5py.File, moved: PathLike | None) -> Analysis:
    description = json.loads(file["description"][()], object_hook=_with_tuples)
    cells, genes, input_genes = (
        _read_table(file[name]) for name in ("cells", "genes", "input_genes")
    )
    counts = _read_counts(
        file["counts"], (len(cells), len(genes)), description.get("counts_file"), moved
    )
    symbols = (
        input_genes["symbol"].astype(object) if "symbol" in input_genes else gene_symbols(genes)
    )
    if symbols is not None:  # Format 1 knows the symbols of the fitted genes only.
        symbols = symbols.reindex(input_genes.index).fillna(input_genes.index.to_series())
    job = Job(
        selection=Selection(
            data=Dataset(counts, cells, genes, description["notes"], description.get("joined_on")),
            gene_status=input_genes["status"].astype(object).rename(None),
            empty_cells=description["empty_cells"],
            cells_read=description.get("cells_read"),
            symbols=symbols,
            margins=Margins(**_arrays(file["margins"])) if "margins" in file else None,
            quality=_read_table(file["quality"]) if "quality" in file else None,
        ),
        settings=Settings(**description["settings"]),
        priors=Priors(**description["priors"]),
        design=_design(description["design"]),
        gene_design=_design(description["gene_design"]),
        replication=tuple(Replication(**item) for item in description["replication"]),
    )
    analysis = Analysis(job, _read_posterior(file), description["provenance"], is_loaded=True)
    analysis.own_names = description.get("names", {})
    for level, group in file.get("partitions", {}).items():
        analysis.partitions[level] = Partition(**_arrays(group))
    if "clusters" in file:
        analysis.chosen_clusters = (
            _read_table(file["clusters"]).iloc[:, 0].set_axis(cells.index.rename("cell"))
        )
    return analysis


def _read_counts(
    group: h5py.Group,
    shape: tuple[int, int],
    elsewhere: dict[str, Any] | None,
    moved: PathLike | None,
) -> Counts:
    if elsewhere:
        place: dict[str, Any] = {"path": str(existing(moved).resolve())} if moved else {}
        return LazyCounts(StoredMatrix(**elsewhere | place), **_arrays(group))
    if stored := StoredMatrix.if_large(group, shape):
        return LazyCounts.of(stored)
    return sparse.csr_matrix(
        tuple(group[part][()] for part in ("data", "indices", "indptr")), shape, np.float32
    )


def _read_posterior(file: h5py.File) -> Posterior:
    arrays = _arrays(file["posterior"])
    for name in ("states", "state_loadings"):  # Format 2's, for a test that no longer exists.
        arrays.pop(name, None)
    trace: Draws | Steps
    if file.attrs["format_version"] == 1:  # It is a sampler's, and has its draws among the rest.
        trace = Draws(**{item.name: arrays.pop(item.name) for item in fields(Draws)})
        arrays["coefficients"] = trace.effects.mean(axis=(0, 1), dtype=float)
    elif "draws" in file:
        trace = Draws(**_arrays(file["draws"]))
    else:
        arrays |= _arrays(file["steps"])  # Format 2 has the genes' paths there.
        trace = Steps(arrays.pop("movement"), arrays.pop("settled"))
    genes = {item.name: arrays.pop(item.name) for item in fields(GeneModel) if item.name in arrays}
    return Posterior(**arrays, trace=trace, genes=GeneModel(**genes) if genes else None)


def _arrays(group: h5py.Group) -> dict[str, Any]:
    return {name: values[()] for name, values in group.items()}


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
