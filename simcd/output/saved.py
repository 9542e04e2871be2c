"""The saved-fit format: plain HDF5 arrays and JSON. docs/saved-fits.md describes it."""

import json
import os
from dataclasses import asdict
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import pandas as pd
from scipy import sparse

from simcd.biology.naming import OwnNames
from simcd.clustering.labels import Clusters
from simcd.compute import blocks
from simcd.compute.atomic import atomic
from simcd.compute.blocks import Counts, LazyCounts, Margins, map_blocks
from simcd.compute.workers import Workers
from simcd.design.contrasts import Question
from simcd.design.covariates import Covariate
from simcd.design.matrix import Design
from simcd.design.samples import Replication
from simcd.design.study import Study
from simcd.embedding.cell_map import CellMap, Rounds
from simcd.errors import Confounding, InputError, Notice, Remark, as_notice
from simcd.io.account import Entry
from simcd.io.dataset import Dataset, Selection
from simcd.io.stored import StoredMatrix
from simcd.io.tables import existing
from simcd.output import integrity, migrations
from simcd.output.hdf5 import new_hdf5
from simcd.output.migrations import Contents
from simcd.output.results import FitState, Request, Review
from simcd.sampler.draws import Draws
from simcd.settings import Priors, Settings

FORMAT = "simcd-fit"
FORMAT_VERSION = 5
CHUNK = 1 << 15  # entries
_DAMAGE = (OSError, LookupError, ValueError, TypeError, AttributeError, RuntimeError, MemoryError)
_NOTICES = {kind.__name__: kind for kind in (Notice, Remark, Confounding)}
_CLUSTERS = ("found_clusters", "chosen_clusters")

PathLike = str | os.PathLike[str]


def write(path: PathLike, state: FitState, workers: Workers, *, overwrite: bool) -> None:
    with atomic(path, overwrite=overwrite) as partial:
        write_to(partial, state, workers)


def write_to(path: Path, state: FitState, workers: Workers) -> None:
    counts = state.study.data.counts
    source = counts.source if isinstance(counts, LazyCounts) else None
    # A fit that reads its counts from a saved fit copies them: that file may be this one.
    stays = isinstance(source, StoredMatrix) and source.key != "/counts"
    with new_hdf5(path) as file:
        file.attrs.update(format=FORMAT, format_version=FORMAT_VERSION)
        description = _description(state) | {"counts_file": vars(source) if stays else None}
        file["description"] = json.dumps(description, default=lambda number: number.item())
        for name, values in _named_arrays(state).items():
            is_sparse = 2 * np.count_nonzero(values) < np.size(values)  # as the loadings are
            file.create_dataset(name, data=values, compression="gzip" if is_sparse else None)
        for name, table in _named_tables(state).items():
            _write_table(file.create_group(name), table)
        if stays:
            file.update({"counts/cells": counts.cells, "counts/genes": counts.genes})
        else:
            _write_counts(file.create_group("counts"), state.study, workers)
    integrity.seal(path)


def _description(state: FitState) -> dict[str, Any]:
    study = state.study
    return {
        "settings": asdict(study.settings),
        "priors": asdict(study.priors),
        "design": asdict(study.design),
        "gene_design": asdict(study.gene_design),
        "replication": [asdict(item) for item in study.replication],
        "notes": [(type(as_notice(note)).__name__, note) for note in study.data.notes],
        "design_notes": study.design_notes,
        "inputs": study.data.entries,
        "joined_on": study.data.joined_on,
        "sample_columns": study.data.sample_columns,
        "empty_cells": study.selection.empty_cells,
        "cells_read": study.selection.cells_read,
        "provenance": state.provenance,
        "names": state.own_names.by_digest,
        "inherited_names": state.own_names.inherited,
        "origins": {name: own.origin for name, own in _named_clusters(state).items()},
        "request": asdict(state.request),
        "review": state.review and state.review._about,
    }


def _named_clusters(state: FitState) -> dict[str, Clusters]:
    return {name: clusters for name in _CLUSTERS if (clusters := getattr(state, name))}


def _named_arrays(state: FitState) -> dict[str, Any]:
    groups: dict[str, dict[str, Any]] = {"margins": state.study.margins._asdict()}
    if cell_map := state.known_map:
        groups["posterior"] = {k: v for k, v in vars(cell_map).items() if isinstance(v, np.ndarray)}
        groups["steps"] = vars(cell_map.rounds) if cell_map.rounds else {}
    groups["draws"] = vars(state.known_draws) if state.known_draws else {}
    if state.study.data.embedding is not None:
        groups["given"] = {"embedding": state.study.data.embedding}
    return {f"{group}/{name}": a for group, own in groups.items() for name, a in own.items()}


def _named_tables(state: FitState) -> dict[str, pd.DataFrame]:
    selection = state.study.selection
    names = {"status": selection.gene_status, "symbol": selection.symbols, "id": selection.ids}
    tables = {
        "cells": selection.data.cells,
        "genes": selection.data.genes,
        "input_genes": pd.DataFrame({k: v for k, v in names.items() if v is not None}),
    }
    if selection.quality is not None:
        tables["quality"] = selection.quality
    for name, clusters in _named_clusters(state).items():
        levels = {"labels": clusters.labels, "broad": clusters.broad}
        tables[name] = pd.DataFrame({k: v for k, v in levels.items() if v is not None})
    for name, table in state.review.tables.items() if state.review else ():
        tables[f"review_{name}"] = table.reset_index()
    return tables


def _write_counts(group: h5py.Group, study: Study, workers: Workers) -> None:
    starts = np.append(0, np.cumsum(study.margins.cell_detected, dtype=np.int64))
    group["indptr"] = starts
    counts = study.data.counts
    data_type = np.dtype(np.float32)
    if not isinstance(counts, LazyCounts) and not np.any(counts.data != np.rint(counts.data)):
        data_type = np.min_scalar_type(int(counts.data.max()))
    # Counts that are too many for memory would take minutes to compress.
    packing: dict[str, Any] = {"compression": "gzip", "compression_opts": 1, "shuffle": True}
    packing = (
        {} if isinstance(counts, LazyCounts) else packing | {"chunks": (min(starts[-1], CHUNK),)}
    )
    for name, dtype in (("data", data_type), ("indices", np.min_scalar_type(counts.shape[1]))):
        group.create_dataset(name, (starts[-1],), dtype, **packing)
    done = 0
    for block in map_blocks(sparse.csr_array, counts, workers=workers):
        for name in ("data", "indices"):
            group[name][done : done + block.nnz] = getattr(block, name).astype(group[name].dtype)
        done += block.nnz


def is_saved_fit(source: object) -> bool:
    """Whether it is the path of one, or of a folder that holds one."""
    if not isinstance(source, str | os.PathLike):
        return False
    try:
        with h5py.File(_fit_file(source), "r") as file:
            return bool(file.attrs.get("format") == FORMAT)
    except (OSError, InputError):
        return False


def _fit_file(path: PathLike) -> Path:
    found = existing(path)
    return existing(found / "fit.h5") if found.is_dir() else found


def read(path: PathLike, counts: PathLike | None, workers: Workers) -> FitState:
    """``counts`` is the new place of counts that stayed in their own file."""
    found = _fit_file(path)
    moved = None if counts is None else existing(counts)
    try:
        is_sealed = integrity.is_sealed(found)
        with h5py.File(found, "r") as file:
            if file.attrs.get("format") != FORMAT:
                raise InputError(f"{found} is not a saved SimCD fit. Name a fit.h5.")
            if (version := file.attrs["format_version"]) > FORMAT_VERSION:
                raise InputError(
                    f"{found} has format {version}, and this SimCD reads up to {FORMAT_VERSION}. "
                    "Upgrade SimCD."
                )
            integrity.require(
                is_sealed or version < migrations.FIRST_SEALED, "its checksum is gone"
            )
            contents = _contents(file)
            migrations.upgrade(contents, int(version), found)
            state = _state(contents, _study(contents, file["counts"], moved, workers))
        integrity.check_structure(state, workers, is_sealed=is_sealed)
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(
            f"{found} is damaged, or is not a saved SimCD fit: {error}. Get it again from where "
            "it was copied, or fit again."
        ) from error
    return state


def _contents(file: h5py.File) -> Contents:
    """All but the counts."""
    contents = Contents(json.loads(file["description"][()], object_hook=_with_tuples), {}, {})
    for name in file.keys() - {"description", "counts"}:
        if "layout" in file[name]:
            contents.tables[name] = _read_table(file[name])
        else:
            contents.arrays[name] = _arrays(file[name])
    return contents


def _state(contents: Contents, study: Study) -> FitState:
    description, arrays, tables = contents
    asked = description["request"]
    question = asked.get("question") and Question(**asked["question"])
    state = FitState(
        study,
        description["provenance"],
        own_names=OwnNames(description["names"], list(description["inherited_names"])),
        request=Request(**asked | {"question": question}),
    )
    if "posterior" in arrays:
        rounds = Rounds(**arrays["steps"]) if "steps" in arrays else None
        state.known_map = CellMap(**arrays["posterior"], rounds=rounds)
    if "draws" in arrays:
        state.known_draws = Draws(**arrays["draws"])
    for name in description["origins"].keys() & _CLUSTERS:
        broad = tables[name]["broad"].array if "broad" in tables[name] else None
        setattr(
            state, name, Clusters(tables[name]["labels"].array, broad, description["origins"][name])
        )
    if about := description["review"]:
        parts = {}
        for name, table in tables.items():
            if name.startswith("review_"):
                plain = table.astype(dict.fromkeys(table.select_dtypes("category"), object))
                parts[name.removeprefix("review_")] = plain.set_index(table.columns[0])
        state.review = Review(**parts, _about=about)
    return state


def _study(contents: Contents, stored: h5py.Group, moved: Path | None, workers: Workers) -> Study:
    description, arrays, tables = contents
    cells, genes, input_genes = (tables[name] for name in ("cells", "genes", "input_genes"))
    margins = Margins(**arrays["margins"]) if "margins" in arrays else None
    if elsewhere := description["counts_file"]:
        source = StoredMatrix(**elsewhere | ({"path": str(moved.resolve())} if moved else {}))
        counts = migrations.renewed(LazyCounts(source, **_arrays(stored)), margins, workers)
    else:
        counts = _read_counts(stored, (len(cells), len(genes)))
    notes = tuple(_NOTICES[kind](text) for kind, text in description["notes"])
    data = Dataset(
        counts,
        cells,
        genes,
        notes,
        description["joined_on"],
        entries=tuple(Entry(*entry) for entry in description["inputs"]),
        embedding=arrays.get("given", {}).get("embedding"),
        sample_columns=description["sample_columns"],
    )
    names = input_genes.astype(object)
    return Study(
        selection=Selection(
            data=data,
            gene_status=names["status"].rename(None),
            empty_cells=description["empty_cells"],
            cells_read=description["cells_read"],
            symbols=names.get("symbol"),
            ids=names.get("id"),
            margins=margins,
            quality=tables.get("quality"),
        ),
        settings=Settings(**description["settings"]),
        priors=Priors(**description["priors"]),
        design=_design(description["design"]),
        gene_design=_design(description["gene_design"]),
        replication=tuple(Replication(**item) for item in description["replication"]),
        design_notes=tuple(note for note in notes if note in description["design_notes"]),
    )


def _read_counts(group: h5py.Group, shape: tuple[int, int]) -> Counts:
    if stored := StoredMatrix.if_large(group, shape):
        return LazyCounts.of(stored)
    parts = tuple(group[part][()] for part in ("data", "indices", "indptr"))
    counts = sparse.csr_array(parts, shape, np.float32)
    counts.check_format()
    integrity.require(np.all((counts.data > 0) & (counts.data < 1e30)), "it has impossible counts")
    return blocks.with_narrow_indices(counts)


def _arrays(group: h5py.Group) -> dict[str, Any]:
    return {k: _arrays(v) if isinstance(v, h5py.Group) else v[()] for k, v in group.items()}


def _with_tuples(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _with_tuples(item) for key, item in value.items()}
    return tuple(map(_with_tuples, value)) if isinstance(value, list) else value


def _design(saved: dict[str, Any]) -> Design:
    return Design(**{**saved, "covariates": tuple(Covariate(**c) for c in saved["covariates"])})


def _write_table(group: h5py.Group, table: pd.DataFrame) -> None:
    """Columns are numbered, because HDF5 does not allow every name."""
    layout = {}
    for number, (name, column) in enumerate(table.items()):
        values = column.astype("category") if column.dtype == object else column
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
