"""The stand-ins for the paper's data."""

from pathlib import Path

import anndata
import numpy as np
import pandas as pd
from scipy.io import loadmat

from simcd.bench.data.public import pieces

CORTEX_COLUMNS = 10  # the lines that describe the cells


def cortex(logs: Path, labels: Path, cells: Path) -> anndata.AnnData:
    """The source has log(1 + count), and no names for its genes."""
    counts = np.rint(np.expm1(loadmat(logs)["zeisel_data"].T))
    lines = pd.read_csv(cells, sep="\t", header=None, index_col=1, nrows=CORTEX_COLUMNS)
    table = lines.iloc[:, 1:].T.dropna(subset="cell_id")
    genes = [f"gene_{number:04d}" for number in range(counts.shape[1])]
    return pieces.described(
        pieces.study(counts, table["cell_id"], genes),
        label=[names[0].item() for names in loadmat(labels)["zeisel_names"]],
        sex=table["sex"].astype(int),
        age=table["age"].astype(int),
    )


def pbmc4k(counts: Path, labels: Path) -> anndata.AnnData:
    """``labels`` is a pickle, whose checksum has been checked."""
    data = pieces.r_counts(pieces.r_object(counts).items()["toc"])
    saved = pd.read_pickle(labels)
    names = np.asarray(saved["list_clusters"], dtype=str)[saved["clusters"].ravel()]
    known = pd.Series(names, saved["barcodes"].index.str[:16])
    known = known[np.asarray(saved["design"]["batchpbmc4k"] == 1)]
    data = pieces.detected(data[data.obs_names.isin(known.index)])
    return pieces.described(data, label=known[data.obs_names], batch=["pbmc4k"] * len(data))


def hypothalamus(study: Path) -> anndata.AnnData:
    return pieces.described(
        pieces.detected(pieces.r_study(study)),
        label="clust_all_neurons",
        clust_all="clust_all",
        condition="FvF",
        batch="batches",
    )


def go_annotation(pairs: Path) -> pd.DataFrame:
    table = pieces.r_table(pieces.r_object(pairs)).rename(columns={"V1": "symbol", "V3": "go_id"})
    return table[["go_id", "symbol"]].astype(str).drop_duplicates().sort_values(["go_id", "symbol"])


def go_terms(terms: Path) -> pd.DataFrame:
    return pieces.r_table(pieces.r_object(terms)).rename(columns={"GOID": "go_id"})
