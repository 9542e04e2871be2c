"""A paragraph of methods, to paste into a paper."""

from collections.abc import Iterator

from simcd import __version__
from simcd.biology.names import UNKNOWN
from simcd.output.results import Findings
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


def paragraph(findings: Findings) -> str:
    return " ".join([*_cells(findings), *_tests(findings)])


def _cells(findings: Findings) -> Iterator[str]:
    study = findings.study
    settings = study.settings
    versions = findings.provenance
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
    if (quality := study.selection.quality) is not None:
        sought = {
            "damaged cells": quality["mitochondrial_share"].notna().any(),
            "near-empty droplets": True,
            "doublets": quality["doublet_score"].notna().any(),
        }
        *first, last = (name for name, is_sought in sought.items() if is_sought)
        yield f"Each library was screened for {', '.join(first)}{' and ' * bool(first)}{last}."
    n_factors = findings.cells.settings["n_factors"]
    if settings.embedding:
        yield "The map of the cells was supplied by the analyst."
    elif settings.engine in _SAMPLERS:
        yield f"{_SAMPLERS[settings.engine]}, with {n_factors} factors."
    else:
        across = [name for name in (settings.sample, settings.batch) if name]
        across += [covariate.column for covariate in study.design.covariates]
        aligned = f", and aligned across {', '.join(dict.fromkeys(across))} where those differed"
        aligned *= bool(across) and settings.align
        yield (
            f"Cells were mapped by {n_factors} negative binomial factors of the most informative "
            f"genes{aligned}."
        )
    yield _CLUSTERINGS[findings.cells.clusters.origin].format(len(findings.names))
    if (n_types := findings.shown_names.nunique()) < len(findings.names):
        yield f"The analyst merged them into {n_types} types."
    if findings.request.single_cells and n_factors > 2:
        yield "They are shown by UMAP."
    if len(findings.names) > 1:
        yield "Markers were ranked by comparing each cluster with the rest."
    if (findings.own_names.isna() & (findings.names["suggestion"] != UNKNOWN)).any():
        yield (
            "Cell Ontology names were suggested from SimCD's panel of markers, which a language "
            "model compiled from the literature."
        )


def _tests(findings: Findings) -> Iterator[str]:
    sample = findings.study.settings.sample
    is_of_draws = findings.draws is not None and not sample
    tables = [table for table in (findings.overall, findings.by_group) if table is not None]
    has_genes = any(table["fdr"].notna().any() for table in tables)
    if findings.overall is not None and is_of_draws:
        yield "Changes in all cells together were judged on the sampler's draws."
    if has_genes and (not is_of_draws or findings.by_group is not None):
        yield (
            "Changes in expression were tested by negative binomial likelihood ratios on "
            f"pseudobulk sums, with {sample!r} as the biological replicate and within cell types."
            if sample
            else "Changes in expression were tested with cells as independent observations."
        )
    batches = [c.name for c in findings.study.design.covariates if c.is_batch]
    if has_genes and batches:
        yield f"The tests were adjusted for {', '.join(batches)}."
    if findings.by_group is not None and findings.by_group["fdr"].notna().any():
        helped = ", and genes that changed in the other cells were also adjusted as a family"
        helped *= len(findings.hypotheses[0].contrasts) == 1 and len(findings.tested.captions) > 1
        yield f"Each group of cells was tested by itself{helped}."
    if findings.responses is not None and findings.responses["fdr"].notna().any():
        yield (
            "Each group's response is the root mean square log2 change of its best-counted genes, "
            "less the part due to noise between replicates."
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
