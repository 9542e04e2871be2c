"""From a config to its studies and scenarios. Every job parses this, so it reads no data."""

from itertools import product
from typing import Any

from simcd.bench.plan import entries
from simcd.bench.plan.roster import TUNED, Roster, Scenario, Study
from simcd.bench.plan.simulations import add_simulation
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

    def preparation(self, dataset: str) -> dict[str, Any]:
        """The part of an entry that decides its prepared counts and their checks."""
        entry = self.datasets[dataset]
        part = {key: entry[key] for key in (*_PREPARATION_KEYS, "sample", "covariates", "count_by")}
        part["pair"] = entry["pair"]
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

        def scenario(variant: str, k: int) -> Scenario:
            parameters = {key: entry[key] for key in ("label", "sample", "pair")}
            parameters["covariates"] = variants[variant]
            return Scenario(f"real/{name}/covariates={variant},K={k}", parameters, k)

        study = self._real_study(name, "clustering", "clustering", "clustering")
        methods = self.catalog.chosen(entry["methods"], "embedding")
        clusterers = self.catalog.chosen(entry["methods"], "clusters")
        for k, variant in product([entry["n_factors"], *entry["other_factors"]], variants):
            title = f"covariates={variant}" + f";K={k}" * (k != entry["n_factors"])
            self.add_row(study, title, scenario(variant, k), entry, methods, clusterers)
        if sweep := entry["factor_sweep"]:
            study = self._real_study(name, "factors", "the number of factors", "clustering")
            methods = self.catalog.chosen(sweep.get("methods"), "embedding")
            for variant, k in product(variants, sweep["values"]):
                title = f"covariates={variant};K={k}"
                self.add_row(study, title, scenario(variant, k), entry, methods)

    def _add_map(self, name: str, entry: dict[str, Any]) -> None:
        """Every data set's map is a scenario of one study, so that they can be averaged."""
        study = self.study("maps", Study("Maps and clusters of real data", "map"))
        parameters = {key: entry[key] for key in ("label", "sample")}
        parameters["covariates"] = [entry["condition"]] if entry["condition"] else []
        names = entry["map"].get("methods")
        methods, clusterers = (self.catalog.chosen(names, task) for task in ("map", "clusters"))
        scenario = Scenario(f"real/{name}/map", parameters, entry["n_factors"])
        row = self.add_row(study, entry["title"], scenario, entry["map"], methods, clusterers)
        row.caveat = _origin(entry)

    def _add_contrast(self, name: str, key: str, contrast: dict[str, Any]) -> None:
        entry = self.datasets[name]
        sample = None if contrast["split"] == "cells" else entry["sample"]
        task = contrast["task"]
        title = key
        if shared := contrast["study"]:
            study = self.study(shared, Study(shared.replace("_", " ").capitalize(), task))
            title = f"{key.replace('_', ' ')} ({entry['title']})"
        elif task != "de":
            study = self._real_study(name, task, _SUBJECTS[task], task)
        elif contrast["split"]:
            study = self._real_study(name, "errors", "error rates", task)
        else:
            study = self._real_study(name, task, "differential expression", task)
        names = contrast["methods"] or entry["methods"]
        offers = ["sample", "labels"] * bool(sample) + ["all_cells"] * (not contrast["split"])
        methods = self.catalog.chosen(names, task, offers)
        covariates = [c for c in (*entry["covariates"], entry["condition"]) if c]
        if not contrast["split"]:
            covariates = [column for column in covariates if column != contrast["column"]]
        parameters = {"contrast": _cut(contrast), "covariates": covariates, "sample": sample}
        parameters["label"] = entry["label"]
        scenario = Scenario(f"real/{name}/contrast={key}", parameters, entry["n_factors"])
        row = self.add_row(study, title, scenario, contrast, methods)
        row.caveat = _origin(entry) if shared else ""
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
            "scenario": scenario.id,
            "methods": [
                method.name for method in methods if not (method.control or method.on_request)
            ],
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
    """What decides a contrast's cells and genes, so that a new method cuts no case again."""
    apart = ("replicates", "methods", "enrichment", "study")
    return {key: value for key, value in contrast.items() if key not in apart}
