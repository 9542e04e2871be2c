"""What the tests of genes will take of memory."""

from collections.abc import Sequence

import numpy as np

from simcd.compute.memory import check
from simcd.design.contrasts import Hypothesis
from simcd.design.study import Study
from simcd.design.units import units_for
from simcd.effects.pseudobulk import MOST_SUMS

ROW_BYTES = 320  # of the gene table, with the arrays that it is made from


def needed_bytes(
    study: Study, hypotheses: Sequence[Hypothesis], n_groups: int, threads: int
) -> dict[str, float]:
    """By what the user can change. ``n_groups`` is 0 for a test of all cells."""
    units = units_for(study, np.vstack([hypothesis.weights for hypothesis in hypotheses]))
    by_unit = len(units.design) * study.data.counts.shape[1]
    strata = max(n_groups, 4) * (units.strata.max() + 1)
    rows = max(n_groups, 1) * len(hypotheses) * len(study.selection.gene_status)
    sums = 12 * by_unit * (n_groups + 1) + 16 * min(by_unit * strata, max(MOST_SUMS, by_unit))
    return {
        "fewer groups of cells, such as the broad clusters, or fewer genes (min_cells)": sums,
        "one level at a time (level), or fewer groups or genes": ROW_BYTES * rows,
        "fewer threads": 35 * by_unit * min(threads, n_groups + 1),
    }


def check_test_memory(
    study: Study, hypotheses: Sequence[Hypothesis], n_groups: int, threads: int
) -> None:
    check(needed_bytes(study, hypotheses, n_groups, threads), "test")
