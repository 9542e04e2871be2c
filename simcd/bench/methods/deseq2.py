"""DESeq2 as the paper runs it: poscounts size factors and the likelihood-ratio test."""

from simcd.bench.contract import Output, Task
from simcd.bench.methods.shared import r_bridge

VERSION = r_bridge.library("DESeq2")

# A gene with an outlying count loses its p-value, but keeps its statistic and so its rank.
TEST = """function(counts, design, minmu) suppressMessages({
  storage.mode(counts) <- "integer"
  colnames(design) <- c("Intercept", paste0("x", seq_len(ncol(design) - 1)))
  data <- DESeqDataSetFromMatrix(counts, as.data.frame(design), design)
  data <- estimateSizeFactors(data, type = "poscounts")
  data <- estimateDispersions(data, minmu = minmu, quiet = TRUE)
  reduced <- design[, -ncol(design), drop = FALSE]
  data <- nbinomLRT(data, full = design, reduced = reduced, minmu = minmu, quiet = TRUE)
  table <- results(data)
  list(score = table$stat, pvalue = table$pvalue, fdr = table$padj, log2fc = table$log2FoldChange)
})"""


def run(task: Task, minmu: float = 1e-3, rank_by_padj: bool = False) -> Output:
    """Its authors advise a small ``minmu`` for single cells; its default is 0.5.

    With ``rank_by_padj``, the genes that its filters leave without one come last.
    """
    columns = r_bridge.call(TEST, counts=task.counts, design=task.design_matrix(), minmu=minmu)
    if rank_by_padj:
        columns["score"] = -columns["fdr"]
    return Output(genes=task.gene_table(**columns))
