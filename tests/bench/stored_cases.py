"""One small case for each method, simulator and step that has a revision.

After raising a revision, `python tests/bench/stored_cases.py NAME ...` stores the new results.
"""

import json
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import yaml
from scipy import sparse
from scipy.spatial.distance import pdist

sys.path.insert(0, str(Path(__file__).parents[1]))
from conftest import DATA, ROOT, make_study, thin

from simcd.bench.data.case import with_groups
from simcd.bench.data.cases import make_case
from simcd.bench.plan import entries, revisions, versions
from simcd.bench.plan.catalog import methods_from
from simcd.bench.running.rerank import rerank
from simcd.bench.running.run import load_method, run_method
from simcd.bench.simulate.jobs import simulate
from simcd.bench.summary import scoring
from simcd.biology.gene_sets import DATA as SETS
from simcd.biology.gene_sets import read_sets
from simcd.io.dataset import Dataset

STORED = DATA / "revisions.json"
DEFAULTS = yaml.safe_load((ROOT / "config/defaults.yaml").read_text())
METHODS = methods_from(DEFAULTS["methods"])
LOPEZ = ["scvi-lopez", "scvi-lopez-brain", "scvi-all-types"]
SHORT = {
    "simcd": {"warmup": 100, "draws": 500},
    "simcd-cold": {"warmup": 300, "draws": 500},
    "scvi": {"min_steps": 60, "min_epochs": 1, "de_samples": 500},
    **{name: {"lopez_epochs": 30, "de_samples": 500} for name in LOPEZ},
}
# The most that a result may differ, against its size. Another processor rounds differently, and a
# chain of random draws then takes another path.
TOLERANCE, SAMPLED = 0.01, dict.fromkeys(SHORT, 0.2)


def study():
    data = make_study(cells=24, n_genes=150, shares=[[0.4, 0.3, 0.3], [0.55, 0.35, 0.1]])
    treated = data.obs["condition"] == "stim"
    thin(data, treated, range(10), 0.3)
    samples = pd.DataFrame({"sample": data.obs["donor"].astype("category")})
    counts = sparse.csr_matrix(data.X.astype(int))
    case = {"counts": counts, "genes": list(data.var_names), "cells": with_groups(samples, treated)}
    return case, data.obs["label"].to_numpy(str)


def result_of(name, task):
    method, (case, labels) = METHODS[name], study()
    if method.reranks:
        genes = pd.DataFrame({"log2fc": np.sin(np.arange(150)) ** 3, "score": np.arange(150.0) / 9})
        return rerank(method.module, method.settings, {"genes": genes, "record": _RECORD})
    oracle = {"labels": labels} if method.needs == "labels" else {}
    if method.needs == "all_cells":
        oracle = {"gene_counts": case["counts"][:40].T.tocsr()}
    if method.needs in ("oracle", "scores"):
        drawn = simulated("hgnb")
        case, oracle = vars(drawn), drawn.oracle
    if task == "pathways":
        sets = read_sets(SETS / "hallmark_human.gmt.gz")
        genes = dict.fromkeys(gene for members in sets.values() for gene in members[:10])
        case["genes"] = list(genes)[: len(case["genes"])]
    settings = method.settings | SHORT.get(name, {})
    n_factors = 3 if method.needs == "scores" else 2
    return run_method(
        method.module, settings, case, wants=[task], n_factors=n_factors, seed=1, oracle=oracle
    )


_RECORD = {"status": "ok", "version": "", "note": ""} | dict.fromkeys(scoring.COSTS, 0)


def together(labels):
    return pdist(pd.factorize(labels)[0][::12, None]) == 0


def of_method(name):
    """A few dozen numbers for each output, which no rotation or numbering changes."""
    found = {}
    for task in METHODS[name].tasks:
        if task == "clusters":
            points = (
                np.random.default_rng(0).normal(size=(120, 3)) + np.arange(120)[:, None] // 40 * 5
            )
            found[task] = together(load_method(METHODS[name].module).run(points, 1))
            continue
        result = result_of(name, task)
        assert result["record"]["status"] == "ok"
        if task == "de":
            genes = result["genes"][:40].fillna(0)
            columns = ["log2fc"] if name in SAMPLED else ["score", "log2fc", "fdr"]
            found |= {column: genes[column] for column in genes.columns.intersection(columns)}
        elif task in ("embedding", "map"):
            found[task] = pdist(result["embedding"][:: len(result["embedding"]) // 8])
        elif task == "within":
            table = (
                result["by_group"].reset_index(names="gene").query("gene in ['g0', 'g1', 'g20']")
            )
            found |= {f"within {c}": np.sort(table[c]) for c in ("log2fc", "fdr")}
        elif task in ("abundance", "pathways"):
            found[task] = result.get("shares", result.get(task)).sort_index().to_numpy().ravel()
        else:
            found |= {k: result[k][::40, 5:15].ravel() for k in result if k.startswith("cell_")}
        if task == "map" and name not in SAMPLED:
            found["clusters"] = together(result["clusters"])
    return found


def simulated(name):
    entry = DEFAULTS["simulators"][name]
    given = {k: v for k, v in entry["parameters"].items() if v is not None}
    calibration = entry.get("calibration") and ROOT / entry["calibration"]
    return simulate(name, given | {"genes": 400, "cells": 48}, 1, calibration)


def of_case(case):
    logs = np.log1p(case.counts.toarray())
    return {"cells": logs.mean(axis=1)[:30], "truth": case.gene_truth["log2fc"][:60]}


def cut(planted, **settings):
    case, labels = study()
    cells = case["cells"].assign(label=labels)
    data = Dataset(sparse.csr_array(case["counts"]), cells, pd.DataFrame(index=case["genes"]))
    contrast = {"split": "samples", "cells_per_group": 80, "planted": planted, "settings": settings}
    parameters = {"covariates": [], "sample": "sample", "label": "label"}
    return make_case(data, parameters | {"contrast": entries.CONTRAST_DEFAULTS | contrast}, 1)


def of_cutting():
    plain = ["random_genes", "variable_genes", "uneven_responses", "noisy_small_group", "few_cells"]
    cases = {name: cut(name) for name in [*plain, "quantity", "read_counts", "ambient_rna"]}
    cases["fewer_cells"] = cut("fewer_cells", keep=0.5)
    return {f"{name} {k}": v[:12] for name, case in cases.items() for k, v in of_case(case).items()}


def of_scoring(task):
    rng, labels = np.random.default_rng(0), np.repeat(list("abc"), 30)
    truth = {
        "genes": pd.DataFrame({"de": np.arange(50) < 20, "log2fc": 1.0 * (np.arange(50) < 20)}),
        "labels": labels,
        "batches": pd.DataFrame({"sample": pd.Categorical(np.arange(90) % 2)}),
        "strength": 1.0 * (labels == "a"),
        "totals": rng.integers(300, size=(3, 50)),
        "depleted": [1],
        "sets": pd.DataFrame({"planted": [-1, 0, -1, 0], "net": [-3, 0, -2, 1]}),
        "exact_nulls": True,
    }
    change = rng.normal(truth["genes"]["log2fc"])
    table = pd.DataFrame({"score": abs(change), "log2fc": change, "fdr": 0.1 / (1 + change**2)})
    table = table.assign(lower=change - 1, upper=change + 1)
    clusters = np.where(rng.random(90) < 0.8, labels, "c")
    result = {
        "genes": table,
        "shares": table[:4].assign(log2fc=-1, fdr=[0, 0, 1, 1]),
        "pathways": table[:4].assign(log2fc=-1, fdr=[0, 0, 1, 1]),
        "by_group": pd.concat([table.assign(group=group) for group in "ab"]),
        "embedding": rng.normal(size=(90, 2)) + np.arange(90)[:, None] // 30,
        "clusters": clusters,
        "sweep": np.array([clusters, np.roll(labels, 2)]),
        "cell_effects": rng.normal(size=(90, 50)),
        "cell_sd": np.ones((90, 50)),
    }
    return {name: [value] for name, value in scoring.measure(task, result, truth).items()}


# By name: its revision, its outside programs, and what computes it.
CASES = {
    **{n: (m.revision, m.outside_programs, partial(of_method, n)) for n, m in METHODS.items()},
    **{
        f"simulator {name}": (entry["revision"], [], lambda name=name: of_case(simulated(name)))
        for name, entry in DEFAULTS["simulators"].items()
    },
    "cutting": (revisions.CUTTING, [], of_cutting),
    **{f"scoring {t}": (r, [], partial(of_scoring, t)) for t, r in revisions.SCORING.items()},
}


def key_of(name):
    revision, programs, _ = CASES[name]
    return {"revision": revision, "programs": {p: versions.installed(p) for p in programs}}


def moved(name, stored, found):
    """The stored outputs that differ now. A new output moves no earlier score."""

    def differs(before, now):
        before, now = np.array(before, float), np.array(now, float)
        limit = SAMPLED.get(name, TOLERANCE) * np.linalg.norm(before) + 1e-6
        return before.shape != now.shape or not np.linalg.norm(now - before) <= limit

    return [key for key, values in stored.items() if differs(values, found.get(key, []))]


if __name__ == "__main__":
    kept = json.loads(STORED.read_text()) if STORED.exists() else {}
    for name in sys.argv[1:] or CASES:
        if None in (key := key_of(name))["programs"].values():
            print(f"{name}: not installed")
            continue
        found = CASES[name][2]()
        if kept.get(name, {}).get("key") == key and moved(name, kept[name]["results"], found):
            sys.exit(f"{name}: its results moved. Raise its revision first.")
        rounded = {k: [float(f"{x:.4g}") for x in np.array(v, float)] for k, v in found.items()}
        kept[name] = {"key": key, "results": rounded}
    lines = (f"{json.dumps(name)}: {json.dumps(kept[name])}" for name in CASES if name in kept)
    STORED.write_text("{\n" + ",\n".join(lines) + "\n}\n")
