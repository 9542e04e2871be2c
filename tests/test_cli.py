import io
import os
import re
import shlex
import subprocess
import sys
import sysconfig
import time
import venv

import pandas as pd
import pytest
from conftest import ROOT, make_adata

from simcd.output.example import TYPES
from simcd.output.folder import RESULTS
from simcd.output.replacing import MANIFEST, claimed

README_COMMANDS = re.findall(r"(?m)^simcd (.*?)(?: +#.*)?$", (ROOT / "README.md").read_text())
SHORT = ["--design", "~ condition", "--factors", "2"]


def simcd(*arguments, program=(sys.executable, "-m", "simcd"), **options):
    return subprocess.run(
        [*program, *map(str, arguments)], capture_output=True, text=True, **options
    )


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder, data = tmp_path_factory.mktemp("files"), make_adata()
    data.to_df().T.to_csv(folder / "counts.csv")
    data.obs.to_csv(folder / "cells.csv")
    return [folder / "counts.csv", "--cells", folder / "cells.csv"]


def test_fit_writes_its_results_and_de_reads_them_back(files, tmp_path):
    first = simcd(
        "fit", *files, *SHORT, "--test", "condition", "--sample", "donor", "--out", tmp_path
    )
    assert first.returncode == 0, first.stderr
    assert "stim" in first.stderr
    assert {path.name for path in tmp_path.iterdir()} - {MANIFEST} == {
        n for n in RESULTS if not n.startswith(("qual", "path", "review"))
    }
    cells, genes = (pd.read_csv(tmp_path / name, sep="\t") for name in ("cells.tsv", "de.tsv"))
    assert cells.columns.tolist()[:3] == ["cell", "cluster", "name"]
    assert {"factor_2", "umap_1", "name", "broad_cluster", "donor", "condition"} <= set(cells)
    assert set(genes["gene"][:10]) == {f"g{g}" for g in range(10)}
    assert simcd("de", tmp_path / "fit.h5", "--compact").stdout == (tmp_path / "de.tsv").read_text()
    within = simcd("de", tmp_path, "--within", "cluster", "--reference", "stim").stdout
    assert pd.read_csv(io.StringIO(within), sep="\t").groupby("group").size().tolist() == [80] * 3

    for again in (
        ["fit", *files, "--out", tmp_path],
        ["de", tmp_path, "--out", tmp_path / "de.tsv"],
    ):
        refused = simcd(*again)
        assert (refused.returncode, "--force" in refused.stderr) == (1, True)
    assert simcd("fit", *files, *SHORT[2:], "--out", tmp_path, "--force").returncode == 0
    assert not (tmp_path / "de.tsv").exists()


def table(source):
    return pd.read_csv(source, sep="\t", index_col=0, dtype={"group": str})


def run_as_the_readme_says(folder):
    for command in README_COMMANDS[:2]:
        result = simcd(*shlex.split(command), cwd=folder)
        assert result.returncode == 0, result.stderr
    (out,) = (path.parent for path in folder.rglob("report.html"))
    return out


def test_the_readmes_example_shows_names_shares_and_a_pathway(tmp_path):
    out = run_as_the_readme_says(tmp_path)
    names = table(out / "names.tsv")["suggestion"].rename(str)
    assert sorted(names.str.removeprefix("memory ")) == sorted(TYPES)  # A kind is right too.
    fewer = table(out / "abundance.tsv").query("fdr <= 0.05 and log2fc < 0")
    assert names[fewer.index.astype(str)].tolist() == ["natural killer cell"]
    first = table(out / "pathways.tsv").iloc[0]
    assert "INTERFERON_ALPHA" in first.name
    assert (first["direction"], first["fdr"] <= 0.05) == ("up", True)
    assert "simulated" in (tmp_path / "study/README.txt").read_text()
    assert table(out / "de_by_cluster.tsv").query("fdr <= 0.05")["ambient"].mean() <= 0.02

    told = simcd(*shlex.split(README_COMMANDS[1])[:-1], "told", "--sample", "donor", cwd=tmp_path)
    assert told.returncode == 0, told.stderr
    for name in ("de", "de_by_cluster", "abundance", "names"):
        assert (tmp_path / f"told/{name}.tsv").read_text() == (out / f"{name}.tsv").read_text()
    for name in ("abundance", "names", "responses"):
        assert simcd(name, out).stdout == (out / f"{name}.tsv").read_text()
    for words in (["power"], ["score", "--gene", "ISG15"], ["cell-effects", "--gene", "ISG15"]):
        assert table(io.StringIO(simcd(words[0], out, *words[1:]).stdout)).notna().any(axis=None)
    assert simcd("review", out).returncode == 0
    assert 'id="reply"' in (out / "report.html").read_text()


def test_gene_sets_of_ones_own_are_tested_by_the_fit_and_afterwards(files, tmp_path):
    (gmt := tmp_path / "sets.gmt").write_text(
        "rise\t\tg0\tg2\tg4\tg6\tg8\nrest\t\t" + "\t".join(f"g{g}" for g in range(20, 40))
    )
    options = ["--design", "~ condition", "--sample", "donor", "--gene-sets", gmt]
    assert "25 of the 25 genes" in simcd("fit", *files, *options, "--out", tmp_path / "out").stderr
    written = (tmp_path / "out/pathways_by_cluster.tsv").read_text()
    assert written.splitlines()[1].startswith("rise\tup\t")
    assert (
        simcd("pathways", tmp_path / "out", *options[-2:], "--within", "cluster").stdout == written
    )


def test_a_second_run_into_one_folder_is_refused(files, tmp_path):
    with claimed(tmp_path):
        refused = simcd("fit", *files, "--out", tmp_path, "--force")
    assert (refused.returncode, "Another run is writing" in refused.stderr) == (1, True)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--test", "condtion"], "Did you mean 'condition'"),
        (["--genes", "no.csv"], "does not exist"),
    ],
)
def test_mistakes_give_a_message_and_no_traceback(files, tmp_path, options, message):
    result = simcd("fit", *files, *SHORT, *options, "--out", tmp_path / "out")
    assert result.returncode == 1
    assert message in result.stderr
    assert "Traceback" not in result.stderr
    assert not (tmp_path / "out").exists()


def test_after_kill_9_the_same_command_ends_as_an_unbroken_run(files, tmp_path):
    arguments = ["fit", *files, *SHORT, "--out"]
    with subprocess.Popen([sys.executable, "-m", "simcd", *arguments, tmp_path / "a"]) as process:
        while not list(tmp_path.rglob("*.tsv")) and process.poll() is None:
            time.sleep(0.002)
        process.kill()
    assert not (tmp_path / "a" / "de.tsv").exists()
    for out in "ab":
        assert simcd(*arguments, tmp_path / out).returncode == 0
    assert len(list(tmp_path.glob("a/*"))) == len(list(tmp_path.glob("b/*")))
    for name in ("de.tsv", "cells.tsv"):
        assert (tmp_path / "a" / name).read_text() == (tmp_path / "b" / name).read_text()


def test_help_loads_no_numerical_library():
    result = simcd("fit", "--help", program=(sys.executable, "-X", "importtime", "-m", "simcd"))
    assert "--design" in result.stdout
    assert "numpy" not in result.stderr


def test_the_wheel_works_outside_the_checkout_where_nothing_can_be_cached(files, tmp_path):
    subprocess.run([sys.executable, "-m", "build", "-w", "-o", tmp_path, ROOT], check=True)
    venv.create(tmp_path / "env")
    python, (wheel,) = tmp_path / "env/bin/python", tmp_path.glob("*.whl")
    pip = [sys.executable, "-m", "pip", "--python", python]
    subprocess.run([*pip, "install", "--no-deps", "--no-compile", wheel], check=True)
    (packages,) = tmp_path.glob("env/lib/*/site-packages")
    (packages / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    # Permissions do not stop root, but a file where the cache folder should be does.
    for marker in packages.glob("simcd/**/__init__.py"):
        (marker.parent / "__pycache__").touch()
    environment = {**os.environ, "XDG_CACHE_HOME": str(wheel), "MPLCONFIGDIR": str(tmp_path)}
    program = [tmp_path / "env/bin/simcd"]
    result = simcd(
        "fit", *files, *SHORT, "--out", "out", program=program, cwd=tmp_path, env=environment
    )
    assert result.returncode == 0, result.stderr
    assert "stim vs ctrl" in (tmp_path / "out/report.html").read_text()


def test_the_tutorial_and_the_gallery_run_and_draw_their_pictures(tmp_path, real_data):
    pages = "".join((ROOT / f"docs/{name}.md").read_text() for name in ("gallery", "tutorial"))
    blocks = re.findall(r"```python\n(.*?)```", pages, re.DOTALL)
    (tmp_path / "kang.h5ad").symlink_to(real_data.absolute() / "kang2018_ifnb_2800cells.h5ad")
    check = "tested = by_type.loc['ISG15'].query('status == \"tested\"')"
    check += "\nassert len(tested) >= 4 and (tested['fdr'] <= 0.05).all()"
    check += "\nassert fit.convergence.converged"
    check += "\nassert pathways.index[:2].str.contains('INTERFERON').all()"
    check += "\nassert {'T cell', 'classical monocyte'} <= set(fit.names()['name'])"
    check += "\nknown = fit.to_anndata().obs.query('label == \"B Activated\"')"
    check += "\nassert (known['simcd_name'] == 'activated B cell').mean() > 0.7"
    subprocess.run([sys.executable, "-c", "\n".join([*blocks, check])], cwd=tmp_path, check=True)
    assert (tmp_path / "kang.html").exists()
    shown = set(re.findall(r"pictures/([\w.]+)", pages))
    assert shown - {path.name for path in tmp_path.iterdir()} == {"review.png"}
