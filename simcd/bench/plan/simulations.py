"""Plans the simulation studies."""

from itertools import product
from typing import Any

from simcd.bench.plan.roster import WANTS, Roster, Scenario, Study, spelled
from simcd.errors import unknown

FITTED = "the simulator was fitted to the paper's figures, after seeing SimCD's results"


def add_simulation(roster: Roster, name: str, entry: dict[str, Any]) -> None:
    simulators = roster.config["simulators"]
    if entry["simulator"] not in simulators:
        raise unknown("simulator", entry["simulator"], simulators, f" for {name}")
    simulator = simulators[entry["simulator"]]
    source = simulator.get("calibrate_on")
    if source and source not in roster.config["datasets"]:
        raise unknown("data set", source, roster.config["datasets"], " to calibrate on")
    fitted_to = entry.get("fitted_to")
    caveat = FITTED if fitted_to else ""
    study = Study(entry.get("title", name), entry["task"], caveat, fitted_to=fitted_to)
    study = roster.study(name, study)
    names = entry.get("methods")
    task = WANTS.get(study.task, study.task)
    methods = roster.catalog.chosen(names, task, simulator.get("offers", []))
    clusterers = roster.catalog.chosen(names, "clusters") if task == "embedding" else []
    for varied in _variations(entry):
        scenario = _scenario(roster, name, entry, varied)
        title = spelled(varied, ";") or "default"
        roster.add_row(study, title, scenario, entry, methods, clusterers)


def _variations(entry: dict[str, Any]) -> list[dict[str, Any]]:
    """Each listed scenario, at each point of the grid."""
    grid = entry.get("grid", {})
    points = [dict(zip(grid, values, strict=True)) for values in product(*grid.values())]
    return [listed | point for listed, point in product(entry.get("scenarios", [{}]), points)]


def _scenario(roster: Roster, name: str, entry: dict[str, Any], varied: dict[str, Any]) -> Scenario:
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
    scenario = Scenario(path, given, simulator["n_factors"])
    # If that data set is skipped, the stored calibration serves, and its scores name their source.
    if other is None and simulator.get("calibrate_on") in roster.datasets:
        scenario.calibrate_on = simulator["calibrate_on"]
    else:
        scenario.calibration = others.get(other, simulator.get("calibration"))
    return scenario
