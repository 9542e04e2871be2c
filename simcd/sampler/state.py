"""The parameters of one chain. docs/model.md maps the names to the paper's symbols."""

import numpy as np

from simcd.sampler.model import Model
from simcd.sampler.tiles import padded


class State:
    """Every parameter, each an array that is changed in place.

    Gene g's log mean in cell j is ``genes[:, g] . cells[:, j]``, and the negative binomial size
    is ``exp(cell_log_size[j])``. The paper's mean
    has the size as a factor; here the first of ``cell_effects`` holds it, so that a size can move
    while the mean stays put.
    """

    def __init__(self, model: Model) -> None:
        n_cells, n_genes = model.counts.shape
        p = model.n_covariates
        k = model.n_factors
        m = model.gene_design.shape[1]
        self.model = model

        self.genes = np.zeros((p + k + m, padded(n_genes)), np.float32)
        self.cells = np.zeros((p + k + m, padded(n_cells)), np.float32)
        self.genes[p + k :, :n_genes] = model.gene_design.T
        self.cells[:p, :n_cells] = model.cell_design.T
        self.effects = self.genes[:p, :n_genes]
        self.loadings = self.genes[p : p + k, :n_genes]
        self.scores = self.cells[p : p + k, :n_cells]
        self.cell_effects = self.cells[p + k :, :n_cells]
        self.cell_log_size = np.zeros(n_cells)

        self.effect_precision = np.full(p, model.priors.effect_sd**-2)
        self.cell_effect_precision = np.ones(m)
        self.score_precision = np.ones(k)
        self.size_rate = np.ones(1)

    def arrays(self) -> dict[str, np.ndarray]:
        """The arrays that own their memory: all that a copy or a checkpoint needs."""
        return {
            name: value
            for name, value in vars(self).items()
            if isinstance(value, np.ndarray) and value.base is None
        }

    def copy(self) -> "State":
        twin = State(self.model)
        for name, value in twin.arrays().items():
            value[...] = getattr(self, name)
        return twin

    def cell_effect_residuals(self) -> np.ndarray:
        """(M, cells): the paper's beta^(2), which has a prior mean of zero."""
        residuals = self.cell_effects.astype(float)
        residuals[0] -= self.cell_log_size
        return residuals

    def log_mean(self, cells: np.ndarray) -> np.ndarray:
        """(genes, the given cells)."""
        return self.genes[:, : self.model.n_genes].T.astype(float) @ self.cells[:, cells]
