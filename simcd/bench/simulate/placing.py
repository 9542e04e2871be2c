"""Where real cells lie, by how far their genes' levels spread and how strong their factors are."""

from typing import Any

import numpy as np
import pandas as pd

from simcd.bench.running import store
from simcd.bench.simulate import common, hgnb, mixture, zinb
from simcd.bench.summary.tables import write_tsv

CELLS = 263  # As many as the paper calibrates on.
GENES = 600  # A random sample of them gives both figures to about 5%.
DRAWS = 2000

Files = Any  # An object with a rule's files as attributes.


def place_cells(inputs: Files, outputs: Files, title: str) -> None:
    """Calibrates both simulators on a sample of a data set, and measures what they then draw."""
    rng = np.random.default_rng(0)
    by_cell = store.load(inputs.dataset)["counts"]
    counts = by_cell[np.sort(rng.permutation(by_cell.shape[0])[:CELLS])].T.toarray()
    expressed = np.flatnonzero(1e6 * counts.sum(axis=1) >= counts.sum())  # the paper's filter
    counts = counts[np.sort(rng.permutation(expressed)[:GENES])]
    counts = np.rint(counts[:, counts.any(axis=0)])
    rows = []
    for name, simulator in (("hgnb", hgnb), ("zinb", zinb)):
        calibration = simulator.calibrate(counts, 1)
        by_gene, scores = (mixture.draw(calibration[k], DRAWS, rng)[0] for k in ("genes", "scores"))
        spreads = common.spreads(by_gene[:, : 1 + common.N_FACTORS], scores)
        rows.append((title, len(expressed), name, *spreads))
    columns = ["data", "genes", "simulator", "level_sd", "factor_sd"]
    write_tsv(pd.DataFrame(rows, columns=columns), outputs.table)


def real_cells(inputs: Files, outputs: Files) -> None:
    write_tsv(pd.concat(pd.read_csv(path, sep="\t") for path in inputs.places), outputs.table)
