"""Checks of `responses`, `power` and `review` on real cells, in their authors' types.

Each check yields rows of figures for one data set, and its docstring is its text on the page.
"""

import inspect
import warnings
from collections.abc import Iterator, Mapping
from typing import Any

import anndata
import numpy as np
import pandas as pd
from scipy import sparse, stats

import simcd
from simcd.bench.data import planting
from simcd.bench.methods.reimplemented import scdist
from simcd.bench.running import store
from simcd.bench.summary.tables import markdown, write_text, write_tsv
from simcd.settings import FDR

Rows = Iterator[dict[str, float]]
Rng = np.random.Generator
PLANTED_SIZES = (0, 0.5, 1, 1.5)


def _fit(data: anndata.AnnData) -> simcd.Fit:
    options: dict[str, Any] = {"qc": False, "threads": 1, "progress": False}
    return simcd.fit(data, "~ condition", sample="donor", labels="label", **options)


def _split(data: anndata.AnnData, donors_a_group: int, rng: Rng) -> anndata.AnnData:
    donors = rng.permutation(data.obs["donor"].unique())[: 2 * donors_a_group]
    part = data[data.obs["donor"].isin(donors)].copy()
    part.obs["condition"] = np.where(part.obs["donor"].isin(donors[::2]), "treated", "control")
    return part


def _plant(
    data: anndata.AnnData, log2fc: np.ndarray, strength: Any, rng: Rng, dose: Any = None
) -> None:
    dose = data.obs["condition"] == "treated" if dose is None else dose
    ones = np.ones(data.n_obs)
    data.X = planting.thinned(
        sparse.csr_array(data.X), log2fc, np.asarray(dose, float), strength * ones, ones, rng
    )


def _calls(fit: simcd.Fit) -> pd.Series:
    table = fit.de("condition", within="label")
    return (table["fdr"] <= FDR).groupby(table["group"], observed=True).sum()


def fifth(data: anndata.AnnData, rng: Rng) -> Rows:
    """A random fifth of a type with at least 400 cells, against the rest: ideally 1."""
    sizes = data.obs["label"].value_counts()
    for _ in range(5):
        parts = np.where(rng.random(data.n_obs) < 0.2, " fifth", " rest")
        cut = anndata.AnnData(data.X, data.obs.assign(label=data.obs["label"] + parts))
        fit = _fit(cut)
        found = {"size": fit.responses("condition")["size"], "calls": _calls(fit)}
        for label in sizes.index[sizes >= 400]:
            yield {
                f"ratio of {k}": v[f"{label} fifth"] / v[f"{label} rest"] for k, v in found.items()
            }


def nulls(data: anndata.AnnData, rng: Rng) -> Rows:
    """Random donors, four against four: how often the table of responses has a call."""
    for _ in range(20):
        table = _fit(_split(data, 4, rng)).responses("condition")
        yield {"share of tables with a call": float((table["fdr"] <= FDR).any())}


def order(data: anndata.AnnData, rng: Rng) -> Rows:
    """A fifth of the genes change in the four commonest types, by 0 to 1.5 in log2, in random
    order. The figure is each ranking's Spearman correlation with that order. scDist is our rewrite.
    """
    types = data.obs["label"].value_counts().index[: len(PLANTED_SIZES)]
    for _ in range(10):
        part = _split(data[data.obs["label"].isin(types)], 4, rng)
        true = pd.Series(rng.permutation(PLANTED_SIZES), types)
        strength = part.obs["label"].map(true / true.max()).to_numpy(float)
        _plant(part, planting.gene_effects(part.n_vars, 0.2, true.max(), rng), strength, rng)
        fit = _fit(part)
        found = {
            "responses": fit.responses("condition")["size"],
            "number of calls": _calls(fit),
            "scDist": scdist.distances(
                part.X, part.obs["label"], part.obs["donor"], part.obs["condition"] == "treated"
            ),
        }
        yield {k: stats.spearmanr(true, v.reindex(types).fillna(0))[0] for k, v in found.items()}


def power(data: anndata.AnnData, rng: Rng) -> Rows:
    """A pilot of four donors a group foretells the share of twofold changes that 16 a group
    find. A tenth of the genes are then changed in 16 against 16 real donors.
    """
    for _ in range(6):
        pilot = _fit(_split(data, 4, rng)).power("condition", samples=16, log2fc=1)
        study = _split(data, 16, rng)
        _plant(study, log2fc := planting.gene_effects(data.n_vars, 0.1, 1, rng), 1, rng)
        changed = _fit(study).de("condition").loc[study.var_names[log2fc != 0]]
        foretold, found = pilot["power"].item(), (changed["fdr"].dropna() <= FDR).mean()
        yield {"foretold": foretold, "found": found, "error": abs(foretold - found)}


def refits(data: anndata.AnnData, rng: Rng) -> Rows:
    """The review's least change of each call, against real refits without each donor in turn."""
    calls = _fit(data).review("condition").genes.query("group == ''")
    refitted = [
        _fit(data[data.obs["donor"] != donor].copy()).de("condition")["log2fc"][calls.index]
        for donor in data.obs["donor"].unique()
    ]
    left = pd.concat(refitted, axis=1).div(calls["log2fc"], axis=0).min(axis=1)
    error = (calls["least_log2fc"] / calls["log2fc"] - left).abs()
    yield {
        "median error, as a share of the change": error.median(),
        "agreement on which calls hinge": ((calls["hinges_on"] != "") == (left < 0.5)).mean(),
    }


def one_donor(data: anndata.AnnData, rng: Rng) -> Rows:
    """Two treated donors against two. A twentieth of the genes rise eightfold in both. Another
    twentieth rise so in one of them, and by half in the other. Calls are in all cells and by type.
    """
    for _ in range(10):
        part = _split(data, 2, rng)
        donor = part.obs.query("condition == 'treated'")["donor"].mode()[0]
        kind = rng.integers(20, size=part.n_vars)
        dose = np.where(part.obs["donor"] == donor, 1, 0.2 * (part.obs["condition"] == "treated"))
        _plant(part, 3.0 * (kind == 0), 1, rng, dose)
        _plant(part, 3.0 * (kind == 1), 1, rng)
        hinges = _fit(part).review("condition").genes["hinges_on"]
        own, shared = (hinges[hinges.index.isin(part.var_names[kind == k])] for k in (0, 1))
        yield {
            "calls among that donor's genes": len(own),
            "of which name that donor": (own == donor).sum(),
            "calls among the shared genes": len(shared),
            "of which name any donor": (shared != "").sum(),
        }


CHECKS = {check.__name__: check for check in (fifth, nulls, order, power, refits, one_donor)}


def _study(path: str, entry: Mapping[str, Any]) -> anndata.AnnData:
    stored = store.load(path)
    columns = {"label": entry["label"], "donor": entry["sample"], "condition": entry["condition"]}
    cells = {
        name: stored["cells"][column].astype(str) for name, column in columns.items() if column
    }
    return anndata.AnnData(stored["counts"], pd.DataFrame(cells))


def how_sure(inputs: Any, outputs: Any, entries: dict[str, dict[str, Any]], seed: int) -> None:
    """``inputs.datasets`` are the prepared files of these ``entries``."""
    warnings.simplefilter("ignore")
    found = []
    for path, entry in zip(inputs.datasets, entries.values(), strict=True):
        data = _study(path, entry)
        for name in entry["how_sure"]:
            rows = pd.DataFrame(CHECKS[name](data, np.random.default_rng(seed)))
            rows = rows.reset_index(names="draw").melt("draw", var_name="figure")
            found.append(rows.assign(check=name, study=entry["title"]))
    table = pd.concat(found)[["check", "study", "figure", "draw", "value"]]
    write_tsv(table, outputs.tsv)

    parts = ["# Responses, power and the review\n", "[Every draw](how_sure.tsv) is listed.\n"]
    for name, rows in table.groupby("check", sort=False):
        values = rows.groupby(["study", "figure"], sort=False)["value"]
        summary = values.agg(draws="size", mean="mean", least="min", most="max").round(3)
        parts += [
            f"## `{name}`\n",
            f"{inspect.getdoc(CHECKS[name])}\n",
            markdown(summary.reset_index()),
        ]
    write_text("\n".join(parts), outputs.table)
