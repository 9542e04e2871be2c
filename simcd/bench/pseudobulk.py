"""Counts summed by sample, and edgeR's test of them."""

import numpy as np
import pandas as pd
from scipy import sparse, stats

from simcd.bench import r_bridge
from simcd.bench.contract import GROUP, Task

EDGER_VERSION = r_bridge.library("edgeR")
MIN_GROUP_COUNTS = 10  # Sparser genes cannot be called, and would only raise the others' fdr.

_TEST = """function(counts, design) {
  data <- estimateDisp(calcNormFactors(DGEList(counts)), design)
  test <- glmQLFTest(glmQLFit(data, design, robust = TRUE), coef = ncol(design))
  table <- test$table
  list(
    score = -pf(table$F, test$df.test, test$df.total, lower.tail = FALSE, log.p = TRUE),
    pvalue = table$PValue, fdr = p.adjust(table$PValue, "BH"), log2fc = table$logFC
  )
}"""


def edger(counts: np.ndarray, design: np.ndarray) -> dict[str, np.ndarray]:
    """The robust quasi-likelihood test of the design's last column."""
    return r_bridge.call(_TEST, counts=counts, design=design)


def summed(task: Task) -> tuple[np.ndarray, np.ndarray]:
    """Counts (genes, libraries), and the libraries' design."""
    library, design = task.libraries()
    members = sparse.csr_matrix((np.ones(len(library)), library, np.arange(len(library) + 1)))
    sums = task.counts @ members
    return sums.toarray() if sparse.issparse(sums) else sums, design


def edger_by_group(task: Task, groups: np.ndarray) -> pd.DataFrame:
    """For `Output.by_group`: a test in each group with replicates, and one adjustment over all."""
    tables = []
    for group in np.unique(groups):
        part = task.of_cells(groups == group)
        if part.cells[GROUP].nunique() < 2:
            continue
        counts, design = summed(part)
        kept = counts.sum(axis=1) >= MIN_GROUP_COUNTS
        if len(design) > design.shape[1] and kept.sum() > 1 and counts[kept].any(axis=0).all():
            table = pd.DataFrame(edger(counts[kept], design), task.genes[kept])
            tables.append(table.assign(group=str(group)))
    whole = pd.concat(tables)
    return whole.assign(fdr=stats.false_discovery_control(whole["pvalue"]))
