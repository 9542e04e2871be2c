"""Seurat objects, SingleCellExperiments and matrices in .rds and .rda files, read without R."""

import re
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse

from simcd.errors import InputError, Remark, listing
from simcd.io.dataset import IN_EVERY_SAMPLE, uneven_genes_note
from simcd.io.formats.annotated import Choice
from simcd.io.formats.delimited import from_frame
from simcd.io.formats.r_values import Value, parse
from simcd.io.matrix import Matrix, names_only

MAGIC = re.compile(rb"RD[ABX][23]\n|[ABX]\n\0\0\0[\2\3]")
ENDING = re.compile(r"(?i)\.(rds|rda|rdata|qs2?)(\.(gz|bz2|xz))?$")
GENES_BY_CELLS = "genes-by-cells"
# Those that hold raw counts of all cells, in order of preference. The default may be a sketch.
_RAW_ASSAYS = (
    "RNA",
    "Spatial",
    r"Spatial\.008um",
    r"Spatial\..*",
    "Xenium|Vizgen|Nanostring|originalexp",
)


def read_r(path: Path, choice: Choice, notes: list[str]) -> Matrix:
    """``choice.layer`` names an assay."""
    if choice.use_raw:
        raise InputError(
            "An R object has no .raw. Leave out use_raw, or name an assay with layer=."
        )
    root = parse(path)
    objects = (
        root.items() if root.kind in ("LIST", "VEC") and not root.classes else {path.name: root}
    )
    studies = {name: value for name, value in objects.items() if "assays" in value.slots}
    found = studies or {n: v for n, v in objects.items() if {"Dim", "dim", "seed"} & set(v.slots)}
    frames = [value for value in objects.values() if "data.frame" in value.classes]
    if not found and len(frames) == 1:
        table = frames[0].table(max(len(part.vector()) for part in frames[0].parts()))
        return from_frame(table, (), notes)
    if len(found) != 1:
        held = (
            f"several: {listing(found)}"
            if found
            else f"none, but {listing(root.classes or objects)}"
        )
        raise InputError(
            f"Of Seurat objects, SingleCellExperiments and matrices, {path} holds {held}. "
            "Save each with saveRDS() in a file of its own."
        )
    (value,) = found.values()
    if "meta.data" in value.slots:
        return _seurat(value, choice.layer, notes)
    if studies:
        return _experiment(value, choice.layer)
    counts = _counts(value, str(path))
    if value.names(0) is None or value.names(1) is None:
        raise InputError(f"The matrix in {path} lacks row or column names. Set its dimnames.")
    return Matrix(counts, names_only(value.names(0)), names_only(value.names(1)))


def _counts(value: Value | None, where: str) -> sparse.sparray:
    counts = value.matrix() if value else None
    if value and counts is None:
        raise InputError(
            f"The counts of {where} are a {listing(value.classes)}, which keeps them in other "
            "files, or has yet to compute them. In R, turn them into a dgCMatrix with as(), and "
            "save the object again."
        )
    if counts is None or 0 in counts.shape:
        raise InputError(
            f"There are no raw counts in {where}, which SimCD needs. They may have been removed to "
            "save space: ask for the object with its counts, or for the files it was made from."
        )
    return counts


def _seurat(value: Value, asked: str | None, notes: list[str]) -> Matrix:
    assays = value.slots["assays"].items()
    (default,) = value.slots["active.assay"].vector()
    name = asked or next((n for p in _RAW_ASSAYS for n in assays if re.fullmatch(p, n)), None)
    unsketched = [n for n in (default, *assays) if not n.lower().startswith("sketch")]
    name = name or [*unsketched, default][0]
    if name not in assays:
        raise InputError(f"The object has no assay {name!r}. Choose from {listing(assays)}.")
    if not asked and (name == "SCT" or "SCTAssay" in assays[name].classes):
        raise InputError(
            f"The object has no RNA assay, and the counts in {name!r} are corrected, not raw. "
            "Ask for the object with its RNA assay."
        )
    if len(assays) > 1:
        notes.append(Remark(f"Of the assays {listing(assays)}, {name!r} was read."))
    slots = assays[name].slots
    where = f"the assay {name!r}"
    if "layers" in slots:
        counts, genes, cells = _joined_layers(slots, where)
        notes += [uneven_genes_note(genes)] if IN_EVERY_SAMPLE in genes else []
    else:
        counts = _counts(slots.get("counts"), where)
        genes, cells = (names_only(slots["counts"].names(axis)) for axis in (0, 1))
    about_genes = slots.get("meta.features") or slots.get("meta.data")
    if about_genes and len(known := about_genes.table(len(genes))) == len(genes):
        genes = genes.assign(**{name: values.array for name, values in known.items()})
    described = value.slots["meta.data"].table(len(cells))
    unread = value.slots["meta.data"].unread_columns(described)
    if "active.ident" in value.slots and len(ident := value.slots["active.ident"].vector()) == len(
        described
    ):
        described = described.assign(ident=described.get("ident", ident))
    cells = described.set_axis(names_only(described.index).index).loc[cells.index]
    reductions = value.slots["reductions"].items() if "reductions" in value.slots else {}
    maps = {name: partial(_map, own.slots["cell.embeddings"]) for name, own in reductions.items()}
    return Matrix(
        counts, genes, cells, GENES_BY_CELLS, alternatives={}, maps=maps, unread_columns=unread
    )


def _map(value: Value) -> pd.DataFrame:
    places = value.matrix()
    if places is None:
        raise InputError("That reduction is not a plain matrix. Save it as a table of cells.")
    return pd.DataFrame(places.toarray(), value.names(0))


def _joined_layers(
    slots: dict[str, Value], where: str
) -> tuple[sparse.sparray, pd.DataFrame, pd.DataFrame]:
    """Version 5 may hold a layer for each sample. Two maps say which genes and cells each has."""
    layers = {n: v for n, v in slots["layers"].items().items() if n.split(".")[0] == "counts"}
    layers = {"counts": layers["counts"]} if "counts" in layers else layers
    parts = [_counts(layer, where).tocoo() for layer in layers.values() or [None]]
    (genes, has_gene), (cells, has_cell) = (
        _members(slots[k], list(layers)) for k in ("features", "cells")
    )
    if (has_cell.sum(axis=0) > 1).any():
        raise InputError(f"The layers {listing(layers)} of {where} share cells. Keep one in R.")
    rows = [np.flatnonzero(own)[part.row] for own, part in zip(has_gene, parts, strict=True)]
    columns = [np.flatnonzero(own)[part.col] for own, part in zip(has_cell, parts, strict=True)]
    entries = np.concatenate([part.data for part in parts]), (np.hstack(rows), np.hstack(columns))
    counts = sparse.csc_array(entries, (len(genes), len(cells)))
    is_counted = has_cell.any(axis=0)
    if not has_gene.all():
        genes[IN_EVERY_SAMPLE] = has_gene.all(axis=0).astype(float)
    return counts[:, is_counted], genes, cells[is_counted]


def _members(table: Value, layers: list[str]) -> tuple[pd.DataFrame, np.ndarray]:
    """The names, and for each layer which of them it holds."""
    held = pd.DataFrame(_counts(table, "a map of layers").toarray() > 0, columns=table.names(1))
    return names_only(table.names(0)), held[layers].to_numpy().T


def _experiment(value: Value, asked: str | None) -> Matrix:
    holder = value.slots["assays"].slots
    # Before Bioconductor 3.10, the assays lay in an environment.
    listed = holder.get("data") or holder[".xData"].items()[".->data"]
    assays = listed.slots["listData"].items()
    name = asked or "counts"
    if name not in assays:
        raise InputError(
            f"The object has no assay {name!r}, and SimCD needs raw counts. If one of "
            f"{listing(assays)} holds them, name it with layer= (--layer)."
        )
    counts = _counts(assays[name], f"the assay {name!r}")
    ranges = value.slots.get("rowRanges", value).slots
    named = ranges.get("partitioning") or ranges.get("ranges") or value
    genes = ranges["elementMetadata"].table(counts.shape[0])
    names = named.slots["NAMES"].vector() if "NAMES" in named.slots else assays[name].names(0)
    if names is None:
        raise InputError("The object's genes have no names. Set its rownames in R.")
    cells = value.slots["colData"].table(counts.shape[1])
    if isinstance(cells.index, pd.RangeIndex):
        cells.index = [f"cell_{number + 1}" for number in cells.index]
    unread = value.slots["colData"].unread_columns(cells)
    internal = (
        value.slots["int_colData"].slots["listData"].items() if "int_colData" in value.slots else {}
    )
    reductions = (
        internal["reducedDims"].slots["listData"].items() if "reducedDims" in internal else {}
    )
    maps = {name: partial(_map, own) for name, own in reductions.items()}
    genes = genes.set_axis(names)
    return Matrix(
        counts, genes, cells, GENES_BY_CELLS, alternatives={}, maps=maps, unread_columns=unread
    )
