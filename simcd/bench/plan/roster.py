"""Studies, and the cases that they share."""

import hashlib
from dataclasses import dataclass, field
from typing import Any

from simcd.bench.plan.catalog import Catalog, Method
from simcd.errors import InputError

WANTS = {"clustering": "embedding"}  # Every other study asks for the task of its own name.
SENSITIVITY = "_sensitivity"  # ends the name of the study that varies a simulation
TUNED = "SimCD's settings were chosen on these cells"


@dataclass
class PlannedCase:
    """One input to the methods. Studies that ask for the same input share it, and its fits."""

    id: str
    source: str  # a simulator's or a data set's name
    parameters: dict[str, Any]
    seed: int
    n_factors: int
    wants: dict[str, set[str]] = field(default_factory=dict)  # by method
    clusterers: set[str] = field(default_factory=set)
    calibration: str | None = None  # a simulator's stored file
    calibrate_on: str | None = None  # or else a data set

    def clusterers_of(self, method: str) -> list[str]:
        return sorted(self.clusterers) if self.wants[method] & {"embedding", "map"} else []

    def embedders(self) -> list[str]:
        return sorted(name for name, wants in self.wants.items() if "embedding" in wants)


@dataclass
class Study:
    """One table and one figure."""

    title: str
    task: str
    caveat: str = ""
    dataset: str | None = None
    fitted_to: str | None = None  # the study whose published figures chose its settings
    readings: dict[str, str] = field(default_factory=dict)  # a sensitivity study's, with titles
    # Each has a scenario, a replicate, a case, its task and its methods.
    members: list[dict[str, Any]] = field(default_factory=list)


class Roster:
    def __init__(self, config: dict[str, Any], *, use_conda: bool = False) -> None:
        self.config = config
        self.catalog = Catalog(config, use_conda=use_conda)
        self.datasets: dict[str, dict[str, Any]] = {}  # those that run
        self.cases: dict[str, PlannedCase] = {}
        self.studies: dict[str, Study] = {}

    def replicates(self, entry: dict[str, Any]) -> range:
        asked = entry.get("replicates", 1)
        return range(1, 1 + min(asked, self.config["max_replicates"] or asked))

    def study(self, name: str, study: Study) -> Study:
        if self.studies.setdefault(name, study).title != study.title:
            raise InputError(
                f"Two studies are named {name}. Rename the simulation or the data set."
            )
        return self.studies[name]

    def add_case(
        self,
        study: Study,
        place: tuple[str, int],
        case: tuple[str, dict[str, Any], int],
        methods: list[Method],
        clusterers: list[Method],
        task: str | None = None,
    ) -> str:
        """``place`` is (scenario, replicate), and ``case`` is (path, parameters, factors)."""
        task = task or WANTS.get(study.task, study.task)
        (scenario, replicate) = place
        (path, parameters, n_factors) = case
        # Snakemake cannot pass a wildcard with = or , to a cluster job.
        case_id = f"{path}/{replicate}".replace("=", "-").replace(",", "_")
        digest = hashlib.sha256(f"{self.config['seed']}:{case_id}".encode()).digest()
        seed = int.from_bytes(digest[:4]) >> 1
        planned = PlannedCase(case_id, path.split("/")[1], parameters, seed, n_factors)
        planned = self.cases.setdefault(case_id, planned)
        for method in methods:
            for name in filter(None, (method.name, method.reranks)):
                planned.wants.setdefault(name, set()).add(task)
        # RSEC takes hours on one map, so what runs on request gets the first replicate alone.
        planned.clusterers |= {c.name for c in clusterers if replicate == 1 or not c.on_request}
        member = {"scenario": scenario, "replicate": replicate, "case": case_id, "task": task}
        study.members.append(member | {"methods": [method.name for method in methods]})
        return case_id


def spelled(parameters: dict[str, Any], separator: str) -> str:
    """1 and 1.0 are spelled alike, so that they are one scenario with one seed."""
    values = {
        k: f"{v:g}" if isinstance(v, float) else str(v).lower() for k, v in parameters.items()
    }
    return separator.join(f"{key}={value}" for key, value in values.items())
