"""Data set entries, with defaults filled in and files located."""

import hashlib
from pathlib import Path
from typing import Any
from urllib.parse import urlparse

from simcd.errors import InputError

DATASET_DEFAULTS: dict[str, Any] = {
    **dict.fromkeys(["title", "stand_in", "loader", "label", "condition", "sample", "count_by"]),
    **dict.fromkeys(["methods", "factor_sweep", "truth", "cells", "genes", "calibration_cells"]),
    **dict.fromkeys(["sheet", "types", "tissue", "pair"]),
    "tuned_on": False,
    "names_unseen": False,
    "how_sure": [],
    "other_study": False,
    "optional": False,
    "cluster": True,
    "map": None,
    "replicates": 1,
    "n_factors": 10,
    "other_factors": [],
    "covariates": [],
    "filters": {},
    "contrasts": {},
    "paper_counts": {},
}
CONTRAST_DEFAULTS: dict[str, Any] = {
    **dict.fromkeys(["column", "reference", "level", "truth", "known", "enrichment"]),
    **dict.fromkeys(["split", "balance", "cells_per_group", "samples_per_group", "planted"]),
    **dict.fromkeys(["methods", "study"]),
    "settings": {},
    "task": "de",
    "replicates": 1,
    "filters": {},
}
_READING = ("layer", "use_raw", "orientation", "sheet_key")
LOADER_FILES = {
    "cortex": {"expression"},
    "pbmc": {"metadata", "pbmc4k", "pbmc8k"},
    "hypothalamus": {"counts", "clusters"},
    "scanpy_pbmc": set(),
    "cell_counts": {"table"},
}


def locate(file: str | dict[str, Any], config: dict[str, Any]) -> dict[str, Any]:
    """``path`` is where the file is or will be; only a download has ``urls``."""
    file = {"path": file} if isinstance(file, str) else file
    if file.get("path"):
        path = Path(config["data_dir"]).expanduser() / Path(file["path"]).expanduser()
        return {"path": str(path), "checksum": file.get("checksum")}
    urls = [file["url"], *file.get("mirrors", [])]
    folder = hashlib.sha256(urls[0].encode()).hexdigest()[:8]  # Two sources may share a name.
    path = Path(config["downloads"]) / folder / (Path(urlparse(urls[0]).path).name or "download")
    return {"path": str(path), "checksum": file.get("checksum"), "urls": urls}


def resolve(name: str, given: dict[str, Any], config: dict[str, Any]) -> dict[str, Any]:
    entry = DATASET_DEFAULTS | given
    entry["title"] = entry["title"] or name
    entry["read"] = {key: given[key] for key in _READING if key in given}
    # An overlay takes a filter back with 0.
    entry["filters"] = {key: value for key, value in entry["filters"].items() if value != 0}
    entry["filters"] = entry["filters"] | ({"qc": True} if given.get("qc") else {})
    if given.get("path") or given.get("url"):  # It wins over a loader, so an overlay can swap one.
        entry["loader"] = None
        files = {role: entry[role] for role in ("cells", "genes", "sheet")}
        if isinstance(paths := given.get("path"), list):
            files |= {f"counts {number}": path for number, path in enumerate(paths)}
        else:
            files["counts"] = given
    elif entry["loader"]:
        files = dict(given.get("files", {}))
        if set(files) != LOADER_FILES[entry["loader"]]:
            raise InputError(
                f"Data set {name} needs the files {sorted(LOADER_FILES[entry['loader']])}."
            )
        if "metadata" in files and "checksum" not in files["metadata"]:
            raise InputError(
                f"Data set {name}: a pickle can run code, so give metadata a checksum."
            )
    else:
        raise InputError(f"Data set {name} has no source. Give it a path, a url or a loader.")
    files["truth"] = entry["truth"]
    entry["files"] = {role: locate(file, config) for role, file in files.items() if file}

    contrasts = entry["contrasts"] or ({"condition": {}} if entry["condition"] else {})
    entry["contrasts"] = {
        key: _contrast(f"Contrast {key} of {name}", contrast, entry)
        for key, contrast in contrasts.items()
        if contrast is not None
    }
    for key in ("count_by", "factor_sweep", "map", "types", "pair"):
        if entry[key] and not entry["label"]:
            raise InputError(f"Data set {name} needs a label for {key}.")
    if entry["label"] in (*entry["covariates"], entry["condition"]) and entry["label"]:
        raise InputError(
            f"Data set {name} gives its label to the methods. Use a contrast's column."
        )
    return entry


def _contrast(name: str, given: dict[str, Any], entry: dict[str, Any]) -> dict[str, Any]:
    contrast = CONTRAST_DEFAULTS | given
    contrast["column"] = contrast["column"] or entry["condition"]
    faults = {
        "needs a column, or the data set a condition": not (
            contrast["column"] or contrast["split"]
        ),
        "splits samples, but the data set names none": contrast["split"] == "samples"
        and not entry["sample"],
        "balances a column, which needs a split of samples": contrast["balance"]
        and contrast["split"] != "samples",
        "has a task that needs a split": contrast["task"] != "de"
        and not (contrast["split"] or contrast["planted"] or contrast["known"]),
        "asks about real changes, which a split does not have": contrast["split"]
        and contrast["known"],
        "has settings, but names nothing planted": contrast["settings"] and not contrast["planted"],
        "works on labels, but the data set names none": not entry["label"]
        and contrast["task"] in ("within", "abundance"),
        "has a truth, but the data set no truth table": contrast["truth"] and not entry["truth"],
    }
    for fault, found in faults.items():
        if found:
            raise InputError(f"{name} {fault}.")
    return contrast


def missing_files(files: dict[str, dict[str, Any]]) -> list[str]:
    return [f["path"] for f in files.values() if "urls" not in f and not Path(f["path"]).exists()]
