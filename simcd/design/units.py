"""The sets of cells whose sums a hypothesis is tested on."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from simcd.compute.kmeans import means
from simcd.design.covariates import Covariate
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
        name = level.name
    elif sample:
        samples = combinations(cells, (sample,))
        places = {i: _places_in_samples(c, cells, samples) for i, c in enumerate(design.covariates)}
        used = tested | {
            i for i, own in places.items() if combined([samples, own]).max() == samples.max()
        }
        used = used.union(*(parts for parts in covariates if parts & tested))
        of_cell = combined([samples, *(places[index] for index in sorted(used))])
        columns = [number for number, parts in enumerate(covariates) if parts <= used]
        name = " x ".join([sample, *(design.covariates[index].column for index in sorted(tested))])
    else:
        of_cell = combined(_bins([c.values(cells) for c in design.covariates]))
        columns = list(range(matrix.shape[1]))
        name = INDEPENDENT_CELLS
    first = np.unique(of_cell, return_index=True)[1]
    outside = set().union(*(used for i, used in enumerate(covariates) if i not in columns))
    values = [design.covariates[index].values(cells) for index in sorted(outside)]
    varying = [v for v in values if (v.to_numpy() != v.to_numpy()[first][of_cell]).any()]
    factors = np.array([p[0][0] if len(p) == 1 else -1 for p in design.columns])[columns]
    widest = np.argmax([len(covariate.levels) for covariate in design.covariates])
    return Units(
        name=name,
        of_cell=of_cell,
        columns=columns,
        design=means(matrix[:, columns], of_cell),
        sample=combinations(cells, (sample,))[first] if sample else None,
        strata=combined([np.zeros_like(of_cell), *_bins(varying, STRATA_BINS)]),
        levels={c.name: c.values(cells.iloc[first]).to_numpy() for c in design.covariates},
        widest_factor=(factors == widest) & bool(design.covariates[widest].levels),
    )


def _places_in_samples(
    covariate: Covariate, cells: pd.DataFrame, samples: np.ndarray
) -> np.ndarray:
    """Groups and visits as they are. A quantity that each cell has for itself gets as few bins as
    can show its effect in one sample, so that the error is still that between samples.
    """
    by_sample = covariate.values(cells).groupby(samples)
    if covariate.levels or by_sample.nunique().max() <= MOST_DOSES:
        return pd.factorize(covariate.values(cells))[0]
    ranks = by_sample.rank(method="min") - 1
    return (ranks * max(covariate.n_parts, 2) // by_sample.transform("size")).to_numpy(int)


def _bins(covariates: list[pd.Series], most: int = MOST_BINS) -> list[np.ndarray]:
    """Groups as they are, and quantities by their quantiles."""
    exact = []
    binned = []
    for values in covariates:
        codes = pd.factorize(values)[0]
        if values.dtype.kind != "f" or codes.max() < MOST_DOSES:
            exact.append(codes)
        else:
            binned.append(values.rank(method="min").to_numpy(int) - 1)
    n_bins = int(np.clip(MOST_BIN_COMBINATIONS ** (1 / max(len(binned), 1)), 2, most))
    return [*exact, *(ranks * n_bins // len(ranks) for ranks in binned)]
