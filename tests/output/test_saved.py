import shutil

import h5py
import numpy as np
import pandas as pd
import pytest
from conftest import DATA, short_fit

import simcd
from simcd.atomic import atomic
from simcd.model.sampler import checkpoint, run

FORMAT_1 = DATA / "fit_format_1.h5"


@pytest.mark.parametrize("options", [{"sample": "donor"}, {"engine": "gibbs"}, {"n_factors": 0}])
def test_a_loaded_fit_answers_as_the_saved_one(adata, tmp_path, options):
    adata.obs["odd/name"] = [None, "é", 3] * 40
    fit = short_fit(
        adata, "~ condition * sex + log(age)", gene_design="~ gc", top_genes=70, **options
    )
    fit.save(tmp_path / "fit.h5")
    loaded = simcd.load(tmp_path / "fit.h5")
    assert repr(loaded) == repr(fit)
    pd.testing.assert_frame_equal(loaded.embedding, fit.embedding)
    for term in ("condition", "condition:sex"):
        pd.testing.assert_frame_equal(loaded.de(term), fit.de(term))
    with pytest.raises(simcd.InputError, match="overwrite=True"):
        fit.save(tmp_path / "fit.h5")


def test_format_1_opens_whole():
    fit, expected = (
        simcd.load(FORMAT_1),
        pd.read_csv(DATA / "fit_format_1.tsv", sep="\t", index_col=0),
    )
    table = fit.de("condition").loc[expected.index]
    np.testing.assert_allclose(table[expected.columns], expected, atol=1e-4)
    assert fit.embedding.shape == (47, 2)
    assert fit.empty_cells == ["cell0"]
    assert fit.settings["sample"] == "donor"
    assert fit.cell_parameters.columns.tolist() == ["Intercept", "gc", "log_size"]
    assert set(fit.de("condition", within="sex")["group"]) == {"F", "M"}


def test_other_files_are_refused(tmp_path):
    shutil.copy(FORMAT_1, tmp_path / "newer.h5")
    with h5py.File(tmp_path / "newer.h5", "r+") as file:
        file.attrs["format_version"] = 99
    (tmp_path / "cut.h5").write_bytes(FORMAT_1.read_bytes()[:5000])
    for name, message in {"newer.h5": "Upgrade", "cut.h5": "damaged", "no.h5": "not exist"}.items():
        with pytest.raises(simcd.InputError, match=message):
            simcd.load(tmp_path / name)


def test_a_failed_write_keeps_the_earlier_file(tmp_path):
    def write_half():
        with atomic(tmp_path / "table") as partial:
            partial.write_text("half")
            raise OSError("disk full")

    (tmp_path / "table").write_text("whole")
    with pytest.raises(OSError, match="disk full"):
        write_half()
    assert [path.read_text() for path in tmp_path.iterdir()] == ["whole"]


@pytest.mark.parametrize("stop_at", [20, 70])
def test_an_interrupted_fit_resumes_to_the_same_result(
    adata, tmp_path, monkeypatch, caplog, stop_at
):
    save = checkpoint.CheckpointFolder.save

    def interrupting(self, chains, *, now):
        if not now and chains[0].sweeps >= stop_at:
            raise KeyboardInterrupt
        save(self, chains, now=now)

    with monkeypatch.context() as patch:
        patch.setattr(run, "ENTRIES_PER_LEG", 1e6)
        patch.setattr(checkpoint.CheckpointFolder, "save", interrupting)
        with pytest.raises(KeyboardInterrupt):
            short_fit(adata, sample="donor", checkpoint=tmp_path)

    other = adata.copy()
    other.X[0, 0] += 1
    short_fit(other, sample="donor", checkpoint=tmp_path)
    short_fit(adata, sample="donor", checkpoint=tmp_path, seed=1)
    assert "Resuming" not in caplog.text
    resumed, unbroken = (short_fit(adata, sample="donor", checkpoint=c) for c in (tmp_path, None))
    assert "Resuming" in caplog.text
    pd.testing.assert_frame_equal(
        resumed.de("condition"), unbroken.de("condition"), check_exact=True
    )
    pd.testing.assert_frame_equal(resumed.embedding, unbroken.embedding, check_exact=True)
    assert not list(tmp_path.iterdir())
