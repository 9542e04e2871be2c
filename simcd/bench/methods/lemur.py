"""pyLemur's change in each cell: the difference of its predictions for the two groups."""

from importlib.metadata import version

import anndata
import numpy as np
from pylemur.tl import LEMUR

from simcd.bench.contract import Output, Task

VERSION = version("pyLemur")
CAN_ALIGN = version("harmonypy").startswith("0.0.")  # Its Harmony step fails with later ones.
LEAST_LEVEL = 0.2  # of a gene's mean


def run(task: Task, n_embedding: int = 15) -> Output:
    logs = task.log_normalised().astype(float)
    design = task.design_matrix()
    model = LEMUR(anndata.AnnData(logs), design, n_embedding=n_embedding).fit(verbose=False)
    if CAN_ALIGN:
        model.align_with_harmony(verbose=False)
    reference, treated = (
        model.predict(new_condition=np.append(design[:, :-1].mean(axis=0), side)[None])
        for side in (0, 1)
    )
    # It predicts log1p(counts), which for a sparse gene moves far less than the fold change. So
    # its change is laid about the gene's mean, and both ends are taken back to counts.
    mean, half = logs.mean(axis=0), (treated - reference) / 2
    low, high = (np.expm1(np.maximum(mean + side * half, LEAST_LEVEL * mean)) for side in (-1, 1))
    note = "" if CAN_ALIGN else "without its Harmony step, which needs harmonypy 0.0.10"
    return Output(cell_effects=np.log2(high / low), note=note)
