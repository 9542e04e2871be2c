import re
from collections import Counter
from pathlib import Path

import pandas as pd
import pytest
import yaml
from conftest import ROOT
from snakemake.utils import update_config

from simcd import InputError
from simcd.bench.plan import catalog, schema, sources, versions
from simcd.bench.plan.ledger import Ledger
from simcd.bench.plan.studies import Plan


def read(name):
    return yaml.safe_load((ROOT / name).read_text())


ENVS = {path.stem: path for path in ROOT.glob("envs/*.yaml")}


@pytest.fixture
def config():
    merged = read("config/defaults.yaml")
    update_config(merged, read("config/config.yaml"))
    return merged


def test_the_default_config_covers_every_figure_and_claim_of_the_paper(config):
    plan = Plan(config, use_conda=True)
    planned = {
        (name, member["scenario"], plan.catalog.methods[method].paper_name)
        for name, study in plan.studies.items()
        for member in study.members
        for method in member["methods"]
    }
    reported = pd.read_csv(ROOT / "config/reported.csv")
    assert (
        set(zip(reported["study"], reported["scenario"], reported["method"], strict=True))
        <= planned
    )
    for claim in config["paper"]["claims"]:
        for scenario in claim.get(
            "scenarios", [plan.studies[claim["study"]].members[0]["scenario"]]
        ):
            assert (claim["study"], scenario, claim["winner"]) in planned
    whole = [case for case in plan.cases.values() if case.parameters.get("genes") == 10000]
    assert Counter(case.calibrate_on for case in whole) == {"hypothalamus": 190, None: 190}
    with_rsec = [case.id for case in plan.cases.values() if "rsec" in case.clusterers]
    assert with_rsec == [f"real/cortex/covariates-{which}_K-10/1" for which in ("all", "none")]


def test_readings_leave_the_main_studies_alone_and_share_the_rivals_runs(config):
    plan, bare = Plan(config, use_conda=True), Plan(config | {"sensitivity": None}, use_conda=True)
    assert {name: plan.cases[name] for name in bare.cases} == bare.cases
    first = {
        member["scenario"].removeprefix("reading=").removesuffix(";zeros=20"): member
        for member in plan.studies["hgnb_de_sensitivity"].members
        if member["replicate"] == 1
    }
    assert first["cold"]["case"] == first["baseline"]["case"]
    assert set(first["cold"]["methods"]) ^ set(first["baseline"]["methods"]) == {
        "simcd",
        "simcd-cold",
    }
    usual, other = (plan.cases[first[name]["case"]] for name in ("baseline", "cortex"))
    assert usual.parameters == other.parameters
    assert other.calibration == "config/calibration/cortex/hgnb.json" != usual.calibration
    assert all((ROOT / name).exists() for name in plan.calibration_files())


def test_a_reranking_runs_its_source_and_goes_stale_with_it(config):
    config["run_methods"] = ["deseq2-prob"]
    plan = Plan(config, use_conda=True)
    assert set(plan.cases[plan.studies["zinb_de"].members[0]["case"]].wants) == {
        "deseq2",
        "deseq2-prob",
    }
    before = Ledger(plan, {}, ENVS).of_method("deseq2-prob")
    config["methods"]["deseq2"]["settings"] = {"other": 1}
    assert Ledger(Plan(config, use_conda=True), {}, ENVS).of_method("deseq2-prob") != before
    notices = Plan(config | {"implementations": "python"}, use_conda=True).notices()
    assert "deseq2-prob: not run, because deseq2 itself does not run." in notices


def test_adding_a_scenario_changes_no_other_seed(config):
    before = {name: case.seed for name, case in Plan(config, use_conda=True).cases.items()}
    config["simulations"]["hgnb_de"] |= {
        "grid": {"zeros": [10, 20.0, 40, 60, 80]},
        "replicates": 11,
    }
    after = {name: case.seed for name, case in Plan(config, use_conda=True).cases.items()}
    assert before.items() < after.items()
    assert len(set(after.values())) == len(after) == len(before) + 15


@pytest.mark.parametrize(
    ("mode", "conda", "expected"),
    [
        ("auto", True, ["deseq2", "desingle"]),
        ("auto", False, ["deseq2", "desingle-py"]),
        ("python", True, ["pydeseq2", "desingle-py"]),
    ],
)
def test_the_choice_of_implementation(config, monkeypatch, mode, conda, expected):
    monkeypatch.setattr(catalog, "installed_r_packages", lambda: {"DESeq2"})
    methods = catalog.Catalog(config | {"implementations": mode}, use_conda=conda)
    assert [method.name for method in methods.chosen(["deseq2", "desingle"], "de")] == expected
    strict = catalog.Catalog(config | {"implementations": "original"}, use_conda=False)
    with pytest.raises(InputError, match="needs DEsingle"):
        strict.chosen(["desingle"], "de")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"run_methods": ["scvl"]}, "Did you mean 'scvi'"),
        ({"sensitivity": {"scenarios": {"hgnb_d": [{}]}, "readings": {}}}, "mean 'hgnb_de'"),
        ({"sensitivity": {"scenarios": {}, "readings": {}, "without": ["scv"]}}, "mean 'scvi'"),
        (
            {
                "simulations": {
                    "x": {"simulator": "hgnb", "task": "de", "grid": {"calibration": ["pbm"]}}
                }
            },
            "Did you mean 'pbmc'",
        ),
        ({"skip": ["cortx"]}, "Did you mean 'cortex'"),
        ({"datasets": {"x": {"path": "none.h5ad"}}}, "does not exist"),
        ({"datasets": {"x": {}}}, "has no source"),
        ({"datasets": {"x": {"loader": "scanpy_pbmc", "contrasts": {"c": {}}}}}, "needs a column"),
        (
            {"simulations": {"x": {"simulator": "hgnb", "task": "de", "grid": {"zero": [1]}}}},
            "'zeros'",
        ),
    ],
)
def test_mistakes_in_the_config_are_named(config, change, message):
    if "datasets" in change:
        change = {"datasets": config["datasets"] | change["datasets"]}
    with pytest.raises(InputError, match=message):
        Plan(config | change, use_conda=True)


def digest_of(config, name, use_conda=True, environments=ENVS):
    return Ledger(Plan(config, use_conda=use_conda), {}, environments).of_method(name)


def test_a_score_follows_revisions_and_programs_and_not_the_source(config, monkeypatch, tmp_path):
    before = {name: digest_of(config, name) for name in ("simcd", "deseq2", "deseq2-prob", "pca")}
    monkeypatch.setattr("simcd.bench.plan.ledger.digest", None)
    newer = tmp_path / "r-counts.yaml"
    newer.write_text(ENVS["r-counts"].read_text().replace("deseq2=1.46.0", "deseq2=1.50.2"))
    config["methods"]["simcd"]["revision"] += 1
    after = {n: digest_of(config, n, environments=ENVS | {"r-counts": newer}) for n in before}
    assert [name for name in before if after[name] == before[name]] == ["pca"]


def test_without_conda_the_installed_version_counts(config, monkeypatch):
    pinned, digests = versions.pinned("scikit-learn", ENVS["core"]), []
    for version in (pinned, "99"):
        monkeypatch.setattr(versions, "installed", lambda _, version=version: version)
        digests.append(digest_of(config, "pca", use_conda=False))
    assert digests[0] == digest_of(config, "pca") != digests[1]


@pytest.mark.parametrize(
    ("edited", "added", "reruns"),
    [
        ("row_kernel.py", "x = 1", True),
        ("error_rates.py", "x = 1", True),
        ("error_rates.py", "# A comment.", False),
        ("drawing.py", "x = 1", False),
    ],
)
def test_a_method_without_a_revision_follows_its_code(monkeypatch, edited, added, reruns):
    before, read = sources.digest("methods.simcd_fit"), Path.read_text
    monkeypatch.setattr(
        Path, "read_text", lambda path, **k: read(path, **k) + added * (path.name == edited)
    )
    assert (sources.digest.__wrapped__("methods.simcd_fit") != before) == reruns


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ({"lable": "x"}, r"datasets\.x: There is no key 'lable'\. Did you mean 'label'"),
        ({"replicates": "3"}, r"x\.replicates: It is '3'\. Give a whole number"),
        ({"replicates": 0}, "at least 1"),
        ({"covariates": "age"}, "Give a list"),
        ({"url": "https://example.org/a"}, "also give 'checksum'"),
        ({"checksum": "abc"}, "sha256:"),
        ({"orientation": "genes-by-cell"}, "Did you mean 'genes-by-cells'"),
        ({"sheet": {"mirrors": []}}, "Give 'path' or 'url'"),
        ({"map": {}}, "Add 'replicates'"),
        ({"methods": []}, "It is empty"),
        ({"contrasts": {2024: {}}}, "2024 is not text"),
        ({"contrasts": {"a b": {}}}, "letters, digits"),
    ],
)
def test_a_mistake_against_the_schema_gets_a_line_with_its_key_and_remedy(config, entry, message):
    rules = read("workflow/schemas/config.schema.yaml")
    schema.check(config, rules)
    with pytest.raises(InputError, match=message) as error:
        schema.check(config | {"datasets": {"x": entry}}, rules)
    assert len(str(error.value).splitlines()) <= 2


def test_every_config_key_is_documented():
    def keys(node):
        if isinstance(node, dict):
            yield from node.get("properties", {})
            for child in node.values():
                yield from keys(child)

    documented = set(
        re.findall(
            r"\w+", " ".join(re.findall(r"`(.+?)`", (ROOT / "config/README.md").read_text()))
        )
    )
    assert set(keys(read("workflow/schemas/config.schema.yaml"))) - documented == set()
