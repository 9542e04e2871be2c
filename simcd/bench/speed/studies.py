"""The real studies that are timed, each with a `GROUP` and a `SAMPLE`."""

from collections.abc import Sequence
from pathlib import Path

import anndata
import numpy as np
import pandas as pd

from simcd.bench.contract import GROUP, REFERENCE, SAMPLE, TREATED

KANG = "kang2018_ifnb_2800cells"
OTHER_BLOOD = ("pbmc3k", "pbmc4k_half_scvi_labels", "pbmc_facs")
FILES = {
    "Pig airway": ["pig_airway_cftr"],
    "Kang": [KANG],
    "Cortex nuclei": ["cortex_nuclei_23donors"],
    "Four blood studies": [KANG, *OTHER_BLOOD],
}


def paths_of(title: str, folder: Path) -> list[Path]:
    return [folder / f"{name}.h5ad" for name in FILES[title]]


def pooled(paths: Sequence[Path]) -> anndata.AnnData:
    """With every gene that any of them has."""
    return anndata.concat(list(map(_study, paths)), join="outer", index_unique="-")


def _study(path: Path) -> anndata.AnnData:
    """A study without conditions counts as one donor, whose cells are dealt out to both."""
    data = anndata.read_h5ad(path)
    if "condition" in data.obs:
        sides = data.obs["condition"].cat.codes.to_numpy()
        donors = data.obs.get("donor", data.obs.get(SAMPLE))
    else:
        sides, donors = np.arange(data.n_obs) % 2, path.stem
    columns = {GROUP: np.array([REFERENCE, TREATED])[sides], SAMPLE: donors}
    columns["label"] = data.obs.get("label", "unlabelled")
    symbols = pd.Index(data.var.get("symbol", data.var_names), dtype=str, name="gene")
    is_first = ~symbols.duplicated()
    cells = pd.DataFrame(columns, data.obs_names).astype(str)
    return anndata.AnnData(data.X[:, is_first], cells, pd.DataFrame(index=symbols[is_first]))
