"""Every kind of input, through the installed command."""

import os
import shutil
import subprocess
import sysconfig
from pathlib import Path

import anndata
import h5py
import mudata
import numpy as np
import pandas as pd
import pytest
from conftest import make_adata, need
from scipy import sparse
from scipy.io import mmwrite

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::UserWarning")
COMMAND = Path(sysconfig.get_path("scripts")) / "simcd"
R = """library(Matrix); counts <- as(as.matrix(read.csv("a.csv", row.names = 1)), "CsparseMatrix")
saveRDS(counts, "a.rds"); save(counts, file = "a.rda")"""
KINDS = "a.h5ad a.zarr a.h5mu a.loom a.h5 10x 10x.zip a.csv a.tsv.gz a.xlsx a.rds a.rda paths.csv"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("kinds")
    data = make_adata()
    data.obs.to_csv(folder / "cells.csv")
    data = anndata.AnnData(sparse.csr_matrix(data.X), data.obs[[]], data.var[[]])
    data.write_h5ad(folder / "a.h5ad")
    data.write_zarr(folder / "a.zarr")
    mudata.MuData({"rna": data.copy()}).write(folder / "a.h5mu")

    table = data.to_df().T.astype(int)
    table.to_csv(folder / "a.csv")
    table.to_csv(folder / "a.tsv.gz", sep="\t")
    table.to_excel(folder / "a.xlsx")
    genes, cells = (np.array(list(names), "S") for names in table.axes)
    with h5py.File(folder / "a.loom", "w") as file:
        file.update(
            {"matrix": table.to_numpy(), "row_attrs/Gene": genes, "col_attrs/CellID": cells}
        )
    with h5py.File(folder / "a.h5", "w") as file:
        group = file.create_group("matrix")
        group.update({part: getattr(data.X, part) for part in ("data", "indices", "indptr")})
        group.update({"shape": table.shape, "barcodes": cells})
        group.update({"features/id": genes, "features/name": genes})

    (folder / "10x").mkdir()
    mmwrite(folder / "10x/matrix.mtx", data.X.T.astype(int))
    (folder / "10x/features.tsv").write_text("".join(f"{g}\t{g}\n" for g in table.index))
    (folder / "10x/barcodes.tsv").write_text("\n".join(table.columns))
    shutil.make_archive(folder / "10x", "zip", folder, "10x")
    (folder / "paths.csv").write_text("sample,path\nall,a.h5ad\n")
    if shutil.which("Rscript"):
        subprocess.run(["Rscript", "-e", R], cwd=folder, check=True)
    return folder


@pytest.mark.parametrize("name", KINDS.split())
def test_the_command_fits(folder, name, tmp_path):
    need((folder / name).exists(), "R")
    options = ["--cells", "cells.csv", "--design", "~ condition", "--labels", "label"]
    command = [COMMAND, "fit", name, *options, "--no-single-cells", "--out", tmp_path]
    environment = os.environ | {"PYTHONUTF8": "1"}
    done = subprocess.run(command, cwd=folder, capture_output=True, env=environment)
    assert done.returncode == 0, done.stderr.decode()
    genes = pd.read_table(tmp_path / "de.tsv")["gene"]
    assert set(genes[:10]) == {f"g{number}" for number in range(10)}
