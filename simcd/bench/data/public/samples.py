"""Studies with several donors, animals or batches."""

from pathlib import Path

import anndata
import numpy as np
import pandas as pd

from simcd.bench.data.public import pieces

LEAST_SPLEEN_COUNTS = 200
LEAST_MIXOLOGY_CELLS = 30  # that detect a gene


def kang(study: Path, ctrl: Path, stim: Path) -> anndata.AnnData:
    """``ctrl`` and ``stim`` are demuxlet's calls of each cell's donor."""
    parts = pieces.r_object(study).items()
    data = pieces.r_counts(parts["expr"])
    table = pieces.r_table(parts["meta"])
    condition = table["sample"].astype(str).str.lower()
    calls = pd.concat(
        {"ctrl": pd.read_table(ctrl, index_col=0), "stim": pd.read_table(stim, index_col=0)}
    )
    barcodes = data.obs_names.str[:14] + "-1"
    donors = calls.loc[list(zip(condition, barcodes, strict=True)), "SNG.1ST"]
    return pieces.described(
        data, label=table["cell_type"], condition=condition, donor=pieces.as_text(donors)
    )


def kang_controls(study: Path) -> anndata.AnnData:
    data = pieces.r_study(study)
    data.var = data.var.rename(columns={"feature": "symbol"})
    return pieces.described(data, label="cluster_id", donor=pieces.as_text(data.obs["sample_id"]))


def onek1k(study: Path) -> anndata.AnnData:
    data = pieces.r_study(study)
    data.obs = data.obs.rename(columns={"cell_type": "label", "indiv": "sample"})
    return data


def chimera(study: Path) -> anndata.AnnData:
    data = pieces.r_study(study)
    return pieces.described(
        data,
        label="celltype.mapped",
        sample=pieces.as_text(data.obs["sample"]),
        condition=np.where(data.obs["tomato"], "Tal1_KO", "WT"),
    )


def nuclei(donors: Path, **types: Path) -> anndata.AnnData:
    parts = {name: pieces.r_counts(pieces.r_object(path)) for name, path in types.items()}
    data = pieces.detected(anndata.concat(parts, label="label"))
    donor = data.obs_names.str.split("_").str[1]
    table = pieces.r_table(pieces.r_object(donors)).drop_duplicates("individual")
    table = table.set_axis(pieces.as_text(table["individual"])).loc[donor]
    return pieces.described(
        data,
        label="label",
        donor=donor,
        sex=table["sex"],
        condition=table["diagnosis"],
        seqbatch=table["Seqbatch"],
    )


def spleen(study: Path) -> anndata.AnnData:
    """The single CD11c+ cells of one mouse."""
    slots = pieces.r_object(study).slots
    data = pieces.r_counts(slots["assayData"].items()["exprs"])
    table = pieces.r_table(slots["phenoData"].slots["data"]).astype(str)
    data = pieces.described(
        data, label=table["group_name"], donor="amp" + table["amplification_batch"]
    )
    is_kept = (table["mouse_ID"] == "4") & (table["group_name"] == "CD11c+")
    is_kept &= table["number_of_cells"] == "1"
    data = pieces.detected(data[:, ~data.var_names.str.startswith("ERCC")][is_kept.to_numpy()])
    return data[np.ravel(data.X.sum(axis=1)) >= LEAST_SPLEEN_COUNTS].copy()


def mucosa(study: Path) -> anndata.AnnData:
    table = pieces.r_table(pieces.r_object(study)).set_index("CellID")
    donors = table.pop("IndividualID")
    data = pieces.detected(pieces.study(table.to_numpy(), table.index, table.columns))
    return pieces.described(data, donor=donors, label=["epithelial"] * len(data))


def stem_cells(study: Path) -> anndata.AnnData:
    return pieces.described(pieces.r_study(study), label="cellTypes", batch="batch")


def pig_airway(study: Path) -> anndata.AnnData:
    data = pieces.detected(pieces.r_study(study))
    return pieces.described(data, label="celltype", donor="orig.ident", condition="Genotype")


def liver(study: Path) -> anndata.AnnData:
    data = pieces.detected(pieces.r_study(study))
    return pieces.described(data, label="cell_ontology_class", donor="mouse.id")


def mixology_batches(**files: Path) -> anndata.AnnData:
    """Each batch has its counts under its name, and its cells under that with ``_cells``."""
    parts = {}
    for batch in (name for name in files if not name.endswith("_cells")):
        counts = pd.read_csv(files[batch], index_col=0).T
        cells = pd.read_csv(files[f"{batch}_cells"], index_col=0).loc[counts.index]
        part = pieces.study(counts.to_numpy(), f"{batch}:" + counts.index, counts.columns)
        part = pieces.described(part, label=cells["cell_line_demuxlet"])
        parts[batch] = part[(cells["demuxlet_cls"] == "SNG").to_numpy()]
    data = anndata.concat(parts, label="batch")
    return data[:, data.X.getnnz(axis=0) >= LEAST_MIXOLOGY_CELLS].copy()


def lung_cell_counts(cells: Path) -> pd.DataFrame:
    table = pieces.r_table(pieces.r_object(cells)).astype(str)
    counts = pd.crosstab([table["individual"], table["diagnosis"]], table["celltype"])
    return counts.rename_axis(index=["sample", "condition"], columns=None).reset_index()
