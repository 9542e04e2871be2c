"""All that is known of earlier saved fits. Each step brings one format up to the next."""

import re
from collections.abc import Callable
from dataclasses import fields, replace
from itertools import count, product
from pathlib import Path
from string import ascii_lowercase
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from simcd.compute import blocks
from simcd.compute.blocks import LazyCounts, Margins
from simcd.compute.workers import Workers
from simcd.io.stored import StoredMatrix
from simcd.io.symbols import gene_ids, gene_symbols
from simcd.output.integrity import require
from simcd.sampler.draws import Draws, mean_and_sd
from simcd.settings import Priors

FIRST_SEALED = 4
NEW_CLUSTERS_NOTE = (
    "This fit was first saved without its clusters, so they were computed anew and may differ "
    "from those that you saw then."
)
_DRAWS_OF_FORMAT_1 = ("effects", "effect_precision", "log_means", "log_size")
_REMARKS = re.compile(
    r"Read \d+ samples|Read as descriptions|Quality control left out [\d,]+ of|Of the \w+ "
    r"|Duplicate gene names|Left out the (features|summary)|Some counts have fractions|This fit has"
    r"|The data have room|Set aside|Each gene's spliced|The counts have dots|X does not hold"
)
_FOLDERS = re.compile(r"(?<![\w.:/\\])(?:[A-Za-z]:)?(?:[/\\][^/\\\s'\"]+)+[/\\]")


class Contents(NamedTuple):
    """Of a file, but for its counts."""

    description: dict[str, Any]
    arrays: dict[str, dict[str, Any]]
    tables: dict[str, pd.DataFrame]


def upgrade(contents: Contents, version: int, path: Path) -> None:
    if version == 1:
        _clusters_beside(contents, path)
    for step in _STEPS[version - 1 :]:
        step(contents)


def _clusters_beside(contents: Contents, path: Path) -> None:
    """Format 1 kept its clusters in the folder's table of cells alone."""
    table = path.with_name("cells.tsv")
    if path.name == "fit.h5" and table.is_file() and "clusters" not in contents.tables:
        cells = pd.read_csv(table, sep="\t", index_col=0, dtype=str, keep_default_na=False)
        if "cluster" in cells and cells.index.equals(contents.tables["cells"].index):
            contents.tables["clusters"] = cells[["cluster"]].apply(_in_order)


def _from_1(contents: Contents) -> None:
    """It is a sampler's, with its draws among the rest. It has the fitted genes' symbols only."""
    description, arrays, tables = contents
    description["settings"].setdefault("engine", "fast")
    arrays["draws"] = {name: arrays["posterior"].pop(name) for name in _DRAWS_OF_FORMAT_1}
    if (symbols := gene_symbols(tables["genes"])) is not None:
        genes = tables["input_genes"]
        genes["symbol"] = symbols.reindex(genes.index).fillna(genes.index.to_series())


def _from_2(contents: Contents) -> None:
    """It also has the cells' states, for a test that no longer exists."""
    for name in ("states", "state_loadings"):
        contents.arrays["posterior"].pop(name, None)


def _from_3(contents: Contents) -> None:
    """Its default clusters are numbers that were shown with letters, which they keep."""
    description, arrays, tables = contents
    absent: dict[str, Any] = {
        "inputs": (),
        "design_notes": (),
        "inherited_names": (),
        "origins": {},
    }
    absent |= {"joined_on": None, "cells_read": None, "names": {}, "counts_file": None}
    description.update(absent | description)
    broad = None
    if partitions := arrays.pop("partitions", None):
        numbers = [partitions[level]["labels"] for level in ("broad", "fine")]
        require(all(0 <= a.min() <= a.max() < len(a) for a in numbers), "its labels are broken")
        broad = _in_order(numbers[0].astype(str))
        labels = _in_order(np.array(_lettered(*numbers))[numbers[1]])
        tables["found_clusters"] = pd.DataFrame({"labels": labels, "broad": broad})
        description["origins"]["found_clusters"] = "earlier"
    if "clusters" in tables:
        chosen = pd.DataFrame({"labels": tables.pop("clusters").iloc[:, 0].array})
        if (
            broad is not None
            and pd.Series(broad).groupby(chosen["labels"], observed=True).nunique().max() == 1
        ):
            chosen["broad"] = broad
        tables["chosen_clusters"] = chosen
        description["origins"]["chosen_clusters"] = "earlier"
    if not description["origins"]:
        description["notes"] += (NEW_CLUSTERS_NOTE,)
        description["design_notes"] += (NEW_CLUSTERS_NOTE,)


def _from_4(contents: Contents) -> None:
    """It took cells as the replicates unless told otherwise, and a sampler could have the
    "extended" model. The default engine had regressions of the genes.
    """
    description, arrays, tables = contents
    settings = {name: value for name, value in description["settings"].items() if value is not None}
    is_extended = settings.pop("dispersion", "gene") == "gene" or "sample" in settings
    has_terms = bool(description["design"]["covariates"])
    description.update(
        settings=settings | {"independent_cells": has_terms and "sample" not in settings},
        priors={item.name: description["priors"][item.name] for item in fields(Priors)},
        notes=[
            ("Remark" if _REMARKS.match(note) else "Notice", _FOLDERS.sub("", note))
            for note in description["notes"]
        ],
        inputs=[[_FOLDERS.sub("", text) for text in entry] for entry in description["inputs"]],
        sample_columns=(),
        request={},
        review=None,
    )
    for name in {"labels", "embedding"} & settings.keys():
        description["settings"][name] = _FOLDERS.sub("", settings[name])
    if (ids := gene_ids(tables["genes"])) is not None:
        tables["input_genes"]["id"] = ids

    known = arrays.get("posterior", {}) | arrays.pop("steps", {}) | arrays.get("draws", {})
    if "draws" in arrays:
        arrays["draws"] = {item.name: known[item.name] for item in fields(Draws)}
        if is_extended:
            _centre(arrays["draws"]["effects"])
    elif known.get("is_judged"):  # Before that, the number of rounds was fixed.
        arrays["steps"] = {name: known[name] for name in ("movement", "settled")}
    if "posterior" in arrays:
        kept = known.keys() & {"scores", "factor_signal", "cell_effects", "loadings"}
        arrays["posterior"] = {name: known[name] for name in kept}


_STEPS: list[Callable[[Contents], None]] = [_from_1, _from_2, _from_3, _from_4]


def _in_order(labels: Any) -> pd.Categorical:
    def place(label: str) -> tuple[int, int, str]:
        return int(re.sub(r"\D", "", label) or 10**9), len(label), label

    return pd.Categorical(labels, sorted(map(str, set(labels)), key=place))


def _lettered(broad: np.ndarray, fine: np.ndarray) -> list[str]:
    """For each fine cluster: its broad one's number, with a letter if that is divided."""
    parents = broad[np.unique(fine, return_index=True)[1]]
    letters = {
        parent: ("".join(word) for n in count(1) for word in product(ascii_lowercase, repeat=n))
        for parent in np.flatnonzero(np.bincount(parents) > 1)
    }
    return [f"{parent}{next(letters[parent]) if parent in letters else ''}" for parent in parents]


def _centre(effects: np.ndarray) -> None:
    """The extended model's effects (chains, draws, P, genes) were read against the typical gene's,
    by Tukey's bisquare.
    """
    for draws in np.moveaxis(effects, 2, 0)[1:]:
        draws -= draws.mean(axis=2, keepdims=True)
        for _ in range(2):
            estimate, sd = mean_and_sd(draws)
            sd = np.maximum(sd, np.quantile(sd, 0.2))
            centre = np.quantile(estimate, 0.5, weights=1 / sd, method="inverted_cdf")
            for _ in range(30):
                z = (estimate - centre) / sd
                reach = 3 * max(1.0, 1.4826 * np.median(np.abs(z)))
                weights = np.maximum(1 - (z / reach) ** 2, 0) ** 2 / sd**2
                centre = weights @ estimate / weights.sum()
            draws -= (draws @ (weights / weights.sum()))[..., None]


def renewed(counts: LazyCounts, margins: Margins | None, workers: Workers) -> LazyCounts:
    """Before format 4, counts left on disk were known by the whole file, which any result that was
    added to it changed. Their margins vouch for them then.
    """
    stored = counts.source
    assert isinstance(stored, StoredMatrix)
    if not stored.has_fingerprint_of_counts and (current := stored.as_it_is_now()):
        candidate = replace(counts, source=current)
        if stored.is_unchanged() or (
            margins and all(map(np.allclose, blocks.margins(candidate, workers), margins))
        ):
            return candidate
    return counts
