"""The parameters of one chain. docs/model.md maps the names to the paper's symbols."""

import numpy as np

from simcd.sampler.model import Model
from simcd.sampler.tiles import padded


class State:
    """Every parameter, each an array that is changed in place.

    The log mean of gene g in cell j is ``genes[:, g] . cells[:, j]`` plus its sample effects, and
    the negative binomial size is ``exp(gene_log_size[g] + cell_log_size[j])``. The paper's mean
    has the size as a factor; here the first of ``cell_effects`` holds it, so that a size can move
    while the mean stays put.
    """

    def __init__(self, model: Model) -> None:
        n_cells, n_genes = model.counts.shape
        p = model.n_covariates
        k = model.n_factors
        m = model.gene_design.shape[1]
        n_levels = sum(grouping.n_levels for grouping in model.groupings)
        n_groupings = len(model.groupings)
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
        self.gene_log_size = np.zeros(n_genes)

        self.effect_precision = np.full(p, model.priors.effect_sd**-2)
        self.cell_effect_precision = np.ones(m)
        self.score_precision = np.ones(k)
        self.size_rate = np.ones(1)

        self.gene_size_trend = np.zeros(2)
        self.cell_size_trend = np.zeros(1)
        self.gene_size_precision = np.ones(1)
        self.cell_size_precision = np.ones(1)

        # Coefficients of the scores on `model.score_design`: shifts, then the strata's centres.
        self.score_means = np.zeros((k, len(model.score_groups)))
        self.shifts = self.score_means[:, : model.shift_design.shape[1]]
        self.centres = self.score_means[:, model.shift_design.shape[1] :]
        self.shift_precision = np.ones((k, len(np.unique(model.score_groups))))

        self.padded_sample_effects = np.zeros((n_levels, padded(n_genes)), np.float32)
        self.sample_effects = self.padded_sample_effects[:, :n_genes]
        self.sample_precision = np.full((n_groupings, n_genes), model.priors.sample_sd**-2)
        self.sample_trend = np.zeros((n_groupings, 2))
        self.sample_df = np.full(n_groupings, model.priors.sample_df[0])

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

    @property
    def covariate_shifts(self) -> np.ndarray:
        """(K, P): a covariate's effects have the prior mean ``loadings`` times its column."""
        shape = (self.model.n_factors, self.model.n_covariates)
        return self.shifts[:, : shape[1]] if self.model.extended else np.zeros(shape)

    @property
    def level_shifts(self) -> np.ndarray:
        """(K, levels), a view: the same for the sample effects."""
        return self.shifts[:, self.model.n_shifted :]

    def effect_residuals(self) -> np.ndarray:
        """(P, genes): the effects less their prior means."""
        if not self.shifts.size:
            return self.effects.astype(float)
        return self.effects - self.covariate_shifts.T @ self.loadings

    def sample_residuals(self, grouping: int) -> np.ndarray:
        """(levels, genes): one grouping's effects less their prior means."""
        rows = self.model.level_slices[grouping]
        return self.sample_effects[rows] - self.level_shifts[:, rows].T @ self.loadings

    def score_prior_mean(self) -> np.ndarray:
        """(K, cells): the centre of each cell's stratum."""
        strata = self.model.strata
        if strata is None:
            return np.zeros(self.scores.shape)
        by_cell = self.centres[:, strata]
        return by_cell - by_cell.mean(axis=1, keepdims=True)

    def cell_effect_residuals(self) -> np.ndarray:
        """(M, cells): the paper's beta^(2), which has a prior mean of zero."""
        residuals = self.cell_effects.astype(float)
        if not self.model.gene_dispersion:
            residuals[0] -= self.cell_log_size
        return residuals

    def add_shifts(self, change: np.ndarray) -> None:
        """Add ``change`` (shifts, genes) to the effects that the shifts' columns stand for."""
        n_shifted = self.model.n_shifted
        self.effects[:n_shifted] += change[:n_shifted]
        self.sample_effects += change[n_shifted:]

    def log_mean(self, cells: np.ndarray) -> np.ndarray:
        """(genes, the given cells)."""
        total = self.genes[:, : self.model.n_genes].T.astype(float) @ self.cells[:, cells]
        for grouping, rows in zip(self.model.groupings, self.model.level_slices, strict=True):
            total += self.sample_effects[rows][grouping.level_of_cell[cells]].T
        return total
