"""Passes over the counts, against SciPy's and NumPy's own."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from simcd.compute import blocks, kmeans
from simcd.compute.rows import Rows
from simcd.compute.workers import Workers

SEEDS = st.integers(0, 1000)


def some_counts(rng, n_cells=30):
    return rng.poisson(rng.exponential(1, (n_cells, 1)) * rng.exponential(1, 12)).astype("f")


@given(SEEDS, st.integers(0, 30), st.integers(0, 12), st.booleans())
def test_rows_give_any_cells_and_genes_in_any_order(seed, n_cells, n_genes, is_lazy):
    rng = np.random.default_rng(seed)
    counts = sparse.csr_array(dense := some_counts(rng))
    cells, genes = rng.permutation(30)[: max(n_cells, is_lazy)], rng.permutation(12)[:n_genes]
    rows = Rows.of(blocks.LazyCounts.of(counts) if is_lazy else counts, cells, Workers())
    np.testing.assert_array_equal(rows[::2].of_genes(genes).toarray(), dense[cells[::2]][:, genes])


@given(SEEDS)
def test_unsorted_and_repeated_entries_are_put_in_order_in_a_copy(seed):
    rng = np.random.default_rng(seed)
    dense = some_counts(rng, 700)
    doubled = sparse.csr_array(np.hstack([dense, dense]))
    given = sparse.csr_array((doubled.data, doubled.indices % 12, doubled.indptr), dense.shape)
    before = given.indices.copy()
    found, expected = blocks.as_csr(given, Workers(2)), sparse.csr_array(2 * dense)
    for name in ("data", "indices", "indptr"):
        np.testing.assert_array_equal(getattr(found, name), getattr(expected, name))
    np.testing.assert_array_equal(given.indices, before)


@given(SEEDS)
def test_margins_are_the_plain_sums(seed):
    dense = some_counts(np.random.default_rng(seed), 700)
    expected = (dense > 0).sum(1), dense.sum(1), (dense > 0).sum(0), dense.sum(0), (dense**2).sum(0)
    for found, own in zip(blocks.margins(sparse.csr_array(dense)), expected, strict=True):
        np.testing.assert_allclose(found, own)


def test_means_of_more_points_than_are_summed_at_once():
    rng = np.random.default_rng(0)
    points = rng.normal(size=(kmeans.SUMMED_AT_ONCE + 500, 2))
    labels = np.sort(rng.choice([0, 1, 3], len(points)))
    expected = [points[labels == label].mean(axis=0) for label in (0, 1, 3)]
    np.testing.assert_allclose(kmeans.means(points, labels), expected)
