"""R's files. R itself writes the small ones, with classes that have Seurat's slots."""

import gzip
import struct
import subprocess

import numpy as np
import pytest
from conftest import need

from simcd import InputError
from simcd.bench.plan.versions import installed_r_packages
from simcd.io.read import read

SCRIPT = """
library(Matrix); setwd(commandArgs(TRUE))
dense <- matrix(c(0:11) + 0, 3, dimnames = list(c("ACTB", "B", "C"), paste0("c", 1:4)))
counts <- as(dense, "CsparseMatrix")
saveRDS(counts, "sparse.rds"); saveRDS(dense, "dense.rds", compress = "xz", version = 2)
saveRDS(as(counts, "TsparseMatrix"), "triplets.rds", compress = FALSE)
saveRDS(as(dense, "denseMatrix"), "dge.rds"); saveRDS(as.data.frame(dense), "frame.rds")
again <- gzfile("again.rds.gz", "wb")
writeBin(readBin("sparse.rds", "raw", 1e6), again); close(again)
if (requireNamespace("SummarizedExperiment")) {
  saveRDS(DelayedArray::DelayedArray(counts), "delayed.rds")
  runs <- S4Vectors::DataFrame(batch = S4Vectors::Rle(c("x", "y"), c(3, 1)))
  experiment <- SummarizedExperiment::SummarizedExperiment(list(counts = counts), colData = runs)
  saveRDS(experiment, "runs.rds")
}
note <- "text"; save(counts, note, file = "workspace.RData")
saveRDS(list(a = counts, b = counts), "two.rds"); saveRDS(function(x) stop("run"), "code.rds")

setClass("Assay", representation(counts = "ANY", meta.features = "data.frame"))
setClass("SCTAssay", contains = "Assay")
setClass("Assay5", representation(layers = "list", cells = "matrix", features = "matrix"))
setClass("Seurat", representation(assays = "list", meta.data = "data.frame",
  active.assay = "character"))
cells <- data.frame(
  donor = factor(c("z", "z", "a", NA), c("z", "a")), n = c(1L, NA, 3L, 4L), place = "K\u00f6ln",
  row.names = colnames(dense)
)
seurat <- function(file, ...) saveRDS(
  new("Seurat", assays = list(...), meta.data = cells[4:1, ], active.assay = "SCT"), file)
sct <- new("SCTAssay", counts = 2 * counts)
seurat("sct_default.rds", SCT = sct, RNA = new("Assay", counts = counts))
seurat("symbols.rds", RNA = new("Assay", counts = counts,
  meta.features = data.frame(feature_name = c("x", "y", "z"), row.names = rownames(dense))))
seurat("sct_only.rds", SCT = sct)
seurat("no_counts.rds", RNA = new("Assay", counts = matrix(0, 0, 0)))
layers <- list(counts.x = unname(counts[, c(1, 3)]), data.x = log1p(counts),
  counts.y = unname(counts[, c(2, 4)]))
map <- function(names, ...) matrix(c(...), length(names), 3, dimnames = list(names, names(layers)))
seurat("split.rds", RNA = new(
  "Assay5", layers = layers, features = map(rownames(dense), TRUE),
  cells = map(colnames(dense), c(TRUE, FALSE, TRUE, FALSE), rep(TRUE, 4),
    c(FALSE, TRUE, FALSE, TRUE))
))
"""
COUNTS = np.arange(12).reshape(4, 3)


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    need("Matrix" in installed_r_packages(), "R with Matrix")
    folder = tmp_path_factory.mktemp("r")
    (folder / "write.R").write_text(SCRIPT)
    subprocess.run(["Rscript", folder / "write.R", folder], check=True)
    return folder


@pytest.mark.parametrize(
    "name",
    [
        "sparse.rds",
        "dense.rds",
        "triplets.rds",
        "workspace.RData",
        "dge.rds",
        "frame.rds",
        "again.rds.gz",
    ],
)
def test_matrices(files, name):
    found = read(files / name)
    np.testing.assert_array_equal(found.counts.toarray(), COUNTS)
    assert found.genes.index.tolist() == ["ACTB", "B", "C"]


@pytest.mark.parametrize("name", ["sct_default.rds", "split.rds"])
def test_seurats_raw_counts_come_with_their_own_cells_metadata(files, name):
    found = read(files / name)
    np.testing.assert_array_equal(found.counts.toarray(), COUNTS)
    assert found.cells["donor"].cat.categories.tolist() == ["z", "a"]
    assert found.cells["donor"].cat.codes.tolist() == [0, 0, 1, -1]
    np.testing.assert_array_equal(found.cells["n"], [1, np.nan, 3, 4])
    assert set(found.cells["place"]) == {"K\u00f6ln"}


def test_bioconductors_delayed_arrays_and_runs_are_read(files):
    need((files / "runs.rds").exists(), "R's SummarizedExperiment")
    np.testing.assert_array_equal(read(files / "delayed.rds").counts.toarray(), COUNTS)
    assert read(files / "runs.rds").cells["batch"].tolist() == ["x", "x", "x", "y"]


def test_the_genes_columns_are_read(files):
    assert read(files / "symbols.rds").genes["feature_name"].tolist() == ["x", "y", "z"]


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("sct_only.rds", "corrected, not raw"),
        ("no_counts.rds", "no raw counts"),
        ("two.rds", "several: 'a', 'b'"),
        ("code.rds", "holds none"),
    ],
)
def test_what_has_no_one_set_of_raw_counts_is_refused_with_the_cause(files, name, message):
    with pytest.raises(InputError, match=message):
        read(files / name)


def test_a_cut_file_is_named(files, tmp_path):
    (tmp_path / "cut.rds").write_bytes(gzip.decompress((files / "split.rds").read_bytes())[:700])
    with pytest.raises(InputError, match="cut short"):
        read(tmp_path / "cut.rds")


def test_the_limits_on_size_hold(files, tmp_path):
    subprocess.run(
        [
            "Rscript",
            "-e",
            "saveRDS(1:1000, commandArgs(TRUE), compress = FALSE)",
            tmp_path / "a.rds",
        ],
        check=True,
    )
    content = (tmp_path / "a.rds").read_bytes()
    (tmp_path / "long.rds").write_bytes(
        content.replace(struct.pack(">d", 1000), struct.pack(">d", 2e9))
    )
    (tmp_path / "packed.rds").write_bytes(gzip.compress(content + bytes(200_000_000), 6))
    (tmp_path / "twice.rds").write_bytes(gzip.compress(gzip.compress(content)))
    for name, message in {
        "long": "far longer",
        "packed": "times its size",
        "twice": "saveRDS",
    }.items():
        with pytest.raises(InputError, match=message):
            read(tmp_path / f"{name}.rds")


@pytest.mark.parametrize(
    ("name", "layer", "shape", "total"),
    [
        ("v3_pbmc_small.rds", None, (80, 230), 19_633),
        ("v4_pbmc_small.rda", None, (80, 230), 19_633),
        ("v5_split.rds", None, (400, 300), 48_277),
        ("simple_sce.rds", "tophat_counts", (100, 100), None),
    ],
)
def test_real_objects(real_data, name, layer, shape, total):
    found = read(real_data / "r_objects" / name, layer=layer)
    assert found.counts.shape == shape
    assert len(found.cells.columns) > 3
    if total:
        assert found.counts.sum() == total
        np.testing.assert_array_equal(found.cells["nCount_RNA"], found.counts.sum(axis=1))
