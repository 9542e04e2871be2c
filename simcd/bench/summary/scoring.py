"""One method's scores on one case, as the small JSON file that the results keep."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from simcd.bench.running import store
from simcd.bench.running.provenance import commit
from simcd.bench.running.run import OK
from simcd.bench.summary import metrics
from simcd.compute.atomic import atomic

COSTS = ["wall_seconds", "cpu_seconds", "peak_mb"]
# A failed run shows under this metric of its task.
HEADLINES = {
    "de": "auc_roc",
    "embedding": "asw",
    "map": "label_recall",
    "within": "calls",
    "abundance": "calls",
    "pathways": "calls",
    "cell_effects": "effect_error",
}


def score(
    truth_path: str,
    result_path: str,
    wants: Sequence[str],
    clusterings: Mapping[str, str],
    out: str,
) -> None:
    """Writes the ``runs``, each with its record and values by task, and the case's facts."""
    truth = store.load(truth_path)
    result = store.load(result_path)
    method = Path(result_path).stem
    record = result["record"]
    values = {}
    masks = {}
    for want in wants:
        if record["status"] == OK:
            values[want] = measure(want, result, truth) | {name: record[name] for name in COSTS}
            if _has_error_rates(want, result, truth):
                rows = metrics.judged_rows(want, result, truth)
                masks[want] = metrics.changed_genes(rows, truth["genes"])
        else:
            values[want] = {HEADLINES[want]: np.nan}
    runs = [{"method": method, **record, "values": values, "changed_genes": masks}]
    task = "map" if "map" in wants else "embedding"
    judge = metrics.partition_metrics if task == "map" else metrics.cluster_metrics
    for clusterer, path in clusterings.items():
        if (found := store.load(path))["record"]:
            labels = found["labels"]
            measured = {"ari": np.nan} if labels is None else judge(labels, truth["labels"])
            named = {f"{name}_{clusterer}": value for name, value in measured.items()}
            runs.append({"method": clusterer, **found["record"], "values": {task: named}})
    content = {"runs": runs, "facts": truth["facts"], "note": truth["note"], "commit": commit()}
    with atomic(out) as partial:
        partial.write_text(json.dumps(_rounded(content), separators=(",", ":")) + "\n")
    for stale in set(Path(out).parent.glob(f"{method}.*.json")) - {Path(out)}:
        stale.unlink()


def _has_error_rates(want: str, result: dict[str, Any], truth: dict[str, Any]) -> bool:
    return truth["exact_nulls"] and (
        want == "within" or (want == "de" and "fdr" in result["genes"])
    )


def measure(want: str, result: dict[str, Any], truth: dict[str, Any]) -> dict[str, float]:
    values = {}
    if _has_error_rates(want, result, truth):
        values = metrics.estimate_metrics(metrics.judged_rows(want, result, truth))
    if truth.get("signs") is not None:
        rows = result["genes" if want == "de" else "by_group"]
        values |= metrics.sign_metrics(rows, truth["signs"]) if "fdr" in rows else {}
    match want:
        case "de":
            genes = result["genes"]
            return metrics.gene_metrics(genes, truth["genes"], truth["exact_nulls"]) | values
        case "embedding":
            return metrics.embedding_metrics(result["embedding"], truth["labels"])
        case "map":
            if "sweep" in result:
                values = metrics.best_resolution_metrics(result["sweep"], truth["labels"])
            return values | metrics.map_metrics(
                result["embedding"], result["clusters"], truth["labels"], truth["batches"]
            )
        case "within":
            return metrics.within_metrics(metrics.judged_rows(want, result, truth), truth) | values
        case "pathways":
            return metrics.pathway_metrics(result["pathways"], truth["sets"])
        case "abundance":
            return metrics.abundance_metrics(result["shares"], truth["depleted"])
    expected = np.outer(truth["strength"], truth["genes"]["log2fc"])
    return metrics.cell_effect_metrics(result["cell_effects"], result.get("cell_sd"), expected)


def _rounded(value: Any) -> Any:
    """Six digits keep the files small, and JSON has no NaN."""
    if isinstance(value, dict):
        return {key: _rounded(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_rounded(item) for item in value]
    if isinstance(value, float | np.number):
        return None if np.isnan(value) else float(f"{value:.6g}")
    return value
