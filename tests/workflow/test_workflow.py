"""A tiny config through every rule."""

import os
import re
import shutil
import signal
import subprocess
import sys
import time

import pandas as pd
import pytest
import yaml
from conftest import ROOT, checksum, make_adata
from harness import SMALL, command, scores, snakemake

ON_REQUEST = {"speed", "place_cells", "real_cells", "search_distances", "paper", "cases"}
ON_REQUEST |= {"names", "how_sure"}


@pytest.fixture(scope="module")
def tiny(server):
    files = server.folder
    make_adata().write_h5ad(files / "cells.h5ad")
    genes = pd.Index([f"g{g}" for g in range(80)])
    pd.DataFrame({"de": [1] * 10 + [0] * 70}, genes).to_csv(files / "truth.csv")
    pairs = pd.DataFrame({"go_id": ["root"] * 80 + ["leaf"] * 10, "symbol": [*genes, *genes[:10]]})
    pairs.to_csv(files / "go.tsv", sep="\t", index=False)
    (files / "terms.tsv").write_text("go_id\tterm\tdomain\nroot\tall\tbp\nleaf\tplanted\tbp\n")
    (files / "reported.csv").write_text(
        "study,scenario,method,metric,mean,sd\nsim_de,zeros=20,simcd,auc_roc,0.9,0.1\n"
    )
    enrichment = {"annotation": "go.tsv", "terms": "terms.tsv", "lists": {"desingle": {"top": 10}}}
    dataset = {
        "url": f"{server.url}/cells.h5ad",
        "checksum": checksum(files / "cells.h5ad"),
        "stand_in": "made-up cells",
        "label": "label",
        "condition": "condition",
        "count_by": "sex",
        "n_factors": 2,
        "truth": "truth.csv",
        "methods": ["simcd", "desingle", "reranked", "leiden"],
        "contrasts": {"stim": {"truth": {"column": "de"}, "enrichment": enrichment}},
    }
    zinb = {"simulator": "zinb", "task": "clustering", "parameters": {"genes": 200, "cells": 60}}
    claim = {
        "text": "x",
        "study": "sim_de",
        "metric": "auc_roc",
        "winner": "simcd",
        "over": ["scvi"],
    }
    figure = {"title": "One", "lines": ["sim_de"]}
    exhibit = {"title": "One", "studies": ["sim_de"], "files": ["figures/one.png"]}
    reranked = {"module": "prob_de", "label": "Reranked", "tasks": ["de"], "reranks": "desingle-py"}
    return SMALL | {
        "data_dir": str(files),
        "methods": SMALL["methods"] | {"reranked": reranked},
        "datasets": {"toy": dataset},
        "simulators": SMALL["simulators"] | {"zinb": {"calibrate_on": "toy"}},
        "simulations": SMALL["simulations"]
        | {"sim_cells": zinb | {"methods": ["pca", "shuffled"]}},
        "paper": {
            "reported": str(files / "reported.csv"),
            "claims": [claim],
            "figures": {"one": figure},
            "exhibits": [exhibit],
        },
    }


@pytest.fixture(scope="module")
def finished(tiny, tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    return folder, snakemake(folder, tiny)


def rules_in(output):
    return set(re.findall(r"^(?:local)?rule (\w+):", output, re.MULTILINE))


def test_every_rule_runs_and_the_numbers_make_sense(finished):
    folder, output = finished
    assert rules_in(output) | ON_REQUEST == {"all"} | rules_in(
        "".join(p.read_text() for p in ROOT.glob("workflow/rules/*"))
    )
    assert "desingle: desingle-py runs in its place" in output
    table = scores(folder)
    assert set(table["status"]) == {"ok"}
    value = table.set_index(["study", "metric", "scenario", "method"])["value"].sort_index()
    auc = value["sim_de", "auc_roc"].unstack()
    assert auc["shuffled"].between(0.4, 0.6).all()
    assert (auc["ceiling"] > auc["simcd"]).all()
    assert auc.loc["zeros=20", "simcd"] > 0.75
    assert (
        value["sim_cells", "asw", "default", "pca"]
        > 0.3
        > value["sim_cells", "asw", "default", "shuffled"]
    )
    assert value["toy_de", "auc_roc"].min() > 0.95
    assert value["toy_clustering", "ari_leiden"].min() > 0.95

    def read(name):
        return pd.read_csv(folder / "results" / name, sep="\t")

    assert read("sim_de/cases.tsv")["zeros"].tolist() == pytest.approx([0.2, 0.6], abs=0.01)
    assert read("toy_de/stim/enrichment.tsv")["term"].tolist() == ["planted"]
    assert read("toy_cells.tsv")["total"].tolist() == [40, 40, 40, 120]
    assert read("paper_figures.tsv")["mean"].item() == pytest.approx(auc.loc["zeros=20", "simcd"])
    for page in ("additions.md", "toy_de/table.md"):
        text = (folder / "results" / page).read_text()
        assert "stand-in: made-up cells" in text
        assert "desingle-py (our rewrite)" in text


def test_the_rules_that_run_on_request_are_reached(tiny, tmp_path):
    own = {"path": "cells.h5ad", "cluster": False, "label": "label", "types": {"B": "B cell"}}
    own |= {"sample": "donor", "how_sure": ["nulls"]}
    pages = [f"results/{name}.md" for name in ("distances", "names", "how_sure", "speed")]
    targets = ["work/calibrations/real_cells.tsv", "paper", "cases", *pages]
    config = tiny | {"datasets": tiny["datasets"] | {"own": own}}
    assert rules_in(snakemake(tmp_path, config, "-n", *targets)) >= ON_REQUEST


def test_the_report_is_captioned(finished, tiny):
    snakemake(finished[0], tiny, "--report", "report.html")
    assert "Hypergeometric enrichment" in (finished[0] / "report.html").read_text()


def test_a_new_data_set_runs_only_its_own_jobs_and_the_summaries(finished, tiny):
    assert not rules_in(snakemake(finished[0], tiny, "-n"))
    new = {
        "path": "cells.h5ad",
        "condition": "condition",
        "methods": ["pca", "wilcoxon", "sigemd-py"],
    }
    config = tiny | {"datasets": tiny["datasets"] | {"mine": new}}
    output = snakemake(finished[0], config, "-n")
    assert all("mine" in line for line in re.findall(r"wildcards: .*", output))
    assert {"compare", "cell_maps", "overview"} <= rules_in(output)


@pytest.mark.parametrize("change", [{"revision": 99}, {"settings": {"other": 1}}])
def test_a_changed_method_runs_again_and_no_other(finished, tiny, change):
    config = tiny | {"methods": tiny["methods"] | {"shuffled": change}}
    output = snakemake(finished[0], config, "-n")
    assert set(re.findall(r"wildcards: scenario=.*method=([\w-]+)", output)) == {"shuffled"}


def test_a_clone_adds_to_committed_scores_and_refuses_outdated_ones(finished, tmp_path):
    """The steps are those of `make results`."""
    shutil.copytree(finished[0] / "results/scores", tmp_path / "results/scores")
    config = SMALL | {"run_methods": ["simcd", "pca", "sigemd-py"]}
    snakemake(tmp_path, config, "cases")
    for table in tmp_path.glob("results/scores/**/*.tsv"):
        table.touch()
    output = snakemake(tmp_path, config, "results/sim_de/table.md")
    assert set(re.findall(r"wildcards: scenario=.*method=([\w-]+)", output)) == {"sigemd-py"}

    config["methods"] = {"simcd": SMALL["methods"]["simcd"] | {"revision": 99}}
    assert "another revision" in snakemake(tmp_path, config, "results/sim_de/table.md", fails=True)


def test_the_paper_takes_few_jobs_and_no_committed_score(tmp_path):
    (tmp_path / "results").symlink_to(ROOT / "results")
    before = set(ROOT.glob("results/**/*"))
    arguments = [sys.executable, "-m", "snakemake", "-s", ROOT / "Snakefile", "-n", "-q", "rules"]
    done = subprocess.run(arguments, cwd=tmp_path, capture_output=True, text=True, check=True)
    jobs = dict(re.findall(r"(?m)^(\w+) +(\d+)$", done.stdout + done.stderr))
    assert 500 < int(jobs["run_method"]) < int(jobs["total"]) <= 1500
    assert set(ROOT.glob("results/**/*")) == before
    assert {path.name for path in tmp_path.iterdir()} <= {"results", ".snakemake"}


def test_jobs_run_the_code_beside_the_snakefile_and_not_an_installed_copy(tmp_path, monkeypatch):
    (tmp_path / "installed/simcd").mkdir(parents=True)
    (tmp_path / "installed/simcd/__init__.py").write_text("raise SystemExit('the installed copy')")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path / "installed"))
    snakemake(tmp_path, SMALL | {"run_methods": ["shuffled"]}, "--until", "run_method")
    assert len(list(tmp_path.glob("results/scores/**/shuffled.tsv"))) == 2


@pytest.mark.parametrize("place", ["folder", "address"])
def test_the_workflow_runs_as_a_module(server, tmp_path, place):
    if place == "address":
        (server.folder / "repository").symlink_to(ROOT)
    home = ROOT if place == "folder" else f"{server.url}/repository"
    (tmp_path / "config.yaml").write_text(yaml.safe_dump(SMALL | {"run_methods": ["shuffled"]}))
    (tmp_path / "Snakefile").write_text(
        f'configfile: "config.yaml"\nmodule simcd:\n    snakefile: "{home}/workflow/Snakefile"\n'
        "    config: config\nuse rule * from simcd\n"
    )
    arguments = [sys.executable, "-m", "snakemake", "--cores", "2", "results/sim_de/table.md"]
    done = subprocess.run(arguments, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr[-3000:]
    assert "Shuffled" in (tmp_path / "results/sim_de/table.md").read_text()


@pytest.mark.parametrize(
    ("entry", "message"),
    [({"lable": "label"}, "'lable' was unexpected"), ({"label": "lable"}, "Did you mean 'label'")],
)
@pytest.mark.parametrize("mode", [[], ["-n"]])
def test_a_mistake_is_named_before_any_job(tiny, tmp_path, entry, message, mode):
    config = tiny | {"datasets": {"toy": {"path": "cells.h5ad", **entry}}}
    output = snakemake(tmp_path, config, *mode, fails=True)
    assert message in output
    assert not rules_in(output)
    assert "Traceback" not in output
    assert len(output[output.index(message) :].splitlines()) < 12


def test_an_unreachable_source_stops_no_other_study(server, tmp_path):
    lost = {"url": f"{server.url}/lost.h5ad", "checksum": "md5:" + "0" * 32}
    config = SMALL | {"datasets": {"lost": lost}, "run_methods": ["shuffled"]}
    output = snakemake(tmp_path, config, fails=True)
    assert f"{server.url}/lost.h5ad" in output
    assert f"save it as {tmp_path}/resources" in output
    assert (tmp_path / "results/sim_de/table.md").exists()


def test_after_kill_9_finished_work_is_kept_and_a_second_run_gives_the_same_tables(
    finished, tmp_path
):
    with subprocess.Popen(command(tmp_path, SMALL), start_new_session=True) as run:
        while len(list(tmp_path.glob("results/scores/**/*.tsv"))) < 4 and run.poll() is None:
            time.sleep(0.1)
        os.killpg(run.pid, signal.SIGKILL)
    assert not (tmp_path / "results/scores.tsv").exists()
    earliest = min(tmp_path.glob("results/scores/**/*.tsv"), key=lambda path: path.stat().st_mtime)
    written = earliest.stat().st_mtime_ns

    snakemake(tmp_path, SMALL, "--unlock")
    snakemake(tmp_path, SMALL, "--rerun-incomplete")
    assert earliest.stat().st_mtime_ns == written
    first = scores(finished[0]).query("study == 'sim_de'").reset_index(drop=True)
    pd.testing.assert_frame_equal(scores(tmp_path), first, check_dtype=False, check_exact=True)
