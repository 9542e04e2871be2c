"""With only a design, the answer is right, or SimCD stops, or it gives no error rate."""

import numpy as np
import pandas as pd
import pytest
from conftest import called, is_quiet, make_study, plainly_called, rng_of, thin

import simcd

pytestmark = pytest.mark.filterwarnings("ignore::simcd.SimcdWarning")


def plainest(data, **options):
    return simcd.fit(data, "~ condition", labels="label", threads=1, **options)


def with_effects_of(data, column, sd=0.4):
    codes = pd.factorize(data.obs[column])[0]
    effects = rng_of(5).normal(0, sd, (codes.max() + 1, data.n_vars)).clip(-2.5 * sd, 2.5 * sd)
    thin(data, np.ones(data.n_obs, bool), range(data.n_vars), np.exp(effects[codes] - 2.5 * sd))
    return data


def numbers(data):
    return data.obs["donor"].str[1:].astype(int)


@pytest.mark.parametrize("name", ["donor", "Patient ID", "mouse", "sample_id", "orig.ident"])
def test_the_column_that_names_the_samples_is_found(name):
    data = make_study()
    data.obs = data.obs.rename(columns={"donor": name})
    pd.testing.assert_frame_equal(
        plainest(data).de("condition"), plainest(data, sample=name).de("condition")
    )


def test_two_columns_that_disagree_are_asked_about():
    data = make_study(paired=True)
    data.obs["patient"] = [f"P{n % 5}" for n in range(data.n_obs)]
    with pytest.raises(simcd.InputError, match=r"'donor' and 'patient'|'patient' and 'donor'"):
        plainest(data)


def test_without_samples_genes_are_ranked_until_cells_are_called_replicates():
    data = make_study()
    thin(data, data.obs["condition"] == "stim", range(10), 0.2)
    del data.obs["donor"]
    ranked = plainest(data).de("condition")
    assert ranked["fdr"].isna().all()
    assert set(ranked.index[:10]) == set(data.var_names[:10])
    assert set(called(plainest(data, sample=False).de("condition")).index) >= set(ranked.index[:10])


@pytest.mark.parametrize("name", ["heifer", "q7"])
def test_libraries_of_one_animal_count_once_whatever_its_column_is_called(name):
    data = make_study(donors=18, cells=30)
    data.obs[name] = "A" + (numbers(data) % 6).astype(str)
    fit = plainest(with_effects_of(data, name), sample=None if name == "q7" else "donor")
    assert fit.settings["sample"] == name
    assert plainly_called(fit.de("condition")).empty


def test_a_column_whose_members_are_not_alike_is_no_replicate():
    data = make_study(donors=18, cells=30)
    data.obs["shelf"] = "A" + (numbers(data) % 6).astype(str)
    assert plainest(data).settings["sample"] == "donor"


@pytest.mark.parametrize("joined", ["D0/D2", "D0+D2", "Doublet", "unassigned"])
def test_doublets_are_no_further_donor(joined):
    data = make_study()
    data.obs.loc[data.obs.index[:8], "donor"] = joined
    assert joined not in plainest(data).samples.index


@pytest.mark.parametrize(
    ("control", "other"),
    [("healthy", "ARDS"), ("non-targeting", "ATF2"), ("WT", "KO"), ("vehicle", "drug"),
     ("day2", "day14"), ("6h", "1d"), ("pre", "post"), ("E18.5", "P0"), ("untreated", "LPS")],
)  # fmt: skip
def test_the_plain_control_is_the_reference_unless_the_user_gave_an_order(control, other):
    data = make_study(donors=4, cells=20)
    data.obs["condition"] = data.obs["condition"].map({"ctrl": control, "stim": other})
    assert plainest(data).coefficients == [f"condition[{other}]"]
    data.obs["condition"] = pd.Categorical(data.obs["condition"], [other, control], ordered=True)
    assert plainest(data).coefficients == [f"condition[{control}]"]


@pytest.mark.parametrize(("column", "options"), [("seq_batch", {}), ("q7", {"batch": "q7"})])
def test_a_batch_that_goes_with_the_condition_is_adjusted_for(column, options):
    data = make_study(donors=20, cells=25)
    data.obs[column] = np.where((numbers(data) % 2 == 1) ^ (numbers(data) < 2), "b", "a")
    with_effects_of(data, column)
    assert is_quiet(plainest(data, **options).de("condition"))
    assert len(called(plainest(data, batch=False).de("condition"))) > 30


def test_a_batch_that_is_the_condition_opens_the_summary(tmp_path):
    data = make_study()
    data.obs["batch"] = data.obs["condition"].map({"ctrl": "May", "stim": "June"})
    plainest(data).report(tmp_path / "page.html")
    first = (tmp_path / "page.html").read_text().partition('id="summary">')[2].partition("</li>")[0]
    assert "cannot be told apart" in first


@pytest.mark.parametrize("pattern", ["ERCC-{:05d}", "Blank-{}", "NegControlProbe_{:05d}"])
def test_spike_ins_and_blanks_are_listed_and_not_called(pattern):
    data = make_study()
    data.var_names = [*map(pattern.format, range(2, 22)), *data.var_names[20:]]
    thin(data, data.obs["condition"] == "ctrl", range(20), 0.2)
    fit = plainest(data)
    assert not set(called(fit.de("condition")).index) & set(data.var_names[:20])
    assert (fit.inputs["reason"] != "").any()


@pytest.mark.parametrize("side", ["ctrl", "stim"])
def test_genes_that_one_sides_list_lacked_are_not_called(side):
    data = make_study()
    thin(data, data.obs["condition"] == side, range(40), 0)
    assert plainly_called(plainest(data).de("condition")).empty


def test_a_sheet_that_contradicts_the_cells_stops_the_fit():
    data = make_study()
    sheet = data.obs.groupby("donor")["condition"].first().reset_index()
    sheet.loc[0, "condition"] = "stim"
    with pytest.raises(simcd.InputError, match="condition"):
        plainest(data, sheet=sheet)


@pytest.mark.parametrize(("n_levels", "n_types"), [(8, 16), (2, 130)])
def test_many_conditions_and_clusters_overflow_nothing(n_levels, n_types, tmp_path):
    data = make_study(donors=2 * n_levels, cells=800 // n_levels, n_genes=150)
    data.obs["condition"] = "day" + (numbers(data) % n_levels).astype(str)
    data.obs["label"] = [f"type{n % n_types}" for n in range(data.n_obs)]
    fit = plainest(data)
    fit.write(tmp_path)
    sizes = data.obs["label"].value_counts()
    assert fit.names()["cells"].to_dict() == sizes.to_dict()
    assert fit.pseudobulk().X.sum() == data.X.sum()
    assert set(fit.abundance("condition").index) == set(sizes.index)
