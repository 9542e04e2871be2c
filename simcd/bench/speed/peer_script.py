"""What a user of scranpy, Harmony and limma-voom would run: from a file to a UMAP and tables.

python -m simcd.bench.speed.peer_script FILE FOLDER THREADS
"""

import sys
from pathlib import Path

import anndata
import matplotlib.figure
import pandas as pd
import scranpy

from simcd.bench.contract import GROUP, SAMPLE, Task
from simcd.bench.methods import scran_voom
from simcd.bench.methods.shared import pseudobulk


def main(path: str, out: Path, threads: int) -> None:
    data = anndata.read_h5ad(path)
    cells = data.obs[[GROUP, SAMPLE]]
    task = Task(data.X.T, data.var_names, cells, frozenset(["within"]), 0, threads=threads)
    found = scran_voom.run(task)
    assert found.embedding is not None
    assert found.by_group is not None
    assert found.clusters is not None
    places = scranpy.run_umap(found.embedding.T.astype(float), num_threads=threads)

    out.mkdir(exist_ok=True)
    found.by_group.to_csv(out / "de_by_cluster.tsv", sep="\t")
    pseudobulk.overall(task, "voom").to_csv(out / "de.tsv", sep="\t")
    table = pd.DataFrame(places, data.obs_names).assign(cluster=found.clusters)
    table.to_csv(out / "cells.tsv", sep="\t")
    figure = matplotlib.figure.Figure()
    figure.subplots().scatter(places[:, 0], places[:, 1], c=found.clusters, s=2)
    figure.savefig(out / "umap.png")


if __name__ == "__main__":
    main(sys.argv[1], Path(sys.argv[2]), int(sys.argv[3]))
