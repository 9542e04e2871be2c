"""Planted faults among good cells."""

import anndata
import numpy as np
import pandas as pd
import pytest
from conftest import make_study, rng_of, study_fit

import simcd
from simcd.quality import damage

MITOCHONDRIAL = ["MT-CO1", "MT-ND1", "MT-CYB", "MT-ATP6"]
pytestmark = pytest.mark.filterwarnings("ignore::simcd.SimcdWarning")


@pytest.fixture(scope="module")
def study():
    """Four donors, of which the last is mostly damaged. Small cells have a fifteenth of the RNA."""
    rng, n = rng_of(0), 2400
    donor = np.arange(n) // 600
    profiles = np.exp(
        rng.normal(0, 1.2, 600) + rng.normal(0, 1.5, (4, 600)) * (rng.random((4, 600)) < 0.3)
    )
    profiles /= profiles.sum(axis=1, keepdims=True)
    kind = rng.choice(
        ["good", "small", "doublet", "near-empty", "damaged"], n, p=[0.7, 0.1, 0.06, 0.07, 0.07]
    )
    kind[(donor == 3) & (rng.random(n) < 0.6)] = "damaged"
    types = np.where(kind == "small", 3, rng.integers(3, size=n))
    means = profiles[types]
    means[kind == "doublet"] += profiles[(types + 1) % 3][kind == "doublet"]
    means[kind == "near-empty"] = profiles[:3].mean(axis=0)
    depth = pd.Series(
        {"good": 3000, "doublet": 2500, "small": 200, "near-empty": 120, "damaged": 700}
    )
    means *= (depth[kind].to_numpy() * rng.lognormal(0, 0.3, n))[:, None]
    odds = np.where(kind == "damaged", 0.8, 0.04) * rng.lognormal(0, 0.3, n)
    means = np.hstack([means, np.outer(odds * means.sum(axis=1), np.full(4, 0.25))])
    obs = pd.DataFrame(
        {"donor": donor.astype(str), "condition": np.where(donor < 2, "a", "b"), "kind": kind}
    )
    var = pd.DataFrame(index=[*(f"g{g}" for g in range(600)), *MITOCHONDRIAL])
    return anndata.AnnData(
        rng.poisson(means).astype(np.float32), obs.rename(index="c{}".format), var
    )


@pytest.fixture(scope="module")
def cleaned(study):
    return study_fit(study, qc=True)


def test_faults_go_and_good_cells_stay_however_small(study, cleaned):
    shares = pd.crosstab(study.obs["kind"], cleaned.quality["status"], normalize="index")
    assert shares.loc[["good", "small"], "kept"].min() > 0.9
    assert min(shares.loc[kind, kind] for kind in ("damaged", "near-empty")) > 0.9
    is_found = cleaned.quality["status"][study.obs["kind"] == "doublet"] == "doublet"
    assert is_found.mean() > 0.8
    assert is_found.groupby(study.obs["donor"]).mean().min() > 0.5  # The small library's too.
    assert cleaned.embedding.index.equals(cleaned.quality.query("status == 'kept'").index)


def test_a_mostly_damaged_sample_is_cleaned_and_the_uneven_loss_is_named(study, cleaned):
    last = study.obs["donor"] == "3"
    is_kept = (cleaned.quality["status"] == "kept")[last].groupby(study.obs["kind"]).mean()
    assert is_kept["damaged"] < 0.1 < 0.85 < is_kept["good"]
    assert any("where 'condition' is 'b'" in note for note in cleaned.notes)


def test_unfiltered_data_lose_their_damaged_cells_unless_told_otherwise(study):
    kept, default, asked = (study_fit(study, lazy=True, qc=qc) for qc in (False, None, True))
    assert kept.quality is None
    assert any("unfiltered" in note and "qc=False" in note for note in default.notes)
    expected = asked.quality["status"].astype(str).replace("doublet", "kept")
    assert default.quality["status"].astype(str).equals(expected)
    assert study_fit(study[expected == "kept"], lazy=True).quality is None, "cleaned data lose none"


@pytest.mark.parametrize("has_markers", [True, False])
@pytest.mark.parametrize("qc", [None, True])
def test_whole_cells_that_are_rich_in_mitochondria_stay(has_markers, qc):
    data = make_study(donors=4, cells=200)
    data.var_names = [*data.var_names[:-3], "MT-CO1", "MT-CO2", "MT-ND1"]
    is_rich = (data.obs["label"] == "NK").to_numpy() if has_markers else np.arange(800) % 6 == 0
    data.X[is_rich, -3:] = np.rint(data.X[is_rich].sum(axis=1, keepdims=True) * 0.2)
    quality = study_fit(data, lazy=True, qc=qc).quality
    assert quality is None or np.mean(quality["status"][is_rich] == "damaged") < 0.02


def test_a_rare_type_is_not_taken_for_doublets():
    data = make_study(donors=2, cells=900, shares=[[0.6, 0.375, 0.025]] * 2)
    is_rare = (data.obs["label"] == "NK").to_numpy()
    data.X[is_rare] *= 2
    status = simcd.fit(data, lazy=True, qc=True).quality["status"]
    assert np.mean(status[is_rare] == "doublet") < 0.1


def test_every_cell_is_listed_and_saved_and_shown(study, tmp_path):
    fit = study_fit(study, qc=True, subset={"donor": ["0", "1", "2"]}, min_genes=150, n_factors=0)
    assert fit.quality.index.equals(study.obs_names)
    assert {"not in subset", "filtered"} < set(fit.quality["status"])
    np.testing.assert_allclose(
        fit.quality["mitochondrial_share"], study.X[:, -4:].sum(1) / study.X.sum(1), 1e-5
    )
    fit.save(tmp_path / "fit.h5")
    pd.testing.assert_frame_equal(simcd.load(tmp_path / "fit.h5").quality, fit.quality)
    fit.report(tmp_path / "page.html")
    assert "<th>near-empty</th>" in (tmp_path / "page.html").read_text()


def test_mitochondrial_genes_of_human_and_mouse_by_symbol_or_id():
    yes = [
        "MT-CO1",
        "mt-Nd4l",
        "mt-Cytb",
        "MT.ND1",
        "GRCh38_MT-ATP8",
        "ENSG00000198804.2",
        "ENSMUSG00000064351",
    ]
    no = ["MTOR", "MT1A", "Mt2", "MTND1P23", "ENSG00000198805", "MT-CO1-like"]
    found = damage.mitochondrial(pd.DataFrame(index=yes + no))
    assert found.tolist() == [True] * len(yes) + [False] * len(no)
