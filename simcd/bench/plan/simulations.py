"""Plans the simulation studies, and their repeats under each reading of the paper."""

from itertools import product
from typing import Any

from simcd.bench.plan.catalog import Method
from simcd.bench.plan.roster import SENSITIVITY, WANTS, Roster, Study, spelled
from simcd.errors import unknown

FITTED = "the simulator was fitted to the paper's figures, after seeing SimCD's results"


def add_simulation(roster: Roster, name: str, entry: dict[str, Any]) -> None:
    simulators = roster.config["simulators"]
    if entry["simulator"] not in simulators:
        raise unknown("simulator", entry["simulator"], simulators, f" for {name}")
    source = simulators[entry["simulator"]].get("calibrate_on")
    if source and source not in roster.config["datasets"]:
        raise unknown("data set", source, roster.config["datasets"], " to calibrate on")
    fitted_to = entry.get("fitted_to")
    caveat = FITTED if fitted_to else ""
    study = Study(entry.get("title", name), entry["task"], caveat, fitted_to=fitted_to)
    study = roster.study(name, study)
    methods = _methods(roster, entry, entry.get("methods"))
    is_clustering = study.task == "clustering"
    clusterers = roster.catalog.chosen(entry.get("methods"), "clusters") if is_clustering else []
    for varied, replicate in product(_scenarios(entry), roster.replicates(entry)):
        place = (spelled(varied, ";") or "default", replicate)
        _add_simulated(roster, name, study, place, varied, methods, clusterers)


def _scenarios(entry: dict[str, Any]) -> list[dict[str, Any]]:
    """Each listed scenario, at each point of the grid."""
    grid = entry.get("grid", {})
    points = [dict(zip(grid, values, strict=True)) for values in product(*grid.values())]
    return [listed | point for listed, point in product(entry.get("scenarios", [{}]), points)]


def _methods(roster: Roster, entry: dict[str, Any], names: list[str] | None) -> list[Method]:
    offers = roster.config["simulators"][entry["simulator"]].get("offers", [])
    return roster.catalog.chosen(names, WANTS.get(entry["task"], entry["task"]), offers)


def _add_simulated(
    roster: Roster,
    name: str,
    study: Study,
    place: tuple[str, int],
    varied: dict[str, Any],
    methods: list[Method],
    clusterers: list[Method],
) -> None:
    """A case of the simulation ``name``, with some of its parameters ``varied``."""
    entry = roster.config["simulations"][name]
    simulator = roster.config["simulators"][entry["simulator"]]
    parameters = simulator["parameters"] | entry.get("parameters", {}) | varied
    for key in parameters.keys() - simulator["parameters"].keys():
        raise unknown("parameter", key, simulator["parameters"], f" for {name}")
    given = {key: value for key, value in sorted(parameters.items()) if value is not None}
    path = f"simulated/{entry['simulator']}/{spelled(given, ',')}"
    other = given.pop("calibration", None)
    others = simulator.get("other_calibrations", {})
    if other is not None and other not in others:
        raise unknown("calibration", other, others, f" for {name}")
    case = (path, given, simulator["n_factors"])
    planned = roster.cases[roster.add_case(study, place, case, methods, clusterers)]
    # If that data set is skipped, the stored calibration serves, and its scores name their source.
    if other is None and simulator.get("calibrate_on") in roster.datasets:
        planned.calibrate_on = simulator["calibrate_on"]
    else:
        planned.calibration = others.get(other, simulator.get("calibration"))


def add_sensitivity(roster: Roster, grid: dict[str, Any]) -> None:
    """Some scenarios of each simulation again, under each reading of the paper."""
    simulations = roster.config["simulations"]
    named = [name for reading in grid["readings"].values() for name in reading.get("only", [])]
    for name in {*grid["scenarios"], *named} - simulations.keys():
        raise unknown("simulation", name, simulations, " under sensitivity")
    absent = [
        name for part in (grid, *grid["readings"].values()) for name in part.get("without", [])
    ]
    for name in set(absent) - roster.catalog.methods.keys():
        raise unknown("method", name, roster.catalog.methods, " under sensitivity")
    for name, scenarios in grid["scenarios"].items():
        if name in roster.config["skip"]:
            continue
        entry = simulations[name]
        title = f"{roster.studies[name].title}, under each reading"
        usual = [m.name for m in _methods(roster, entry, entry.get("methods"))]
        kept = [method for method in usual if method not in grid.get("without", [])]
        for key, reading in grid["readings"].items():
            if not kept or name not in reading.get("only", [name]):
                continue
            study = roster.study(name + SENSITIVITY, Study(title, entry["task"]))
            study.readings[key] = reading["title"]
            swap = reading.get("swap", {})
            names = [swap.get(m, m) for m in kept if m not in reading.get("without", [])]
            methods = _methods(roster, entry, names)
            for scenario, replicate in product(scenarios, roster.replicates(grid)):
                place = (f"reading={key};{spelled(scenario, ';')}", replicate)
                varied = grid.get("parameters", {}) | scenario | reading.get("parameters", {})
                _add_simulated(roster, name, study, place, varied, methods, [])
