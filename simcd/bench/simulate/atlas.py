"""Large, sparse studies for timing: about 95% zeros, with the spread of real droplet data.

Molecules are drawn rather than entries, so the cost follows the counts and not cells x genes.
"""

from collections.abc import Iterator
from pathlib import Path

import anndata
import h5py
import numpy as np
import pandas as pd
from scipy import sparse

TYPES = 14
PROGRAMS = 12
MOST_STATES = 6000  # Cells share states beyond this many.
MOLECULES_PER_GENE = 0.085  # in a typical cell
URN = 1 << 17  # places among which the genes are shared out


def cell_table(n_cells: int, donors: int) -> pd.DataFrame:
    donor = np.arange(n_cells) * donors // n_cells
    columns = {"sample": donor.astype(str), "group": np.array(["reference", "treated"])[donor % 2]}
    return pd.DataFrame(columns, index=[f"cell{i}" for i in range(n_cells)], dtype="category")


def count_blocks(n_cells: int, n_genes: int, donors: int) -> Iterator[sparse.csr_array]:
    """The cells in order, a few with one state at a time."""
    rng = np.random.default_rng(0)

    def effects(n: int, share: float, sd: float) -> np.ndarray:
        return rng.normal(0, sd, (n, n_genes)) * (rng.random((n, n_genes)) < share)

    by_type = rng.normal(0, 1.8, n_genes) + effects(TYPES, 0.08, 1.2)
    by_donor = effects(donors, 1, 0.15) + np.arange(donors)[:, None] % 2 * effects(1, 0.05, 0.7)
    programs = effects(PROGRAMS, 0.1, 0.35).astype(np.float32)
    shares = rng.dirichlet(60 * 0.75 ** np.arange(TYPES) / 4 + 0.3, donors)
    for cells in np.array_split(np.arange(n_cells), min(n_cells // 2, MOST_STATES)):
        donor = cells[0] * donors // n_cells
        state = by_type[rng.choice(TYPES, p=shares[donor])] + by_donor[donor]
        rate = np.exp(state + rng.standard_normal(PROGRAMS, np.float32) @ programs)
        edges = np.floor(np.cumsum(rate) * (URN / rate.sum()) + rng.random()).astype(int)
        urn = np.repeat(np.arange(n_genes, dtype=np.int32), np.diff(edges, prepend=0))
        depths = (MOLECULES_PER_GENE * n_genes * rng.lognormal(0, 0.5, len(cells))).astype(int) + 20
        keys = urn[rng.integers(len(urn), size=depths.sum())]
        keys += np.repeat(np.arange(len(cells), dtype=np.int32) * n_genes, depths)
        keys, counts = np.unique(keys, return_counts=True)
        counts += rng.binomial(counts, 0.15)  # Bursts, which make the counts overdispersed.
        starts = np.searchsorted(keys, np.arange(len(cells) + 1) * n_genes)
        yield sparse.csr_array(
            (counts.astype(np.float32), keys % n_genes, starts), (len(cells), n_genes)
        )


def in_memory(n_cells: int, n_genes: int, donors: int) -> anndata.AnnData:
    counts = sparse.vstack(list(count_blocks(n_cells, n_genes, donors)), format="csr")
    return anndata.AnnData(counts, obs=cell_table(n_cells, donors))


def write(path: Path, n_cells: int, n_genes: int, donors: int) -> None:
    """An .h5ad that is never whole in memory."""
    anndata.AnnData(obs=cell_table(n_cells, donors), shape=(n_cells, n_genes)).write_h5ad(path)
    with h5py.File(path, "a") as file:
        group = file.create_group("X")
        group.attrs.update({"encoding-type": "csr_matrix", "encoding-version": "0.1.0"})
        group.attrs["shape"] = n_cells, n_genes
        for name, dtype in (("data", np.float32), ("indices", np.int32)):
            group.create_dataset(name, (0,), dtype, maxshape=(None,), chunks=(1 << 18,))
        lengths = []
        for block in count_blocks(n_cells, n_genes, donors):
            lengths.append(np.diff(block.indptr))
            for name in ("data", "indices"):
                group[name].resize((len(group[name]) + block.nnz,))
                group[name][-block.nnz :] = getattr(block, name)
        starts = np.append(0, np.cumsum(np.concatenate(lengths), dtype=np.int64))
        group["indptr"] = starts.astype(np.int32) if starts[-1] < 2**31 else starts
