"""Tests of the Hallmark sets on sums by sample: limma's camera and fry, and over-representation."""

import numpy as np
import pandas as pd

from simcd.bench.contract import Output, Task
from simcd.bench.methods.shared import pseudobulk, r_bridge
from simcd.biology.gene_sets import LEAST_GENES, GeneSets
from simcd.settings import COLLECTIONS, FDR

VERSION = pseudobulk.VERSION

_TEST = """function(counts, design, members) {
  data <- voom(calcNormFactors(DGEList(counts)), design)
  index <- lapply(seq_len(nrow(members)), function(row) which(members[row, ] > 0))
  table <- %s
  list(pvalue = table$PValue, log2fc = ifelse(table$Direction == "Up", 1, -1))
}"""
_CALLS = {  # Each tests the design's last column.
    "camera": "camera(data, index, design, sort = FALSE)",
    "camera-estimated": "camera(data, index, design, inter.gene.cor = NA, sort = FALSE)",
    "fry": 'fry(data, index, design, sort = "none")',
}


def run(task: Task, test: str) -> Output:
    counts, design, genes = pseudobulk.filtered_sums(task)
    sets = GeneSets.of(COLLECTIONS[0], genes)
    usable = sets.sizes >= LEAST_GENES
    if test in _CALLS:
        members = sets.members[usable].toarray()
        found = r_bridge.call(_TEST % _CALLS[test], counts=counts, design=design, members=members)
        table = pd.DataFrame(found, sets.names[usable])
    else:
        table = _over_represented(sets, pseudobulk.overall(task, "voom").loc[genes])[usable]
    return Output(pathways=table.assign(fdr=pseudobulk.adjusted(table["pvalue"])))


def _over_represented(sets: GeneSets, genes: pd.DataFrame) -> pd.DataFrame:
    """Among voom's calls up, or among its calls down, whichever is the likelier."""
    down, up = (
        sets.over_representation(((genes["fdr"] <= FDR) & (sign * genes["log2fc"] > 0)).to_numpy())[
            "pvalue"
        ]
        for sign in (-1, 1)
    )
    return pd.DataFrame(
        {"pvalue": np.minimum(2 * np.minimum(up, down), 1), "log2fc": np.sign(down - up)}
    )
