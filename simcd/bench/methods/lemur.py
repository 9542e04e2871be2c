"""pyLemur's change in each cell: the difference of its predictions for the two groups."""

from importlib.metadata import version

import anndata
import numpy as np
from pylemur.tl import LEMUR

from simcd.bench.contract import Output, Task
from simcd.bench.methods.shared import harmony

VERSION = f"pyLemur {version('pyLemur')}, {harmony.VERSION}"


def run(task: Task, n_embedding: int = 15) -> Output:
    """The change stays on LEMUR's own scale, of log-normalised counts, in base 2."""
    design = task.design_matrix()
    data = anndata.AnnData(task.log_normalised().astype(float))
    model = LEMUR(data, design, n_embedding=n_embedding).fit(verbose=False)
    # Its own call to Harmony fails with harmonypy's current release, so it gets Harmony's clusters.
    found = harmony.fit(model.embedding, task.treated, task.seed, task.threads)
    groups = np.asarray(found.R).argmax(axis=1)
    # It also fails on a cluster that one side lacks, which has nothing to be aligned with.
    is_shared = np.isin(groups, groups[task.treated]) & np.isin(groups, groups[~task.treated])
    model.align_with_grouping(np.where(is_shared, groups, np.nan), verbose=False)
    reference, treated = (
        model.predict(new_condition=np.append(design[:, :-1].mean(axis=0), side)[None])
        for side in (0, 1)
    )
    return Output(cell_effects=(treated - reference) / np.log(2))
