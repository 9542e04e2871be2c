"""Ranks the genes of a finished result by another rule, and charges for both steps."""

from collections.abc import Mapping
from typing import Any

from simcd.bench.running.run import OK, load_method, recorded


def rerank(module: str, settings: Mapping[str, Any], result: Mapping[str, Any]) -> dict[str, Any]:
    """``module`` has ``run(genes, **settings)``, which returns a new score for each row."""
    rule = load_method(module)
    first = result["record"]
    if first["status"] != OK:
        return dict(result)
    genes = None
    with recorded(f"{first['version']}, rule of {rule.VERSION}") as record:
        genes = result["genes"][["log2fc"]].assign(score=rule.run(result["genes"], **settings))
    record |= {name: record[name] + first[name] for name in ("wall_seconds", "cpu_seconds")}
    record |= {"peak_mb": max(record["peak_mb"], first["peak_mb"]), "note": first["note"]}
    return {"genes": genes, "embedding": None, "record": record}
