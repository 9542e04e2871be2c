"""What a map is fitted to."""

from dataclasses import dataclass

import numpy as np

from simcd.compute.blocks import Counts, Margins
from simcd.embedding.batches import Batches


@dataclass(frozen=True)
class MapInputs:
    counts: Counts  # (cells, genes)
    margins: Margins
    gene_design: np.ndarray  # (genes, M), the intercept first
    batches: Batches
    align: bool  # whether to line the batches up

    @property
    def n_cells(self) -> int:
        return self.counts.shape[0]

    @property
    def n_covariates(self) -> int:
        return self.batches.design.shape[1]
