"""What differs between laptops, imitated here."""

import os
import subprocess
import sys

import pytest

import simcd


def test_without_polyagamma_the_error_names_the_extra(adata, monkeypatch):
    monkeypatch.setitem(sys.modules, "polyagamma", None)
    with pytest.raises(simcd.InputError, match=r"\[gibbs\]"):
        simcd.fit(adata, engine="gibbs")


def test_an_edit_to_a_compiled_helper_needs_no_cache_deleted(tmp_path):
    (package := tmp_path / "mine").mkdir()
    (package / "outer.py").write_text(
        "from simcd.compute.jit import kernel\nfrom mine.inner import inner\n"
        "@kernel\ndef outer():\n    return inner()\n"
    )
    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": "1"}
    for value in (1, 2):
        (package / "inner.py").write_text(
            f"from simcd.compute.jit import helper\n@helper\ndef inner():\n    return {value}\n"
        )
        command = [sys.executable, "-c", "from mine.outer import outer; print(outer())"]
        printed = subprocess.check_output(command, cwd=tmp_path, env=environment, text=True)
        assert int(printed) == value
