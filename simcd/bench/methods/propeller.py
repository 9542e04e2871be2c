"""The propeller test (Phipson et al. 2022), rewritten on limma: moderated t on logit shares."""

import numpy as np
import pandas as pd

from simcd.bench.contract import Output, Task
from simcd.bench.methods.shared import r_bridge

VERSION = f"limma {r_bridge.library('limma')}"

TEST = """function(logits, design) {
  fit <- eBayes(lmFit(logits, design), robust = TRUE)
  last <- ncol(design)
  list(log2fc = fit$coefficients[, last] / log(2), fdr = p.adjust(fit$p.value[, last], "BH"))
}"""


def run(task: Task) -> Output:
    library, design = task.libraries()
    counts = pd.crosstab(task.oracle["labels"], library) + 0.5
    logits = np.log(counts / (counts.sum() - counts))
    return Output(
        shares=pd.DataFrame(r_bridge.call(TEST, logits=logits, design=design), counts.index)
    )
