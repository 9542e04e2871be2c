import gzip

import numpy as np
import pandas as pd
import pytest
from conftest import called, make_study, rng_of, study_fit, thin
from scipy import stats

import simcd
from simcd.biology.gene_sets import DATA, GeneSets, read_sets
from simcd.design.units import Units
from simcd.effects.normal_model import MixedModel

SETS = {f"set{n}": [f"g{g}" for g in range(200 + 20 * n, 220 + 20 * n)] for n in range(25)}


def correlated_study(seed=0, **options):
    """Between donors each set's genes move together, as much as a planted change moves them."""
    data, rng = make_study(n_genes=900, seed=seed, **options), rng_of(seed + 500)
    for _, library in data.obs.groupby(["donor", "condition"]):
        kept = np.repeat(0.7 * np.exp(rng.normal(0, 0.1, len(SETS))), 20).clip(max=1)
        block = np.ix_(data.obs_names.get_indexer(library.index), range(200, 700))
        data.X[block] = rng.binomial(data.X[block].astype(int), kept)
    return data


def test_genes_that_move_together_between_donors_make_no_pathway():
    z, n_called, naive = [], 0, []
    for seed in range(150):
        fit = study_fit(correlated_study(seed, cells=30), labels="label")
        table, genes = fit.pathways("condition", gene_sets=SETS), fit.de("condition")["z"]
        z, n_called = [*z, *table["z"]], n_called + any(table["fdr"] <= 0.05)
        naive += [genes[members].sum() / np.sqrt(len(members)) for members in SETS.values()]
    assert np.std(naive) > 1.4, "taking genes as independent would fail here"
    assert np.std(z) == pytest.approx(0.95, abs=0.15)
    assert n_called <= 20


@pytest.mark.parametrize("paired", [False, True])
def test_a_planted_set_comes_first_with_its_size_direction_and_genes(paired):
    data = correlated_study(paired=paired)
    thin(data, data.obs["condition"] == "stim", range(200, 220), 0.5)
    table = study_fit(data).pathways("condition", gene_sets=SETS)
    first = table.iloc[0]
    assert (first.name, first["direction"], first["size"]) == ("set0", "down", 20)
    assert first["fdr"] < 0.01
    assert first["log2fc"] == pytest.approx(-1, abs=0.35)
    assert set(first["genes"].split(", ")) <= set(SETS["set0"])
    assert table["fdr"].is_monotonic_increasing


def test_a_set_is_found_in_the_type_that_it_moved_in():
    data = correlated_study(cells=90)
    thin(
        data, (data.obs["condition"] == "ctrl") & (data.obs["label"] == "B"), range(200, 220), 0.35
    )
    rows = called(study_fit(data).pathways("condition", within="label", gene_sets=SETS)).loc[
        ["set0"]
    ]
    assert rows[["group", "direction"]].to_numpy().tolist() == [["B", "up"]]


def test_one_changed_gene_does_not_carry_a_set_where_many_changed():
    data = make_study(n_genes=900, paired=True)
    thin(data, data.obs["condition"] == "ctrl", range(200, 900, 20), 0.1)
    assert called(study_fit(data).pathways("condition", gene_sets=SETS)).empty


def test_without_replicates_there_are_changes_and_no_error_rate(fitted):
    sets = {"up": ["g0", "g2", "g4", "g6", "g8"], "small": ["g1", "absent"]}
    with pytest.warns(simcd.SimcdWarning, match="no fdr"):
        table = fitted.pathways("condition", gene_sets=sets)
    assert table.loc["up", "log2fc"] == pytest.approx(2, abs=0.4)
    assert table[["fdr", "z", "lower"]].isna().all(axis=None)
    assert table["status"].str[:10].tolist() == ["no replica", "not tested"]
    assert "6 of the 7 genes" in table.attrs["matched"]


def test_unmatched_genes_and_a_misspelt_collection_are_refused(fitted):
    with pytest.raises(simcd.InputError, match=r"0 of the 4,383 genes.*'g0'.*genes="):
        fitted.pathways("condition")
    with pytest.raises(simcd.InputError, match="'hallmark', 'reactome'"):
        fitted.pathways("condition", gene_sets="halmark")


@pytest.mark.parametrize(("collection", "n"), [("hallmark", 50), ("reactome", 1615)])
@pytest.mark.parametrize("species", ["human", "mouse"])
def test_the_species_is_told_from_the_symbols(collection, n, species):
    listed = read_sets(DATA / f"{collection}_{species}.gmt.gz")
    symbols = pd.Index(sorted({gene for genes in listed.values() for gene in genes}))
    sets = GeneSets.of(collection, pd.Index([f"id{i}" for i in range(len(symbols))]), symbols)
    assert (len(sets.names), sets.title.split()[-1]) == (n, species)
    assert (sets.sizes >= [len(set(genes)) for genes in listed.values()]).all()


def test_a_flys_genes_are_not_taken_for_a_mouses():
    genes = pd.Index(["Stat92E", "Act5C", "Myc", "Jra", *(f"CG{n}" for n in range(1000, 1100))])
    with pytest.raises(simcd.InputError, match="look like a fly's"):
        GeneSets.of("hallmark", genes)


def test_old_symbols_find_their_sets():
    old = GeneSets.of("hallmark", pd.Index(["ATP5A1", "ATP5B", "IL8"]))
    new = GeneSets.of("hallmark", pd.Index(["ATP5F1A", "ATP5F1B", "CXCL8"]))
    assert new.members.nnz > 3
    np.testing.assert_array_equal(old.members.toarray(), new.members.toarray())


@pytest.mark.parametrize(
    "content",
    [
        "é a\turl\tA\tB\nb\t\tC\n".encode(),
        "\ufeffé a\turl\tA\tB\t\t\r\n\r\nb\t\tC\t\t\t".encode(),
        "é a\turl\tA,1.0\tB,0.5\rb\tna\tC,1.0".encode("utf-16"),
        gzip.compress('# mine\né a\t5" long\tA\tB\nb\t"open\tC\n'.encode(), mtime=0),
        '"é a"\t"x, y"\t"A"\t"B"\n"b"\t""\t"C"\n'.encode("cp1252"),
    ],
)
def test_gmt_files_as_people_save_them(tmp_path, content):
    (tmp_path / "sets.gmt").write_bytes(content)
    assert read_sets(tmp_path / "sets.gmt") == {"é a": ["A", "B"], "b": ["C"]}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a,x,A,B\n", "line 1.*tabs"),
        ("a\t\tA\na\t\tB\n", "line 2, repeats"),
        ("\n", "no gene sets"),
    ],
)
def test_other_files_are_refused_with_the_cause(tmp_path, content, message):
    (tmp_path / "sets.gmt").write_text(content)
    with pytest.raises(simcd.InputError, match=message):
        read_sets(tmp_path / "sets.gmt")


@pytest.mark.parametrize("is_repeated", [False, True])
def test_the_mixed_model_is_generalised_least_squares(is_repeated):
    rng, samples = np.random.default_rng(0), np.arange(12) // (1 + is_repeated)
    design = np.column_stack([np.ones(12), np.arange(12) >= 6])
    units = Units("", np.arange(12), [0, 1], design, samples, np.zeros(12), {}, np.zeros(2, bool))
    values, noise, grid = rng.normal(size=(12, 1)), rng.uniform(0.1, 1, (12, 1)), np.array([0.1, 2])
    fit = MixedModel(units, np.ones(12, bool), "apart").fit(values, noise, grid)
    between = np.where(np.eye(12), 1, 0.9 * (samples == samples[:, None]))
    expected = []
    for variance, weights in zip(grid, np.eye(2), strict=True):
        inverse = np.linalg.inv(covariance := np.diag(noise[:, 0]) + variance * between)
        spread = np.linalg.inv(design.T @ inverse @ design)
        best = spread @ design.T @ inverse @ values[:, 0]
        found = fit.test(np.array([[0, 1.0]]), weights[None])[:, 0]
        sd = np.sqrt(spread[1, 1])
        np.testing.assert_allclose(found, [best[1], sd, best[1] / sd], rtol=1e-3)
        density = stats.multivariate_normal.logpdf(values[:, 0], design @ best, covariance)
        expected.append(density + np.linalg.slogdet(spread)[1] / 2)
    assert np.diff(fit.log_likelihood[0]) == pytest.approx(np.diff(expected), abs=1e-4)
