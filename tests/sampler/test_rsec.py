import numpy as np
from sklearn.cluster import KMeans
from sklearn.metrics import adjusted_rand_score

from simcd.sampler.hartigan import subsampled_kmeans
from simcd.sampler.rsec import _sequential, consensus, rsec, tight_clusters


def test_tree_cut_equals_the_original(original):
    step = original("RSEC/one_step_k5")
    labels = tight_clusters(step.drop(columns="tight").to_numpy(), 0.1)
    placed = step["tight"] > 0
    assert adjusted_rand_score(step["tight"][placed], labels[placed]) == 1


def test_consensus_equals_the_original(original):
    for name in ("labels", "labels_seed1"):
        stored = original(f"RSEC/{name}")
        labels = consensus(stored.drop(columns="makeConsensus").to_numpy())
        assert adjusted_rand_score(stored["makeConsensus"], labels) == 1
        np.testing.assert_array_equal(labels == -1, stored["makeConsensus"] == -1)


def test_labels_lie_within_the_originals_spread_between_seeds(original):
    runs = [original(f"RSEC/{name}")["makeConsensus"] for name in ("labels", "labels_seed1")]
    labels = rsec(original("RSEC/embedding").to_numpy().T, seed=0, threads=2)
    assert max(adjusted_rand_score(run, labels) for run in runs) >= adjusted_rand_score(*runs)


def test_a_large_cloud_is_not_taken_apart_pair_by_pair():
    points = np.random.default_rng(0).normal(size=(600, 12)).astype(np.float32)
    assert np.mean(_sequential(points, 4, np.random.default_rng(0)) == -1) > 0.9


def test_kmeans_is_as_good_as_scikit_learns():
    points = np.random.default_rng(0).normal(size=(300, 3)).astype(np.float32)
    for k in (3, 20):
        labels = subsampled_kmeans(points, k, 1, 1.0, np.random.default_rng(0))[:, 0]
        spread = sum(points[labels == c].var(axis=0).sum() * np.sum(labels == c) for c in range(k))
        assert spread <= 1.01 * KMeans(k, n_init=10, random_state=0).fit(points).inertia_
