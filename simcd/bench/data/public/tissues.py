"""Labelled cells, for the studies of clusters and names."""

from pathlib import Path

import anndata
import h5py
import numpy as np
import pandas as pd

from simcd.bench.data.public import pieces


def mixology(study: Path, cells: Path) -> anndata.AnnData:
    data = pieces.r_counts(pieces.r_object(study).items()["counts"]).T
    table = pd.read_csv(cells, index_col=0).loc[data.obs_names]
    return pieces.described(
        data, label=table["cell_line_demuxlet"], demuxlet_cls=table["demuxlet_cls"]
    )


def sorted_blood(study: Path) -> anndata.AnnData:
    parts = pieces.r_object(study).items()
    data = pieces.r_counts(parts["counts"]).T
    data.var["symbol"] = np.asarray(pieces.r_table(parts["genes"])["symbol"])
    return pieces.described(data, label=pieces.r_table(parts["samples"])["celltype"])


def bladder(study: Path) -> anndata.AnnData:
    with h5py.File(study) as file:
        counts = file["X"][:]
        labels = pieces.as_text(file["Y"][:])
    cells = [f"c{number}" for number in range(len(counts))]
    genes = [f"g{number}" for number in range(counts.shape[1])]
    return pieces.described(pieces.detected(pieces.study(counts, cells, genes)), label=labels)


def gut(study: Path) -> anndata.AnnData:
    """Its cells are named by their types."""
    matrix = pieces.r_object(study)
    data = pieces.detected(pieces.r_counts(matrix))
    data.obs_names = [f"c{number}" for number in range(len(data))]
    return pieces.described(data, label=matrix.names(1))


def myeloid(study: Path, labels: Path) -> anndata.AnnData:
    data = pieces.r_counts(pieces.r_object(study))
    return pieces.described(data, label=pieces.r_object(labels).vector())


def hashed_lines(study: Path) -> anndata.AnnData:
    data = pieces.detected(pieces.r_study(study))
    lines = data.obs["hash_maxID"].astype(str).str.partition("_")[0]
    return pieces.described(data, label=lines, truth="doublet_true_labels")


def motor_cortex(study: Path) -> anndata.AnnData:
    """The source repeats some cells."""
    parts = pieces.r_object(study).items()["ref"].items()
    data = pieces.described(pieces.r_counts(parts["counts"]), label=parts["labels"].vector())
    return data[~pd.DataFrame(data.X.toarray()).duplicated().to_numpy()].copy()


def pollen(study: Path) -> anndata.AnnData:
    return pieces.described(pieces.detected(pieces.r_study(study, "count")), label="sample_alias")


def endocrine_pancreas(study: Path) -> anndata.AnnData:
    parts = pieces.r_object(study).items()
    labels = pieces.as_text(pieces.r_table(parts["meta"])["clusters"])
    return pieces.described(pieces.detected(pieces.r_counts(parts["emat"])), label=labels)


def lymph_node(study: Path) -> anndata.AnnData:
    slots = pieces.r_object(study).slots
    data = pieces.detected(pieces.r_counts(slots["counts"]))
    return pieces.described(data, label=slots["cell_types"].vector())


def pancreas(study: Path, labels: Path) -> anndata.AnnData:
    counts = pieces.r_table(pieces.r_object(study)).T
    data = pieces.detected(pieces.study(counts.to_numpy(), counts.index, counts.columns))
    return pieces.described(data, label=pieces.r_table(pieces.r_object(labels))["clust_assign"])


def pbmc3k(logs: Path, cells: Path) -> anndata.AnnData:
    """The source has log(1 + counts per 10,000), and each cell's total."""
    data = pieces.detected(pieces.r_counts(pieces.r_object(logs)))
    table = pieces.r_table(pieces.r_object(cells)).loc[data.obs_names]
    totals = np.repeat(table["nCount_RNA"].to_numpy(), np.diff(data.X.indptr))
    data.X.data = np.rint(np.expm1(data.X.data) * totals / 1e4).astype(np.float32)
    return pieces.described(data, label=table["classified"])


def oligodendrocytes(study: Path) -> anndata.AnnData:
    """Without the hippocampus, whose cells were sorted.

    The source names no mouse, so ``donor`` is a model's grouping by what it says of the animals.
    """
    data = pieces.detected(pieces.r_study(study))
    data = data[data.obs["source_name"] != "hippocampus CA1"].copy()
    traits = data.obs[["source_name", "age", "sex", "strain", "treatment"]].astype(str)
    return pieces.described(
        data,
        label="inferred_cell_type",
        donor=traits.agg("/".join, axis=1),
        sex="sex",
        region="source_name",
        condition=np.where(traits["treatment"] == "No", "rest", "stress"),
    )


def stomach_gut(study: Path) -> anndata.AnnData:
    data = pieces.detected(pieces.r_study(study))
    data.var = data.var[[]]
    samples = data.obs_names.str.split(".").str[0]
    return pieces.described(data, label="cell_type_annotation_broad", donor=samples)


def muscularis(study: Path) -> anndata.AnnData:
    data = pieces.r_study(study)
    columns = {"label": "shortName", "donor": "tag", "condition": "treatment"}
    batches = data.obs["isOld"].astype(str).str.upper()
    return pieces.described(data, **columns, genotype="genotype", batch=batches)


def marrow_stroma(study: Path, labels: Path) -> anndata.AnnData:
    data = pieces.detected(pieces.r_counts(pieces.r_object(study)))
    return pieces.described(data, label=pieces.r_object(labels).vector())
