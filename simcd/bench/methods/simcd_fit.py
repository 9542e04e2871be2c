"""SimCD, through its public interface."""

import warnings
from typing import Any

import anndata
from scipy import sparse

from simcd import ConvergenceWarning, __version__, fit
from simcd.bench.contract import GROUP, SAMPLE, Output, Task

VERSION = __version__


def run(
    task: Task, rank_by: str | None = None, use_samples: bool = True, **settings: Any
) -> Output:
    """Genes rank by the column ``rank_by``, or else in the order of the table."""
    data = anndata.AnnData(sparse.csr_matrix(task.counts.T), obs=task.cells.copy())
    data.var_names = task.genes
    terms = [
        f"numeric(`{name}`)" if values.dtype.kind == "f" else f"`{name}`"
        for name, values in task.covariates.items()
    ]
    with warnings.catch_warnings():  # It goes into the tables instead.
        warnings.simplefilter("ignore", ConvergenceWarning)
        result = fit(
            data,
            " + ".join(["~ 1", *terms]),
            sample=SAMPLE if use_samples and SAMPLE in task.cells else None,
            n_factors=task.n_factors,
            seed=task.seed,
            threads=task.threads,
            progress=False,
            **settings,
        )
    genes = None
    if "de" in task.wants:
        table = result.de(GROUP)
        rankings = table[["z", "prob_de", "kl"]].abs()
        genes = table[["log2fc", "fdr"]].join(rankings.add_prefix("score_"))
        genes["score"] = rankings[rank_by] if rank_by else range(len(table), 0, -1)
    note = "" if result.convergence.converged else "did not converge"
    return Output(genes, result.embedding.to_numpy(), note)
