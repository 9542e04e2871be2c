"""The manual's examples run, and its links lead somewhere."""

import re
import runpy

import pytest
from conftest import ROOT

from simcd.cli import main

PAGES = [
    ROOT / "README.md",
    ROOT / "CHANGELOG.md",
    ROOT / "config/README.md",
    *sorted(ROOT.glob("docs/*.md")),
]


@pytest.mark.filterwarnings("ignore::simcd.SimcdWarning")
def test_the_reference_is_current_and_each_function_has_an_example_that_runs(tmp_path, monkeypatch):
    page = (ROOT / "docs/reference.md").read_text()
    assert page == runpy.run_path(ROOT / "docs/reference.py")["page"](), "Run docs/reference.py"
    for name, entry in re.findall(r"(?s)### `(.*?)`(.*?)(?=\n##)", page):
        assert f"{name}(" in entry.partition("```python")[2]
    monkeypatch.chdir(tmp_path)
    main(["example", "study"], standalone_mode=False)
    names = {}
    exec("\n".join(re.findall(r"(?s)```python\n(.*?)```", page)), names)
    assert names["again"].cluster().equals(names["fine"])
    assert names["genes"].loc["ISG15", "fdr"] < 0.05


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", path.read_text())
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
