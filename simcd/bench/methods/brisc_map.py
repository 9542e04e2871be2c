"""brisc's pipeline at its defaults, with its own Harmony where there are batches."""

from importlib.metadata import version

import numpy as np
import polars as pl
from brisc import SingleCell

from simcd.bench.contract import Output, Task

VERSION = f"brisc {version('brisc')}"
COMPONENTS = 30


def run(task: Task) -> Output:
    counts = task.sparse_counts().astype(np.int32)
    n_cells, n_genes = counts.shape
    batches = task.batches()
    cells = {"cell": np.arange(n_cells).astype(str)}
    if batches.any():
        cells["batch"] = batches.astype(str)
    genes = pl.DataFrame({"gene": np.arange(n_genes).astype(str)})
    data = SingleCell(X=counts, obs=pl.DataFrame(cells), var=genes, num_threads=task.threads)
    data = data.skip_qc().hvg().normalize().pca(num_PCs=COMPONENTS, seed=task.seed)
    key = "pca"
    if "batch" in cells:
        data, key = data.harmonize(batch_column="batch", seed=task.seed), "harmony"
    data = data.neighbors(PC_key=key, seed=task.seed).shared_neighbors().cluster(seed=task.seed)
    return Output(embedding=data.obsm[key], clusters=data.obs["cluster"].to_numpy().astype(int))
