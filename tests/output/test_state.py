"""An answer depends on the counts, the settings and the current clusters, and on nothing else."""

import itertools
from functools import cache

import pandas as pd
import pytest
from conftest import make_study, study_fit, thin
from hypothesis import given, settings
from hypothesis import strategies as st

import simcd

pytestmark = pytest.mark.filterwarnings("ignore::simcd.SimcdWarning")
LOOKS = {
    "clusters": lambda fit: fit.cluster(),
    "other clusters": lambda fit: fit.cluster(5, seed=3),
    "broad": lambda fit: fit.cluster(broad=True),
    "genes": lambda fit: fit.de("condition"),
    "genes by label": lambda fit: fit.de("condition", reference="stim", within="label"),
    "names": lambda fit: fit.names(markers={"mine": ["g100", "g101", "g102"]}),
    "shares": lambda fit: fit.abundance("condition"),
    "responses": lambda fit: fit.responses("condition"),
}
CHANGES = {
    "own types": lambda fit: fit.set_clusters("label"),
    "two clusters": lambda fit: fit.set_clusters(fit.cluster(2)),
    "merge": lambda fit: fit.set_names(dict.fromkeys(fit.cluster().cat.categories[:2], "both")),
}
NUMBERS = itertools.count()


@cache
def study():
    data = make_study(donors=6, cells=40, n_genes=160)
    thin(data, data.obs["condition"] == "stim", range(15), 0.4)
    return data


def answers(fit):
    tests = (fit.de("condition", within=within) for within in (None, "name"))
    return [*tests, fit.names(), fit.abundance("condition"), fit.markers()]


@cache
def expected(changes):
    fit = study_fit(study())
    for change in changes:
        CHANGES[change](fit)
    return answers(fit)


@settings(max_examples=25)
@given(st.lists(st.sampled_from([*LOOKS, *CHANGES, "save and load"]), min_size=2, max_size=6))
def test_no_earlier_question_changes_an_answer(tmp_path_factory, calls):
    fit = study_fit(study())
    for call in calls:
        if call == "save and load":
            fit.save(path := tmp_path_factory.getbasetemp() / f"state{next(NUMBERS)}.h5")
            fit = simcd.load(path, threads=1)
        else:
            (LOOKS | CHANGES)[call](fit)
    plain = expected(tuple(call for call in calls if call in CHANGES))
    for found, wanted in zip(answers(fit), plain, strict=True):
        pd.testing.assert_frame_equal(found, wanted)


def test_a_refit_keeps_the_users_types_names_and_control():
    fit = study_fit(study(), reference="stim")
    fit.set_clusters("label")
    fit.set_names({"T": "my T"})
    again = fit.refit(drop={"donor": "D0"})
    assert set(again.names()["name"]) == {"my T", "B", "NK"}
    assert again.coefficients == ["condition[ctrl]"]
    again.set_names({"T": None})
    assert "my T" not in set(again.names()["name"])
