"""What the recipes share."""

from pathlib import Path
from typing import Any

import anndata
import numpy as np
import pandas as pd
from scipy import sparse

from simcd.io.formats.annotated import Choice
from simcd.io.formats.r_objects import read_r
from simcd.io.formats.r_values import Value, parse


def r_object(path: Path) -> Value:
    """The one object of an .rda or .rds file."""
    root = parse(path)
    return next(iter(root.items().values())) if root.kind == "LIST" else root


def r_table(value: Value) -> pd.DataFrame:
    return value.table(len(value.parts()[0].vector()))


def r_counts(value: Value) -> anndata.AnnData:
    """From a matrix of genes by cells."""
    matrix = value.matrix()
    assert matrix is not None
    return study(matrix.T, value.names(1), value.names(0))


def r_study(path: Path, assay: str | None = None) -> anndata.AnnData:
    """From a Seurat object or a SummarizedExperiment."""
    found = read_r(path, Choice(layer=assay), [])
    data = study(found.values.T, found.columns.index, found.rows.index)
    data.obs = found.columns.set_axis(data.obs_names)
    data.var = found.rows.set_axis(data.var_names)
    return data


def study(counts: Any, cells: Any, genes: Any) -> anndata.AnnData:
    """Names that repeat get a number."""
    tables = [pd.DataFrame(index=_unique(names)) for names in (cells, genes)]
    return anndata.AnnData(sparse.csr_matrix(counts, dtype=np.float32), *tables)


def _unique(names: Any) -> pd.Index:
    return anndata.utils.make_index_unique(pd.Index(np.asarray(names).astype(str)))


def described(data: anndata.AnnData, **columns: Any) -> anndata.AnnData:
    """With these columns of the cells alone. Text stands for a column that it has."""
    values = {k: data.obs[v] if isinstance(v, str) else v for k, v in columns.items()}
    data.obs = pd.DataFrame({k: np.asarray(v) for k, v in values.items()}, data.obs_names)
    return data


def detected(data: anndata.AnnData) -> anndata.AnnData:
    """Without the genes that have no count."""
    return data[:, data.X.getnnz(axis=0) > 0].copy()


def as_text(numbers: Any) -> np.ndarray:
    return np.asarray(numbers).astype(int).astype(str)
