"""One contract for every configured method."""

import numpy as np
import pandas as pd
import pytest
import yaml
from conftest import ROOT, make_adata, make_study, need, thin
from scipy import sparse
from sklearn.metrics import homogeneity_score

from simcd.bench.contract import Output
from simcd.bench.data.case import with_groups
from simcd.bench.plan.versions import installed_r_packages
from simcd.bench.running.run import load_method, run_method
from simcd.bench.summary import metrics, scoring
from simcd.biology.gene_sets import DATA, read_sets

METHODS = yaml.safe_load((ROOT / "config/defaults.yaml").read_text())["methods"]
SHORT = {
    "simcd_fit": {"warmup": 100, "draws": 500},
    "simcd_cold": {"warmup": 200, "draws": 500},
    "scvi_tools": {"min_steps": 200, "min_epochs": 1, "de_samples": 2000},
}
PAPERS_TASKS = {"de", "embedding"}
IN_DEBIAN = {"limma", "DESeq2", "edgeR", "glmGamPoi"}
TESTED_ELSEWHERE = {"deseq2-prob", "scvi-lopez-brain"}  # a reranking, and scvi-lopez for longer
CHANGED = [f"g{g}" for g in range(10)]

# The competitors' own libraries warn about one another's deprecations.
pytestmark = pytest.mark.filterwarnings("default")


def require(entry):
    package = entry.get("r_package")
    if package in IN_DEBIAN:
        need(package in installed_r_packages(), f"R's {package}")
    elif package and package not in installed_r_packages():
        pytest.skip(f"needs Bioconductor's {package}, which Debian lacks")


def run(entry, counts, genes, cells, wants=None, **options):
    settings = entry.get("settings", {})
    if "engine" in settings or entry["module"] != "simcd_fit":  # The default has no sweeps.
        settings = settings | SHORT.get(entry["module"], {})
    if "lopez_epochs" in settings:  # An epoch of so few cells is one step.
        settings = settings | {"lopez_epochs": 500}
    case = {"counts": sparse.csr_matrix(counts.astype(int)), "genes": list(genes), "cells": cells}
    wants = wants or PAPERS_TASKS & set(entry["tasks"])
    # Without covariates, the condition needs factors beside those of the three types.
    options["n_factors"] = 4 if entry.get("needs") == "all_cells" else 2
    return run_method(entry["module"], settings, case, wants=wants, seed=3, **options)


@pytest.mark.parametrize(
    "name",
    [n for n, e in METHODS.items() if PAPERS_TASKS & set(e["tasks"]) and n not in TESTED_ELSEWHERE],
)
def test_method(name):
    entry, data = METHODS[name], make_adata(n_cells=72, n_genes=50)
    require(entry)
    counts, genes, treated = data.X, data.var_names, (data.obs["condition"] == "stim").to_numpy()
    counts += counts.mean(axis=0) < 1.5  # So that no peer's filter drops a gene.
    counts[:, 40] = 0
    donors = pd.DataFrame({"sample": data.obs["donor"].astype(str).astype("category")})
    logit = np.log((counts[~treated].mean(axis=0) + 0.1) / 8)[:, None] + np.zeros(36)

    def attempt(order, groups):
        oracle = {"affected_cells": np.flatnonzero(treated), "gene_logit": logit[order]}
        oracle |= {"size": np.full(36, 8.0), "threshold": 0.6, "sd": 0.36}
        oracle["scores"] = pd.get_dummies(data.obs["label"], drop_first=True).to_numpy(float)
        if entry.get("needs") == "all_cells":
            oracle = {"gene_counts": sparse.csr_array(counts[:20, order].T)}
        result = run(
            entry, counts[:, order], genes[order], with_groups(donors, groups), oracle=oracle
        )
        assert result["record"]["status"] == "ok"
        return result

    first = attempt(np.arange(50), treated)
    assert min(first["record"][key] for key in ("wall_seconds", "cpu_seconds", "peak_mb")) > 0
    # One run checks both a repeated seed and a shuffled gene order.
    shuffled = attempt(np.random.default_rng(0).permutation(50), treated)
    if "embedding" in entry["tasks"]:
        np.testing.assert_allclose(shuffled["embedding"], first["embedding"], atol=1e-5)
        purity = metrics.embedding_metrics(first["embedding"], data.obs["label"].to_numpy())
        assert (purity["neighbour_purity"] > 0.8) == (name != "shuffled")
    if "de" not in entry["tasks"]:
        return

    table = first["genes"]
    assert table.index.equals(genes)
    assert table.index[table["score"].isna()].tolist() == ["g40"]
    pd.testing.assert_frame_equal(shuffled["genes"].loc[genes], table)
    truth = pd.DataFrame({"de": genes.isin(CHANGED)}, genes)
    for result in (first, attempt(np.arange(50), ~treated)):
        auc = metrics.gene_metrics(result["genes"], truth, False)["auc_roc"]
        assert (auc > 0.85) == (name != "shuffled")
    if "log2fc" in table:
        signs = (-1) ** np.arange(10)
        np.testing.assert_array_equal(np.sign(table.loc[CHANGED, "log2fc"]), signs)
        np.testing.assert_array_equal(np.sign(result["genes"].loc[CHANGED, "log2fc"]), -signs)
        scores = pd.concat([table["score"], result["genes"]["score"]], axis=1)
        if name.startswith("scvi"):  # At the top, one draw triples the Bayes factor.
            scores = np.log1p(scores)
        is_noisy = name in (
            "simcd",
            "simcd-cold",
            "scvi",
            "scvi-all-types",
        )  # KL and the Bayes factor are counts of draws.
        assert scores.corr().iloc[0, 1] > (0.75 if is_noisy else 0.95)


@pytest.mark.parametrize(
    "name", [n for n, entry in METHODS.items() if entry["tasks"] == ["clusters"]]
)
def test_clusterer(original, name):
    require(METHODS[name])
    points, truth = original("RSEC/embedding").to_numpy().T, original("input/cells")["cluster"]
    labels = load_method(METHODS[name]["module"]).run(points, 424242)
    placed = labels >= 0
    assert placed.mean() >= 0.2
    assert homogeneity_score(truth[placed], labels[placed]) > 0.95
    if name == "rsec":
        np.testing.assert_array_equal(labels + placed, original("RSEC/labels")["makeConsensus"])


def test_the_zinbwave_wrapper_reproduces_the_stored_output(original):
    require(METHODS["zinbwave"])
    counts, cells = original("input/counts"), original("input/cells")
    groups = with_groups(cells[[]], cells["condition"])
    found = run(METHODS["zinbwave"], counts.T.to_numpy(), counts.index, groups)["embedding"]
    stored = original("zinbwave/condition/cells")[["W_1", "W_2"]]
    np.testing.assert_allclose(np.abs(found), stored.abs(), atol=0.01)


@pytest.mark.parametrize(
    ("name", "stored", "column", "tolerance"),
    [
        ("deseq2", "DESeq2/lrt/results", "stat", 1e-3),
        ("desingle", "DEsingle/results", "chi2LR1", 1e-3),
    ],
)
def test_wrappers_reproduce_the_stored_outputs(original, name, stored, column, tolerance):
    require(METHODS[name])
    counts, cells = original("input/counts"), original("input/cells")
    groups = with_groups(cells[[]], cells["condition"])
    scores = run(METHODS[name], counts.T.to_numpy(), counts.index, groups)["genes"]["score"]
    expected = original(stored)[column].dropna()
    np.testing.assert_allclose(scores[expected.index], expected, atol=tolerance)


def test_dropped_genes_rank_last_and_a_failure_is_a_status(monkeypatch, adata):
    cells = with_groups(adata.obs[[]], np.arange(120) % 2)
    partial = Output(pd.DataFrame({"score": [-5.0, -9.0]}, index=["g7", "g2"]))
    monkeypatch.setattr(load_method("shuffled"), "run", lambda task: partial)
    table = run(METHODS["shuffled"], adata.X, adata.var_names, cells, ["de"])["genes"]
    assert metrics.ranks(table["score"]).nlargest(2).index.tolist() == ["g7", "g2"]
    assert metrics.gene_metrics(table, None, False) == {"unscored_genes": 78}
    failed = run(METHODS["shuffled"], adata.X, adata.var_names, cells, ["embedding"])
    assert failed["record"]["status"].startswith("failed: ValueError: the embedding")
    assert failed["embedding"] is None


@pytest.mark.parametrize(
    ("name", "task"),
    [
        (n, task)
        for n, e in METHODS.items()
        for task in e["tasks"]
        if task not in {*PAPERS_TASKS, "clusters", "pathways"}
    ],
)
def test_methods_of_maps_types_shares_and_gradients(name, task):
    require(METHODS[name])
    data = make_study(
        cells=100 if task == "abundance" else 50, shares=[[0.4, 0.3, 0.3], [0.55, 0.4, 0.05]]
    )
    labels, treated = data.obs["label"].to_numpy(str), data.obs["condition"] == "stim"
    thin(data, treated & (labels == "B"), range(20), 0.15)
    cells = with_groups(pd.DataFrame({"sample": data.obs["donor"].astype("category")}), treated)
    oracle = {"labels": labels} if METHODS[name].get("needs") == "labels" else {}
    result = run(METHODS[name], data.X, data.var_names, cells, [task], oracle=oracle)
    assert result["record"]["status"] == "ok"
    log2fc = np.log2(0.15) * (np.arange(300) < 20)
    truth = {
        "labels": labels,
        "batches": cells,
        "genes": pd.DataFrame({"de": log2fc != 0, "log2fc": log2fc}, data.var_names),
        "strength": 1.0 * (labels == "B"),
        "depleted": ["NK"],
        "exact_nulls": True,
        "totals": data.to_df().groupby(labels).sum().to_numpy(),
    }
    found = scoring.measure(task, result, truth)
    if task == "cell_effects":  # Saying "no change" errs by 1.6.
        assert (found["effect_error_changed"] < 1.35) == (name != "no-change")
    else:
        assert found["label_recall" if task == "map" else "power"] > 0.7


@pytest.mark.parametrize("name", [n for n, e in METHODS.items() if "pathways" in e["tasks"]])
def test_methods_of_pathways(name):
    require(METHODS[name])
    data, sets = make_study(cells=50, n_genes=600), read_sets(DATA / "hallmark_human.gmt.gz")
    members = list(dict.fromkeys(gene for genes in sets.values() for gene in genes[:20]))
    genes, treated = pd.Index(members[:600]), data.obs["condition"] == "stim"
    planted = next(iter(sets))
    thin(data, treated, np.flatnonzero(genes.isin(sets[planted])), 0.3)
    cells = with_groups(pd.DataFrame({"sample": data.obs["donor"].astype("category")}), treated)
    found = run(METHODS[name], data.X, genes, cells, ["pathways"])["pathways"]
    assert found.loc[planted, "fdr"] == found["fdr"].min() <= 0.05
    assert found.loc[planted, "log2fc"] < 0


def test_a_call_in_a_type_without_the_effect_is_wrong():
    calls = pd.DataFrame(
        {"group": list("xyxx"), "log2fc": [1, 1, -1, 1], "fdr": [0, 0, 0, 1]}, list("aabc")
    )
    genes = pd.DataFrame({"de": 1, "log2fc": 1.0}, list("abc"))
    truth = {
        "labels": np.array(list("BBTTT")),
        "strength": np.array([1, 1, 0, 0, 0]),
        "genes": genes,
        "totals": np.ones((2, 3)),
    }
    result = {"by_group": calls, "clusters": np.array(list("xxxyy"))}
    found = metrics.within_metrics(metrics.judged_rows("within", result, truth), truth)
    assert (found["calls"], found["wrong_calls"], found["power"]) == (3, 2, 1 / 3)
    assert found["quiet_group_calls"] == 1


def test_a_warm_up_changes_no_result_and_comes_before_the_clock(monkeypatch, adata):
    cells, sizes = with_groups(adata.obs[[]], np.arange(120) % 2), []
    plain, method = run(METHODS["pca"], adata.X, adata.var_names, cells), load_method("pca")
    original = method.run
    monkeypatch.setattr("simcd.bench.running.run.WARM_UP_SIZE", 40)
    monkeypatch.setattr(method, "run", lambda t: sizes.append(t.counts.shape) or original(t))
    warmed = run(METHODS["pca"], adata.X, adata.var_names, cells, warm_up={})
    assert sizes == [(40, 40), (80, 120)]
    np.testing.assert_array_equal(warmed["embedding"], plain["embedding"])


@pytest.mark.parametrize("test", ["edger", "voom"])
def test_pseudobulk_tests_only_the_genes_that_its_filter_keeps(test):
    require(METHODS[test])
    data = make_study()
    thin(data, np.ones(data.n_obs, bool), range(20), 0.01)
    samples = pd.DataFrame({"sample": data.obs["donor"].astype("category")})
    cells = with_groups(samples, data.obs["condition"] == "stim")
    table = run(METHODS[test], data.X, data.var_names, cells)["genes"]
    assert table.index[table["fdr"].isna()].tolist() == [f"g{g}" for g in range(20)]


def test_lemur_runs_when_one_side_lacks_a_type():
    data = make_study(cells=50, shares=[[0.4, 0.3, 0.3], [0.6, 0.4, 0]])
    samples = pd.DataFrame({"sample": data.obs["donor"].astype("category")})
    cells = with_groups(samples, data.obs["condition"] == "stim")
    result = run(METHODS["lemur"], data.X, data.var_names, cells, ["cell_effects"])
    assert result["record"]["status"] == "ok"
