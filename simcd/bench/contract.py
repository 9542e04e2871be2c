"""What a method gets and what it returns.

A method is a module in `simcd.bench.methods` with ``VERSION`` and
``run(task, **settings) -> Output``. A clusterer has ``run(embedding, seed) -> labels`` instead.
Every environment imports this file, so it needs only NumPy, SciPy and pandas.
"""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

GROUP = "group"  # The column of the two compared groups, with the levels below.
REFERENCE, TREATED = "reference", "treated"
SAMPLE = "sample"


@dataclass(frozen=True)
class Task:
    """A method's whole view of a case. It holds no all-zero gene or cell, and no truth."""

    counts: np.ndarray  # (genes, cells), whole numbers
    genes: pd.Index
    cells: pd.DataFrame  # the design's columns and the sample; groups are categorical
    wants: frozenset[str]  # "de", "embedding" or both
    n_factors: int
    seed: int = 0
    threads: int = 1
    oracle: dict[str, np.ndarray] = field(default_factory=dict)  # only for the ceiling control

    @property
    def treated(self) -> np.ndarray:
        return (self.cells[GROUP] == TREATED).to_numpy()

    @property
    def covariates(self) -> pd.DataFrame:
        """The design's columns, with the compared groups last."""
        names = sorted((name for name in self.cells if name != SAMPLE), key=lambda n: n == GROUP)
        return self.cells[names]

    def design_matrix(self) -> np.ndarray:
        """(cells, columns): the intercept first, quantities standardised, the groups last."""
        columns = [np.ones((len(self.cells), 1))]
        for _, values in self.covariates.items():
            if isinstance(values.dtype, pd.CategoricalDtype):
                columns.append(pd.get_dummies(values, drop_first=True, dtype=float).to_numpy())
            else:
                columns.append(((values - values.mean()) / values.std()).to_numpy()[:, None])
        return np.hstack(columns)

    def log_normalised(self) -> np.ndarray:
        """(cells, genes), as scanpy's defaults make it: log1p of counts at the median depth."""
        depth = self.counts.sum(axis=0)
        return np.log1p(self.counts * (np.median(depth) / depth), dtype=np.float32).T

    def gene_table(self, score: np.ndarray, **columns: np.ndarray) -> pd.DataFrame:
        """For `Output.genes`, from arrays in the order of ``genes``."""
        arrays = {name: np.asarray(values) for name, values in {"score": score, **columns}.items()}
        return pd.DataFrame(arrays, index=self.genes)


@dataclass(frozen=True)
class Output:
    """``genes`` is indexed by name, in any order, and may lack genes that the method dropped.

    Its ``score`` is higher for more DE in either direction, and must not underflow as p-values do.
    ``pvalue``, ``fdr`` and ``log2fc`` (treated over reference) are optional. A column named
    ``score_*`` is another ranking, which is scored too.
    """

    genes: pd.DataFrame | None = None
    embedding: np.ndarray | None = None  # (cells, n_factors)
    note: str = ""  # shown beside the method's numbers
