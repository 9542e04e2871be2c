"""Our rewrite of scDist's distance."""

from conftest import make_study, thin
from scipy import sparse

from simcd.bench.methods.reimplemented import scdist


def test_the_distance_follows_a_planted_change_and_not_the_donors():
    data = make_study(donors=12)
    treated = data.obs["condition"] == "stim"
    for label, kept in {"B": 0.6, "NK": 0.25}.items():
        thin(data, treated & (data.obs["label"] == label), range(60), kept)
    found = scdist.distances(
        sparse.csr_array(data.X), data.obs["label"], data.obs["donor"], treated
    )
    assert found["NK"] > found["B"] > 2 * found["T"]
