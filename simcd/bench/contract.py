"""What a method gets and what it returns.

A method is a module in `simcd.bench.methods` with ``VERSION`` and
``run(task, **settings) -> Output``. A clusterer has ``run(embedding, seed) -> labels`` instead.
A method of maps may add ``sweep(embedding, seed)``, which returns its labels at each of several
resolutions, a row for each. That is not timed.
Every environment imports this file, so it needs only NumPy, SciPy and pandas.
"""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from scipy import sparse

GROUP = "group"  # The compared groups, with the levels below; or a standardised quantity.
REFERENCE = "reference"
TREATED = "treated"
SAMPLE = "sample"
UNCONVERGED = "did not converge"  # An `Output.note` that the tables count.


@dataclass(frozen=True)
class Task:
    """A method's whole view of a case. It holds no all-zero gene or cell, and no truth."""

    counts: np.ndarray  # (genes, cells), whole numbers
    genes: pd.Index
    cells: pd.DataFrame  # the design's columns and the sample; groups are categorical
    wants: frozenset[str]  # of the tasks that `Output` lists
    n_factors: int
    seed: int = 0
    threads: int = 1
    # Only for a method that `needs` it: the true parameters, the cells' ``labels``, or the data
    # set's other cells as ``gene_counts`` (genes, cells).
    oracle: dict[str, np.ndarray] = field(default_factory=dict)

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

    def batches(self) -> np.ndarray:
        """A number from 0 for each combination of sample and groups; all 0 if there is none."""
        names = [name for name, values in self.cells.items() if values.dtype.kind != "f"]
        if not names:
            return np.zeros(len(self.cells), int)
        return self.cells.groupby(names, observed=True).ngroup().to_numpy()

    def libraries(self) -> tuple[np.ndarray, np.ndarray]:
        """Each cell's sample and group as one number, and those libraries' design, the groups last.

        Samples that hold both groups are paired. Otherwise the covariates that are constant within
        libraries are adjusted for.
        """
        library = self.cells.groupby([SAMPLE, GROUP], observed=True).ngroup().to_numpy()
        first = np.unique(library, return_index=True)[1]
        design = self.design_matrix()
        names = self.cells[SAMPLE].iloc[first].astype(str)
        samples = pd.get_dummies(names, drop_first=True, dtype=float)
        if samples.shape[1] + 1 < len(first):
            return library, np.column_stack([design[first, 0], samples, design[first, -1]])
        return library, design[first][:, (design == design[first][library]).all(axis=0)]

    def of_cells(self, keep: np.ndarray) -> "Task":
        return replace(self, counts=self.counts[:, keep], cells=self.cells[keep])

    def sparse_counts(self) -> sparse.csr_array:
        """(cells, genes), in float32. It stays a matrix for the methods that users have added."""
        counts: sparse.sparray = (
            self.counts if sparse.issparse(self.counts) else sparse.csr_array(self.counts)
        )
        return sparse.csr_array(counts.T.tocsr().astype(np.float32, copy=False))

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
    ``pvalue``, ``fdr``, ``log2fc`` (treated over reference) and its 90% interval from ``lower`` to
    ``upper`` are optional. A column named ``score_*`` is another ranking, which is scored too.

    Each task asks for its own fields:

    - ``de``: ``genes``.
    - ``embedding``: ``embedding``, with ``n_factors`` columns.
    - ``map``: ``embedding``, of any width, and ``clusters``.
    - ``within``: ``clusters``, and ``by_group``, indexed by gene, with the cluster as ``group``,
      ``log2fc`` and ``fdr``; optionally ``lower``, ``upper``, and ``ambient`` for a call that the
      method itself sets apart.
    - ``abundance``: ``shares``, indexed by label, with ``log2fc`` and ``fdr``.
    - ``pathways``: ``pathways``, indexed by Hallmark set, with a signed ``log2fc`` and ``fdr``.
    - ``cell_effects``: ``cell_effects``, and optionally ``cell_sd``.
    """

    genes: pd.DataFrame | None = None
    embedding: np.ndarray | None = None  # (cells, n_factors)
    note: str = ""  # shown beside the method's numbers
    clusters: np.ndarray | None = None  # (cells,)
    by_group: pd.DataFrame | None = None
    shares: pd.DataFrame | None = None
    cell_effects: np.ndarray | None = None  # (cells, genes), log2 fold changes
    cell_sd: np.ndarray | None = None
    pathways: pd.DataFrame | None = None
