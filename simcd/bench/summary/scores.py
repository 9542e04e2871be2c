"""The tidy table of scores: a row per study, scenario, replicate, method and metric."""

from collections.abc import Iterable, Mapping
from functools import reduce
from operator import and_
from pathlib import Path

import pandas as pd

from simcd.bench.plan.catalog import Method
from simcd.bench.plan.roster import Row, Study
from simcd.bench.running.run import OK
from simcd.bench.summary.scoring import COSTS, FACT, HEADLINES, RECORD
from simcd.errors import InputError

KEYS = ["study", "scenario", "replicate", "method", "metric"]
# ``cases`` is the scenario's id, which is the same in every study that shows it.
COLUMNS = [*KEYS, "value", "status", "note", "data", "cases"]
_TEXT = [name for name in RECORD if name != "replicate"]


def read_table(path: Path | str) -> pd.DataFrame:
    """One job's scores."""
    table = pd.read_csv(path, sep="\t", converters=dict.fromkeys(_TEXT, str))
    return table.assign(runner=Path(path).stem.rpartition("+")[2])


def study_scores(
    name: str, study: Study, folder: Path, methods: Mapping[str, Method]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The study's scores, and the realised properties of each of its cases."""
    scores = []
    facts = []
    for row in (row for row in study.rows if row.methods):
        runs = pd.concat(
            [_runs(folder / path, row, method, methods) for method, path in row.tables()],
            ignore_index=True,
        )
        is_own = runs["runner"] == runs["method"]
        for _, replicate in runs[is_own].groupby("replicate"):
            _add_common_power(runs, replicate)
        runs = runs.assign(study=name, scenario=row.name, cases=row.scenario)
        runs["data"] = [
            "; ".join(filter(None, [study.caveat, row.caveat, x])) for x in runs["data"]
        ]
        scores.append(_tidy(runs, row.task))
        cases = runs[is_own].drop_duplicates("replicate").set_index(KEYS[:3])
        facts.append(cases.filter(like=FACT).rename(columns=lambda c: c.removeprefix(FACT)))
    if not scores:
        raise InputError(f"No method runs in {name}. Name one that is installed, or skip it.")
    return pd.concat(scores, ignore_index=True), pd.concat(facts).reset_index()


def _runs(path: Path, row: Row, method: str, methods: Mapping[str, Method]) -> pd.DataFrame:
    """Snakemake knows nothing of a table that came with the clone, so it is checked here."""
    table = read_table(path)
    wanted = row.methods[method]
    runs = table[(table["task"] == row.task) & (table["replicate"] <= wanted)]
    is_short = path.stem == method and len(runs) < wanted
    revision = methods[path.stem.rpartition("+")[2]].revision
    if is_short or (revision and (runs["revision"] != str(revision)).any()):
        raise InputError(
            f"{path} has fewer replicates, or another revision of its method, than the config. "
            "Delete it, and others like it, and run again."
        )
    return runs.assign(method=method)


def _add_common_power(runs: pd.DataFrame, replicate: pd.DataFrame) -> None:
    """Each method's power on the changed genes that every one of them tested."""
    if (replicate["tested"] == "").any():
        return
    if common := reduce(and_, (int(mask, 16) for mask in replicate["tested"])):
        found = [(int(mask, 16) & common).bit_count() for mask in replicate["found"]]
        runs.loc[replicate.index, "common_power"] = [n / common.bit_count() for n in found]


def _tidy(runs: pd.DataFrame, task: str) -> pd.DataFrame:
    """A failed run keeps one row, without a value. A clusterer's metrics end in its name."""
    kept = [name for name in COLUMNS if name in runs]
    measured = [c for c in runs if c not in {*RECORD, *kept, "runner"} and not c.startswith(FACT)]
    is_ok = runs["status"] == OK
    rows = runs[is_ok].melt([*kept, "runner"], measured, "metric").dropna(subset="value")
    failed = runs[~is_ok].assign(metric=HEADLINES[task])
    failed.loc[failed["runner"] != failed["method"], "metric"] = "ari"
    rows = pd.concat([rows, failed[[*kept, "runner", "metric"]]], ignore_index=True)
    of_clusterer = rows["runner"] != rows["method"]
    is_kept = ~(of_clusterer & rows["metric"].isin(COSTS))
    rows.loc[of_clusterer, "metric"] += "_" + rows.loc[of_clusterer, "runner"]
    return rows[is_kept].sort_values("replicate", kind="stable")[COLUMNS]


def run_records(paths: Iterable[str]) -> pd.DataFrame:
    """A row for each run of a method or a clusterer."""
    runs = pd.concat(read_table(path).drop_duplicates("replicate") for path in paths)
    return runs.rename(columns={"runner": "method"})


def read_scores(paths: Iterable[str]) -> pd.DataFrame:
    options: dict = {"keep_default_na": False, "na_values": {"value": ""}}
    tables = [pd.read_csv(path, sep="\t", dtype={"scenario": str}, **options) for path in paths]
    return pd.concat(tables, ignore_index=True)
