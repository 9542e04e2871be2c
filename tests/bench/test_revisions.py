"""A kept score is trusted until a revision goes up, so no result may move without one."""

import json

import pytest
from stored_cases import CASES, STORED, key_of, moved

pytestmark = pytest.mark.filterwarnings("default")
KEPT = json.loads(STORED.read_text())


@pytest.fixture(autouse=True)
def usual_seed(monkeypatch):
    monkeypatch.delenv("SIMCD_TEST_SEED", raising=False)


@pytest.mark.parametrize("name", CASES)
def test_a_result_moves_only_with_its_revision(name):
    key, stored = key_of(name), KEPT.get(name)
    if None in key["programs"].values():
        pytest.skip(f"needs {', '.join(key['programs'])}")
    if key["programs"] and (not stored or stored["key"]["programs"] != key["programs"]):
        pytest.skip("no case is stored for this version of its programs")
    store = f"Then run: python tests/bench/stored_cases.py '{name}'"
    assert stored, store
    assert stored["key"] == key, f"Its revision changed. {store}"
    assert not moved(name, stored["results"], CASES[name][2]()), f"Raise its revision. {store}"


def test_a_small_change_to_a_method_is_noticed(monkeypatch):
    monkeypatch.setattr("simcd.effects.pseudobulk.FITTING_ROUNDS", 0)
    name = "simcd-default"
    assert moved(name, KEPT[name]["results"], CASES[name][2]())
