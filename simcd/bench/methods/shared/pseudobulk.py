"""Counts summed by sample, tested as the guides of edgeR and limma advise."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import sparse

from simcd.bench.contract import Task
from simcd.bench.methods.shared import r_bridge
from simcd.compute.blocks import indicators
from simcd.compute.workers import slices

VERSION = f"edgeR {r_bridge.library('edgeR')}, limma {r_bridge.library('limma')}"
GENES_AT_ONCE = 32  # so that the product's copy of dense counts stays in the cache

_FILTER = "function(counts, design) list(kept = filterByExpr(counts, design))"
_ADJUST = 'function(pvalue) list(fdr = p.adjust(pvalue, "BH"))'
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
      fit <- lmFit(data, design)
      # The robust fit stops on a group with a handful of genes.
      fit <- tryCatch(eBayes(fit, robust = TRUE), error = function(e) eBayes(fit))
      table <- topTable(fit, ncol(design), Inf, sort.by = "none", confint = 0.9)
      list(
        score = -pt(-abs(table$t), fit$df.total, log.p = TRUE), pvalue = table$P.Value,
        log2fc = table$logFC, lower = table$CI.L, upper = table$CI.R
      )
    }""",
}


def overall(task: Task, test: str, least_count: int | None = None) -> pd.DataFrame:
    """For `Output.genes`: the genes with ``least_count``, or that ``filterByExpr`` keeps."""
    return by_group(task, np.zeros(len(task.cells), int), test, least_count).drop(columns="group")


def by_group(
    task: Task, groups: np.ndarray, test: str, least_count: int | None = None
) -> pd.DataFrame:
    """For `Output.by_group`: a test in each group with replicates, and one adjustment over all."""
    names, codes = np.unique(groups, return_inverse=True)
    countless = replace(task, counts=task.counts[:0])
    columns = np.empty(len(codes), int)
    designs = []
    starts = [0]
    for code in range(len(names)):
        library, design = countless.of_cells(codes == code).libraries()
        columns[codes == code] = starts[-1] + library
        designs.append(design)
        starts.append(starts[-1] + len(design))
    parts = np.split(_summed(task.counts, columns), starts[1:-1], axis=1)
    tables = [
        table.assign(group=str(name))
        for name, counts, design in zip(names, parts, designs, strict=True)
        if (table := _tested(counts, design, task.genes, test, least_count)) is not None
    ]
    whole = pd.concat(tables).dropna(subset="pvalue")
    return whole.assign(fdr=adjusted(whole["pvalue"]))


def adjusted(pvalues: pd.Series) -> np.ndarray:
    return r_bridge.call(_ADJUST, pvalue=pvalues)["fdr"]


def filtered_sums(task: Task) -> tuple[np.ndarray, np.ndarray, pd.Index]:
    """Of all cells: the sums that ``filterByExpr`` keeps, their design, and their genes."""
    library, design = task.libraries()
    counts = _summed(task.counts, library)
    kept = r_bridge.call(_FILTER, counts=counts, design=design)["kept"] > 0
    return counts[kept], design, task.genes[kept]


def _summed(counts: np.ndarray, columns: np.ndarray) -> np.ndarray:
    members = indicators(columns)
    if sparse.issparse(counts):
        return (counts @ members).toarray()
    return np.vstack([counts[genes] @ members for genes in slices(len(counts), GENES_AT_ONCE)])


def _tested(
    counts: np.ndarray, design: np.ndarray, genes: pd.Index, test: str, least_count: int | None
) -> pd.DataFrame | None:
    """None if these sums leave nothing to test."""
    if not _has_replicates(design):
        return None
    if least_count:
        kept = counts.sum(axis=1) >= least_count
    else:
        kept = r_bridge.call(_FILTER, counts=counts, design=design)["kept"] > 0
    occupied = counts[kept].any(axis=0)
    counts = counts[kept][:, occupied]
    design = design[occupied]
    if kept.sum() < 2 or not _has_replicates(design):
        return None
    return pd.DataFrame(r_bridge.call(_TESTS[test], counts=counts, design=design), genes[kept])


def _has_replicates(design: np.ndarray) -> bool:
    return len(design) > design.shape[1] == np.linalg.matrix_rank(design)
