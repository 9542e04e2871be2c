"""Finds the simulators' open settings at which the paper's competitors have its figures.

The rule: run DESeq2, DEsingle and SigEMD at every setting of the grid, in the scenarios of the
sensitivity study. A setting's distance is the root mean square of their AUCs less the published
ones. Every setting within `TOLERANCE` of its simulator's nearest is matched. No figure of SimCD
takes part. Nor does scVI, whose program has been rewritten since the paper.
"""

from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from simcd.bench.plan.roster import spelled
from simcd.bench.running import store
from simcd.bench.simulate.jobs import simulate
from simcd.bench.summary.metrics import gene_metrics
from simcd.bench.summary.tables import write_tsv

GRIDS: dict[str, dict[str, list]] = {
    "hgnb": {
        "level_sd": [0.3, 0.75, 1.5],
        "factor_sd": [0.2, 0.45, 0.75, 1.1],
        "size_times": [1, 2.5, 6],
    },
    "zinb": {
        "level_sd": [0.3, 1.5],
        "factor_sd": [0.2, 0.5],
        "even_inflation": [False, True],
        "size_sd": [0, 1],
        "exact_nulls": [False, True],  # The paper describes the effects only for hGNB data.
    },
}
GENES = 1500
SEED = 26  # One for all settings, so that they differ by less noise than each one has.
TOLERANCE = 0.01  # About the standard error of a mean of three AUCs on so many genes.

Files = Any  # An object with a rule's files as attributes.


def _settings(simulator: str) -> list[dict[str, Any]]:
    grid = GRIDS[simulator]
    return [dict(zip(grid, values, strict=True)) for values in product(*grid.values())]


def matching_cases(
    inputs: Files, outputs: Files, simulator: str, usual: dict[str, Any], scenarios: list[list]
) -> None:
    """A case for each setting and each of the ``scenarios``, which are (study, parameters)."""
    given = {name: value for name, value in usual.items() if value is not None} | {"genes": GENES}
    for folder in (outputs.cases, outputs.truths):
        Path(folder).mkdir(parents=True, exist_ok=True)
    for setting, (number, (_, scenario)) in product(_settings(simulator), enumerate(scenarios)):
        case = simulate(simulator, given | scenario | setting, SEED + number, inputs.calibration)
        name = f"{spelled(setting, ',')},{number}.npz"
        case.save(Path(outputs.cases) / name, Path(outputs.truths) / name)


def matching_table(
    inputs: Files, outputs: Files, simulator: str, scenarios: list[list], methods: list[str]
) -> None:
    """``methods`` are the paper's names of those behind ``inputs.results``."""
    reported = pd.read_csv(inputs.reported).set_index(["study", "scenario", "method"])["mean"]
    results = dict(zip(methods, map(store.load, inputs.results), strict=True))
    rows = []
    for setting in _settings(simulator):
        ours, gaps = {}, []
        for (number, (study, scenario)), method in product(enumerate(scenarios), methods):
            name, place = f"{spelled(setting, ',')},{number}.npz", spelled(scenario, ";")
            truth, genes = store.load(Path(inputs.truths) / name)["genes"], results[method][name]
            auc = np.nan if genes is None else gene_metrics(genes, truth, False)["auc_roc"]
            ours[f"{method}: {place}"] = auc
            gaps.append(auc - reported[study, place, method])
        rows.append(setting | {"distance": np.sqrt(np.mean(np.square(gaps)))} | ours)
    table = pd.DataFrame(rows).sort_values("distance")
    is_near = table["distance"] <= table["distance"].min() + TOLERANCE
    table.insert(len(GRIDS[simulator]), "matched", is_near)
    write_tsv(table, outputs.table)
