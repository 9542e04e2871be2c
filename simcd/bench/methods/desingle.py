"""DEsingle from Bioconductor, at its defaults. It takes no covariates."""

from simcd.bench.contract import Output, Task
from simcd.bench.methods.shared import r_bridge

VERSION = r_bridge.library("DEsingle")

# Its rows come back sorted, and its fold change is the first group over the second.
TEST = """function(counts, treated) {
  dimnames(counts) <- list(paste0("g", seq_len(nrow(counts))), paste0("c", seq_len(ncol(counts))))
  capture.output(table <- suppressMessages(DEsingle(counts, factor(treated))))
  table <- table[rownames(counts), ]
  list(
    score = table$chi2LR1, pvalue = table$pvalue, fdr = table$pvalue.adj.FDR,
    log2fc = -log2(table$norm_foldChange)
  )
}"""


def run(task: Task) -> Output:
    columns = r_bridge.call(TEST, counts=task.counts, treated=task.treated)
    return Output(genes=task.gene_table(**columns))
