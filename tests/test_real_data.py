"""Known biology in public studies. These skip without the folder that SIMCD_DATA names."""

import anndata
import numpy as np
import pandas as pd
import pytest
from conftest import called

import simcd
from simcd.bench.data.loaders import cell_counts

pytestmark = pytest.mark.filterwarnings("ignore::simcd.SimcdWarning")


def test_kangs_monocytes_are_one_cluster_and_its_types_have_their_markers(real_data):
    data = anndata.read_h5ad(real_data / "kang2018_ifnb_2800cells.h5ad")
    data.obs["coin"] = np.random.default_rng(0).choice(["heads", "tails"], data.n_obs)
    fit = simcd.fit(data, "~ condition", sample="donor")
    homes = pd.crosstab(data.obs["label"], fit.cluster(), normalize="index")
    is_monocyte = data.obs["label"] == "CD14 Mono"
    assert fit.cluster(broad=True)[is_monocyte].value_counts(normalize=True).max() > 0.9
    main = fit.cluster() == homes.loc["CD14 Mono"].idxmax()
    assert main[is_monocyte].groupby(data.obs["condition"], observed=True).mean().min() > 0.8
    first = fit.markers().groupby("group").head(5)
    for label, genes in (("B", {"MS4A1", "CD79A"}), ("NK", {"GNLY"})):
        assert genes & set(first.index[first["group"] == homes.loc[label].idxmax()])
    assert not first.index.str.match(r"RP[LS]\d").any()
    assert simcd.fit(data, "~ condition + coin", sample="donor").cluster().equals(fit.cluster())


def test_the_knockout_has_no_blood_progenitors(real_data):
    data = anndata.read_h5ad(real_data / "tal1_chimera.h5ad")
    fit = simcd.fit(data, "~ condition", sample="sample")
    table = fit.abundance("condition", reference="WT", by="broad_cluster")
    table = table[table["log2fc"] < 0]  # A state of the endothelium is the knockout's alone.
    is_first = fit.cluster(broad=True) == table.index[0]
    assert np.mean(is_first == (data.obs["label"] == "Blood progenitors 2")) > 0.995
    assert table["fdr"].iloc[0] < 0.01
    assert table["upper"].iloc[0] < -3


def test_infections_change_enterocytes_and_tuft_cells(real_data):
    data = cell_counts(real_data / "composition/gut_infection_haber.csv")
    fit = simcd.fit(data.counts, "~ condition", cells=data.cells, sample="sample", n_factors=0)
    for level, kind in (("Salm", "Enterocyte"), ("H.poly.Day10", "Tuft")):
        assert called(fit.abundance("condition", level, by="label")).loc[kind, "log2fc"] > 1


def test_a_screen_finds_the_interferon_pathway_and_nothing_among_its_controls(real_data):
    data = anndata.read_h5ad(real_data / "papalexi_perturb.h5ad")
    table = simcd.fit(data, "~ condition", sample="batch").de(
        "condition", reference="non-targeting"
    )
    assert table["contrast"].nunique() == 25
    for gene in ("STAT1", "JAK2"):
        targets = called(table).query("log2fc < 0").loc[gene, "contrast"].str.split().str[1]
        assert {"STAT1", "JAK2", "IFNGR1", "IFNGR2"} <= set(targets)
    controls = data[data.obs["condition"] == "non-targeting"].copy()
    controls.obs["half"] = np.random.default_rng(0).choice(["a", "b"], controls.n_obs)
    for sample in ("batch", None):
        assert called(simcd.fit(controls, "~ half", sample=sample).de("half")).empty


def test_kangs_report_has_names_interferon_and_isg15(real_data, tmp_path, capsys):
    fit = simcd.fit(real_data / "kang2018_ifnb_2800cells.h5ad", "~ condition", sample="donor")
    assert fit.pathways("condition").index[:2].str.contains("INTERFERON").all()
    assert fit.de("condition")[:10].loc["ISG15", "prob_de"] > 0.999
    names = fit.names("label")["name"]
    for label, name in {
        "B": "B cell",
        "CD8 T": "T cell",
        "NK": "killer",
        "CD14 Mono": "monocyte",
    }.items():
        assert name in names[label]
    fit.write(tmp_path)
    opening = capsys.readouterr().err
    assert all(word in opening for word in ("CXCL10", "Interferon alpha", "monocyte", "16 samples"))
    assert fit.names().loc["7", "doublets_of"]
    assert not any(word in opening for word in ("gene lists", "Check its"))


def test_islet_cells_are_not_neurons_for_the_genes_that_they_share(real_data):
    fit = simcd.fit(real_data / "pancreas_mouse.h5ad", labels="label", progress=False)
    names = fit.names()["suggestion"]
    assert names[["alpha", "beta"]].tolist() == ["alpha cell", "beta cell"]
    assert not names.str.contains("neuron").any()
