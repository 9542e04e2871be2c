"""edgeR's quasi-likelihood test on counts summed by sample."""

import numpy as np
import pandas as pd

from simcd.bench import r_bridge
from simcd.bench.contract import GROUP, SAMPLE, Output, Task

VERSION = r_bridge.library("edgeR")

TEST = """function(counts, design) {
  data <- estimateDisp(calcNormFactors(DGEList(counts)), design)
  test <- glmQLFTest(glmQLFit(data, design), coef = ncol(design))
  table <- test$table
  list(
    score = -pf(table$F, test$df.test, test$df.total, lower.tail = FALSE, log.p = TRUE),
    pvalue = table$PValue, fdr = p.adjust(table$PValue, "BH"), log2fc = table$logFC
  )
}"""


def run(task: Task) -> Output:
    counts, design = pseudobulk(task)
    return Output(genes=task.gene_table(**r_bridge.call(TEST, counts=counts, design=design)))


def pseudobulk(task: Task) -> tuple[np.ndarray, np.ndarray]:
    """Counts (genes, libraries) summed by sample and group, and their design, the groups last.

    Samples that hold both groups are paired. Otherwise the covariates that are constant within
    libraries are adjusted for.
    """
    library = task.cells.groupby([SAMPLE, GROUP], observed=True).ngroup().to_numpy()
    first = np.unique(library, return_index=True)[1]
    counts = task.counts @ np.eye(len(first))[library]
    design = task.design_matrix()
    samples = pd.get_dummies(task.cells[SAMPLE].iloc[first], drop_first=True, dtype=float)
    if samples.shape[1] + 1 < len(first):
        return counts, np.column_stack([design[first, 0], samples, design[first, -1]])
    return counts, design[first][:, (design == design[first][library]).all(axis=0)]
