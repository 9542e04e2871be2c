"""Counts summed by sample, tested as the guides of edgeR and limma advise."""

import numpy as np
import pandas as pd
from scipy import sparse, stats

from simcd.bench.contract import GROUP, Task
from simcd.bench.methods.shared import r_bridge
from simcd.blocks import indicators

VERSION = f"edgeR {r_bridge.library('edgeR')}, limma {r_bridge.library('limma')}"

_FILTER = "function(counts, design) list(kept = filterByExpr(counts, design))"
_TESTS = {
    # From edgeR 4 on, the quasi-likelihood fit finds its own dispersion.
    "edger": """function(counts, design) {
      data <- calcNormFactors(DGEList(counts))
      if (packageVersion("edgeR") < "4") data <- estimateDisp(data, design)
      test <- glmQLFTest(glmQLFit(data, design, robust = TRUE), coef = ncol(design))
      table <- test$table
      list(
        score = -pf(table$F, test$df.test, test$df.total, lower.tail = FALSE, log.p = TRUE),
        pvalue = table$PValue, log2fc = table$logFC
      )
    }""",
    "voom": """function(counts, design) {
      data <- voom(calcNormFactors(DGEList(counts)), design)
      fit <- eBayes(lmFit(data, design), robust = TRUE)
      table <- topTable(fit, ncol(design), Inf, sort.by = "none", confint = 0.9)
      list(
        score = -pt(-abs(table$t), fit$df.total, log.p = TRUE), pvalue = table$P.Value,
        log2fc = table$logFC, lower = table$CI.L, upper = table$CI.R
      )
    }""",
}


def overall(task: Task, test: str) -> pd.DataFrame:
    """For `Output.genes`: the genes that ``filterByExpr`` keeps."""
    return _adjusted([_tested(task, test)])


def by_group(task: Task, groups: np.ndarray, test: str) -> pd.DataFrame:
    """For `Output.by_group`: a test in each group with replicates, and one adjustment over all."""
    tables = {group: _tested(task, test, groups == group) for group in np.unique(groups)}
    return _adjusted([t.assign(group=str(g)) for g, t in tables.items() if t is not None])


def _adjusted(tables: list[pd.DataFrame | None]) -> pd.DataFrame:
    whole = pd.concat(tables).dropna(subset="pvalue")
    return whole.assign(fdr=stats.false_discovery_control(whole["pvalue"]))


def _tested(task: Task, test: str, cells: np.ndarray | None = None) -> pd.DataFrame | None:
    """None if these cells leave nothing to test."""
    task = task if cells is None else task.of_cells(cells)
    if task.cells[GROUP].nunique() < 2:
        return None
    library, design = task.libraries()
    counts = task.counts @ indicators(library)
    counts = counts.toarray() if sparse.issparse(counts) else counts
    if not _has_replicates(design):
        return None
    kept = r_bridge.call(_FILTER, counts=counts, design=design)["kept"] > 0
    occupied = counts[kept].any(axis=0)
    counts, design = counts[kept][:, occupied], design[occupied]
    if kept.sum() < 2 or not _has_replicates(design):
        return None
    return pd.DataFrame(r_bridge.call(_TESTS[test], counts=counts, design=design), task.genes[kept])


def _has_replicates(design: np.ndarray) -> bool:
    return len(design) > design.shape[1] == np.linalg.matrix_rank(design)
