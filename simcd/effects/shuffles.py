"""Other ways to give the samples their conditions, under which nothing should be called."""

from dataclasses import replace

import numpy as np
import pandas as pd

from simcd.design.covariates import Covariate
from simcd.design.samples import combinations
from simcd.design.study import Study

MOST_SHUFFLES = 19  # The real labels are then one of twenty.
TRIES = 400


def shuffled_studies(study: Study, tested: Covariate) -> list[Study]:
    """Within each sample if it has several values of the term, or else between the samples of a
    batch. The shuffles that keep least of the real labels are taken, since a real effect would
    show through the others.
    """
    assert study.settings.sample is not None
    sample = study.settings.sample
    cells = study.data.cells
    libraries = combinations(cells, (sample, tested.column))
    first = np.unique(libraries, return_index=True)[1]
    is_paired = len(first) > cells[sample].nunique()
    others = [c.column for c in study.design.covariates if c.levels and c.column != tested.column]
    others += filter(None, [study.settings.batch])
    by_library = [name for name in others if combinations(cells, (sample, name)).max() < len(first)]
    kept = (sample,) if is_paired else tuple(by_library)
    blocks = combinations(cells.iloc[first], kept) if kept else np.zeros(len(first), int)
    values = pd.factorize(cells[tested.column].iloc[first])[0]
    real = (
        pd.get_dummies(values, dtype=float).to_numpy() if tested.levels else values[:, None] * 1.0
    )

    rng = np.random.default_rng(0)
    places = np.argsort(np.argsort(blocks, kind="stable"))
    found = {}
    for _ in range(TRIES):
        order = np.lexsort((rng.random(len(blocks)), blocks))[places]
        # Swapping the levels' names gives the same test.
        key = pd.factorize(values[order])[0] if tested.levels else values[order]
        found[key.tobytes()] = order
    found.pop(values.tobytes(), None)
    real = real - real.mean(axis=0)
    likeness = {key: round(np.sum((real.T @ real[o]) ** 2), 6) for key, o in found.items()}
    chosen = sorted(found, key=likeness.__getitem__)[:MOST_SHUFFLES]
    column = cells[tested.column].array
    return [_with(study, tested.column, column[first[found[key]][libraries]]) for key in chosen]


def _with(study: Study, name: str, values: object) -> Study:
    data = replace(study.data, cells=study.data.cells.assign(**{name: values}))
    return replace(study, selection=replace(study.selection, data=data, margins=study.margins))
