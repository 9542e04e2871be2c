"""The second step of reading: one sample's files, or one object, become checked counts."""

import re
from collections.abc import Collection
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from simcd.compute.blocks import is_dask
from simcd.compute.workers import Workers
from simcd.errors import InputError, Remark
from simcd.io import axes, checks, unpack
from simcd.io.account import Entry
from simcd.io.dataset import Dataset
from simcd.io.find import Sample
from simcd.io.formats import annotated, delimited, hdf5, market, r_objects
from simcd.io.formats.annotated import Choice
from simcd.io.matrix import Matrix, added_up, side_by_side
from simcd.io.own_map import Maps
from simcd.io.tables import Table, clean_names, naming_damage
from simcd.io.values import as_counts, to_counts


@dataclass(frozen=True)
class Options:
    choice: Choice
    orientation: str | None
    cells: Table | None  # Their names may show the orientation.
    genes: Table | None
    wanted: Collection[str]  # covariates that may lie among the counts
    workers: Workers


class Part(NamedTuple):
    data: Dataset
    maps: Maps
    files: tuple[Path, ...] = ()  # all that were read


def read_sample(sample: Sample, options: Options, scratch: unpack.Scratch) -> Part:
    notes: list[str] = []
    with naming_damage(sample.paths[0]):
        matrices = {path: _matrix(path, options, scratch, notes) for path in sample.paths}
        if sample.are_states:
            matrix = added_up(list(matrices.values()), notes)
        else:
            matrix = side_by_side({p.parent.name: m for p, m in matrices.items()}, notes)
        data = _checked(matrix, options, sample.name, notes, is_ours=True)
    files = (*sample.paths, *matrix.companions)
    if sample.annotation and (cells := _annotated(data.cells, sample.annotation)) is not None:
        data = replace(data, cells=cells).noting(
            Remark("The cells' tables beside the counts were read.")
        )
        files += (sample.annotation,)
    return Part(data, matrix.maps, files)


def read_object(source: Any, options: Options) -> Part:
    notes: list[str] = []
    if isinstance(source, np.ndarray) or sparse.issparse(source) or is_dask(source):
        matrix = axes.from_array(source, options.cells, options.genes, options.orientation)
    elif isinstance(source, pd.DataFrame):
        matrix = delimited.from_frame(source, options.wanted, notes)
    elif hasattr(source, "obs") and hasattr(source, "var"):
        matrix = annotated.from_anndata(source, options.choice, notes)
    else:
        raise InputError(
            f"Cannot read this {type(source).__name__}. Give AnnData, a DataFrame, an array, "
            "a path or a list of paths."
        )
    return Part(_checked(matrix, options, "", notes, is_ours=False), matrix.maps)


def _matrix(path: Path, options: Options, scratch: unpack.Scratch, notes: list[str]) -> Matrix:
    if path.is_dir():
        return annotated.read_zarr(path, options.choice, notes)
    if path.suffix.lower() in (".xlsx", ".xlsm"):
        return delimited.read_delimited(path, options.wanted, notes)
    start = unpack.first_bytes(path)
    if start.startswith((hdf5.MAGIC, b"MuData")):
        plain = scratch.plain_file(path)
        return hdf5.read_hdf5(plain, options.choice, notes, may_stay=not scratch.holds(plain))
    if r_objects.MAGIC.match(start) or r_objects.ENDING.search(path.name):
        return r_objects.read_r(path, options.choice, notes)
    if re.search(r"(?i)\.(h5|h5ad|h5mu|loom)\b", path.name):
        raise InputError(f"{path} is not an HDF5 file. If it is a damaged download, get it again.")
    if re.search(r"(?i)\.(tar|tgz|zip)\b", path.name) and not re.search(
        r"\.(csv|tsv|txt)", path.name
    ):
        raise InputError(f"{path} is not a whole archive. Get the file again.")
    if (
        ".mtx" in path.suffixes
        or b"%%MatrixMarket" in start[:64]
        or path.name == market.ALEVIN_BINARY
    ):
        return market.read_market(path, notes)
    return delimited.read_delimited(path, options.wanted, notes)


def _checked(
    matrix: Matrix, options: Options, sample: str, notes: list[str], *, is_ours: bool
) -> Dataset:
    """Every format's result passes through here. A matrix that ``is_ours`` may be changed."""
    if options.choice != Choice() and matrix.alternatives is None:
        raise InputError(
            "Only AnnData, loom and R objects have layers. Leave out layer and use_raw."
        )
    if 0 in matrix.values.shape:
        raise InputError(f"The counts are empty: their shape is {matrix.values.shape}.")
    values, cells, genes = matrix.values, matrix.rows, matrix.columns
    orientation = matrix.orientation or options.orientation
    if orientation is None:
        tables = (
            t and t.spelt_like([cells.index, genes.index], [])
            for t in (options.cells, options.genes)
        )
        orientation = axes.find_orientation(matrix, *tables)
    if orientation == "genes-by-cells":
        values, cells, genes = values.T, genes, cells
    cells, genes = (table.set_axis(clean_names(table.index)) for table in (cells, genes))
    checks.check_names(cells.index, genes.index)
    reason = "it is not one plain value for each row"
    entries = tuple(Entry(name, "column", sample, reason) for name in matrix.unread_columns)
    data = checks.only_genes(
        Dataset(to_counts(values, options.workers, is_ours=is_ours), cells, genes, entries=entries),
        notes,
    )
    names = data.cells.index, data.genes.index
    counts = as_counts(data.counts, *names, matrix.alternatives or {}, notes, options.workers)
    return replace(data, counts=counts).noting(*notes)


def _annotated(cells: pd.DataFrame, path: Path) -> pd.DataFrame | None:
    """With the columns of a table that was found beside the counts; None if it is not theirs."""
    try:
        table = Table(path, "cell", []).spelt_like([cells.index], [])
        share, key = table.best_key(cells.index)
        listed = cells.index[cells.index.isin(table.names(key))] if share else []
        if not len(listed):
            return None
        added = table.aligned(listed).reindex(cells.index)
    except InputError:  # Nobody asked for it. The account lists it as not read.
        return None
    return cells.join(added.drop(columns=cells.columns, errors="ignore"))
