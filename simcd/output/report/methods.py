"""A paragraph of methods, to paste into a paper."""

from collections.abc import Iterator

from simcd import __version__
from simcd.analysis import Analysis
from simcd.biology.names import UNKNOWN
from simcd.output.findings import Findings
from simcd.output.report.clusters import is_nested
from simcd.settings import FDR

_ENGINES = {
    "staged": "The factors were learnt on the most informative genes, and aligned across "
    "samples and conditions.",
    "fast": "The posterior was sampled by Markov chain Monte Carlo.",
    "gibbs": "The posterior was sampled with the Gibbs sampler of the original paper.",
}
_PROGRAMS = {"python": "Python", "numpy": "NumPy", "scipy": "SciPy", "numba": "Numba"}


def paragraph(analysis: Analysis, findings: Findings) -> str:
    return " ".join([*_cells(analysis, findings), *_tests(analysis, findings)])


def _cells(analysis: Analysis, findings: Findings) -> Iterator[str]:
    job, settings, versions = analysis.job, analysis.job.settings, analysis.provenance
    n_cells, n_genes = job.data.counts.shape
    programs = ", ".join(
        f"{name} {versions[key]}" for key, name in _PROGRAMS.items() if key in versions
    )
    yield (
        f"Counts of {n_genes:,} genes in {n_cells:,} cells were analysed with SimCD "
        f"{versions['simcd']} ({programs}), a negative binomial factor model (Niyakan et al.), "
        f"with {settings.n_factors} factors and the design {settings.design}."
    )
    if versions["simcd"] != __version__:
        yield f"The tests and this page were made with SimCD {__version__}."
    if job.selection.quality is not None:
        yield "Damaged cells, near-empty droplets and doublets were removed library by library."
    yield _ENGINES[settings.engine]
    how = ", by joining Leiden communities that had no gap in density between them,"
    yield (
        f"The cells were grouped into {findings.clusters.nunique()} clusters"
        f"{how * is_nested(analysis, findings.clusters)} and are shown by UMAP. "
        "Markers were ranked by comparing each cluster with the rest."
    )
    if (findings.names["suggestion"] != UNKNOWN).any():
        yield (
            "Cell Ontology names were suggested from SimCD's panel of markers, which a language "
            "model compiled from the literature."
        )


def _tests(analysis: Analysis, findings: Findings) -> Iterator[str]:
    sample = analysis.job.settings.sample
    if has_genes := findings.overall is not None or findings.by_group is not None:
        yield (
            "Changes in expression were tested by negative binomial likelihood ratios on "
            f"pseudobulk sums, with {sample!r} as the biological replicate and within cell types."
            if sample
            else "Changes in expression were tested with cells as independent observations."
        )
    if findings.by_group is not None:
        yield (
            f"Each {findings.grouping} was tested on its own cells, with more weight in the "
            "Benjamini-Hochberg adjustment for genes that changed in all cells together."
        )
    if findings.pathways is not None and findings.pathways["fdr"].notna().any():
        yield (
            f"Gene sets ({findings.pathways.attrs['gene_sets']}) were tested between replicates, "
            "on each sample's weighted expression of the set against that of all other genes."
        )
    if findings.abundance is not None and findings.abundance["fdr"].notna().any():
        yield (
            "Shares of cell types were tested between replicates, as each type's odds against the "
            "types that did not change."
        )
    if has_genes:
        yield f"The false discovery rate was controlled at {FDR:g} in each group and table."
