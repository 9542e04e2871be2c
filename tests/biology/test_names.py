import anndata
import numpy as np
import pandas as pd
import pytest
from conftest import rng_of

import simcd
from simcd.biology.gene_sets import DATA

PANEL = pd.read_csv(DATA / "markers.tsv", sep="\t", index_col=0, keep_default_na=False)
TYPES = {
    "CD8": "CD3D CD3E CD3G TRAC CD2 CD8A CD8B CCL5",
    "T": "CD3D CD3E CD3G TRAC CD2 CD247",
    "B": "MS4A1 CD79A CD79B CD19 BANK1",
    "liver": "ALB APOC3 APOA2 FGB APOH AHSG",
    "strange": "ODD1 ODD2 ODD3 ODD4 ODD5 ODD6 PECAM1 VWF",
}
EXPECTED = ["CD8 T cell", "T cell", "B cell", "hepatocyte", "unknown"]


def study(spelling=str, leak=0.02, types=TYPES):
    """Each type has its genes and a programme of its own, and some of all the others' RNA."""
    rng = rng_of(0)
    genes = list(dict.fromkeys(" ".join(TYPES.values()).split())) + [f"GENE{n}" for n in range(300)]
    labels = np.resize(list(types), 100 * len(types))
    own = np.array([np.isin(genes, TYPES[name].split()) * 5.0 for name in types])
    own[:, -300:] = rng.lognormal(1, 0.7, 300) * rng.lognormal(0, 0.4, (len(types), 300))
    means = (own + leak * len(types) * own.mean(axis=0))[np.arange(len(labels)) % len(types)]
    obs = pd.DataFrame({"label": labels}, [f"cell{n}" for n in range(len(labels))])
    return anndata.AnnData(
        rng.poisson(means).astype("f"), obs, pd.DataFrame(index=map(spelling, genes))
    )


@pytest.fixture(scope="module")
def fit():
    return simcd.fit(study())


@pytest.mark.parametrize("spelling", [str, str.capitalize], ids=["human", "mouse"])
def test_types_get_the_finest_name_that_is_supported_or_none(spelling):
    table = simcd.fit(study(spelling)).names("label").loc[list(TYPES)]
    assert table["name"].tolist() == EXPECTED
    assert set(table.loc["B", "markers"].split(", ")) == set(map(spelling, TYPES["B"].split()))
    assert table.loc["B", "ontology"] == "CL:0000236"


def test_one_sorted_type_is_named_without_others_to_compare_with():
    assert simcd.fit(study(types=["B"])).names()["name"].tolist() == ["B cell"]


@pytest.mark.parametrize("types", [TYPES, ["B"]], ids=["mixed", "pure"])
def test_random_groups_are_unknown(types):
    data = study(types=types)
    assert set(simcd.fit(data).names(rng_of(1).integers(3, size=data.n_obs))["name"]) == {"unknown"}


def test_a_mixture_gets_the_name_that_fits_all_of_it(fit):
    labels = study().obs["label"]
    assert fit.names(labels.replace("B", "T")).loc["T", "name"] == "lymphocyte"
    assert fit.names(labels.replace("liver", "B")).loc["B", "name"] == "unknown"


def test_the_users_markers_come_from_a_mapping_or_a_file(fit, tmp_path):
    (tmp_path / "mine.gmt").write_text("odd\t\tOdd1\tOdd2\nbee\tx\tCD19\n")
    for markers in ({"odd": ["ODD1", "ODD2"], "bee": "CD19"}, tmp_path / "mine.gmt"):
        names = fit.names("label", markers=markers)["name"]
        assert names[names != "unknown"].to_dict() == {"B": "bee", "strange": "odd"}


def test_genes_without_symbols_give_no_name_and_say_why(fitted):
    with pytest.warns(simcd.SimcdWarning, match="symbols"):
        assert set(fitted.names()["name"]) == {"unknown"}


def test_own_names_are_saved_shown_and_stay_with_their_cells(tmp_path):
    fit = simcd.fit(study())
    cluster = fit.names().query("name == 'hepatocyte'").index[0]
    fit.set_names({cluster: "<b>zone 1"})
    fit.save(tmp_path / "fit.h5")
    fit = simcd.load(tmp_path / "fit.h5")
    assert fit.names().loc[cluster, ["name", "suggestion"]].tolist() == ["<b>zone 1", "hepatocyte"]
    assert fit.names("label").loc["liver", "name"] == "<b>zone 1"
    assert "<b>zone 1" not in set(fit.names(fit.cluster(2))["name"])
    assert fit.cluster().nunique() > 2
    fit.report(tmp_path / "report.html")
    assert "&lt;b&gt;zone 1" in (tmp_path / "report.html").read_text()
    with pytest.raises(simcd.InputError, match="no group '99'"):
        fit.set_names({cluster: None, 99: "x"})
    assert fit.names().loc[cluster, "name"] == "<b>zone 1"
    fit.set_names({cluster: None})
    assert fit.names().loc[cluster, "name"] == "hepatocyte"


def test_the_panel_is_a_tree_whose_markers_have_sources():
    assert PANEL.index.is_unique
    assert PANEL["ontology"].is_unique
    assert (PANEL.index.get_indexer(PANEL["parent"]) < np.arange(len(PANEL))).all()
    assert set(PANEL["parent"]) <= {"", *PANEL.index}
    assert ((PANEL["markers"] != "") == (PANEL["sources"] != "")).all()


def test_a_quarter_of_cd8_cells_do_not_name_a_cluster():
    data = study(types=["CD8", "T", "B"])[np.arange(300) % 9 != 0].copy()
    data = data[(data.obs["label"] != "CD8") | (np.arange(len(data)) % 2 == 0)]
    names = simcd.fit(data, labels=data.obs["label"].replace("CD8", "T")).names()["suggestion"]
    assert names["T"] == "T cell"


def test_rna_that_leaked_into_all_cells_names_none():
    data = study(types=["strange", "B", "liver"])
    data.var_names = [*data.var_names[:-6], *["SNAP25", "SYT1", "RBFOX3", "STMN2", "MEG3", "SYP"]]
    data.X[:, -6:] = rng_of(2).poisson(1, (300, 6))
    names = simcd.fit(data, labels="label").names()["suggestion"]
    assert names.to_dict() == {"B": "B cell", "liver": "hepatocyte", "strange": "unknown"}


@pytest.mark.parametrize(
    ("file", "label", "truth"),
    [
        ("oligodendrocytes", "MOL2", "oligodendrocyte"),
        ("oligodendrocytes", "OPC", "oligodendrocyte precursor cell"),
        ("stomach_gut", "Goblet cell", "goblet cell"),
        ("stomach_gut", "Macrophage", "macrophage"),
    ],
)
def test_a_name_is_right_for_a_small_part_of_a_study_and_for_all_of_it(
    real_data, file, label, truth
):
    data = anndata.read_h5ad(real_data / f"{file}.h5ad")
    for cells in (data, data[data.obs["label"] == label].copy()):
        name = simcd.fit(cells, labels="label", threads=1).names()["suggestion"][label]
        assert name.removesuffix(", cycling") == truth
