"""How often the suggested names are right, from the panel and from a reference.

The groups are the authors' labels. A data set's ``types`` say which of the panel's types each is.
"""

import warnings
from collections.abc import Iterator, Mapping
from importlib.metadata import version
from importlib.util import find_spec
from itertools import permutations
from typing import Any

import anndata
import numpy as np
import pandas as pd

import simcd
from simcd.bench.running import store
from simcd.bench.summary.metrics import LEAST_TYPE_CELLS
from simcd.bench.summary.tables import markdown, write_text, write_tsv
from simcd.biology.gene_sets import DATA
from simcd.biology.names import CYCLING, UNKNOWN
from simcd.io.symbols import gene_symbols

PARENTS = pd.read_table(DATA / "markers.tsv", index_col=0, keep_default_na=False)["parent"]
VERDICTS = ["right", "broader", "unknown", "wrong"]
PANEL = "the panel"
WHOLE, AMONG, ALONE = "in the whole study", "beside its relatives only", "alone"
OPTIONS: dict[str, Any] = {"qc": False, "threads": 1, "progress": False}
METHOD = f"""Each group is one of the authors' labels, with at least {LEAST_TYPE_CELLS} cells.
Which type a label stands for is **model-labelled**, in `config/config.yaml`. A name is *right* if
it is that type or one of its kinds, and *broader* if the type is one of its own kinds.
[Every name](names.tsv) is listed."""
REFERENCES = """Each study is named from each of the others. singler names every cell, with the
markers and pooling that it advises for a reference of single cells, and a group gets its cells'
commonest name. It has no answer "unknown". To make more types that the reference lacks, SimCD also
runs with each type left out of it in turn."""


def lineage(name: str) -> list[str]:
    return [name, *lineage(PARENTS[name])] if name else []


def verdict(name: str, truth: str) -> str:
    name = name.removesuffix(CYCLING)
    if name == UNKNOWN:
        return "unknown"
    if truth in lineage(name):
        return "right"
    return "broader" if name in lineage(truth) else "wrong"


def _labelled(path: str, entry: Mapping[str, Any]) -> anndata.AnnData:
    """With the authors' ``label``, and the ``type`` where it is known."""
    stored = store.load(path)
    symbols = gene_symbols(stored["genes"])
    genes = pd.Index(stored["genes"].index if symbols is None else symbols).astype(str)
    labels = stored["cells"][entry["label"]].astype(str)
    types = labels.map(entry["types"])
    types = types.where(labels.map(labels.value_counts()) >= LEAST_TYPE_CELLS)
    is_first = ~genes.duplicated()
    return anndata.AnnData(
        stored["counts"][:, is_first],
        obs=pd.DataFrame({"label": labels, "type": types}),
        var=pd.DataFrame(index=genes[is_first].rename(None)),
    )


def _singler(query: anndata.AnnData, reference: anndata.AnnData) -> pd.Series:
    import singler

    logs = reference.X.astype(float).multiply(1e4 / reference.X.sum(axis=1)[:, None]).log1p()
    found = singler.annotate_single(
        query.X.T.tocsc().astype(float),
        logs.T.tocsc() / np.log(2),
        list(reference.obs["type"]),
        test_features=list(query.var_names),
        ref_features=list(reference.var_names),
        train_args={"marker_method": "auc", "aggregate": True},
    )
    return pd.crosstab(query.obs["label"].to_numpy(), np.array(found["best"])).idxmax(axis=1)


def _rows(
    study: str, query: anndata.AnnData, names: pd.Series, method: str, source: str, known: Any
) -> pd.DataFrame:
    """``known`` are the types that the ``source`` has."""
    truth = query.obs.dropna().groupby("label", observed=True)["type"].first()
    table = pd.DataFrame({"type": truth, "name": names[truth.index]}).rename_axis("label")
    table["verdict"] = list(map(verdict, table["name"], table["type"]))
    table["is_in_source"] = table["type"].isin(known)
    return table.reset_index().assign(study=study, method=method, source=source)


def _out_of_context(title: str, data: anndata.AnnData) -> Iterator[pd.DataFrame]:
    """Each label as a study of its own, and each family of labels as one."""
    families = data.obs["type"].dropna().map(lambda name: lineage(name)[-1])
    for setting, groups in {ALONE: data.obs["label"][families.index], AMONG: families}.items():
        for _, cells in groups.groupby(groups, observed=True):
            part = data[cells.index].copy()
            names = simcd.fit(part, labels="label", **OPTIONS).names()["suggestion"]
            yield _rows(title, part, names, setting, PANEL, PARENTS.index)


def _named(studies: dict[str, anndata.AnnData], groups: list[list[str]]) -> Iterator[pd.DataFrame]:
    fits = {}
    for title, data in studies.items():
        fits[title] = simcd.fit(data, labels="label", **OPTIONS)
        yield _rows(title, data, fits[title].names()["suggestion"], WHOLE, PANEL, PARENTS.index)
        yield from _out_of_context(title, data)
    for title, source in (pair for group in groups for pair in permutations(group, 2)):
        query = studies[title]
        whole = studies[source][studies[source].obs["type"].notna()].copy()
        types = set(whole.obs["type"])
        for absent in [None, *sorted(types & set(query.obs["type"]))]:
            reference = whole[whole.obs["type"] != absent].copy()
            names = fits[title].names(reference=reference, labels="type")["suggestion"]
            rows = _rows(title, query, names, "SimCD", source, types - {absent})
            yield rows[rows["type"] == absent].assign(method="SimCD, left out") if absent else rows
        if find_spec("singler"):
            method = f"singler {version('singler')}"
            yield _rows(title, query, _singler(query, whole), method, source, types)


def _tally(rows: pd.DataFrame, by: str) -> str:
    counts = pd.crosstab(rows[by], rows["verdict"], margins=by == "study")
    return markdown(counts.reindex(columns=VERDICTS, fill_value=0).reset_index())


def names(inputs: Any, outputs: Any, entries: dict[str, dict[str, Any]]) -> None:
    """``inputs.datasets`` are the prepared files of these ``entries``."""
    pairs = zip(inputs.datasets, entries.values(), strict=True)
    studies = {entry["title"]: _labelled(path, entry) for path, entry in pairs}
    tissues = pd.Series({entry["title"]: entry["tissue"] for entry in entries.values()})
    groups = [list(titles) for titles in tissues.groupby(tissues).groups.values()]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", simcd.SimcdWarning)
        table = pd.concat(_named(studies, groups), ignore_index=True)
    write_tsv(table, outputs.tsv)

    parts = ["# Names of cell types\n", METHOD + "\n", "## From the panel\n"]
    panel = table[table["source"] == PANEL]
    is_unseen = panel["study"].isin([e["title"] for e in entries.values() if e["names_unseen"]])
    for unseen, rows in reversed(list(panel.groupby(is_unseen))):
        parts.append(
            f"Studies on which {'no name or marker was' if unseen else 'they were'} chosen:\n"
        )
        parts.append(_tally(rows[rows["method"] == WHOLE], "study"))
        parts.append(
            _tally(rows.rename(columns={"method": "each label named"}), "each label named")
        )
    if len(referred := table[table["source"] != PANEL]):
        parts += ["## From a reference\n", REFERENCES + "\n"]
        parts += [] if find_spec("singler") else ["**singler is not installed: it did not run.**\n"]
        for is_known, rows in referred.groupby("is_in_source", sort=False):
            parts.append(f"Types that the reference {'has' if is_known else 'lacks'}:\n")
            parts.append(_tally(rows, "method"))
    write_text("\n".join(parts), outputs.table)
