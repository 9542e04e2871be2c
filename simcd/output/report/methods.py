"""A paragraph of methods, to paste into a paper."""

from simcd.analysis import Analysis
from simcd.output.findings import Findings

_ENGINES = {
    "staged": "The factors were learnt on the most informative genes, and aligned across "
    "samples and conditions.",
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
        f"The cells were grouped into {findings.clusters.nunique()} clusters "
        "and are shown by UMAP. Markers were ranked by comparing each cluster with the rest.",
    ]
    if job.selection.quality is not None:
        removed = "Damaged cells, near-empty droplets and doublets were removed library by library."
        sentences.insert(1, removed)
    if findings.overall is not None or findings.by_group is not None:
        sentences.append(
            "Changes in expression were tested by likelihood ratios on pseudobulk sums, with "
            f"{settings.sample!r} as the biological replicate and within cell types."
            if settings.sample
            else "Changes in expression were tested with cells as independent observations."
        )
    if findings.by_group is not None:
        sentences.append(
            f"Each {findings.grouping} was tested on its own cells, with more weight in the "
            "Benjamini-Hochberg adjustment for genes that changed in all cells together."
        )
    if findings.abundance is not None and findings.abundance["fdr"].notna().any():
        sentences.append(
            "Shares of cell types were tested between replicates, as each type's odds against the "
            "types that did not change."
        )
    if findings.overall is not None or findings.by_group is not None:
        sentences.append("The false discovery rate was controlled at 0.05 in each group and table.")
    return " ".join(sentences)
