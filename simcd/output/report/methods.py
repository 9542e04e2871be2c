"""A paragraph of methods, to paste into a paper."""

from simcd.analysis import Analysis
from simcd.output.findings import Findings

_ENGINES = {
    "staged": "The cells' states were learnt on the most informative genes, and each gene was then "
    "fitted given those states.",
    "fast": "The posterior was sampled by Markov chain Monte Carlo.",
    "gibbs": "The posterior was sampled with the Gibbs sampler of the original paper.",
}


def paragraph(analysis: Analysis, findings: Findings) -> str:
    job, settings = analysis.job, analysis.job.settings
    n_cells, n_genes = job.data.counts.shape
    sentences = [
        f"Counts of {n_genes:,} genes in {n_cells:,} cells were analysed with SimCD "
        f"{analysis.provenance['simcd']}, a negative binomial factor model (Niyakan et al.), with "
        f"{settings.n_factors} factors and the design {settings.design}.",
        _ENGINES[settings.engine],
        f"The cells' factor scores were grouped into {findings.clusters.nunique()} clusters "
        "and are shown by UMAP. Markers were ranked by comparing each cluster with the rest.",
    ]
    if findings.overall is not None or findings.by_group is not None:
        sentences.append(
            f"Changes in expression were tested with {settings.sample!r} as the biological "
            "replicate, adjusted for the cells' states."
            if settings.sample
            else "Changes in expression were tested with cells as independent observations."
        )
    if findings.by_group is not None:
        sentences.append(
            f"Effects by {findings.grouping} were estimated together, under an empirical Bayes "
            "prior on how the groups share them."
        )
    if findings.abundance is not None and findings.abundance["fdr"].notna().any():
        sentences.append(
            "Shares of cell types were tested between replicates, as each type's odds against the "
            "types that did not change."
        )
    if findings.overall is not None or findings.by_group is not None:
        sentences.append("The false discovery rate was controlled at 0.05 over each whole table.")
    return " ".join(sentences)
