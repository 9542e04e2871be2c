"""The paper's model: the counts, the covariates and the structure of the prior.

The count of gene g in cell j is negative binomial with the cell's size r[j], and

    logit p[g, j] = x[j] . beta[g] + z[g] . delta[j] + phi[g] . theta[j],

where x and z are the covariates of cells and of genes, phi the loadings and theta the scores.
docs/model.md has the priors, and our extensions: a size for each gene, and samples' effects.
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import sparse

from simcd.compute import blocks
from simcd.compute.blocks import Counts, Margins, indicators
from simcd.design.samples import combinations
from simcd.design.study import Study
from simcd.embedding.batches import Batches
from simcd.settings import Priors


@dataclass(frozen=True)
class Grouping:
    """One variance component: a random effect for each gene and each of its levels."""

    level_of_cell: np.ndarray  # (cells,), 0 to n_levels - 1
    constant_columns: np.ndarray  # the design columns that no level varies in

    @cached_property
    def first_cells(self) -> np.ndarray:
        return np.unique(self.level_of_cell, return_index=True)[1]

    @property
    def n_levels(self) -> int:
        return len(self.first_cells)


@dataclass(frozen=True)
class Model:
    """The data and the model's form. With the defaults it is the paper's model."""

    counts: Counts  # (cells, genes)
    cell_design: np.ndarray  # (cells, P), the intercept first
    gene_design: np.ndarray  # (genes, M), the intercept first
    n_factors: int  # of a sampler
    priors: Priors = field(default_factory=Priors)
    gene_dispersion: bool = False
    # Coarse to fine. The levels of the last, the "units", are nested in all the others.
    groupings: tuple[Grouping, ...] = ()
    strata: np.ndarray | None = None  # (cells,): coarse cell types, see `strata.py`
    # Covariates of the trends in dispersion and sample variance, standardised.
    gene_abundance: np.ndarray | None = None  # (genes,)
    cell_depth: np.ndarray | None = None  # (cells,)
    batches: Batches | None = None  # for the map
    known_margins: Margins | None = None

    @classmethod
    def of(cls, study: Study) -> "Model":
        inputs = study.map_inputs
        replicated = [level for level in study.replication if level.df]
        return cls(
            counts=inputs.counts,
            cell_design=inputs.cell_design,
            gene_design=inputs.gene_design,
            n_factors=study.settings.n_factors or 0,
            priors=study.priors,
            gene_dispersion=study.settings.dispersion == "gene",
            groupings=tuple(
                Grouping(combinations(study.data.cells, level.columns), np.array(level.constant))
                for level in replicated
            ),
            batches=inputs.batches,
            known_margins=inputs.margins,
        )

    @cached_property
    def margins(self) -> Margins:
        return self.known_margins or blocks.margins(self.counts)

    @property
    def n_cells(self) -> int:
        return self.counts.shape[0]

    @property
    def n_genes(self) -> int:
        return self.counts.shape[1]

    @property
    def n_covariates(self) -> int:
        return self.cell_design.shape[1]

    @property
    def extended(self) -> bool:
        """Whether effects have the wide prior that error rates need, not the paper's ARD."""
        return self.gene_dispersion or bool(self.groupings)

    @property
    def n_shifted(self) -> int:
        """How many design columns have a shift of the scores: all, or in the paper's model none.

        The intercept needs one too. Without it the samples' shifts would be used to explain
        each gene's level, and their variance would be far too large.
        """
        return self.n_covariates if self.extended else 0

    @cached_property
    def gene_trend(self) -> np.ndarray:
        """(genes, 2): what a gene's dispersion and sample variance are shrunk along."""
        totals = self.counts.sum(axis=0)
        abundance = (
            _log_standardised(totals) if self.gene_abundance is None else self.gene_abundance
        )
        return np.column_stack([np.ones(self.n_genes), abundance])

    @cached_property
    def cell_trend(self) -> np.ndarray:
        """(cells, 1): no intercept, because the genes' trend sets the overall level."""
        totals = self.counts.sum(axis=1)
        return (_log_standardised(totals) if self.cell_depth is None else self.cell_depth)[:, None]

    @cached_property
    def level_slices(self) -> list[slice]:
        """Where each grouping's levels lie among the rows of the sample effects."""
        ends = np.cumsum([grouping.n_levels for grouping in self.groupings], dtype=int)
        return [slice(end - g.n_levels, end) for g, end in zip(self.groupings, ends, strict=True)]

    @cached_property
    def shift_design(self) -> sparse.csr_array:
        """(cells, shifts): the covariates, then the sample levels, that scores may shift with."""
        covariates = self.cell_design[:, : self.n_shifted]
        dummies = [indicators(grouping.level_of_cell) for grouping in self.groupings]
        return sparse.hstack([sparse.csr_array(covariates), *dummies], format="csr")

    @cached_property
    def score_design(self) -> sparse.csr_array:
        """(cells, shifts + strata). Strata are centred, so the scores keep a mean of zero."""
        if self.strata is None:
            return self.shift_design
        dummies = indicators(self.strata).toarray()
        centred = sparse.csr_array(dummies - dummies.mean(axis=0))
        return sparse.hstack([self.shift_design, centred], format="csr")

    @cached_property
    def score_gram(self) -> np.ndarray:
        return (self.score_design.T @ self.score_design).toarray()

    @cached_property
    def score_groups(self) -> np.ndarray:
        """For each column of ``score_design``, which of the shift precisions it shares."""
        sizes = [1] * self.n_shifted
        sizes += [grouping.n_levels for grouping in self.groupings]
        sizes += [] if self.strata is None else [int(self.strata.max()) + 1]
        return np.repeat(np.arange(len(sizes)), sizes)

    @cached_property
    def shift_priors(self) -> np.ndarray:
        """(2, groups): the shape and rate of the prior on each shift precision."""
        priors = np.tile(self.priors.shift_precision, (len(np.unique(self.score_groups)), 1))
        priors[: self.n_shifted] = self.priors.covariate_shift_precision
        return priors.T.astype(float)


def _log_standardised(totals: np.ndarray) -> np.ndarray:
    logs = np.log1p(np.asarray(totals, dtype=float).ravel())
    return (logs - logs.mean()) / max(logs.std(), 1e-6)
