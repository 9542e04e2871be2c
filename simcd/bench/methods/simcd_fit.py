"""SimCD, through its public interface."""

import warnings
from typing import Any

import pandas as pd

from simcd import Fit, SimcdWarning, __version__, fit
from simcd.bench.contract import GROUP, SAMPLE, UNCONVERGED, Output, Task

VERSION = __version__


def run(
    task: Task,
    rank_by: str | None = None,
    use_samples: bool = True,
    finds_samples: bool = False,
    **settings: Any,
) -> Output:
    """Genes rank by the column ``rank_by``, or else in the order of the table.

    The number of factors is SimCD's own choice, unless a task or the paper's model fixes it.
    """
    terms = [
        f"numeric(`{name}`)" if values.dtype.kind == "f" else f"`{name}`"
        for name, values in task.covariates.items()
    ]
    if "embedding" in task.wants or "engine" in settings:
        settings["n_factors"] = task.n_factors
    if not finds_samples:
        settings["sample"] = SAMPLE if use_samples and SAMPLE in task.cells else False
    if "labels" in task.oracle:  # They are given, so no map is needed.
        settings["labels"] = task.oracle["labels"]
    with warnings.catch_warnings():  # What they say is in the statuses and the note.
        warnings.simplefilter("ignore", SimcdWarning)
        result = fit(
            task.sparse_counts(),
            " + ".join(["~ 1", *terms]),
            cells=task.cells,
            genes=pd.DataFrame(index=task.genes),
            orientation="cells-by-genes",
            seed=task.seed,
            threads=task.threads,
            progress=False,
            **settings,
        )
        answers = _answers(result, task, rank_by)
    note = "" if result.convergence.converged else UNCONVERGED
    embedding = None if "labels" in settings else result.embedding.to_numpy()
    return Output(embedding=embedding, note=note, **answers)


def _answers(result: Fit, task: Task, rank_by: str | None) -> dict[str, Any]:
    answers: dict[str, Any] = {}
    if "de" in task.wants:
        answers["genes"] = _ranked(result.de(GROUP), rank_by)
    if task.wants & {"map", "within"}:
        labels = task.oracle.get("labels")
        answers["clusters"] = result.cluster().to_numpy() if labels is None else labels
    if "within" in task.wants:
        answers["by_group"] = _tested(result.de(GROUP, within=answers["clusters"]))
    if "abundance" in task.wants:
        answers["shares"] = result.abundance(GROUP, by=task.oracle["labels"])
    if "pathways" in task.wants:
        answers["pathways"] = result.pathways(GROUP)
    if "cell_effects" in task.wants:
        effects = result.cell_effects(GROUP, genes=list(task.genes))
        answers |= {
            "cell_effects": effects["log2fc"].to_numpy(),
            "cell_sd": effects["sd"].to_numpy(),
        }
    return answers


def _tested(table: pd.DataFrame) -> pd.DataFrame:
    return table[table["status"] == "tested"]


def _ranked(table: pd.DataFrame, rank_by: str | None) -> pd.DataFrame:
    rankings = table[["prob_de", "kl" if rank_by else "z"]].abs()
    genes = table[["log2fc", "lower", "upper"]].join(rankings.add_prefix("score_"))
    if rank_by:  # The paper's method ranks genes. Tests and error rates are our additions.
        return genes.assign(score=rankings[rank_by])
    return genes.assign(fdr=_tested(table)["fdr"], score=range(len(table), 0, -1))
