"""What a map is fitted to."""

from dataclasses import dataclass

import numpy as np

from simcd.compute.blocks import Counts, Margins
from simcd.embedding.batches import Batches


@dataclass(frozen=True)
class MapInputs:
    counts: Counts  # (cells, genes)
    margins: Margins
    cell_design: np.ndarray  # (cells, P), the intercept first
    gene_design: np.ndarray  # (genes, M), the intercept first
    batches: Batches
    effect_sd: float  # of the prior on a covariate's effect, in natural logs

    @property
    def n_cells(self) -> int:
        return self.counts.shape[0]

    @property
    def n_covariates(self) -> int:
        return self.cell_design.shape[1]

    def arrays(self) -> list[np.ndarray]:
        """They identify the inputs. The margins stand for the counts, which may be too many."""
        labels = [array for array in vars(self.batches).values() if array is not None]
        return [*self.margins, self.cell_design, self.gene_design, *labels]
