"""A finished fit as plain data: what the writers and figures are given."""

from dataclasses import dataclass

import pandas as pd

from simcd.design.job import Job
from simcd.effects.convergence import Convergence
from simcd.model.sampler.posterior import Posterior


@dataclass(frozen=True, eq=False)
class Analysis:
    job: Job
    posterior: Posterior
    provenance: dict[str, str]
    embedding: pd.DataFrame
    loadings: pd.DataFrame
    settings: dict
    notes: list[str]
    n_active_factors: int
    convergence: Convergence
