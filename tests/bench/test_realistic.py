"""What is planted to resemble real changes, and the scores of real truths."""

import numpy as np
import pandas as pd
import pytest
from conftest import rng_of
from scipy import sparse

from simcd.bench.data import known, planting
from simcd.bench.summary import metrics, naming
from simcd.biology.gene_sets import DATA, read_sets


def test_changes_go_to_the_variable_genes():
    rng = rng_of(0)
    means = np.where((np.arange(100) < 10) & (np.arange(400)[:, None] % 2 == 0), 8.0, 2.0)
    is_variable = planting.are_variable(sparse.csr_array(rng.poisson(means)), 0.1)
    assert np.flatnonzero(is_variable).tolist() == list(range(10))


def test_noise_has_its_size_on_one_side_alone():
    counts = sparse.csr_array(np.full((2, 3000), 100_000))
    noisy = planting.with_noise(counts, np.arange(2), np.array([0, 0.7]), rng_of(0)).toarray()
    assert np.log2(noisy).std(axis=1) == pytest.approx([0, 0.7 * 0.96], abs=0.03)


def test_half_of_each_sides_samples_are_held_out():
    samples = pd.Series(np.arange(80) % 8)
    is_held = known.held_out(samples, (samples >= 4).to_numpy(int), rng_of(0))
    assert (
        (samples[is_held].unique() >= 4).tolist().count(True) == 2 == samples[is_held].nunique() / 2
    )


def test_power_at_an_equal_error_ignores_the_scale_of_the_fdr():
    is_de = np.r_[np.ones(19), 0, 0, 1, np.zeros(18)]
    truth = pd.DataFrame({"de": is_de, "log2fc": is_de})
    for scale in (0.001, 1):
        genes = pd.DataFrame({"score": 0, "log2fc": 1, "fdr": scale * np.linspace(0.1, 1, 40)})
        assert metrics.gene_metrics(genes, truth, True)["matched_power"] == 19 / 20


def test_known_genes_and_repeated_signs_by_hand():
    rows = pd.DataFrame({"score": [3, 2, 1], "log2fc": [1, -1, 1], "fdr": [0, 0, 1]}, list("abc"))
    signs = pd.DataFrame({"known": [1, 1, 1], "held_out": [1, 1, 1]}, list("abc"))
    assert metrics.sign_metrics(rows, signs) == pytest.approx(
        {"known_called": 1 / 3, "known_row": 2, "repeated_calls": 1, "repeated_share": 0.5}
    )


def test_a_name_is_judged_by_its_lineage():
    names = ["naive CD4 T cell", "T cell", "unknown", "CD8 T cell"]
    assert [naming.verdict(name, "CD4 T cell") for name in names] == naming.VERDICTS


def test_half_of_a_planted_sets_genes_move_one_way():
    listed = read_sets(DATA / "hallmark_human.gmt.gz")
    genes = pd.Index(sorted({gene for members in listed.values() for gene in members}))
    effects, sets = planting.set_effects(genes, 1, 0.5, 1, rng_of(0))
    ((name, sign),) = sets["planted"][lambda signs: signs != 0].items()
    assert set(genes[effects != 0]) <= set(listed[name])
    assert effects.sum() == pytest.approx(sign * len(set(listed[name])) / 2, abs=1)
