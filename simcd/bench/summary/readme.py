"""The page that shows a run's results and says where they came from."""

import os
import platform
from collections.abc import Mapping, Sequence
from importlib.metadata import version
from typing import Any

import pandas as pd

from simcd.bench.plan.catalog import Method
from simcd.bench.plan.roster import SENSITIVITY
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
    """``run`` has the config files, the studies' titles, a note and the plan's notices."""
    libraries = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", "numba"))
    # A reranking's time is nearly all that of its source, which is counted already.
    seconds = records.loc[[not methods[name].reranks for name in records["method"]], "cpu_seconds"]
    facts = {
        "Commit of the scores": ", ".join(sorted(set(records["commit"]))),
        "Commit of this page": commit(),
        "Config": ", ".join(f"`{name}`" for name in run["configfiles"]),
        "Software": f"Python {platform.python_version()}, {libraries}",
        "Hardware": f"{', '.join(records['processor'].unique())}, {os.cpu_count()} cores",
        "CPU time in the methods": f"{seconds.sum() / 3600:.2f} hours",
    }
    parts = [
        "# Results\n",
        run["note"] and f"{run['note']}\n",
        "The workflow writes this page. Cells are mean ± sd (n replicates). `scores.tsv` holds "
        "every score, and each study's `table.md` every metric.\n",
        "".join(f"- {name}: {value}\n" for name, value in facts.items()),
        f"## Implementations\n\n{tables.markdown(implementations(records, methods))}",
        "".join(f"- {notice}\n" for notice in run["notices"]),
    ]

    def links(folder: str) -> list[str]:
        own = [path for path in extras if path.startswith(folder) and (folder or "/" not in path)]
        pages = [f"[{path}]({path})" for path in own if path.endswith((".md", "agreement.tsv"))]
        images = [f"![{path}]({path})\n" for path in own if path.endswith(".png")]
        return [*images, *([f"See {', '.join(pages)}.\n"] if pages else [])]

    parts += ["## All studies\n", *links("")]
    for study, rows in scores.groupby("study", sort=False):
        parts += [f"## {run['titles'][study]}\n"]
        parts += ["".join(f"- {line}\n" for line in tables.caveats(rows, methods))]
        if not study.endswith(SENSITIVITY):  # Its long tables are a link away.
            summary = tables.summarise(rows)
            for metric in tables.headline_metrics(rows):
                table = tables.metric_table(summary, metric, methods)
                parts.append(f"**{tables.metric_name(metric)}**\n\n{table}")
        parts += links(f"{study}/")
    return "\n".join(filter(None, parts))
