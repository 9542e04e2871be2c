"""scanpy's Wilcoxon test on log-normalised cells, at its defaults."""

from importlib.metadata import version

import anndata
import scanpy

from simcd.bench.contract import GROUP, REFERENCE, TREATED, Output, Task

VERSION = version("scanpy")
COLUMNS = {"scores": "score", "pvals": "pvalue", "pvals_adj": "fdr", "logfoldchanges": "log2fc"}


def run(task: Task) -> Output:
    data = anndata.AnnData(task.log_normalised(), obs=task.cells.copy())
    data.var_names = task.genes
    scanpy.tl.rank_genes_groups(
        data, GROUP, groups=[TREATED], reference=REFERENCE, method="wilcoxon"
    )
    table = (
        scanpy.get.rank_genes_groups_df(data, TREATED).set_index("names").rename(columns=COLUMNS)
    )
    return Output(genes=table.assign(score=table["score"].abs()))
