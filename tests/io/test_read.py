"""Every form of one data set gives the same counts, names and covariates."""

import bz2
import contextlib
import gzip
import lzma
from dataclasses import replace

import anndata
import h5py
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import sparse
from scipy.io import mmwrite

import simcd
from simcd import InputError
from simcd.io.read import read

COUNTS = pd.DataFrame(
    [[0, 3, 100_000, 1], [2, 0, 0, 5], [7, 1, 0, 0]],
    index=["NA", "1-Mar", "Café"],
    columns=["c1", "c2", "c3", "c4"],
)
CELLS = pd.DataFrame({"cell type": list("abab"), "age": [1.5, 2, 3.25, 4]}, COUNTS.columns)


def assert_same(data):
    np.testing.assert_array_equal(data.counts.toarray(), COUNTS.T)
    assert data.genes.index.tolist() == COUNTS.index.tolist()
    assert data.cells.to_dict("split") == CELLS.to_dict("split")


def lines(change):
    return lambda table: "\n".join(change(table.to_csv().splitlines())).encode()


FORMS = {
    "plain": lambda t: t.to_csv().encode(),
    "tabs": lambda t: t.to_csv(sep="\t").encode(),
    "byte-order mark": lambda t: t.to_csv(index_label="id").encode("utf-8-sig"),
    "UTF-16": lambda t: t.to_csv(sep="\t", lineterminator="\r\n").encode("utf-16"),
    "UTF-16 unmarked": lambda t: t.to_csv().encode("utf-16-be"),
    "Windows": lambda t: t.to_csv(lineterminator="\r\n").encode("cp1252"),
    "old Mac": lambda t: t.to_csv(lineterminator="\r").encode(),
    "decimal commas": lambda t: (t * 1).to_csv(sep=";", decimal=",").encode(),
    "R's short header": lambda t: t.to_csv(index_label=False, sep="\t").encode(),
    "R's default": lambda t: t.to_csv(index_label=False, sep=" ", quoting=2).encode(),
    "quotes": lambda t: t.to_csv(quoting=1).encode(),
    "floats": lambda t: t.apply(lambda c: c * 1.0 if c.dtype == int else c).to_csv().encode(),
    "exponents": lambda t: t.to_csv().replace("100000", "1e+05").encode(),
    "blank rows": lines(lambda rows: ["", rows[0], ",,", *rows[1:], "", ""]),
    "title": lines(lambda rows: ["Experiment 7", "", *rows]),
    "padded title": lines(lambda rows: ["Experiment 7" + "," * rows[1].count(","), *rows]),
    "comment": lines(lambda rows: ["# made by a program, version 2", *rows]),
    "header in a comment": lines(lambda rows: ["# Program: x", "# id" + rows[0], *rows[1:]]),
    "spaces": lines(lambda rows: [" " + row.replace(",", " , ") + " " for row in rows]),
    "trailing commas": lines(lambda rows: [row + ",," for row in rows]),
    "gzip": lambda t: gzip.compress(t.to_csv().encode()),
    "bzip2": lambda t: bz2.compress(t.to_csv().encode()),
    "xz": lambda t: lzma.compress(t.to_csv().encode()),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("transposed", [False, True])
def test_text_as_people_save_it(tmp_path, form, transposed):
    (tmp_path / "counts.csv").write_bytes(FORMS[form](COUNTS.T if transposed else COUNTS))
    (tmp_path / "cells.csv").write_bytes(FORMS[form](CELLS.iloc[::-1]))
    assert_same(read(tmp_path / "counts.csv", cells=tmp_path / "cells.csv"))


@given(arrays(np.int32, (5, 3), elements=st.integers(0, 10**7)), st.sampled_from(",;\t"))
def test_any_counts_survive_a_text_file(tmp_path_factory, values, delimiter):
    path = tmp_path_factory.mktemp("text") / "counts.txt"
    pd.DataFrame(values, list("abcde"), list("xyz")).to_csv(path, sep=delimiter)
    np.testing.assert_array_equal(read(path, orientation="cells-by-genes").counts.toarray(), values)


def test_a_workbook_with_a_title_and_names_in_a_later_column(tmp_path):
    table = CELLS.assign(barcode=CELLS.index).iloc[::-1]
    with pd.ExcelWriter(tmp_path / "cells.xlsx", engine="openpyxl") as book:
        table.to_excel(book, index=False, startrow=2)
        book.sheets["Sheet1"]["A1"] = "My cells"
    assert_same(read(COUNTS, cells=tmp_path / "cells.xlsx"))


@pytest.mark.parametrize("dtype", [np.int32, np.uint64, np.float32, np.float64])
@pytest.mark.parametrize("container", [np.asarray, sparse.csr_matrix, sparse.csc_array])
def test_anndata_in_memory_on_disk_and_backed(tmp_path, dtype, container):
    values = container(COUNTS.T.to_numpy(dtype))
    data = anndata.AnnData(values, obs=CELLS.copy(), var=COUNTS[[]], layers={"umi": values})
    data.raw = data
    data.write_h5ad(tmp_path / "data.h5ad")
    backed = anndata.read_h5ad(tmp_path / "data.h5ad", backed="r")
    for source in (data, tmp_path / "data.h5ad", backed):
        for options in ({}, {"layer": "umi"}, {"use_raw": True}):
            assert_same(read(source, **options))
    backed.file.close()


@pytest.mark.parametrize("version", ["old", "new", "GEO"])
def test_10x_folders(tmp_path, version):
    folder = tmp_path / "GRCh38" if version == "old" else tmp_path
    folder.mkdir(exist_ok=True)
    features = [f"ENSG{i}\t{name}" for i, name in enumerate(COUNTS.index)]
    values = COUNTS.to_numpy()
    if version != "old":
        features = [*(f"{f}\tGene Expression" for f in features), "CD3\tCD3\tAntibody Capture"]
        values = np.vstack([values, [9, 9, 9, 9]])
    mmwrite(folder / "matrix.mtx", sparse.coo_matrix(values), symmetry="general")
    (folder / ("genes.tsv" if version == "old" else "features.tsv")).write_text("\n".join(features))
    (folder / "barcodes.tsv").write_text("\n".join(COUNTS.columns))
    for path in [] if version == "old" else list(folder.iterdir()):
        name = ("GSM1_" if version == "GEO" else "") + path.name + ".gz"
        (folder / name).write_bytes(gzip.compress(path.read_bytes().replace(b"100000", b"1e+05")))
        path.unlink()
    assert_same(read(tmp_path, cells=CELLS))


@pytest.mark.parametrize("new", [False, True])
def test_10x_hdf5(tmp_path, new):
    matrix, names = sparse.csc_matrix(COUNTS), np.array(["NA", "1-Mar", "X"], "S")
    items = {part: getattr(matrix, part) for part in ("data", "indices", "indptr", "shape")}
    items["barcodes"] = COUNTS.columns.to_numpy("S")
    kinds = np.array(["Gene Expression"] * 3, "S")
    features = {"features/name": names, "features/id": names, "features/feature_type": kinds}
    items |= features if new else {"genes": names, "gene_names": names}
    with h5py.File(tmp_path / "counts.h5", "w") as file:
        for name, values in items.items():
            file[f"{'matrix' if new else 'GRCh38'}/{name}"] = values
    data = read(tmp_path / "counts.h5")
    np.testing.assert_array_equal(data.counts.toarray(), COUNTS.T)
    assert data.genes.index.tolist() == ["NA", "1-Mar", "X"]


def test_frames_and_arrays():
    assert_same(read(COUNTS.astype(pd.SparseDtype(int, 0)), cells=CELLS.reset_index()))
    assert_same(read(COUNTS.T.astype("Int64"), cells=CELLS))
    assert_same(
        read(COUNTS.to_numpy(), cells=CELLS, genes=COUNTS[[]], orientation="genes-by-cells")
    )


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b",c1,c2\ng1,1,2\ng2,3,4\n", "--orientation"),
        (b"gene,c1,c2\ng1,1,two\ng2,3,4\n", "line 2, column 'c2': 'two' is not a number"),
        (b"gene;c1;c2\ng1;1.000;2\ng2;3;4\n", "'1.000'.*line 2.*thousands"),
        (b"gene,c1,c2\ng1,1,2\ng2,3\ng3,1,1\n", "missing.*'g2' in cell 'c2'"),
        (b"gene,c1,c2\ng1,1,2\ng2,3,4,5\ng3,1,1\n", "line 3, has 4 fields"),
        (b"gene,c1,c1\ng1,1,2\ng2,3,4\n", "unique, but 'c1'"),
        (b"", "no rows"),
        (b"X\n\0\0\0\3\0\4\2", "not a whole R object"),
        (gzip.compress(b"gene,c1,c2\ng1,1,2\ng2,3,4\n", mtime=0)[:-9], "cut short"),
    ],
)
def test_bad_files_name_the_cause(tmp_path, content, message):
    (tmp_path / "counts.csv").write_bytes(content)
    with pytest.raises(InputError, match=message):
        read(tmp_path / "counts.csv")


def test_totals_are_left_out_but_a_gene_of_that_name_is_not(tmp_path):
    table = COUNTS.assign(Sum=COUNTS.sum(axis=1))
    table.loc["Grand total"] = table.sum()
    table.to_csv(tmp_path / "counts.csv")
    data = read(tmp_path / "counts.csv", cells=CELLS)
    assert_same(data)
    assert len(data.notes) == 2
    COUNTS.rename({"NA": "sum-1"}).to_csv(tmp_path / "counts.csv")
    assert read(tmp_path / "counts.csv", cells=CELLS).counts.shape == (4, 3)


def test_points_beside_decimal_commas_are_not_guessed(tmp_path):
    (tmp_path / "genes.csv").write_text("gene;gc;length\nNA;0,4;1.200\n1-Mar;0,5;300\nCafé;0,6;5\n")
    genes = read(COUNTS, genes=tmp_path / "genes.csv").genes
    assert genes["gc"].tolist() == [0.4, 0.5, 0.6]
    assert genes["length"].tolist() == ["1.200", "300", "5"]


def test_tables_never_join_by_position():
    with pytest.raises(InputError, match="join by name"):
        read(COUNTS, cells=CELLS.reset_index(drop=True))
    with pytest.raises(InputError, match=r"1 of the 4 cells.*'c4'"):
        read(COUNTS, cells=CELLS.rename({"c4": "c4-1"}))
    with pytest.raises(InputError, match="several rows for the cells 'c1'"):
        read(COUNTS, cells=CELLS.iloc[[0, 0, 1, 2, 3]].assign(lane=range(5)))


def test_a_cell_table_after_quality_control_selects_its_cells():
    data = read(COUNTS, cells=CELLS.iloc[[3, 0]])
    np.testing.assert_array_equal(data.counts.toarray(), COUNTS.T.iloc[[0, 3]])
    assert "2 of the 4 cells" in data.notes[0]


TOOLS = {
    "featureCounts": lambda t: pd.DataFrame(
        {"Chr": "1;1", "Start": "5;9", "End": [7, 8, 9], "Strand": "+", "Length": [900, 70, 5]},
        t.index,
    ).join(t),
    "numbered chromosomes": lambda t: pd.DataFrame({"chr": 1, "gene_length": 5}, t.index).join(t),
    "a description last": lambda t: t.assign(description="a protein"),
    "HTSeq": lambda t: pd.concat([t, t.set_axis(["__no_feature", "__ambiguous", "N_unmapped"])]),
    "row numbers": lambda t: t.reset_index(names="gene"),
}


@pytest.mark.parametrize("tool", TOOLS)
def test_annotation_and_summaries_are_not_counted(tmp_path, tool):
    TOOLS[tool](COUNTS).to_csv(tmp_path / "counts.tsv", sep="\t")
    for source in (tmp_path / "counts.tsv", TOOLS[tool](COUNTS)):
        assert_same(read(source, cells=CELLS))


@pytest.mark.parametrize("transposed", [False, True])
def test_covariates_beside_the_counts_become_the_cell_table(tmp_path, transposed):
    table = CELLS.rename(columns={"age": "kg"}).join(COUNTS.T)
    (table.T.rename_axis("gene") if transposed else table).to_csv(tmp_path / "counts.csv")
    data = read(tmp_path / "counts.csv", wanted={"kg"})
    assert_same(replace(data, cells=data.cells.rename(columns={"kg": "age"})))


def test_numbers_beside_the_counts_are_known_by_name_or_by_their_fractions(tmp_path, adata):
    adata.to_df().assign(AGE=30, kg=adata.obs["age"] + 0.01).rename_axis("cell").to_csv(
        tmp_path / "a.csv"
    )
    assert read(tmp_path / "a.csv").cells.columns.tolist() == ["AGE", "kg"]


def test_genes_named_like_annotation_stay_genes():
    names = ["GC", "Gc", "Pctp"]
    assert read(COUNTS.set_axis(names).T, cells=CELLS).genes.index.tolist() == names


@pytest.mark.parametrize("column", ["symbol", "gene_name", "feature_name", "GeneSymbol"])
def test_symbols_go_with_ids_and_either_finds_a_gene(tmp_path, adata, column):
    table = adata.to_df().T.set_axis([f"ENSG{g:011d}.3" for g in range(80)])
    table.insert(0, column, adata.var_names)
    table.to_csv(tmp_path / "counts.csv")
    fit = simcd.fit(tmp_path / "counts.csv", "~ condition", cells=adata.obs)
    assert any(f"not as counts: '{column}'" in note for note in fit.notes)
    for found in (fit.de("condition"), fit.markers()):
        assert set(found.loc[["ENSG00000000003.3"], "symbol"]) == {"g3"}
    effects = fit.cell_effects("condition", genes=["g3", "ENSG00000000003"])["log2fc"]
    np.testing.assert_array_equal(*effects.to_numpy().T)
    assert (
        simcd.plot.effects(fit.de("condition"), ["g3"]).axes[0].get_yticklabels()[0].get_text()
        == "g3"
    )


@pytest.mark.parametrize("tool", ["alevin", "SoupX"])
def test_estimated_counts_are_fitted_with_a_notice(adata, tool):
    noise = np.random.default_rng(0).random(adata.shape)
    adata.X = np.maximum(adata.X - (0.5 * (noise < 0.1) if tool == "alevin" else 0.2 * noise), 0)
    for options in ({}, {"engine": "fast", "sample": False, "warmup": 30, "draws": 60}):
        table = simcd.fit(adata, "~ condition", n_factors=2, **options).de("condition")
        assert any("estimated counts" in note for note in table.attrs["notes"])
        assert set(table.index[:10]) == {f"g{g}" for g in range(10)}


PIECES = [
    *',;\t "\n\n\r#.-',
    "\0",
    "\ufeff",
    "1",
    "20",
    "1e5",
    "1e999",
    "NA",
    "gene",
    "c1",
    "c2",
    "Length",
    "\u00b2",
    "\u0663",
]


@settings(max_examples=400)
@given(
    st.lists(st.tuples(st.integers(0, 60), st.integers(0, 3), st.sampled_from(PIECES)), max_size=6),
    st.sampled_from(["counts", "cells", "sheet"]),
)
def test_any_text_gives_data_or_a_message(tmp_path_factory, edits, role):
    sheet = pd.DataFrame({"cell type": ["a", "b"], "dose": [1, 2.5]}).set_index("cell type")
    content = {"counts": COUNTS, "cells": CELLS, "sheet": sheet}[role].to_csv()
    for place, removed, added in edits:
        content = content[:place] + added + content[place + removed :]
    (path := tmp_path_factory.getbasetemp() / "fuzzed.csv").write_text(content)
    given = {"counts": COUNTS, "cells": CELLS} | {role: path}
    with contextlib.suppress(InputError):
        data = read(given.pop("counts"), **given)
        assert data.counts.shape == (len(data.cells), len(data.genes))
        assert np.isfinite(data.counts.data).all()
