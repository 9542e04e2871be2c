"""Joins the jobs of many cases, which take less time than a program takes to start."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from simcd.bench.plan.ledger import Ledger
from simcd.bench.plan.studies import Plan


class Call(NamedTuple):
    """One job: a function of simcd.bench, and what it reads, writes and depends on."""

    function: str
    arguments: list[Any]
    inputs: list[str]
    outputs: list[str]
    code: str = ""


@dataclass(frozen=True)
class Batch:
    name: str
    env: str
    threads: int
    calls: list[Call]

    @property
    def priority(self) -> int:
        """Scoring goes first, so that a run that is cut short keeps what it has computed."""
        return int(self.name.startswith("batch_score_"))

    @property
    def inputs(self) -> list[str]:
        return list(dict.fromkeys(path for call in self.calls for path in call.inputs))

    @property
    def outputs(self) -> list[str]:
        return [path for call in self.calls for path in call.outputs]


def batches(plan: Plan, ledger: Ledger, calibrations: Mapping[str, Path]) -> list[Batch]:
    """For the scores that are missing. The usual rules make whatever these do not."""
    size = plan.config["batch_size"]
    by_kind = defaultdict[tuple[str, str, int], dict](dict)
    for case in plan.cases.values() if size > 1 else ():
        if not case.calibrate_on:
            for kind, call in _calls(plan, ledger, case.id, calibrations):
                by_kind[kind][call.outputs[0]] = call
    return [
        Batch(f"batch_{name}_{start}".replace("-", "_"), env, threads, calls[start : start + size])
        for (name, env, threads), own in by_kind.items()
        for calls in [list(own.values())]
        for start in range(0, len(calls), size)
    ]


def _calls(
    plan: Plan, ledger: Ledger, case_id: str, calibrations: Mapping[str, Path]
) -> Iterator[tuple[tuple[str, str, int], Call]]:
    case = plan.cases[case_id]
    folder = f"{plan.config['work']}/cases/{case_id}"
    files = counts, truth = [f"{folder}/input.npz", f"{folder}/truth.npz"]
    if case_id.startswith("real/"):
        function = "data.cases.write_case"
        sources = [f"{plan.config['work']}/datasets/{case.source}.npz"]
        arguments = [*sources, case.parameters, case.seed]
    else:
        function = "simulate.jobs.write_case"
        sources = [str(calibrations[case.calibration])] if case.calibration else []
        arguments = [case.source, case.parameters, case.seed, *sources]
    made = Call(function, [*files, *arguments], sources, files, ledger.of_case(case_id))
    for name, wanted in case.wants.items():
        method = plan.catalog.methods[name]
        wants = sorted(wanted)
        score = f"{plan.config['results']}/{ledger.score_file(case_id, name)}"
        if Path(score).exists() or method.reranks:
            continue
        yield (case_id.split("/")[0], "core", 1), made
        result = f"{folder}/methods/{name}.npz"
        inputs = files if method.needs in ("oracle", "scores", "labels") else [counts]
        options = {"wants": wants, "n_factors": case.n_factors, "seed": case.seed}
        options |= {"threads": method.threads, "warm_up": method.warm_up}
        run: list[Any] = [result, inputs, method.module, method.settings, method.needs, options]
        yield (
            (f"run_{name}", method.env, method.threads),
            Call("running.run.write_result", run, inputs, [result], ledger.of_method(name)),
        )
        found = {c: f"{folder}/clusters/{name}/{c}.npz" for c in case.clusterers_of(name)}
        for clusterer, path in found.items():
            own = plan.catalog.methods[clusterer]
            run = [path, own.module, result, case.seed, own.threads, own.warm_up is not None]
            yield (
                (f"cluster_{name}_{clusterer}", own.env, own.threads),
                Call(
                    "running.run.write_clusters", run, [result], [path], ledger.of_method(clusterer)
                ),
            )
        scored = [truth, result, wants, found, score]
        inputs = [truth, result, *found.values()]
        yield (f"score_{name}", "core", 1), Call("summary.scoring.score", scored, inputs, [score])
