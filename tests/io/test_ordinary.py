"""Ordinary studies that are easy to misread. Each is read rightly, or the cause is named."""

import subprocess
import sys
import tarfile

import anndata
import h5py
import numpy as np
import pandas as pd
import pytest
from conftest import make_study, rng_of
from scipy import sparse
from scipy.io import mmwrite

import simcd
from simcd import InputError
from simcd.io.read import read

pytestmark = pytest.mark.filterwarnings("ignore::simcd.SimcdWarning")
SYMBOLS = [f"g{number}" for number in range(300)]
IDS = [f"ENSG{number:011d}" for number in range(300)]


@pytest.fixture
def data():
    data = make_study(cells=20)
    data.obs_names = ["".join(bases) + "-1" for bases in rng_of(3).choice(list("ACGT"), (160, 16))]
    return data


def checked(source, design="~ 1", **options):
    return simcd.fit(source, design, lazy=True, progress=False, **options)


def says(fit, *words):
    return any(all(word in note for word in words) for note in fit.notes)


def lines(path, items):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("".join(f"{item}\n" for item in items))


def write_10x(data, folder, matrix="matrix.mtx"):
    lines(folder / "features.tsv", (f"{i}\t{s}" for i, s in zip(IDS, data.var_names, strict=True)))
    lines(folder / "barcodes.tsv", data.obs_names)
    mmwrite(folder / matrix, sparse.coo_array(data.X.T.astype(int)))


def fewer(data):
    data = data.copy()
    data.X = rng_of(4).binomial(data.X.astype(int), 0.9).astype("f")
    return data


def donors(data):
    return [
        (donor, data[data.obs["donor"] == donor].copy()) for donor in data.obs["donor"].unique()
    ]


def sheet_of(data):
    return data.obs[["donor", "condition"]].drop_duplicates().reset_index(drop=True)


def holds(found, data):
    """Every cell once, with its own counts."""
    order = np.argsort([name[-18:] for name in found.cells.index])
    np.testing.assert_array_equal(found.counts.toarray()[order], data.X[data.obs_names.argsort()])


# Counts, and what only looks like them


@pytest.mark.parametrize("n_logged", [80, 2])
def test_cells_in_logs_among_counts_are_refused(data, n_logged):
    logged = rng_of(0).permutation(160)[:n_logged]
    data.X[logged] = np.log1p(1e4 * data.X[logged] / data.X[logged].sum(axis=1, keepdims=True))
    with pytest.raises(InputError, match=f"log-transformed data .in {n_logged} of the 160"):
        read(data)


def test_a_table_less_its_ambient_rna_keeps_every_gene(data, tmp_path):
    counts = rng_of(0).binomial(data.X.astype(int), np.where(np.arange(300) < 20, 1, 0.05))
    soup = 0.05 * np.outer(counts.sum(axis=1), counts.sum(axis=0)) / counts.sum()
    table = pd.DataFrame((counts - soup).clip(0).round(4), data.obs_names, SYMBOLS)
    table.to_csv(tmp_path / "counts.csv")
    assert read(tmp_path / "counts.csv").genes.index.tolist() == SYMBOLS


def test_counts_that_decontx_scaled_get_advice_that_fits(data):
    data.X *= rng_of(0).uniform(0.5, 0.9, data.shape)
    with pytest.raises(InputError, match=r"DecontX.*round"):
        read(data)


def test_counts_corrected_for_collisions_are_counts(data):
    data.X = -4096 * np.log1p(-data.X / 4096)
    assert says(checked(data), "estimated counts")


# Names


def test_a_gene_table_with_statistics_gives_its_first_column(data, tmp_path):
    mmwrite(tmp_path / "matrix.mtx", sparse.coo_array(data.X.T.astype(int)))
    data.var.assign(n_cells=(data.X > 0).sum(axis=0), mt=False).to_csv(tmp_path / "genes.csv")
    data.obs.to_csv(tmp_path / "cells.csv")
    assert read(tmp_path).genes.index.tolist() == SYMBOLS


def test_genes_named_in_the_last_column(data, tmp_path):
    data.to_df().T.astype(int).assign(gene=SYMBOLS).to_csv(tmp_path / "a.csv", index=False)
    with pytest.raises(InputError, match="names in the first column"):
        read(tmp_path / "a.csv")


def test_barcodes_say_which_axis_has_the_cells(data, tmp_path):
    mmwrite(tmp_path / "counts.mtx", sparse.coo_array(data.X.T.astype(int)))
    lines(tmp_path / "counts_rows.txt", IDS)
    lines(tmp_path / "counts_cols.txt", data.obs_names)
    holds(read(tmp_path), data)


def test_a_loom_with_bioconductors_names_and_loompys_escapes(data, tmp_path):
    with h5py.File(tmp_path / "a.loom", "w") as file:
        file["matrix"] = data.X.T
        file["row_attrs/rownames"] = np.array(SYMBOLS, "S")
        file["col_attrs/colnames"] = np.array(list(data.obs_names), "S")
        file["col_attrs/kind"] = np.array(["na&#239;ve"] * 160, "S")
    found = read(tmp_path / "a.loom")
    holds(found, data)
    assert found.genes.index.tolist() == SYMBOLS
    assert set(found.cells["kind"]) == {"naïve"}


def test_an_h5_with_one_list_of_genes(data, tmp_path):
    matrix = sparse.csr_array(data.X.astype(int))
    with h5py.File(tmp_path / "counts.h5", "w") as file:
        group = file.create_group("mm10")
        group.update({part: getattr(matrix, part) for part in ("data", "indices", "indptr")})
        group.update({"shape": data.shape[::-1], "genes": np.array(SYMBOLS, "S")})
        group["barcodes"] = np.array(list(data.obs_names), "S")
    holds(read(tmp_path / "counts.h5"), data)


def test_symbols_behind_a_genomes_name_find_their_markers(data):
    markers = ["MS4A1", "CD79A", "CD79B", "CD19", "BANK1"]
    data.var_names = [f"GRCh38_{g}" for g in [*SYMBOLS[:115], *markers, *SYMBOLS[120:]]]
    data.var_names = [*data.var_names[:-1], "virus__S"]
    assert checked(data, labels="label").names().loc["B", "suggestion"] == "B cell"


def test_raw_gets_the_symbols_that_var_has(data):
    data.var_names = IDS
    data.raw = data.copy()
    data.var["symbol"] = SYMBOLS
    assert read(data, use_raw=True).genes["symbol"].tolist() == SYMBOLS


@pytest.mark.parametrize("kind", ["versions", "retired ids", "repeated rows"])
def test_a_table_of_symbols_joins(data, kind):
    data.var_names = [f"{name}.7" for name in IDS] if kind == "versions" else IDS
    table = pd.DataFrame({"gene_id": IDS, "symbol": SYMBOLS})
    rows = {"retired ids": range(296), "repeated rows": np.arange(450) % 300}.get(kind, range(300))
    found = read(data, genes=table.iloc[list(rows)].reset_index(drop=True))
    assert len(found.genes) == 300
    assert found.genes["symbol"].tolist()[:296] == SYMBOLS[:296]


def test_peaks_without_their_type_are_left_out_and_listed(data):
    data.var_names = [*SYMBOLS[:200], *(f"chr2:{n}100-{n}900" for n in range(1, 101))]
    fit = checked(data)
    assert fit.to_anndata().var_names.tolist() == SYMBOLS[:200]
    assert "100 features of type ATAC peaks" in set(fit.inputs["item"])


# Folders


def multi_with_a_filtered_pool(data, root):
    write_10x(data, root / "outs/filtered_feature_bc_matrix")
    for donor, own in donors(data):
        write_10x(own, root / "outs/per_sample_outs" / donor / "sample_filtered_feature_bc_matrix")


def xenium(data, root):
    for donor, own in donors(data):
        write_10x(own, root / donor / "cell_feature_matrix")
        for name in ("cells.zarr.zip", "analysis.zarr.zip", "analysis.tar.gz", "cells.csv.gz"):
            (root / donor / name).write_bytes(b"other")


def several_umi_rules(data, root):
    for donor, own in donors(data):
        write_10x(fewer(own), root / donor / "Solo.out/Gene/filtered", "umiDedup-Exact.mtx")
        write_10x(own, root / donor / "Solo.out/Gene/filtered", "umiDedup-1MM_All.mtx")


def a_group_named_sj(data, root):
    for donor, own in donors(data):
        write_10x(own, root / ("HC" if donor < "D4" else "SJ") / donor)


def simpleaf(data, root):
    for donor, own in donors(data):
        folder = root / donor / "af_quant/alevin"
        lines(folder / "quants_mat_rows.txt", own.obs_names)
        lines(folder / "quants_mat_cols.txt", SYMBOLS)
        mmwrite(folder / "quants_mat.mtx", sparse.coo_array(own.X))
        anndata.AnnData(own.X, own.obs[[]], own.var).write_h5ad(folder / "quants.h5ad")


@pytest.mark.parametrize(
    "layout", [multi_with_a_filtered_pool, xenium, several_umi_rules, a_group_named_sj, simpleaf]
)
def test_each_sample_is_read_once_and_each_file_is_accounted_for(data, tmp_path, layout):
    layout(data, tmp_path)
    found = read(tmp_path)
    holds(found, data)
    assert found.cells["sample"].nunique() == 8
    files = [path for path in tmp_path.rglob("*") if path.is_file()]
    assert sum(entry.kind == "file" for entry in found.entries) == len(files)


def test_rhapsodys_two_corrections_are_one_sample(data, tmp_path):
    data.obs_names = (1000 + 37 * np.arange(160)).astype(str)
    for name, own in (("RSEC", data), ("DBEC", fewer(data))):
        table = own.to_df().astype(int).rename_axis("Cell_Index")
        (tmp_path / f"Run_{name}_MolsPerCell.csv").write_text("####\n## Run\n" + table.to_csv())
    holds(read(tmp_path), data)


def test_a_corrected_copy_of_each_sample_is_refused(data, tmp_path):
    for donor, own in donors(data):
        write_10x(own, tmp_path / donor / "filtered_feature_bc_matrix")
        write_10x(fewer(own), tmp_path / donor / "cleaned")
    with pytest.raises(InputError, match="barcodes"):
        read(tmp_path)


def test_counts_by_splicing_state_are_added_up(data, tmp_path):
    for state in ("mature", "nascent", "ambiguous"):
        write_10x(data, tmp_path / "counts_filtered", f"cells_x_genes.{state}.mtx")
    assert read(tmp_path).counts.sum() == 3 * data.X.sum()


def test_a_sample_without_its_matrix_is_named(data, tmp_path):
    for donor, own in donors(data):
        write_10x(own, tmp_path / donor)
    (tmp_path / "D5/matrix.mtx").unlink()
    assert says(checked(tmp_path), "Not read", "D5")


def test_an_archive_cannot_name_a_windows_drive(data, tmp_path):
    write_10x(data, tmp_path / "one")
    with tarfile.open(tmp_path / "a.tar", "w") as archive:
        archive.add(tmp_path / "one/matrix.mtx", "./C:/matrix.mtx")
    with pytest.raises(InputError, match="outside"):
        read(tmp_path / "a.tar")


# Sheets


def test_samples_that_differ_by_a_sign_and_an_age_of_90_or_more(data, tmp_path):
    names = {"D0": "CD45+", "D1": "CD45-"}
    for donor, own in donors(data)[:2]:
        write_10x(own, tmp_path / "runs" / names[donor])
    lines(tmp_path / "sheet.csv", ["sample,age", "CD45-,90+", "CD45+,71"])
    cells = read(tmp_path / "runs", sheet=tmp_path / "sheet.csv").cells
    ages = cells["age"].astype(str).groupby(cells["sample"], observed=True).first()
    assert ages.to_dict() == {"CD45+": "71", "CD45-": "90+"}


def test_a_sheet_with_a_row_for_each_lane(data):
    sheet = pd.concat([sheet_of(data)] * 2, ignore_index=True).assign(fastq=range(16))
    expected = data.obs.pop("condition")
    assert read(data, sheet=sheet).cells["condition"].tolist() == expected.tolist()


def test_the_donor_before_a_dot_joins(data):
    counts = data.to_df().set_axis(data.obs["donor"] + "." + data.obs_names.str.replace("-", "."))
    found = read(counts.rename_axis(None), sheet=sheet_of(data))
    assert found.cells["condition"].tolist() == data.obs["condition"].tolist()


def test_check_writes_a_sheet_of_paths_from_which_nothing_is_guessed(data, tmp_path):
    for donor, own in donors(data):
        write_10x(own, tmp_path / "runs" / donor)
    command = [sys.executable, "-m", "simcd", "check", "runs", "--write-sheet", "paths.csv"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    assert "160 of 160 read" in done.stderr
    sheet = pd.read_csv(tmp_path / "paths.csv")
    assert len(sheet) == 8
    sheet.assign(sample=["a", "b"] * 4).to_csv(tmp_path / "paths.csv", index=False)
    found = read(tmp_path / "paths.csv")
    holds(found, data)
    assert found.cells["sample"].value_counts().to_dict() == {"a": 80, "b": 80}


# The question


def test_a_batch_that_follows_the_condition_is_named(data):
    data.obs["pool"] = data.obs["condition"].map({"ctrl": "May", "stim": "June"})
    assert says(checked(data, "~ condition", sample="donor"), "'pool'")
    data.obs["pool"] = np.where(data.obs["donor"] < "D4", "May", "June")
    assert not says(checked(data, "~ condition", sample="donor"), "'pool'")


def test_day_14_is_not_the_reference_in_silence(data):
    data.obs["time"] = data.obs["condition"].map({"ctrl": "day3", "stim": "day14"})
    assert says(checked(data, "~ time"), "day3", "reference")
    assert not says(checked(data, "~ time", reference="day3"), "reference")


def test_dates_are_not_a_slope_in_silence(data):
    data.obs["date"] = np.repeat(np.resize([20240105, 20240112, 20250301], 8), 20)
    assert says(checked(data, "~ condition + date"), "C(date)")


def test_the_replicates_column_is_not_the_question(tmp_path):
    data = make_study(donors=4, cells=20, paired=True)
    checked(data, "~ donor + condition", sample="donor", labels="label").write(tmp_path)
    assert set(pd.read_table(tmp_path / "de.tsv")["contrast"]) == {"condition: stim vs ctrl"}


def test_a_genotype_named_null_is_a_level(data):
    data.obs["genotype"] = data.obs["condition"].map({"ctrl": "WT", "stim": "Null"})
    assert simcd.fit(data, "~ genotype", lazy=True).coefficients == ["genotype[Null]"]


def test_the_one_change_between_two_types_is_not_counted_twice():
    data = make_study(cells=100, shares=[[0.8, 0.2, 0], [0.4, 0.6, 0]])
    table = checked(data, "~ condition", sample="donor", labels="label").abundance("condition")
    assert any("two" in note for note in table.attrs["notes"])
