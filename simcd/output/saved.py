"""The saved-fit format: plain HDF5 arrays and JSON. docs/saved-fits.md describes it."""

import json
import os
from dataclasses import asdict, fields, replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import pandas as pd
from scipy import sparse

from simcd.analysis import Analysis
from simcd.biology.naming import OwnNames
from simcd.clustering.labels import Clusters, natural_order, nested_names, numbered
from simcd.compute import blocks
from simcd.compute.atomic import atomic
from simcd.compute.blocks import Counts, LazyCounts, Margins, map_blocks
from simcd.compute.workers import Workers
from simcd.design.covariates import Covariate
from simcd.design.matrix import Design
from simcd.design.samples import Replication
from simcd.design.study import Study
from simcd.embedding.cell_map import CellMap, GeneModel, Rounds
from simcd.errors import InputError
from simcd.io.account import Entry
from simcd.io.dataset import Dataset, Selection
from simcd.io.stored import StoredMatrix
from simcd.io.symbols import gene_symbols
from simcd.io.tables import existing
from simcd.output import integrity
from simcd.sampler.draws import Draws
from simcd.settings import Priors, Settings

FORMAT = "simcd-fit"
FORMAT_VERSION = 4
_DAMAGE = (OSError, LookupError, ValueError, TypeError, AttributeError, RuntimeError, MemoryError)

PathLike = str | os.PathLike[str]


def write(path: PathLike, analysis: Analysis, *, overwrite: bool) -> None:
    with atomic(path, overwrite=overwrite) as partial:
        write_to(partial, analysis)


def write_to(path: Path, analysis: Analysis) -> None:
    _ = analysis.clusters, analysis.draws  # Steps that have not run yet.
    counts = analysis.study.data.counts
    source = counts.source if isinstance(counts, LazyCounts) else None
    # A fit that reads its counts from a saved fit copies them: that file may be this one.
    stays = isinstance(source, StoredMatrix) and source.key != "/counts"
    with h5py.File(path, "w") as file:
        file.attrs.update(format=FORMAT, format_version=FORMAT_VERSION)
        description = _description(analysis) | {"counts_file": vars(source) if stays else None}
        file["description"] = json.dumps(description)
        file.update(_named_arrays(analysis))
        for name, table in _named_tables(analysis).items():
            _write_table(file.create_group(name), table)
        if stays:
            file.update({"counts/cells": counts.cells, "counts/genes": counts.genes})
        else:
            _write_counts(file.create_group("counts"), analysis)
    integrity.seal(path)


def _description(analysis: Analysis) -> dict[str, Any]:
    study = analysis.study
    return {
        "settings": study.settings.as_used(),
        "priors": asdict(study.priors),
        "design": asdict(study.design),
        "gene_design": asdict(study.gene_design),
        "replication": [asdict(item) for item in study.replication],
        "notes": study.data.notes,
        "design_notes": study.design_notes,
        "inputs": study.data.entries,
        "joined_on": study.data.joined_on,
        "empty_cells": study.selection.empty_cells,
        "cells_read": study.selection.cells_read,
        "provenance": analysis.provenance,
        "names": analysis.own_names.by_digest,
        "inherited_names": analysis.own_names.inherited,
        "origins": {name: own.origin for name, own in _named_clusters(analysis).items()},
    }


def _named_clusters(analysis: Analysis) -> dict[str, Clusters]:
    named = {"found_clusters": analysis.found_clusters, "chosen_clusters": analysis.chosen_clusters}
    return {name: clusters for name, clusters in named.items() if clusters}


def _named_arrays(analysis: Analysis) -> dict[str, Any]:
    groups: dict[str, dict[str, Any]] = {"margins": analysis.study.margins._asdict()}
    if cell_map := analysis.known_map:
        known = vars(cell_map) | (vars(cell_map.genes) if cell_map.genes else {})
        groups["posterior"] = {k: v for k, v in known.items() if isinstance(v, np.ndarray)}
        groups["steps"] = vars(cell_map.rounds) if cell_map.rounds else {}
    groups["draws"] = vars(analysis.known_draws) if analysis.known_draws else {}
    if analysis.study.data.embedding is not None:
        groups["given"] = {"embedding": analysis.study.data.embedding}
    return {f"{group}/{name}": a for group, own in groups.items() for name, a in own.items()}


def _named_tables(analysis: Analysis) -> dict[str, pd.DataFrame]:
    selection = analysis.study.selection
    input_genes = selection.gene_status.to_frame("status")
    if selection.symbols is not None:
        input_genes["symbol"] = selection.symbols
    tables = {
        "cells": selection.data.cells,
        "genes": selection.data.genes,
        "input_genes": input_genes.astype("category"),
    }
    if selection.quality is not None:
        tables["quality"] = selection.quality
    for name, clusters in _named_clusters(analysis).items():
        levels = {"labels": clusters.labels, "broad": clusters.broad}
        tables[name] = pd.DataFrame({k: v for k, v in levels.items() if v is not None})
    return tables


def _write_counts(group: h5py.Group, analysis: Analysis) -> None:
    starts = np.append(0, np.cumsum(analysis.study.margins.cell_detected, dtype=np.int64))
    group["indptr"] = starts
    # The narrowest types halve the file, where compressing it would take a fifth of a run.
    counts = analysis.study.data.counts
    data_type = np.dtype(np.float32)
    if not isinstance(counts, LazyCounts) and not np.any(counts.data != np.rint(counts.data)):
        data_type = np.min_scalar_type(int(counts.data.max()))
    for name, dtype in (("data", data_type), ("indices", np.min_scalar_type(counts.shape[1]))):
        group.create_dataset(name, (starts[-1],), dtype)
    done = 0
    for block in map_blocks(sparse.csr_array, counts, workers=analysis.workers):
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


def read(path: PathLike, counts: PathLike | None, workers: Workers) -> Analysis:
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
            integrity.require(is_sealed or version < 4, "its checksum is gone")
            analysis = _read(file, moved, workers)
        integrity.check_structure(analysis, is_sealed=is_sealed)
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(
            f"{found} is damaged, or is not a saved SimCD fit: {error}. Get it again from where "
            "it was copied, or fit again."
        ) from error
    return analysis


def _read(file: h5py.File, moved: Path | None, workers: Workers) -> Analysis:
    description = json.loads(file["description"][()], object_hook=_with_tuples)
    analysis = Analysis(_read_study(file, description, moved, workers), workers)
    analysis.provenance = description["provenance"]
    inherited = list(description.get("inherited_names", ()))
    analysis.own_names = OwnNames(description.get("names", {}), inherited)
    if "posterior" in file:
        analysis.known_map, analysis.known_draws = _read_map(file)
    if "origins" in description:
        for name, origin in description["origins"].items():
            table = _read_table(file[name])
            broad = table["broad"].array if "broad" in table else None
            setattr(analysis, name, Clusters(table["labels"].array, broad, origin))
    else:
        analysis.found_clusters, analysis.chosen_clusters = _clusters_before_format_4(file)
        analysis.lacked_clusters = not (analysis.found_clusters or analysis.chosen_clusters)
    return analysis


def _read_study(
    file: h5py.File, description: dict[str, Any], moved: Path | None, workers: Workers
) -> Study:
    cells = _read_table(file["cells"])
    genes = _read_table(file["genes"])
    input_genes = _read_table(file["input_genes"])
    margins = Margins(**_arrays(file["margins"])) if "margins" in file else None
    if elsewhere := description.get("counts_file"):
        counts = _counts_elsewhere(file["counts"], elsewhere, moved, margins, workers)
    else:
        counts = _read_counts(file["counts"], (len(cells), len(genes)))
    has_symbols = "symbol" in input_genes
    symbols = input_genes["symbol"].astype(object) if has_symbols else gene_symbols(genes)
    if symbols is not None:  # Format 1 knows the symbols of the fitted genes only.
        symbols = symbols.reindex(input_genes.index).fillna(input_genes.index.to_series())
    data = Dataset(
        counts,
        cells,
        genes,
        description["notes"],
        description.get("joined_on"),
        entries=tuple(Entry(*entry) for entry in description.get("inputs", ())),
        embedding=file["given/embedding"][()] if "given" in file else None,
    )
    settings = {name: value for name, value in description["settings"].items() if value is not None}
    return Study(
        selection=Selection(
            data=data,
            gene_status=input_genes["status"].astype(object).rename(None),
            empty_cells=description["empty_cells"],
            cells_read=description.get("cells_read"),
            symbols=symbols,
            margins=margins,
            quality=_read_table(file["quality"]) if "quality" in file else None,
        ),
        settings=Settings(**settings),
        priors=Priors(**description["priors"]),
        design=_design(description["design"]),
        gene_design=_design(description["gene_design"]),
        replication=tuple(Replication(**item) for item in description["replication"]),
        design_notes=description.get("design_notes", ()),
    )


def _clusters_before_format_4(file: h5py.File) -> tuple[Clusters | None, Clusters | None]:
    """The default ones, with the lettered labels that they had, and those of a command's run."""
    found = chosen = None
    if "partitions" in file:
        broad = file["partitions/broad/labels"][()]
        fine = file["partitions/fine/labels"][()]
        integrity.require(all(0 <= a.min() <= a.max() < len(a) for a in (broad, fine)), "labels")
        names = nested_names(broad, fine)
        labels = numbered(fine, names).reorder_categories(sorted(names, key=natural_order))
        found = Clusters(labels, numbered(broad), "earlier")
    if "clusters" in file:
        labels = _read_table(file["clusters"]).iloc[:, 0].array
        chosen = (found or Clusters(labels, None, "earlier")).with_labels(labels, "earlier")
    return found, chosen


def _counts_elsewhere(
    group: h5py.Group,
    described: dict[str, Any],
    moved: Path | None,
    margins: Margins | None,
    workers: Workers,
) -> Counts:
    stored = StoredMatrix(**described)
    if moved:
        stored = replace(stored, path=str(moved.resolve()))
    counts = LazyCounts(stored, **_arrays(group))
    # Before format 4 the fingerprint was of the whole file, which any added result changed.
    if not stored.has_fingerprint_of_counts and (renewed := stored.as_it_is_now()):
        candidate = replace(counts, source=renewed)
        if stored.is_unchanged() or (
            margins and all(map(np.allclose, blocks.margins(candidate, workers), margins))
        ):
            return candidate
    return counts


def _read_counts(group: h5py.Group, shape: tuple[int, int]) -> Counts:
    if stored := StoredMatrix.if_large(group, shape):
        return LazyCounts.of(stored)
    parts = tuple(group[part][()] for part in ("data", "indices", "indptr"))
    counts = sparse.csr_array(parts, shape, np.float32)
    counts.check_format()
    integrity.require(np.all((counts.data > 0) & (counts.data < 1e30)), "it has impossible counts")
    return blocks.with_narrow_indices(counts)


def _read_map(file: h5py.File) -> tuple[CellMap, Draws | None]:
    arrays = _arrays(file["posterior"])
    for name in ("states", "state_loadings"):  # Format 2's, for a test that no longer exists.
        arrays.pop(name, None)
    draws = rounds = None
    if file.attrs["format_version"] == 1:  # It is a sampler's, and has its draws among the rest.
        draws = Draws(**{item.name: arrays.pop(item.name) for item in fields(Draws)})
        arrays["coefficients"] = draws.effects.mean(axis=(0, 1), dtype=float)
    elif "draws" in file:
        draws = Draws(**_arrays(file["draws"]))
    elif "steps" in file:
        arrays |= _arrays(file["steps"])  # Format 2 has the genes' paths there.
        is_judged = bool(arrays.pop("is_judged", False))
        rounds = Rounds(arrays.pop("movement"), arrays.pop("settled"), is_judged)
    genes = {item.name: arrays.pop(item.name) for item in fields(GeneModel) if item.name in arrays}
    return CellMap(**arrays, rounds=rounds, genes=GeneModel(**genes) if genes else None), draws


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
