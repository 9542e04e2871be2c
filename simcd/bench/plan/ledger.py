"""Names each score after what decides it: data, settings, outside programs and revisions.

A score whose file exists is therefore current, in any clone and whatever the files' dates say.
A revision is a number that goes up when our code changes a result. tests/bench/test_revisions.py
fails if a result moves and its revision does not.
"""

import hashlib
import json
from collections.abc import Iterable, Mapping
from functools import cache
from pathlib import Path
from typing import Any

from simcd.bench.plan import versions
from simcd.bench.plan.entries import CONTRAST_DEFAULTS
from simcd.bench.plan.sources import digest
from simcd.bench.plan.studies import Plan
from simcd.compute.fingerprint import fingerprint

CUTTING_REVISION = 1  # of data/: from a real data set to its cases
SCORING_REVISIONS = {  # of summary/metrics.py, by task
    "de": 1,
    "embedding": 1,
    "map": 2,
    "within": 2,
    "abundance": 1,
    "pathways": 1,
    "cell_effects": 2,
}


class Ledger:
    def __init__(
        self, plan: Plan, calibrations: Mapping[str, Path], environments: Mapping[str, Path]
    ) -> None:
        """The mappings say where the plan's `calibration_files` and the conda files are."""
        self._plan = plan
        self._calibrations = calibrations
        self._environments = environments
        self.of_case = cache(self._of_case)
        self.of_dataset = cache(self._of_dataset)
        self.of_method = cache(self._of_method)
        self.score_file = cache(self._score_file)

    def _of_dataset(self, name: str) -> str:
        entry = self._plan.preparation(name)
        files = {
            role: file["checksum"] or file.get("urls") or fingerprint(Path(file["path"]))
            for role, file in entry["files"].items()
        }
        reading = {key: entry[key] for key in ("loader", "read", "filters")}
        return _digest(files, reading, CUTTING_REVISION)

    def of_simulator(self, name: str) -> int | str:
        """Without a declared revision, its code stands for one."""
        revision = self._plan.config["simulators"][name].get("revision")
        return revision or digest(f"simulate.{name}", "simulate.jobs", own_only=True)

    def _of_case(self, case_id: str) -> str:
        case = self._plan.cases[case_id]
        parameters = dict(case.parameters)
        source: list[int | str]
        if case_id.startswith("real/"):
            source = [self.of_dataset(case.source)]
            # Defaults are left out, so that a new key makes no score stale.
            given = parameters.pop("contrast", {}).items()
            parameters |= {f"contrast.{k}": v for k, v in given if v != CONTRAST_DEFAULTS[k]}
        else:
            source = [case.source, self.of_simulator(case.source)]
            if case.calibrate_on:
                cells = self._plan.datasets[case.calibrate_on]["calibration_cells"]
                source.append(_digest(self.of_dataset(case.calibrate_on), cells))
            elif case.calibration:
                source.append(fingerprint(self._calibrations[case.calibration]))
        return _digest(source, parameters, case.seed, case.n_factors)

    def _of_method(self, name: str) -> str:
        catalog = self._plan.catalog
        method = catalog.methods[name]
        programs = {
            program: versions.pinned(program, self._environments[method.env])
            if catalog.use_conda
            else versions.installed(program)
            for program in method.outside_programs
        }
        revision = method.revision or digest(f"methods.{method.module}")
        source = self.of_method(method.reranks) if method.reranks else None
        return _digest(method.module, revision, programs, method.settings, method.needs, source)

    def _score_file(self, case_id: str, method: str) -> str:
        """Its path within the results."""
        case = self._plan.cases[case_id]
        behind = _digest(
            self.of_case(case_id),
            {task: SCORING_REVISIONS[task] for task in case.wants[method]},
            {name: self.of_method(name) for name in (method, *case.clusterers_of(method))},
        )
        return f"scores/{case_id}/{method}.{behind}.json"

    def score_files(self, studies: Iterable[str]) -> list[str]:
        """One for each method of each member of these studies, in their order."""
        members = [member for name in studies for member in self._plan.studies[name].members]
        return [self.score_file(m["case"], method) for m in members for method in m["methods"]]


def _digest(*parts: Any) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:12]
