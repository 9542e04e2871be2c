"""Studies, and the scenarios that they share."""

import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from simcd.bench.plan.catalog import Catalog, Method
from simcd.errors import InputError

WANTS = {"clustering": "embedding"}  # Every other study asks for the task of its own name.
TUNED = "SimCD's settings were chosen on these cells"


@dataclass
class Scenario:
    """One way to make a case, of which each replicate is a draw. Studies share it and its fits."""

    id: str  # simulated/SIMULATOR/PARAMETERS, or real/DATASET/CUT
    parameters: dict[str, Any]
    n_factors: int
    calibration: str | None = None  # a simulator's stored file
    calibrate_on: str | None = None  # or else a data set
    seeds: list[int] = field(default_factory=list)  # by replicate
    wants: dict[str, set[str]] = field(default_factory=dict)  # tasks, by method
    replicates: dict[str, int] = field(default_factory=dict)  # by method

    def __post_init__(self) -> None:
        # Snakemake cannot pass a wildcard with = or , to a cluster job.
        self.id = self.id.replace("=", "-").replace(",", "_")

    @property
    def source(self) -> str:
        """The simulator's or the data set's name."""
        return self.id.split("/")[1]


@dataclass
class Row:
    """A scenario as a study shows it."""

    name: str
    scenario: str  # its id
    task: str
    methods: dict[str, int]  # each one's replicates
    clusterers: list[str]
    caveat: str = ""

    def tables(self) -> Iterator[tuple[str, str]]:
        """Each method, with each of its tables of scores, as a path under ``scores/``."""
        for method in self.methods:
            yield method, f"{self.scenario}/{method}.tsv"
            for clusterer in self.clusterers:
                yield method, f"{self.scenario}/{method}+{clusterer}.tsv"


@dataclass
class Study:
    """One table and one figure."""

    title: str
    task: str
    caveat: str = ""
    dataset: str | None = None
    fitted_to: str | None = None  # the study whose published figures chose its settings
    rows: list[Row] = field(default_factory=list)


class Roster:
    def __init__(self, config: dict[str, Any], *, use_conda: bool = False) -> None:
        self.config = config
        self.catalog = Catalog(config, use_conda=use_conda)
        self.datasets: dict[str, dict[str, Any]] = {}  # those that run
        self.scenarios: dict[str, Scenario] = {}
        self.studies: dict[str, Study] = {}

    def study(self, name: str, study: Study) -> Study:
        if self.studies.setdefault(name, study).title != study.title:
            raise InputError(
                f"Two studies are named {name}. Rename the simulation or the data set."
            )
        return self.studies[name]

    def add_row(
        self,
        study: Study,
        name: str,
        scenario: Scenario,
        entry: dict[str, Any],
        methods: Sequence[Method],
        clusterers: Sequence[Method] = (),
    ) -> Row:
        """The config's ``entry`` has the ``replicates``, and may name methods that run ``once``."""
        asked = entry.get("replicates", 1)
        asked = min(asked, self.config["max_replicates"] or asked)
        runs = {m.name: 1 if m.name in entry.get("once", []) else asked for m in methods}
        task = entry.get("task", study.task)
        scenario = self.scenarios.setdefault(scenario.id, scenario)
        row = Row(name, scenario.id, WANTS.get(task, task), runs, [c.name for c in clusterers])
        study.rows.append(row)

        n_cases = max(asked, len(scenario.seeds))
        scenario.seeds = [self._seed(f"{scenario.id}/{n + 1}") for n in range(n_cases)]
        for method in methods:
            for needed in filter(None, (method.name, method.reranks)):
                scenario.wants.setdefault(needed, set()).add(row.task)
                scenario.replicates[needed] = max(
                    runs[method.name], scenario.replicates.get(needed, 0)
                )
        return row

    def _seed(self, case: str) -> int:
        digest = hashlib.sha256(f"{self.config['seed']}:{case}".encode()).digest()
        return int.from_bytes(digest[:4]) >> 1


def spelled(parameters: dict[str, Any], separator: str) -> str:
    """1 and 1.0 are spelled alike, so that they are one scenario with one seed."""
    values = {
        k: f"{v:g}" if isinstance(v, float) else str(v).lower() for k, v in parameters.items()
    }
    return separator.join(f"{key}={value}" for key, value in values.items())
