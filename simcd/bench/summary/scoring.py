"""One method's scores on one case, as a row of the table that the results keep."""

from typing import Any

import numpy as np

from simcd.bench.running.run import OK
from simcd.bench.summary import metrics

# A table's first columns. Of the others, those that start with `FACT` describe the case, and the
# rest are metrics.
RECORD = ["replicate", "task", "status", "note", "data", "version", "revision", "commit"]
RECORD += ["processor", "tested", "found"]  # The last two are `metrics.changed_genes`.
FACT = "case_"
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


def of_method(task: str, result: dict[str, Any], truth: dict[str, Any]) -> dict[str, Any]:
    row = {"task": task, "data": truth["note"], **result["record"]}
    row |= {FACT + name: value for name, value in truth["facts"].items()}
    if row["status"] != OK:
        return row
    if _has_error_rates(task, result, truth):
        row |= metrics.changed_genes(metrics.judged_rows(task, result, truth), truth["genes"])
    return row | measure(task, result, truth)


def of_clusterer(task: str, found: dict[str, Any], truth: dict[str, Any]) -> dict[str, Any]:
    judge = metrics.partition_metrics if task == "map" else metrics.cluster_metrics
    values = {} if found["labels"] is None else judge(found["labels"], truth["labels"])
    return {"task": task, "data": truth["note"], **found["record"], **values}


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
            return metrics.embedding_metrics(
                result["embedding"], truth["labels"], truth.get("pair")
            )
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
