import re
from collections import Counter

import pandas as pd
import pytest
import yaml
from conftest import ROOT
from snakemake.exceptions import WorkflowError
from snakemake.utils import update_config, validate

from simcd import InputError
from simcd.bench.plan import catalog
from simcd.bench.plan.studies import Plan


def read(name):
    return yaml.safe_load((ROOT / name).read_text())


@pytest.fixture
def config():
    merged = read("config/defaults.yaml")
    update_config(merged, read("config/config.yaml"))
    return merged


def test_the_default_config_covers_every_figure_and_claim_of_the_paper(config):
    plan = Plan(config, use_conda=True)
    planned = {
        (name, row.name, plan.catalog.methods[method].paper_name)
        for name, study in plan.studies.items()
        for row in study.rows
        for method in row.methods
    }
    reported = pd.read_csv(ROOT / "config/reported.csv")
    assert (
        set(zip(reported["study"], reported["scenario"], reported["method"], strict=True))
        <= planned
    )
    for claim in config["paper"]["claims"]:
        for scenario in claim.get("scenarios", [plan.studies[claim["study"]].rows[0].name]):
            assert (claim["study"], scenario, claim["winner"]) in planned
    whole = [s for s in plan.scenarios.values() if s.parameters.get("genes") == 10000]
    by_source = Counter(s.calibrate_on for s in whole for _ in s.seeds)
    assert by_source == {"hypothalamus": 190, None: 190}
    assert all((ROOT / s.calibration).exists() for s in whole if s.calibration)


def test_a_reranking_runs_its_source(config):
    config["run_methods"] = ["deseq2-prob"]
    plan = Plan(config, use_conda=True)
    scenario = plan.scenarios[plan.studies["zinb_de"].rows[0].scenario]
    assert scenario.replicates == {"deseq2": 5, "deseq2-prob": 5}
    notices = Plan(config | {"implementations": "python"}, use_conda=True).notices()
    assert "deseq2-prob: not run, because deseq2 itself does not run." in notices


def test_adding_a_scenario_changes_no_other_seed(config):
    def seeds():
        scenarios = Plan(config, use_conda=True).scenarios.values()
        return {(s.id, n): seed for s in scenarios for n, seed in enumerate(s.seeds)}

    before = seeds()
    config["simulations"]["hgnb_de"] |= {
        "grid": {"zeros": [10, 20.0, 40, 60, 80]},
        "replicates": 11,
    }
    after = seeds()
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


@pytest.mark.parametrize(
    "entry",
    [
        {"lable": "x"},
        {"replicates": "3"},
        {"replicates": 0},
        {"covariates": "age"},
        {"url": "https://example.org/a"},
        {"checksum": "abc"},
        {"sheet": {"mirrors": []}},
        {"methods": []},
        {"contrasts": {2024: {}}},
        {"contrasts": {"a b": {}}},
    ],
)
def test_the_schema_refuses_a_mistake(config, entry):
    schema = str(ROOT / "workflow/schemas/config.schema.yaml")
    validate(config, schema)
    with pytest.raises(WorkflowError):
        validate(config | {"datasets": {"x": entry}}, schema)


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


@pytest.mark.parametrize(
    "layers", [("stand_ins", "published"), ("published_studies",), ("stand_ins", "originals")]
)
def test_every_published_study_has_its_scores_in_the_repository(config, layers, real_data):
    for name in layers:
        update_config(config, read(f"config/{name}.yaml"))
    config["data_dir"] = str(real_data)
    config["implementations"] = "original" if "originals" in layers else "python"
    studies = Plan(config, use_conda=True).studies.values()
    tables = {table for study in studies for row in study.rows for _, table in row.tables()}
    tables = {table.replace("pydeseq2", "deseq2") for table in tables}  # R's own was run.
    assert len(tables) > 50
    assert [t for t in tables if not (ROOT / config["results"] / "scores" / t).exists()] == []
