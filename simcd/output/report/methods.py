"""A paragraph of methods, to paste into a paper."""

from collections.abc import Iterator

from simcd import __version__
from simcd.analysis import Analysis
from simcd.biology.names import UNKNOWN
from simcd.output.findings import Findings
from simcd.settings import FDR

_SAMPLERS = {
    "fast": "The model of Niyakan et al. was sampled by Markov chain Monte Carlo",
    "gibbs": "The model of Niyakan et al. was sampled with their Gibbs sampler",
}
_CLUSTERINGS = {
    "markers": "Cells were grouped into {} clusters: Leiden communities, kept apart where they had "
    "marker genes against each other.",
    "kmeans": "Cells were grouped into {} clusters by k-means.",
    "rsec": "Cells were grouped into {} clusters by RSEC.",
    "earlier": "Cells were grouped into {} clusters by the release that made the fit.",
    "user": "The {} groups of cells were chosen or corrected by the analyst.",
}
_PROGRAMS = {"python": "Python", "numpy": "NumPy", "scipy": "SciPy", "numba": "Numba"}


def paragraph(analysis: Analysis, findings: Findings) -> str:
    return " ".join([*_cells(analysis, findings), *_tests(analysis, findings)])


def _cells(analysis: Analysis, findings: Findings) -> Iterator[str]:
    study = analysis.study
    settings = analysis.study.settings
    versions = analysis.provenance
    n_cells, n_genes = study.data.counts.shape
    programs = ", ".join(
        f"{name} {versions[key]}" for key, name in _PROGRAMS.items() if key in versions
    )
    yield (
        f"Counts of {n_genes:,} genes in {n_cells:,} cells were analysed with SimCD "
        f"{versions['simcd']} ({programs}), with the design {settings.design}."
    )
    if versions["simcd"] != __version__:
        yield f"The tests and this page were made with SimCD {__version__}."
    if study.selection.quality is not None:
        yield "Damaged cells, near-empty droplets and doublets were removed library by library."
    n_factors = analysis.settings["n_factors"]
    if settings.embedding:
        yield "The map of the cells was supplied by the analyst."
    elif settings.engine in _SAMPLERS:
        yield f"{_SAMPLERS[settings.engine]}, with {n_factors} factors."
    else:
        across = [name for name in (settings.sample, settings.batch) if name]
        across += [covariate.column for covariate in study.design.covariates]
        aligned = f", and aligned across {', '.join(across)} where those differed" if across else ""
        yield (
            f"Cells were mapped by {n_factors} negative binomial factors of the most informative "
            f"genes{aligned}."
        )
    yield _CLUSTERINGS[analysis.clusters.origin].format(findings.clusters.nunique())
    yield "They are shown by UMAP. Markers were ranked by comparing each cluster with the rest."
    own = analysis.namer.own(analysis.groups(None), are_clusters=True)
    if (own.isna() & (findings.names["suggestion"] != UNKNOWN)).any():
        yield (
            "Cell Ontology names were suggested from SimCD's panel of markers, which a language "
            "model compiled from the literature."
        )


def _tests(analysis: Analysis, findings: Findings) -> Iterator[str]:
    sample = analysis.study.settings.sample
    tables = [table for table in (findings.overall, findings.by_group) if table is not None]
    has_genes = any(table["fdr"].notna().any() for table in tables)
    if findings.overall is not None and analysis.draws is not None:
        yield "Changes in all cells together were judged on the sampler's draws."
    if has_genes and (analysis.draws is None or findings.by_group is not None):
        yield (
            "Changes in expression were tested by negative binomial likelihood ratios on "
            f"pseudobulk sums, with {sample!r} as the biological replicate and within cell types."
            if sample
            else "Changes in expression were tested with cells as independent observations."
        )
    if has_genes and findings.by_group is not None:
        yield (
            f"Each {findings.grouping} was tested on its own cells, and genes that changed in all "
            "cells together were also adjusted as a family of their own."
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
        yield (
            f"Genes were called at a nominal false discovery rate of {FDR:g}, by a weighted "
            "Benjamini-Hochberg adjustment in each group and table. That this rate holds has been "
            "measured on real studies, and is not proved."
        )
