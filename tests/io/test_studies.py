"""Studies as they arrive: many samples, sheets, containers and other counters' layouts."""

import gzip
import io
import shutil
import tarfile
import zipfile

import anndata
import h5py
import mudata
import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.io import mmwrite

import simcd
from simcd import InputError
from simcd.io.dataset import Filters, select
from simcd.io.read import read

# The containers' own libraries warn about their coming changes.
pytestmark = pytest.mark.filterwarnings(
    "ignore::FutureWarning", "ignore::UserWarning", "ignore::DeprecationWarning"
)

GENES, IDS = ["A", "B", "C"], [f"ENSG{i:011d}" for i in range(3)]
BARCODES = [base * 16 + "-1" for base in "ACGT"]
COUNTS = {name: np.arange(12).reshape(4, 3) + 100 * n for n, name in enumerate(["D1", "D10", "D2"])}
SHEET = pd.DataFrame({"donor": ["D2", "D1", "D10"], "condition": ["b", "a", "c"], "age": [3, 1, 2]})


def lines(path, *columns):
    path.write_text("".join("\t".join(row) + "\n" for row in zip(*columns, strict=True)))


def market(path, counts, genes="features.tsv", barcodes="barcodes.tsv"):
    path.parent.mkdir(parents=True, exist_ok=True)
    mmwrite(path, sparse.coo_matrix(counts), symmetry="general")
    lines(path.parent / genes, IDS, GENES)
    lines(path.parent / barcodes, BARCODES)


def cells(counts):
    return anndata.AnnData(
        sparse.csr_matrix(counts), pd.DataFrame(index=BARCODES), pd.DataFrame(index=GENES)
    )


def h5(path, counts, genomes=("GRCh38",)):
    path.parent.mkdir(parents=True, exist_ok=True)
    with h5py.File(path, "w") as file:
        for genome in genomes:
            matrix = sparse.csc_matrix(counts.T)
            items = {part: getattr(matrix, part) for part in ("data", "indices", "indptr", "shape")}
            names = {"barcodes": BARCODES, "genes": IDS, "gene_names": GENES}
            file.create_group(genome).update(
                items | {k: np.array(v, "S") for k, v in names.items()}
            )


def cell_ranger(root, name, counts):
    market(root / name / "outs/filtered_feature_bc_matrix/matrix.mtx", counts.T)
    market(root / name / "outs/raw_feature_bc_matrix/matrix.mtx", counts.T + 1)
    (root / name / "outs/molecule_info.h5").touch()


def multi(root, name, counts):
    h5(
        root / "pool/outs/per_sample_outs" / name / "count/sample_filtered_feature_bc_matrix.h5",
        counts,
    )
    h5(root / "pool/outs/multi/count/raw_feature_bc_matrix.h5", counts + 1)


def starsolo(root, name, counts):
    for folder, extra in (
        ("Gene/filtered", 0),
        ("Gene/raw", 1),
        ("GeneFull/filtered", 2),
        ("SJ/raw", 3),
    ):
        market(root / f"{name}_Solo.out" / folder / "matrix.mtx", counts.T + extra)


def kallisto(root, name, counts):
    folder = root / name / "counts_unfiltered"
    market(
        folder / "cells_x_genes.mtx",
        counts,
        "cells_x_genes.genes.txt",
        "cells_x_genes.barcodes.txt",
    )
    lines(folder / "cells_x_genes.genes.txt", IDS)
    lines(folder / "cells_x_genes.genes.names.txt", GENES)


def alevin(root, name, counts):
    (folder := root / name / "alevin").mkdir(parents=True)
    lines(folder / "quants_mat_cols.txt", GENES)
    lines(folder / "quants_mat_rows.txt", BARCODES)
    rows = (np.packbits(row > 0).tobytes() + row[row > 0].astype("<f4").tobytes() for row in counts)
    (folder / "quants_mat.gz").write_bytes(gzip.compress(b"".join(rows)))


def alevin_fry(root, name, counts):
    path = root / name / "af_quant/alevin/quants_mat.mtx"
    market(
        path,
        np.hstack([counts // 2, counts - counts // 2, 0 * counts]),
        "quants_mat_cols.txt",
        "quants_mat_rows.txt",
    )
    lines(
        path.parent / "quants_mat_cols.txt",
        [gene + end for end in ("", "-U", "-A") for gene in GENES],
    )


def parse(root, name, counts):
    market(
        path := root / name / "DGE_filtered/count_matrix.mtx",
        counts,
        "all_genes.csv",
        "cell_metadata.csv",
    )
    pd.DataFrame({"gene_id": IDS, "gene_name": GENES, "genome": "hg38"}).to_csv(
        path.parent / "all_genes.csv", index=False
    )
    pd.DataFrame({"bc_wells": BARCODES, "species": "hg38"}).to_csv(
        path.parent / "cell_metadata.csv", index=False
    )


def visium(root, name, counts):
    h5(root / name / "outs/filtered_feature_bc_matrix.h5", counts)
    (root / name / "outs/spatial").mkdir()
    (root / name / "outs/spatial/tissue_positions.csv").write_text("barcode,in_tissue\n")


LAYOUTS = {
    **{
        write.__name__: write
        for write in (cell_ranger, multi, starsolo, kallisto, alevin, alevin_fry, parse, visium)
    },
    "old cell ranger": lambda r, n, c: market(
        r / n / "filtered_gene_bc_matrices/hg19/matrix.mtx", c.T, "genes.tsv"
    ),
    "GEO": lambda r, n, c: market(
        r / f"GSM7_{n}_matrix.mtx", c.T, f"GSM7_{n}_genes.tsv", f"GSM7_{n}_barcodes.tsv"
    ),
    "h5 files": lambda r, n, c: h5(r / f"{n}_filtered_feature_bc_matrix.h5", c),
    "h5ad files": lambda r, n, c: cells(c).write_h5ad(r / f"{n}.h5ad"),
    "tables": lambda r, n, c: cells(c).to_df().T.to_csv(r / f"{n}_counts.csv.gz"),
}


def write_study(root, layout):
    root.mkdir()
    for name, counts in COUNTS.items():
        LAYOUTS[layout](root, name, counts)
    return root


def assert_study(data):
    assert data.genes.index.tolist() == GENES
    assert data.cells.index.is_unique
    for name, condition, age in SHEET.itertuples(index=False):
        own = (data.cells["donor"] == name).to_numpy()
        np.testing.assert_array_equal(data.counts[own].toarray(), COUNTS[name])
        assert data.cells.loc[own, ["condition", "age"]].drop_duplicates().to_numpy().tolist() == [
            [condition, age]
        ]


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_folder_of_samples_with_its_sheet_inside(tmp_path, layout):
    runs = write_study(tmp_path / "runs", layout)
    SHEET.to_csv(runs / "design.csv", index=False)
    assert_study(read(runs, sheet=runs / "design.csv"))


@pytest.mark.parametrize("kind", ["gztar", "zip", "tar"])
def test_archives_and_lists_of_paths(tmp_path, kind):
    runs = write_study(tmp_path / "runs", "cell_ranger")
    assert_study(read(shutil.make_archive(tmp_path / "study", kind, tmp_path, "runs"), sheet=SHEET))
    assert_study(read([runs / name / "outs" for name in COUNTS], sheet=SHEET.set_index("donor")))
    for name in COUNTS:
        shutil.make_archive(tmp_path / "each" / name, kind, runs / name)
    assert_study(read(tmp_path / "each", sheet=SHEET))


@pytest.mark.parametrize("extra", [",years", "D99,not sequenced"])
def test_a_row_without_counts_leaves_a_quantity_a_quantity(tmp_path, extra):
    runs = write_study(tmp_path / "runs", "h5ad files")
    ages = dict(zip(COUNTS, range(30, 90, 7), strict=False))
    rows = ["donor,age", extra, *(f"{donor},{age}" for donor, age in ages.items())]
    (sheet := tmp_path / "sheet.csv").write_text("\n".join(rows))
    cells = read(runs, sheet=sheet).cells
    assert cells["age"].tolist() == [ages[donor] for donor in cells["donor"]]


def test_a_sample_that_only_one_side_has_is_named(tmp_path):
    runs = write_study(tmp_path / "runs", "h5ad files")
    with pytest.raises(InputError, match="samples 'D10' have no row"):
        read(runs, sheet=SHEET[:2])
    (runs / "D2.h5ad").unlink()
    assert any(
        "'D2' are in the sample table, but have no counts" in n
        for n in read(runs, sheet=SHEET).notes
    )


def test_genes_are_matched_by_name_and_one_that_a_sample_lacks_is_not_tested(tmp_path):
    runs = write_study(tmp_path / "runs", "h5ad files")
    cells(COUNTS["D2"])[:, ["C", "A"]].copy().write_h5ad(runs / "D2.h5ad")
    selection = select(read(runs), Filters())
    assert selection.gene_status.to_dict() == {"A": "fitted", "B": "filtered", "C": "fitted"}
    np.testing.assert_array_equal(
        selection.data.counts.toarray(), np.vstack(list(COUNTS.values()))[:, ::2]
    )


@pytest.mark.parametrize("key", ["column", "other name", "prefix", "suffix", "two columns"])
def test_a_sheet_beside_one_matrix(key):
    data = anndata.concat({n: cells(c) for n, c in COUNTS.items()}, label="donor", index_unique="_")
    sheet = SHEET
    if key == "two columns":
        data.obs["visit"] = ["x", "y"] * 6
        sheet = pd.concat([SHEET.assign(visit=visit) for visit in "xy"], ignore_index=True)
    elif key != "column":
        donors = data.obs.pop("donor").astype(str)
        if key == "other name":
            data.obs["orig.ident"], data.obs_names = donors, [f"c{i}" for i in range(12)]
        elif key == "prefix":
            data.obs_names = donors + "_" + BARCODES * 3
    assert_study(read(data, sheet=sheet))


def packed(path, data):
    data.write_h5ad(plain := path.with_suffix(""))
    path.write_bytes(gzip.compress(plain.read_bytes()))


def loom(path, data):
    with h5py.File(path, "w") as file:
        file["matrix"] = data.X.T.toarray()
        texts = {
            "row_attrs/Gene": GENES,
            "col_attrs/CellID": BARCODES,
            "col_attrs/kind": list("aabb"),
        }
        file.update({name: np.array(values, "S") for name, values in texts.items()})


def multimodal(data):
    both = mudata.MuData(
        {
            "prot": anndata.AnnData(np.ones((4, 1)), data.obs[[]]),
            "rna": anndata.AnnData(data.X, data.obs[[]], data.var),
        }
    )
    both.obs["kind"] = data.obs["kind"]
    return both


def seurat_disk(path, data):
    """Scaled values in X, the counts in raw, and AnnData 0.7's tables."""
    with h5py.File(path, "w") as file:
        file["X"] = data.X.toarray()[:, :2] - 3.5
        file.create_group("raw/X").update(
            {part: getattr(data.X, part) for part in ("data", "indices", "indptr")}
        )
        file["raw/X"].attrs.update({"shape": (4, 3), "encoding-type": "csr_matrix"})
        for name, index in (("obs", BARCODES), ("var", GENES[:2]), ("raw/var", GENES)):
            file[f"{name}/_index"] = index
            file[name].attrs["_index"] = ["_index"]
        file["obs/kind"], file["obs/__categories/kind"] = [0, 0, 1, 1], ["a", "b"]


CONTAINERS = {
    "a.h5ad.gz": packed,
    "a.zarr": lambda path, data: data.write_zarr(path),
    "a.loom": loom,
    "a.h5mu": lambda path, data: multimodal(data).write(path),
    "seurat.h5ad": seurat_disk,
    "MuData": lambda _, data: multimodal(data),
}


@pytest.mark.parametrize("name", CONTAINERS)
def test_containers(tmp_path, name):
    data = cells(COUNTS["D1"])
    data.obs["kind"] = pd.Categorical(list("aabb"))
    in_memory = CONTAINERS[name](tmp_path / name, data)
    found = read(tmp_path / name if in_memory is None else in_memory)
    np.testing.assert_array_equal(found.counts.toarray(), COUNTS["D1"])
    assert (found.genes.index.tolist(), found.cells.index.tolist()) == (GENES, BARCODES)
    assert found.cells["kind"].tolist() == list("aabb")


def test_two_genomes_are_one_sample(tmp_path):
    h5(tmp_path / "both.h5", COUNTS["D1"], ("hg19", "mm10"))
    for genome in ("hg19", "mm10"):
        market(tmp_path / "both" / genome / "matrix.mtx", COUNTS["D1"].T)
    for found in (read(tmp_path / "both.h5"), read(tmp_path / "both")):
        np.testing.assert_array_equal(found.counts.toarray(), np.tile(COUNTS["D1"], 2))
        assert found.genes.index[[0, 3]].tolist() == ["hg19_A", "mm10_A"]


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("x.rds", gzip.compress(b"X\n\0\0\0\3\0\4"), "not a whole R object"),
        ("x.tar.gz", b"<html>Please sign in</html>", "not a whole archive"),
        ("x.h5ad", b"\x89HDF\r\n\x1a\n" + bytes(99), "cut short or damaged"),
        ("x.csv.gz", gzip.compress(b"0" * 10**8), "over 300 times its size"),
        ("x.h5ad.gz", gzip.compress(b"\x89HDF" + bytes(10**8)), "over 300 times its size"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_cannot_be_read_is_named(tmp_path, name, content, message):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=f"{name}.*{message}"):
        simcd.fit(tmp_path / name)


def test_an_archive_writes_nothing_outside_its_folder(tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("../../escaped", "x")
    with tarfile.open(tmp_path / "a.tar", "w") as archive:
        link = tarfile.TarInfo("door")
        link.type, link.linkname = tarfile.SYMTYPE, str(tmp_path)
        archive.addfile(link)
        archive.addfile(tarfile.TarInfo("door/escaped"), io.BytesIO())
    for name, message in (("a.zip", "outside its folder"), ("a.tar", r"a\.tar/door holds no")):
        with pytest.raises(InputError, match=message):
            read(tmp_path / name)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.tar", "a.zip"]
