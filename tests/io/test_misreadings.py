"""Ordinary studies that a reader could take wrongly without anyone noticing."""

import anndata
import h5py
import numpy as np
import pandas as pd
import pytest
import zarr
from conftest import make_study, study_fit, thin
from scipy import sparse
from scipy.io import mmwrite

import simcd
from simcd import InputError, SimcdWarning
from simcd.io.read import read

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")


@pytest.fixture
def study():
    data = make_study(cells=10, n_genes=150)
    data.X = sparse.csr_matrix(data.X)
    data.obs_names = [
        "".join(b) + "-1" for b in np.random.default_rng(0).choice(list("ACGT"), (80, 16))
    ]
    return data


def sheet_of(data):
    return data.obs[["donor", "condition"]].drop_duplicates().reset_index(drop=True)


def bare(data, **columns):
    return anndata.AnnData(data.X, data.obs[[]].assign(**columns), data.var)


def by_donor(data):
    return [(donor, bare(data[data.obs["donor"] == donor])) for donor in data.obs["donor"].unique()]


def write_market(data, folder):
    folder.mkdir(parents=True)
    mmwrite(folder / "matrix.mtx", data.X.T.astype(int))
    (folder / "barcodes.tsv").write_text("\n".join(data.obs_names))
    (folder / "genes.tsv").write_text("\n".join(data.var_names))


def write_h5(data, path):
    path.parent.mkdir(parents=True, exist_ok=True)
    names = {"barcodes": data.obs_names, "genes": data.var_names, "gene_names": data.var_names}
    with h5py.File(path, "w") as file:
        group = file.create_group("genome")
        group.update({part: getattr(data.X, part) for part in ("data", "indices", "indptr")})
        group.update({k: np.array(list(v), "S") for k, v in names.items()}, shape=data.shape[::-1])


def has_its_conditions(found, study):
    return found.cells["condition"].tolist() == study.obs["condition"].tolist()


def says(found, words):
    return any(words in note for note in found.notes)


def test_a_sheets_row_numbers_do_not_join_on_the_clusters(study, tmp_path):
    pd.concat([sheet_of(study), pd.DataFrame({"donor": ["D8"], "condition": "stim"}, [8])]).to_csv(
        tmp_path / "s.csv"
    )
    found = read(
        bare(study, donor=study.obs["donor"], leiden=np.arange(80) % 9), sheet=tmp_path / "s.csv"
    )
    assert has_its_conditions(found, study)
    assert found.joined_on == "'donor'"


def test_a_missing_row_is_named_though_the_row_numbers_would_all_match(study, tmp_path):
    sheet_of(study)[:7].to_csv(tmp_path / "s.csv")
    with pytest.raises(InputError, match="'D7' have no row"):
        read(
            bare(study, donor=study.obs["donor"], leiden=np.arange(80) % 7),
            sheet=tmp_path / "s.csv",
        )


def test_numbers_under_other_names_join_only_when_the_user_says_so(study):
    data = bare(study, lane=study.obs["donor"].str[1:].astype(int), leiden=np.arange(80) % 8)
    sheet = sheet_of(study).assign(donor=range(8))
    with pytest.raises(InputError, match=r"by chance.*sheet_key"):
        read(data, sheet=sheet)
    with pytest.raises(InputError, match=r"disagree.*sheet_key"):
        read(data, sheet=sheet, sheet_key="donor")
    assert has_its_conditions(read(data, sheet=sheet, sheet_key="donor=lane"), study)


def test_two_columns_that_match_differently_are_refused(study):
    data = bare(study, library=study.obs["donor"])
    sheet = sheet_of(study).assign(paired_with=lambda s: np.roll(s["donor"], 1))
    with pytest.raises(InputError, match="disagree"):
        read(data, sheet=sheet)
    assert has_its_conditions(read(data, sheet=sheet, sheet_key="donor"), study)


@pytest.mark.parametrize("argument", ["sheet", "cells"])
def test_a_table_that_contradicts_the_cells_says_so(study, argument):
    table = sheet_of(study) if argument == "sheet" else study.obs
    swapped = table.assign(condition=table["condition"].map({"ctrl": "stim", "stim": "ctrl"}))
    assert says(
        read(study, **{argument: swapped}), "contradicts the counts' own column 'condition'"
    )
    assert not read(study, **{argument: table}).notes


def test_cell_rangers_aggregation_sheet_joins_by_row(study):
    sheet = (
        sheet_of(study).rename(columns={"donor": "sample_id"}).assign(molecule_h5=list("abcdefgh"))
    )
    data = bare(study)
    data.obs_names = [f"{n[:-1]}{int(d[1]) + 1}" for n, d in study.obs["donor"].items()]
    assert read(data, sheet=sheet).cells["sample_id"].tolist() == study.obs["donor"].tolist()


@pytest.mark.parametrize("word", ["doublet", "Doublet", "unassigned", "Negative", "nan"])
def test_what_demultiplexing_leaves_over_is_no_donor_and_needs_no_row(study, word):
    data = bare(study, donor=study.obs["donor"].mask(np.arange(80) % 10 == 0, word))
    fit = study_fit(data, sheet=sheet_of(study), n_factors=0)
    assert len(fit.embedding) == 72
    assert f"Left out 8 cells whose 'donor' is '{word}'." in fit.notes


def test_cells_outside_the_subset_need_no_row(study):
    options = {"sheet": sheet_of(study)[:6], "subset": {"donor": [f"D{d}" for d in range(6)]}}
    assert len(study_fit(bare(study, donor=study.obs["donor"]), **options).embedding) == 60


@pytest.mark.parametrize("word", ["nan", "<NA>", "#VALUE!", "#DIV/0!", "unassigned"])
def test_a_word_for_missing_is_no_level(study, word):
    study.obs["condition"] = study.obs["condition"].mask(study.obs["donor"] == "D0", word)
    with pytest.raises(InputError, match=f"missing values, written '{word}',"):
        study_fit(study)


def test_a_word_for_missing_is_no_group_of_cells(study):
    with pytest.warns(SimcdWarning, match="labelled 'nan' are in no group"):
        table = study_fit(study).markers(study.obs["label"].replace("NK", "nan"))
    assert set(table["group"]) == {"T", "B"}


@pytest.mark.parametrize(
    "ids", [["1.1", "1.10", "1.2", "1.20"], ["007", "010", "100", "7"], ["1E5", "2E5", "3", "4"]]
)
def test_identifiers_stay_as_they_were_typed(study, tmp_path, ids):
    study.obs.assign(donor=np.resize(ids, 80), age=np.resize(["2", "2.0", "2.5"], 80)).to_csv(
        tmp_path / "c.csv"
    )
    cells = read(bare(study), cells=tmp_path / "c.csv").cells
    assert cells["donor"].tolist()[:4] == ids
    assert cells["age"].tolist()[:3] == [2, 2, 2.5]


def test_barcodes_that_r_rewrote_find_their_rows(study, tmp_path):
    study.to_df().T.rename(columns=lambda name: name.replace("-", ".")).to_csv(tmp_path / "x.csv")
    found = read(tmp_path / "x.csv", cells=study.obs)
    assert has_its_conditions(found, study)
    assert says(found, "dots")


@pytest.mark.parametrize("name", ["MM0{}", "mm1{}", "hg1{}", "rn{}"])
def test_samples_named_like_genomes_stay_apart(study, tmp_path, name):
    for donor, part in by_donor(study):
        write_market(part, tmp_path / name.format(donor[1]))
    found = read(tmp_path)
    assert (found.counts.shape, found.cells["sample"].nunique()) == (study.shape, 8)


def test_a_metastasis_is_a_sample_and_every_table_passed_over_is_named(study, tmp_path):
    for donor, part in by_donor(study):
        kind = {"D0": "metastasis", "D1": "metaphase", "D2": "meta"}.get(donor, "primary")
        part.to_df().T.astype(int).to_csv(tmp_path / f"{donor}_{kind}.csv")
    found = read(tmp_path)
    assert len(found.cells) == 70
    assert next(entry.item for entry in found.entries if entry.reason).endswith("D2_meta.csv")


def test_a_sample_in_another_format_is_not_passed_over_in_silence(study, tmp_path):
    (_, first), (_, second) = by_donor(study)[:2]
    first.write_h5ad(tmp_path / "D0.h5ad")
    second.to_df().T.to_csv(tmp_path / "D1.csv")
    assert says(read(tmp_path), "'D1.csv'")


def test_a_combined_file_beside_its_samples_is_refused(study, tmp_path):
    for donor, part in by_donor(study):
        part.write_h5ad(tmp_path / f"{donor}.h5ad")
    study.obs_names = "renamed_" + study.obs_names
    study.write_h5ad(tmp_path / "everything.h5ad")
    with pytest.raises(InputError, match="same cells"):
        read(tmp_path)


def test_other_hdf5_files_beside_the_counts_are_no_samples(study, tmp_path):
    for donor, part in by_donor(study):
        write_h5(part, tmp_path / donor / "clean_filtered.h5")
        with h5py.File(tmp_path / donor / "clean_posterior.h5", "w") as file:
            file["log_prob"] = np.zeros(3)
    assert has_its_conditions(read(tmp_path, sheet=sheet_of(study)), study)


def test_visium_hd_is_read_at_one_size_of_bin(study, tmp_path):
    for size, n in (("002", 80), ("008", 40), ("016", 20)):
        write_h5(
            study[:n].copy(),
            tmp_path / f"binned_outputs/square_{size}um/filtered_feature_bc_matrix.h5",
        )
    found = read(tmp_path)
    assert len(found.cells) == 40
    assert says(found, "'square_008um' was read")


def test_the_long_table_of_umi_tools(study, tmp_path):
    long = (
        study.to_df()
        .T.rename_axis(index="gene", columns="cell")
        .stack()
        .rename("count")
        .astype(int)
    )
    long[long > 0].to_csv(tmp_path / "counts.tsv.gz", sep="\t")
    found = read(tmp_path / "counts.tsv.gz")
    np.testing.assert_array_equal(
        found.counts.toarray(), study[found.cells.index, found.genes.index].X.toarray()
    )


def test_a_long_table_with_other_columns_or_a_line_of_totals(tmp_path):
    (path := tmp_path / "counts.csv").write_text("Count,note,Cell,Gene\n1,x,c1,A\n2,y,c2,B\n")
    assert read(path).counts.toarray().tolist() == [[1, 0], [0, 2]]
    path.write_text("gene,cell,count\nA,c1,1\nTotal,,1\n")
    with pytest.raises(InputError, match="line 3"):
        read(path)


def test_a_zarr_store_of_anndata_0_7(study, tmp_path):
    root = zarr.open_group(tmp_path / "old.zarr", mode="w", zarr_format=2)
    root.create_array("X", data=study.X.toarray())
    for key, names in (("obs", study.obs_names), ("var", study.var_names)):
        table = root.create_group(key, attributes={"encoding-version": "0.1.0", "_index": "_index"})
        table.create_array("_index", data=names.to_numpy("U"))
    assert read(tmp_path / "old.zarr").cells.index.equals(study.obs_names)


@pytest.mark.parametrize("source", ["memory", "dense", "file"])
@pytest.mark.parametrize("types", [("Gene Expression", "Antibody Capture"), ("GEX", "ADT")])
def test_tags_are_not_genes(study, tmp_path, source, types):
    study.var["feature_types"] = np.repeat(types, [140, 10])
    study.X = study.X.toarray() if source == "dense" else study.X
    study.write_h5ad(tmp_path / "a.h5ad")
    found = read(tmp_path / "a.h5ad" if source == "file" else study)
    assert found.counts.shape == (80, 140)
    assert says(found, types[1])


def test_libraries_of_one_donor_are_no_replicates(study):
    study.obs["library"] = study.obs["donor"] + np.resize(["a", "b"], 80)
    assert study_fit(study, sample="library", lazy=True).settings["sample"] == "donor"


def test_genes_that_one_side_never_counted_are_left_out():
    data = make_study(cells=25)
    thin(data, data.obs["condition"] == "stim", range(30), 0)
    with pytest.warns(SimcdWarning, match="Left out 30 genes"):
        table = study_fit(data).de("condition")
    assert set(table.index[table["status"] == "filtered"]) == set(data.var_names[:30])


@pytest.mark.parametrize(
    "levels",
    [
        ("pre", "post"),
        ("before", "after"),
        ("day0", "D7"),
        ("none", "LPS"),
        ("non-targeting", "ATF2"),
        ("6h", "2d"),
        ("E18.5", "P0"),
        ("control", "control + drug"),
    ],
)
def test_the_usual_words_for_a_baseline_are_known(study, levels):
    study.obs["condition"] = study.obs["condition"].map(
        dict(zip(("ctrl", "stim"), levels, strict=True))
    )
    assert study_fit(study, lazy=True).coefficients == [f"condition[{levels[1]}]"]


def test_what_was_read_is_printed_before_the_fit(study, capsys, monkeypatch):
    monkeypatch.setattr("simcd.embedding.run.fit_map", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        simcd.fit(
            bare(study, donor=study.obs["donor"]), "~ condition", sample="donor",
            sheet=sheet_of(study), top_genes=100,
        )  # fmt: skip
    printed = " ".join(capsys.readouterr().err.split())
    for words in (
        "Samples 8, in 'donor'",
        "Sheet joined on 'donor'",
        "condition = stim 40 cells of 'D1', 'D3', 'D5', 'D7'",
        "Left out 50 filtered genes",
    ):
        assert words in printed


def reads_whole(folder, study, **options):
    """Each cell is read once, with its counts and its own donor."""
    found = read(folder, **options)
    order = [next(c for c in study.obs_names if c in name) for name in found.cells.index]
    assert sorted(order) == sorted(study.obs_names)
    assert (found.counts != sparse.csr_array(study[order].X)).nnz == 0
    return found, study.obs["donor"][order].tolist()


MULTI = "D0/outs/per_sample_outs/{}/sample_filtered_feature_bc_matrix"


@pytest.mark.parametrize(
    ("of_sample", "of_pool"),
    [
        (MULTI, "D0/outs/filtered_feature_bc_matrix"),
        ("samples/{}.filtered.matrix", "alignment/all.Solo.out/GeneFull/raw"),
    ],
    ids=["Cell Ranger 10 multi", "ScaleBio"],
)
def test_a_pools_matrix_beside_its_samples_loses_none_and_repeats_none(
    study, tmp_path, of_sample, of_pool
):
    write_market(study, tmp_path / of_pool)
    for donor, part in by_donor(study):
        write_market(part, tmp_path / of_sample.format(donor))
    found, donors = reads_whole(tmp_path, study, sheet=sheet_of(study))
    assert found.cells["donor"].tolist() == donors


def test_cellbenders_counts_take_the_place_of_the_runs_own(study, tmp_path):
    for donor, part in by_donor(study):
        write_h5(part, tmp_path / donor / "cellbender_filtered.h5")
        part.X = part.X * 2
        write_h5(part, tmp_path / donor / "outs/filtered_feature_bc_matrix.h5")
    reads_whole(tmp_path, study)


def test_rhapsodys_table_is_read_once(study, tmp_path):
    for correction in ("RSEC", "DBEC"):
        table = study.to_df().astype(int).rename_axis("Cell_Index").to_csv()
        (tmp_path / f"run_{correction}_MolsPerCell.csv").write_text(
            "## BD Rhapsody\n####\n" + table
        )
    reads_whole(tmp_path, study)


def test_geos_counts_take_their_own_annotations(study, tmp_path):
    for number, (donor, part) in enumerate(by_donor(study)):
        part.to_df().T.astype(int).to_csv(tmp_path / f"GSM{number}0_{donor}.dem.txt.gz", sep="\t")
        cells = study.obs.loc[part.obs_names, ["label"]].rename_axis("Cell")
        cells.to_csv(tmp_path / f"GSM{number}1_{donor}.anno.txt.gz", sep="\t")
    found, _ = reads_whole(tmp_path, study)
    assert sorted(found.cells["label"]) == sorted(study.obs["label"])


def test_a_file_for_each_cell(study, tmp_path):
    for cell, counts in study.to_df().astype(int).iterrows():
        (tmp_path / f"{cell}.htseq.txt").write_text(
            counts.to_csv(sep="\t", header=False) + "__no_feature\t9\n"
        )
    reads_whole(tmp_path, study)


def test_spliced_and_unspliced_counts_are_added(study, tmp_path):
    for donor, part in by_donor(study):
        (half := part.copy()).X = sparse.csr_matrix(part.X.toarray() // 2)
        part.X = part.X - half.X
        write_market(half, tmp_path / donor / "spliced")
        write_market(part, tmp_path / donor / "unspliced")
    reads_whole(tmp_path, study)


def test_a_resemblance_of_names_drops_nothing(study, tmp_path):
    study.var_names = ["adt-1", "adt-2", "hto-1", *study.var_names[3:]]
    study.obs["donor"] = study.obs["donor"].replace("D0", "AMB")
    study.obs["condition"] = study.obs["condition"].replace("stim", "null")
    sheet_of(study).rename(columns=str.capitalize).to_csv(tmp_path / "sheet.csv", index=False)
    data = bare(study, donor=study.obs["donor"])
    fit = simcd.fit(data, "~ condition", sheet=tmp_path / "sheet.csv", lazy=True)
    assert fit.to_anndata().shape == study.shape
    assert fit.coefficients == ["condition[null]"]


def test_a_table_whose_unnamed_column_comes_last_loses_no_cell(study, tmp_path):
    rows = (f"{donor},{cell}\n" for cell, donor in study.obs["donor"].items())
    (tmp_path / "cells.csv").write_text("donor,\n" + "".join(rows))
    found = read(bare(study), cells=tmp_path / "cells.csv")
    assert found.cells["donor"].tolist() == study.obs["donor"].tolist()


@pytest.mark.parametrize("encoding", ["cp1252", "utf-8"])
def test_an_accent_late_in_a_long_table_is_kept(study, tmp_path, monkeypatch, encoding):
    monkeypatch.setattr("simcd.io.text.SNIFFED_BYTES", 200)
    cells = study.obs[["donor"]].replace("D7", "J\u00f6rg")
    cells.to_csv(tmp_path / "cells.csv", encoding=encoding)
    found = read(bare(study), cells=tmp_path / "cells.csv")
    assert found.cells["donor"].tolist() == cells["donor"].tolist()
