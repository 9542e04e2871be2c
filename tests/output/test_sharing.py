"""What is passed around holds only what is needed, and what other programs read is right."""

import re
import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from conftest import ROOT, make_study, need, study_fit, thin

import simcd
from simcd.bench.plan.versions import installed_r_packages
from simcd.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::simcd.SimcdWarning")
NAMES = [
    f"{name} Okonkwo" for name in ["Abe", "Bea", "Cy", "Dee", "Eli", "Fay", "Gus", "Hal", "Ida"]
]


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    """The sheet has a ninth patient, without counts."""
    folder = tmp_path_factory.mktemp("jokonkwo")
    data = make_study()
    thin(data, data.obs["condition"] == "stim", range(20), 0.25)
    data.var["symbol"] = data.var_names
    data.var_names = [f"ENSG{n:011d}" for n in range(data.n_vars)]
    data.write_h5ad(folder / "study.h5ad")
    columns = {
        "donor": [f"D{d}" for d in range(9)],
        "full name": NAMES,
        "record": 73450011 + np.arange(9),
    }
    pd.DataFrame(columns).to_csv(folder / "sheet.csv", index=False)
    study_fit(folder / "study.h5ad", sheet=folder / "sheet.csv").write(folder / "out")
    return folder


def run(*arguments):
    main(list(map(str, arguments)), standalone_mode=False)


def test_the_page_has_only_the_columns_that_were_used_or_named(home, tmp_path):
    assert not re.search("Okonkwo|73450011", (home / "out/report.html").read_text())
    simcd.load(home / "out").report(tmp_path / "page.html", columns=["full name"])
    assert NAMES[0] in (tmp_path / "page.html").read_text()


def test_no_file_has_the_users_folder(home):
    for path in (home / "out").iterdir():
        assert b"jokonkwo" not in path.read_bytes(), path.name


def test_a_dropped_patient_is_gone(home, tmp_path):
    simcd.load(home / "out").refit(drop={"donor": "D3"}).save(tmp_path / "fit.h5")
    saved = (tmp_path / "fit.h5").read_bytes()
    assert NAMES[2].encode() in saved
    assert NAMES[3].encode() not in saved


def test_long_numbers_and_symbols_reach_other_programs(home, tmp_path):
    assert pd.read_table(home / "out/cells.tsv")["record"].nunique() == 8
    run("export", home / "out", "--to", tmp_path / "for_r")
    features = pd.read_table(tmp_path / "for_r/features.tsv.gz", header=None)
    assert features.iloc[0, :2].tolist() == ["ENSG00000000000", "g0"]


def test_sums_keep_a_donors_visits_apart():
    data = make_study(donors=4)
    data.obs["days"] = np.resize([2.0, 20, 60], data.n_obs) + data.obs["donor"].str[1:].astype(int)
    sums = study_fit(data, "~ days", labels="label").pseudobulk()
    assert sums.n_obs == data.obs.groupby(["donor", "days", "label"]).ngroups


@pytest.mark.parametrize(
    "text",
    ["cluster,name\n0,=T\n1,B\n", ",cluster,name\n1,0,=T\n2,1,B\n",
     "Cell type;Cluster\r\n=T;0\r\nB;1\r\n",
     "\ufeffcluster,cells,name\n1,90,B\n0,200,=T\n2,50,\n"],
)  # fmt: skip
def test_a_file_of_labels_as_people_save_it_names_those_clusters_alone(home, tmp_path, text):
    (tmp_path / "labels.csv").write_text(text, encoding="utf-8")
    run("report", home / "out", "--labels", tmp_path / "labels.csv", "--out", tmp_path / "out")
    assert simcd.load(tmp_path / "out").names()["name"].tolist() == ["=T", "B", "unknown"]


@pytest.mark.parametrize("target", ["study.h5ad", "for_r"])
def test_a_full_disk_gives_one_line_and_the_next_try_succeeds(home, tmp_path, target):
    little_room = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000)); "
    arguments = ["export", home / "out", "--to", tmp_path / target]
    program = [sys.executable, "-c", little_room + "import simcd.cli; simcd.cli.main()"]
    failed = subprocess.run([*program, *arguments], capture_output=True, text=True)
    assert (failed.returncode, "Traceback" in failed.stderr) == (1, False)
    run(*arguments, "--force")
    assert (tmp_path / target).exists()


def test_edger_takes_the_sums_by_the_manuals_lines(home, tmp_path, monkeypatch):
    need("edgeR" in installed_r_packages(), "R's edgeR")
    section = (ROOT / "docs/sharing.md").read_text().partition("## edgeR")[2]
    python, r = (re.search(rf"(?s)```{kind}\n(.*?)```", section)[1] for kind in ("python", "r"))
    shutil.copytree(home / "out", tmp_path / "out")
    monkeypatch.chdir(tmp_path)
    exec(python, {})
    subprocess.run(["Rscript", "-e", r + 'write.csv(topTags(test, 20), "top.csv")'], check=True)
    assert sum(int(gene[4:]) < 20 for gene in pd.read_csv("top.csv", index_col=0).index) >= 18
