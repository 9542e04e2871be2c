"""From a config to its studies and cases. Every job parses this, so it reads no data."""

from itertools import product
from typing import Any

from simcd.bench.plan import entries
from simcd.bench.plan.roster import TUNED, Roster, Study
from simcd.bench.plan.simulations import add_sensitivity, add_simulation
from simcd.errors import InputError, listing, unknown

_SUBJECTS = {
    "within": "changes within cell types",
    "abundance": "shares of cell types",
    "pathways": "gene sets",
    "cell_effects": "changes along a gradient",
}
_PREPARATION_KEYS = ("files", "loader", "read", "filters", "contrasts", "label", "condition")


class Plan(Roster):
    def __init__(self, config: dict[str, Any], *, use_conda: bool = False) -> None:
        super().__init__(config, use_conda=use_conda)
        self.comparisons: dict[str, dict[str, Any]] = {}  # contrasts of real groups, by folder
        self.skipped: list[str] = []

        known = [*config["datasets"], *config["simulations"]]
        for name in config["skip"]:
            if name not in known:
                raise unknown("data set or simulation", name, known, " to skip")
        if config["skip"]:
            self.skipped.append(f"{', '.join(config['skip'])}: skipped by the config.")
        for name, given in config["datasets"].items():
            if name not in config["skip"]:
                self._add_dataset(name, entries.resolve(name, given, config))
        for name, given in config["simulations"].items():
            if not {name, given.get("fitted_to")} & set(config["skip"]):
                add_simulation(self, name, given)
        if config["sensitivity"]:
            add_sensitivity(self, config["sensitivity"])
        if not self.studies:
            raise InputError(
                "The config asks for nothing. Add an entry under datasets or simulations."
            )

    def fitted_twins(self) -> dict[str, str]:
        """For each study that also runs with settings fitted to the paper, that second study."""
        twins = {study.fitted_to: name for name, study in self.studies.items()}
        return {name: twins[name] for name in self.studies if name in twins}

    def downloads(self) -> dict[str, dict[str, Any]]:
        """The files that have addresses, by path."""
        holders = [*self.datasets.values(), *self.comparisons.values()]
        return {f["path"]: f for h in holders for f in h["files"].values() if "urls" in f}

    def calibration_files(self) -> set[str]:
        return {case.calibration for case in self.cases.values() if case.calibration}

    def preparation(self, dataset: str) -> dict[str, Any]:
        """The part of an entry that decides its prepared counts and their checks."""
        entry = self.datasets[dataset]
        part = {key: entry[key] for key in (*_PREPARATION_KEYS, "sample", "covariates", "count_by")}
        part["contrasts"] = {name: _cut(contrast) for name, contrast in entry["contrasts"].items()}
        return part

    def notices(self) -> list[str]:
        return [*self.catalog.substitutions(), *self.skipped]

    def _add_dataset(self, name: str, entry: dict[str, Any]) -> None:
        if missing := entries.missing_files(entry["files"]):
            if not entry["optional"]:
                raise InputError(
                    f"Data set {name}: {listing(missing)} does not exist. Check data_dir."
                )
            self.skipped.append(f"{name}: not run, because {listing(missing)} is not there.")
            return
        self.datasets[name] = entry
        if entry["cluster"]:
            self._add_clustering(name, entry)
        if entry["map"]:
            self._add_map(name, entry)
        for key, contrast in entry["contrasts"].items():
            self._add_contrast(name, key, contrast)

    def _real_study(self, name: str, suffix: str, subject: str, task: str) -> Study:
        entry = self.datasets[name]
        return self.study(
            f"{name}_{suffix}", Study(f"{entry['title']}: {subject}", task, _stand_in(entry), name)
        )

    def _add_clustering(self, name: str, entry: dict[str, Any]) -> None:
        always = [entry["condition"]] if entry["condition"] else []
        variants = {"none": always}
        if entry["covariates"]:
            variants = {"all": [*always, *entry["covariates"]], **variants}

        def case(variant: str, k: int) -> tuple[str, dict[str, Any], int]:
            parameters = {key: entry[key] for key in ("label", "sample")}
            path = f"real/{name}/covariates={variant},K={k}"
            return path, parameters | {"covariates": variants[variant]}, k

        study = self._real_study(name, "clustering", "clustering", "clustering")
        methods = self.catalog.chosen(entry["methods"], "embedding")
        clusterers = self.catalog.chosen(entry["methods"], "clusters")
        for variant, replicate in product(variants, self.replicates(entry)):
            place = (f"covariates={variant}", replicate)
            self.add_case(study, place, case(variant, entry["n_factors"]), methods, clusterers)
        if sweep := entry["factor_sweep"]:
            study = self._real_study(name, "factors", "the number of factors", "clustering")
            methods = self.catalog.chosen(sweep.get("methods"), "embedding")
            for variant, k, replicate in product(variants, sweep["values"], self.replicates(entry)):
                place = (f"covariates={variant};K={k}", replicate)
                self.add_case(study, place, case(variant, k), methods, [])

    def _add_map(self, name: str, entry: dict[str, Any]) -> None:
        """Every data set's map is a scenario of one study, so that they can be averaged."""
        study = self.study("maps", Study("Maps and clusters of real data", "map"))
        parameters = {key: entry[key] for key in ("label", "sample")}
        parameters["covariates"] = [entry["condition"]] if entry["condition"] else []
        names = entry["map"].get("methods")
        once = entry["map"].get("once", [])
        methods, clusterers = (self.catalog.chosen(names, task) for task in ("map", "clusters"))
        for replicate in self.replicates(entry["map"]):
            case = (f"real/{name}/map", parameters, entry["n_factors"])
            chosen = [method for method in methods if replicate == 1 or method.name not in once]
            self.add_case(study, (entry["title"], replicate), case, chosen, clusterers)
            study.members[-1]["caveat"] = _origin(entry)

    def _add_contrast(self, name: str, key: str, contrast: dict[str, Any]) -> None:
        entry = self.datasets[name]
        sample = None if contrast["split"] == "cells" else entry["sample"]
        task = contrast["task"]
        scenario = key
        if shared := contrast["study"]:
            study = self.study(shared, Study(shared.replace("_", " ").capitalize(), task))
            scenario = f"{key.replace('_', ' ')} ({entry['title']})"
        elif task != "de":
            study = self._real_study(name, task, _SUBJECTS[task], task)
        elif contrast["split"]:
            study = self._real_study(name, "errors", "error rates", task)
        else:
            study = self._real_study(name, task, "differential expression", task)
        names = contrast["methods"] or entry["methods"]
        offers = ["sample", "labels"] if sample else []
        methods = self.catalog.chosen(names, task, offers)
        covariates = [c for c in (*entry["covariates"], entry["condition"]) if c]
        if not contrast["split"]:
            covariates = [column for column in covariates if column != contrast["column"]]
        parameters = {"contrast": _cut(contrast), "covariates": covariates, "sample": sample}
        parameters["label"] = entry["label"]
        case = (f"real/{name}/contrast={key}", parameters, entry["n_factors"])
        ids = []
        for replicate in self.replicates(contrast):
            ids.append(self.add_case(study, (scenario, replicate), case, methods, [], task))
            study.members[-1]["caveat"] = _origin(entry) if shared else ""
        if contrast["split"] or shared or task != "de":
            return
        enrichment = contrast["enrichment"] or {}
        files = {
            k: entries.locate(enrichment[k], self.config)
            for k in ("annotation", "terms")
            if enrichment
        }
        if missing := entries.missing_files(files):
            raise InputError(f"Contrast {key} of {name}: {listing(missing)} does not exist.")
        lists = {
            method.name: rule
            for listed, rule in enrichment.get("lists", {}).items()
            for method in self.catalog.chosen([listed], "de")
            if method in methods
        }
        self.comparisons[f"{name}_de/{key}"] = {
            "title": f"{entry['title']}: {key.replace('_', ' ')}",
            "caveat": study.caveat,
            "case": ids[0],
            "methods": [method.name for method in methods if not method.control],
            "files": files,
            "lists": lists,
        }


def _stand_in(entry: dict[str, Any]) -> str:
    return f"stand-in: {entry['stand_in']}" if entry["stand_in"] else ""


def _origin(entry: dict[str, Any]) -> str:
    """What a study that spans data sets says of each."""
    tuned = TUNED * entry["tuned_on"]
    return "; ".join(filter(None, [_stand_in(entry), tuned]))


def _cut(contrast: dict[str, Any]) -> dict[str, Any]:
    """What decides a contrast's cells and genes, so that more replicates rerun no earlier one."""
    apart = ("replicates", "methods", "enrichment", "study")
    return {key: value for key, value in contrast.items() if key not in apart}
