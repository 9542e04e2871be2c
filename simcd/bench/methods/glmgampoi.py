"""glmGamPoi's quasi-likelihood test on cells, at its defaults."""

from simcd.bench.contract import Output, Task
from simcd.bench.methods.shared import r_bridge

VERSION = r_bridge.library("glmGamPoi")

TEST = """function(counts, design) {
  colnames(design) <- paste0("x", seq_len(ncol(design)))
  fit <- glm_gp(counts, design = design, on_disk = FALSE)
  last <- as.numeric(seq_len(ncol(design)) == ncol(design))
  table <- do.call(test_de, list(fit, contrast = last))
  list(score = table$f_statistic, pvalue = table$pval, fdr = table$adj_pval, log2fc = table$lfc)
}"""


def run(task: Task) -> Output:
    columns = r_bridge.call(TEST, counts=task.counts, design=task.design_matrix())
    return Output(genes=task.gene_table(**columns))
