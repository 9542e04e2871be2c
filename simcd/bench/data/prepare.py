"""From a data set's config entry to checked, filtered counts."""

from pathlib import Path
from typing import Any

import pandas as pd

from simcd.bench.data.cases import make_case
from simcd.bench.data.download import verify
from simcd.bench.data.loaders import LOADERS
from simcd.bench.running import store
from simcd.compute.workers import SERIAL
from simcd.design import matrix as design
from simcd.design.covariates import complete_column
from simcd.design.study import selected
from simcd.errors import InputError, listing, unknown
from simcd.io.dataset import Dataset, Filters, as_label, as_labels
from simcd.io.read import read
from simcd.io.tables import Table
from simcd.settings import Settings


def load(entry: dict[str, Any]) -> Dataset:
    """``entry`` is from `simcd.bench.plan`: its ``files`` map roles to paths and checksums."""
    paths = {role: Path(file["path"]) for role, file in entry["files"].items()}
    for role, path in paths.items():  # A file put in place by hand has not been checked yet.
        verify(path, entry["files"][role].get("checksum"))
    truth = paths.pop("truth", None)
    if entry["loader"]:
        data = LOADERS[entry["loader"]](**paths)
    else:
        counts = [paths.pop(role) for role in list(paths) if role.startswith("counts")]
        columns = [entry["label"], entry["condition"], entry["sample"], *entry["covariates"]]
        options = paths | entry["read"] | {"wanted": set(filter(None, columns))}
        options["subset"] = entry["filters"].get("subset")
        data = read(counts[0] if len(counts) == 1 else counts, **options).in_memory()
    settings = Settings(sample=entry["sample"])
    data = selected(data, Filters(**entry["filters"]), settings, SERIAL).data
    if truth is not None:
        data = _with_truth(data, truth)
    check_columns(data, entry)
    return data


def _with_truth(data: Dataset, path: Path) -> Dataset:
    """Add the truth table's columns to the genes', as ``truth:NAME``. Other genes get NaN."""
    table = Table(path, "gene", [])
    identifiers = [data.genes.index, *(pd.Index(c.astype(str)) for _, c in data.genes.items())]
    names = max(
        identifiers,
        key=lambda candidate: table.best_key(candidate.unique())[0] * candidate.nunique(),
    )
    key = table.best_key(names)[1]
    table.frame = table.frame[~table.names(key).duplicated()]
    known = names[names.isin(table.names(key))].unique()
    if known.empty:
        raise InputError(f"No gene in {path} matches the counts, which have {listing(names, 3)}.")
    truth = table.aligned(known).reindex(names).set_axis(data.genes.index).add_prefix("truth:")
    genes = data.genes.join(truth).assign(in_truth=names.isin(known))
    return Dataset(data.counts, data.cells, genes, data.notes)


def check_columns(data: Dataset, entry: dict[str, Any]) -> None:
    """Fail now on anything that the entry's cases would fail on later."""
    terms = [f"`{name}`" for name in (*entry["covariates"], entry["condition"]) if name]
    design.build(" + ".join(terms), data.cells, "cell", [])
    for name in filter(None, (entry["label"], entry["sample"], entry["count_by"])):
        complete_column(data.cells, name)
    for label in entry["pair"] or []:
        if as_label(label) not in (labels := set(as_labels(data.cells[entry["label"]]))):
            raise unknown("label", label, sorted(labels))
    for name, contrast in entry["contrasts"].items():
        parameters = {key: entry[key] for key in ("label", "sample")}
        try:
            make_case(data, parameters | {"contrast": contrast, "covariates": []}, seed=0)
        except InputError as error:
            raise InputError(f"Contrast {name}: {error}") from None


def prepare(entry: dict[str, Any], out: store.PathLike) -> None:
    data = load(entry)
    print(f"{len(data.cells):,} cells and {len(data.genes):,} genes", *data.notes, sep="\n")
    store.save(out, counts=data.counts, cells=data.cells, genes=data.genes)
