"""The sets of cells whose sums a hypothesis is tested on."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from simcd.compute.kmeans import means
from simcd.design.samples import combinations, constant_columns, error_level
from simcd.design.study import Study
from simcd.embedding.batches import MOST_DOSES, combined

INDEPENDENT_CELLS = "independent cells"
MOST_BINS = 16  # of one quantity,
MOST_BIN_COMBINATIONS = 256  # and of all together
STRATA_BINS = 5  # remove nine tenths of a quantity's bias (Cochran 1968)


@dataclass(frozen=True, eq=False)
class Units:
    """Replicates if there are any, and otherwise the cells that share a place in the design."""

    name: str
    of_cell: np.ndarray  # (cells,)
    columns: list[int]  # the design's columns that are fitted to the units
    design: np.ndarray  # (units, columns)
    sample: np.ndarray | None  # (units,), in a fit with samples
    strata: np.ndarray  # (cells,): alike in the covariates that vary within units
    levels: dict[str, np.ndarray]  # (units,) for each covariate: its value in the first cell
    widest_factor: np.ndarray  # (columns,): which are the levels of the covariate that has most


def units_for(study: Study, weights: np.ndarray) -> Units:
    """The coarsest units that hold the contrasts ``weights`` (contrasts, P)."""
    design = study.design
    cells = study.data.cells
    covariates = [{index for index, _ in parts} for parts in design.columns]
    tested = set().union(*(covariates[i] for i in np.flatnonzero(weights.any(axis=0))))
    # A covariate's interactions are estimated with it, and not taken as known.
    level = error_level(study.replication, np.array([bool(used & tested) for used in covariates]))
    matrix = design.matrix(cells)
    sample = study.settings.sample
    if level:
        of_cell = combinations(cells, level.columns)
        columns = list(constant_columns(matrix, of_cell))
    else:
        labels = [combinations(cells, (sample,))] if sample else []
        of_cell = combined([*labels, *_bins([c.values(cells) for c in design.covariates], labels)])
        columns = list(range(matrix.shape[1]))
    first = np.unique(of_cell, return_index=True)[1]
    outside = set().union(*(used for i, used in enumerate(covariates) if i not in columns))
    values = [design.covariates[index].values(cells) for index in sorted(outside)]
    varying = [v for v in values if (v.to_numpy() != v.to_numpy()[first][of_cell]).any()]
    factors = np.array([p[0][0] if len(p) == 1 else -1 for p in design.columns])[columns]
    widest = np.argmax([len(covariate.levels) for covariate in design.covariates])
    return Units(
        name=level.name if level else INDEPENDENT_CELLS,
        of_cell=of_cell,
        columns=columns,
        design=means(matrix[:, columns], of_cell),
        sample=combinations(cells, (sample,))[first] if sample else None,
        strata=combined([np.zeros_like(of_cell), *_bins(varying, [], STRATA_BINS)]),
        levels={c.name: c.values(cells.iloc[first]).to_numpy() for c in design.covariates},
        widest_factor=(factors == widest) & bool(design.covariates[widest].levels),
    )


def _bins(
    covariates: list[pd.Series], samples: list[np.ndarray], most: int = MOST_BINS
) -> list[np.ndarray]:
    """Groups as they are, and quantities by their quantiles."""
    exact = []
    binned = []
    for values in covariates:
        codes = pd.factorize(values)[0]
        follows_sample = samples and combined([*samples, codes]).max() == samples[0].max()
        if values.dtype.kind != "f" or codes.max() < MOST_DOSES or follows_sample:
            exact.append(codes)
        else:
            binned.append(values.rank(method="min").to_numpy(int) - 1)
    n_bins = int(np.clip(MOST_BIN_COMBINATIONS ** (1 / max(len(binned), 1)), 2, most))
    return [*exact, *(ranks * n_bins // len(ranks) for ranks in binned)]
