"""The paper's model: the counts, the covariates and the priors.

The count of gene g in cell j is negative binomial with the cell's size r[j], and

    logit p[g, j] = x[j] . beta[g] + z[g] . delta[j] + phi[g] . theta[j],

where x and z are the covariates of cells and of genes, phi the loadings and theta the scores.
docs/model.md has the priors.
"""

from dataclasses import dataclass, field

import numpy as np

from simcd.compute.blocks import Counts
from simcd.settings import Priors


@dataclass(frozen=True)
class Model:
    counts: Counts  # (cells, genes)
    cell_design: np.ndarray  # (cells, P), the intercept first
    gene_design: np.ndarray  # (genes, M), the intercept first
    n_factors: int
    priors: Priors = field(default_factory=Priors)

    @property
    def n_cells(self) -> int:
        return self.counts.shape[0]

    @property
    def n_genes(self) -> int:
        return self.counts.shape[1]

    @property
    def n_covariates(self) -> int:
        return self.cell_design.shape[1]
