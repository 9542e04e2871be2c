"""PyDESeq2, which stands in for DESeq2 without R. Its test is Wald's, not the paper's."""

import warnings
from importlib.metadata import version

import numpy as np
import pandas as pd
from pydeseq2.dds import DeseqDataSet
from pydeseq2.ds import DeseqStats

from simcd.bench.contract import Output, Task

VERSION = version("pydeseq2")


def run(task: Task) -> Output:
    design = pd.DataFrame(task.design_matrix(), index=task.cells.index).add_prefix("x")
    with warnings.catch_warnings():  # Its optimiser overflows harmlessly on sparse genes.
        warnings.simplefilter("ignore", RuntimeWarning)
        data = DeseqDataSet(
            counts=pd.DataFrame(task.counts.T, task.cells.index, task.genes),
            metadata=design,
            design=design,
            size_factors_fit_type="poscounts",
            min_mu=1e-3,
            refit_cooks=False,
            n_cpus=task.threads,
            quiet=True,
        )
        data.deseq2()
        test = DeseqStats(data, np.eye(design.shape[1])[-1], n_cpus=task.threads, quiet=True)
        test.summary()
    table = test.results_df.rename(columns={"padj": "fdr", "log2FoldChange": "log2fc"})
    return Output(genes=table[["pvalue", "fdr", "log2fc"]].assign(score=table["stat"].abs()))
