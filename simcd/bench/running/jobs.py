"""The jobs that run one method on one scenario, over its replicates, and write its scores.

A scenario's folder has ``REPLICATE/input.npz`` and ``REPLICATE/truth.npz``. A method's folder of
fits has ``REPLICATE.npz``.
"""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from simcd.bench.running import store
from simcd.bench.running.provenance import commit
from simcd.bench.running.rerank import rerank as reranked
from simcd.bench.running.run import run_clusterer
from simcd.bench.running.run import run_method as run_once
from simcd.bench.summary import scoring
from simcd.compute.atomic import atomic

Files = Any  # An object with a rule's files as attributes.


def run_method(
    inputs: Files,
    outputs: Files,
    threads: int,
    method: Mapping[str, Any],
    wants: Sequence[str],
    n_factors: int,
    seeds: Sequence[int],
) -> None:
    """No truth is read before the last fit ends, but for the part that the method ``needs``."""
    for replicate, seed in enumerate(seeds, 1):
        folder = Path(inputs.cases, str(replicate))
        case = store.load(folder / "input.npz")
        result = run_once(
            method["module"],
            method["settings"],
            case,
            wants=wants,
            n_factors=n_factors,
            seed=seed,
            threads=threads,
            oracle=_oracle(method["needs"], folder, case, inputs.dataset),
            warm_up=method["warm_up"],
        )
        store.save(Path(outputs.fits, f"{replicate}.npz"), **result)
    _score(inputs, outputs, method, wants, len(seeds))


def _oracle(needs: str | None, folder: Path, case: Mapping[str, Any], dataset: str) -> dict:
    """What a method's entry ``needs``, and no more."""
    if needs in (None, "sample"):
        return {}
    if needs == "all_cells":
        whole = store.load(dataset)
        others = whole["counts"][~whole["cells"].index.isin(case["cells"].index)]
        return {"gene_counts": others.T.tocsr()[whole["genes"].index.get_indexer(case["genes"])]}
    known = store.load(folder / "truth.npz")
    if needs == "labels":
        return {"labels": known["labels"]}
    oracle = {k.removeprefix("oracle_"): v for k, v in known.items() if k.startswith("oracle_")}
    return {"scores": oracle["scores"]} if needs == "scores" else oracle


def rerank(
    inputs: Files, outputs: Files, threads: int, method: Mapping[str, Any], seeds: Sequence[int]
) -> None:
    for name in (f"{replicate}.npz" for replicate in range(1, len(seeds) + 1)):
        result = reranked(method["module"], method["settings"], store.load(Path(inputs.fits, name)))
        store.save(Path(outputs.fits, name), **result)
    _score(inputs, outputs, method, ["de"], len(seeds))


def _score(
    inputs: Files, outputs: Files, method: Mapping[str, Any], wants: Sequence[str], n_cases: int
) -> None:
    rows = []
    for replicate in range(1, n_cases + 1):
        result = store.load(Path(outputs.fits, f"{replicate}.npz"))
        truth = store.load(Path(inputs.cases, str(replicate), "truth.npz"))
        rows += [{"replicate": replicate} | scoring.of_method(t, result, truth) for t in wants]
    _write(rows, method, outputs.scores)


def find_clusters(
    inputs: Files,
    outputs: Files,
    threads: int,
    method: Mapping[str, Any],
    wants: Sequence[str],
    seeds: Sequence[int],
) -> None:
    """A replicate whose embedding failed has no row: that method's own table shows it."""
    task = "map" if "map" in wants else "embedding"
    rows = []
    labels = {}
    for replicate, seed in enumerate(seeds, 1):
        embedding = store.load(Path(inputs.fits, f"{replicate}.npz"))["embedding"]
        if embedding is not None:
            warm_up = method["warm_up"] is not None
            found = run_clusterer(method["module"], embedding, seed, threads, warm_up)
            truth = store.load(Path(inputs.cases, str(replicate), "truth.npz"))
            rows.append({"replicate": replicate} | scoring.of_clusterer(task, found, truth))
            labels[str(replicate)] = found["labels"]
    store.save(outputs.labels, **labels)
    _write(rows, method, outputs.scores)


def _write(rows: Iterable[dict[str, Any]], method: Mapping[str, Any], path: str) -> None:
    table = pd.DataFrame(rows).assign(revision=method["revision"], commit=commit())
    columns = dict.fromkeys([*scoring.RECORD, *table])
    with atomic(path) as partial:
        table.reindex(columns=columns).to_csv(partial, sep="\t", index=False, float_format="%.6g")
