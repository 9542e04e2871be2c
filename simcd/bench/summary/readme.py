"""The page that shows a run's results and says where they came from."""

import os
import platform
from collections.abc import Mapping, Sequence
from importlib.metadata import version
from typing import Any

import pandas as pd

from simcd.bench.plan.catalog import Method
from simcd.bench.running.provenance import commit
from simcd.bench.running.run import OK
from simcd.bench.summary import tables


def implementations(records: pd.DataFrame, methods: Mapping[str, Method]) -> pd.DataFrame:
    table = records.groupby("method").agg(
        version=("version", "first"),
        runs=("status", "size"),
        failed=("status", lambda status: int((status != OK).sum())),
        cpu_minutes=("cpu_seconds", lambda seconds: round(seconds.sum() / 60, 1)),
        peak_mb=("peak_mb", lambda peaks: round(peaks.max())),
    )
    table = table.loc[[name for name in methods if name in table.index]]
    table.insert(0, "label", [methods[name].label for name in table.index])
    return table.reset_index()


def page(
    scores: pd.DataFrame,
    records: pd.DataFrame,
    methods: Mapping[str, Method],
    run: Mapping[str, Any],
    extras: Sequence[str],
) -> str:
    """``run`` has the config files, the studies' titles and some notices."""
    unshown = list(extras)

    def shown(paths: list[str]) -> list[str]:
        own = [unshown.pop(unshown.index(path)) for path in paths if path in unshown]
        pages = [f"[{path}]({path})" for path in own if path.endswith((".md", "agreement.tsv"))]
        images = [f"![{path}]({path})\n" for path in own if path.endswith(".png")]
        return [*images, *([f"See {', '.join(pages)}.\n"] if pages else [])]

    parts = ["# Results\n"]
    if run["has_paper"]:
        parts = [
            "# Our additions\n",
            "Every method and study. [The first page](README.md) has the paper's own.\n",
        ]
    parts.append("The workflow writes this page. Cells are mean ± sd (n replicates).\n")
    if run["note"]:
        parts.append(f"{run['note']}\n")
    parts += shown([path for path in unshown if "/" not in path])
    for study, rows in scores.groupby("study", sort=False):
        parts += [f"## {run['titles'][study]}\n"]
        parts += ["".join(f"- {line}\n" for line in tables.caveats(rows, methods))]
        summary = tables.summarise(rows)
        for metric in tables.headline_metrics(rows):
            table = tables.metric_table(summary, metric, methods)
            parts.append(f"**{tables.metric_name(metric)}**\n\n{table}")
        parts += shown([path for path in unshown if path.startswith(f"{study}/")])
    return "\n".join(filter(None, [*parts, *_what_ran(records, methods, run)]))


def _what_ran(
    records: pd.DataFrame, methods: Mapping[str, Method], run: Mapping[str, Any]
) -> list[str]:
    libraries = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", "numba"))
    # A reranking's time is nearly all that of its source, which is counted already.
    seconds = records.loc[[not methods[name].reranks for name in records["method"]], "cpu_seconds"]
    facts = {
        "Commit": commit(),
        "Config": ", ".join(f"`{name}`" for name in run["configfiles"]),
        "Software": f"Python {platform.python_version()}, {libraries}",
        "Hardware": f"{', '.join(records['processor'].unique())}, {os.cpu_count()} cores",
        "CPU time in the methods": f"{seconds.sum() / 3600:.2f} hours",
    }
    return [
        "## What ran\n",
        "`scores/` has each job's table, with the commit that it came from.\n",
        "".join(f"- {name}: {value}\n" for name, value in facts.items()),
        tables.markdown(implementations(records, methods)),
        "".join(f"- {notice}\n" for notice in run["notices"]),
    ]
