"""Bad input is named before any sampling, with its remedy."""

import contextlib

import numpy as np
import pandas as pd
import pytest
from conftest import make_adata, short_fit
from hypothesis import given, settings
from hypothesis import strategies as st

import simcd
from simcd import InputError, SimcdWarning
from simcd.compute import memory as resources
from simcd.design import matrix as design
from simcd.io.dataset import Filters, select
from simcd.io.read import read
from simcd.settings import choose


@pytest.fixture
def no_sampling(monkeypatch):
    monkeypatch.setattr(
        "simcd.embedding.run.fit_map", lambda *_, **__: pytest.fail("sampling began")
    )


@pytest.mark.usefixtures("no_sampling")
@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (np.log1p, "log-transformed"),
        (lambda x: x / x.sum(axis=1, keepdims=True) * 1e4, "normalised"),
        (lambda x: np.log2(x + 1), "log-transformed"),
        (lambda x: x * np.linspace(0.7, 1.4, 120)[:, None], "normalised"),
        (lambda x: 1e3 * x / np.linspace(0.5, 9, 80) / 77, "normalised"),
        (lambda x: x - 1, "negative"),
        (lambda x: np.where(x == 3, np.nan, x), "missing"),
        (lambda x: np.where(x == 3, np.inf, x), "infinite"),
    ],
)
def test_values_that_are_not_counts(adata, spoil, cause):
    adata.layers["umi"], adata.X = adata.X.copy(), spoil(adata.X)
    with pytest.raises(InputError, match=f"{cause}.*layer='umi'"):
        simcd.fit(adata)


@pytest.mark.usefixtures("no_sampling")
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"design": "~ condtion"}, "Did you mean 'condition'.*'donor'"),
        ({"design": "~ gaps"}, "missing values for 1 cells: 'cell0'"),
        ({"design": "~ lonely"}, "only one cell: 'x'"),
        ({"design": "~ spelling"}, "'Ctrl ', 'ctrl', which differ only in case or spaces"),
        ({"design": "~ sex + condition + twin"}, "terms 'condition', 'twin' are confounded"),
        ({"design": "~ condition + (1|donor)"}, "sample="),
        ({"design": "y ~ condition"}, "right-hand side"),
        ({"design": "~ 0 + condition"}, "intercept"),
        ({"design": "~ condition +"}, "Cannot read the design"),
        ({"design": "~ log(label)"}, "needs numbers"),
        ({"design": "~ condition", "subset": {"condition": "ctrl"}}, "the one level 'ctrl'"),
        ({"gene_design": "~ length"}, "no column 'length' in the gene table"),
        ({"subset": {"label": "b"}}, "Did you mean 'B'"),
        ({"min_cells": 1000}, "Loosen the filters"),
        ({"sample": "age"}, "not the cell"),
        ({"dispersion": "gene", "engine": "gibbs"}, "paper's model"),
        ({"layer": "counts"}, "no layer 'counts'"),
        ({"engine": "staged", "chains": 2}, "Only a sampler has chains"),
        ({"design": "~ bs(age, df=40)"}, "df from 3 to 12"),
        ({"design": "~ bs(label)"}, "needs numbers"),
        ({"design": "~ " + "*".join(f"x{i}" for i in range(30))}, "over 256 terms"),
        ({"design": "~ (" + "+".join(f"x{i}" for i in range(30)) + ")**9"}, "over 256 terms"),
        ({"design": "~ " + "(" * 3000}, "over 2,000 characters"),
        ({"design": "~ condition + batch"}, 'sample="batch"'),
        ({"draws": 0}, "at least 4"),
        ({"threads": 0}, "at least 1"),
        ({"engine": "gibs"}, "Did you mean 'gibbs'"),
        ({"engine": "fast", "draws": 10**10}, "GB of memory.*fewer draws"),
    ],
)
def test_mistakes_are_named(adata, options, message):
    obs, first = adata.obs, np.arange(adata.n_obs) == 0
    obs["gaps"] = obs["condition"].mask(first)
    obs["lonely"] = obs["condition"].mask(first, "x")
    obs["spelling"] = obs["condition"].mask(first, "Ctrl ")
    obs["batch"] = obs["condition"] + obs["sex"]
    obs["twin"] = obs["condition"].str.upper()
    with pytest.raises(InputError, match=message):
        simcd.fit(adata, **options)


@pytest.mark.parametrize(
    "template", ["~ {0}", "~ I({0})", "~ {{{0}}}", "~ C({0})", "~ log({0})", "~ `{0}`", "~ age:{0}"]
)
def test_a_formula_runs_no_python(adata, tmp_path, template):
    trace = tmp_path / "ran"
    with pytest.raises(InputError):
        simcd.fit(adata, template.format(f"open('{trace}', 'w')"))
    assert not trace.exists()


@pytest.mark.parametrize(
    ("name", "values", "formula", "n_columns"),
    [
        ("donor", [1, 2, 3], "~ donor", 3),
        ("patient_id", [101, 205, 1016], "~ patient_id", 3),
        ("seurat_clusters", [0, 2, 7], "~ seurat_clusters", 3),
        ("RNA_snn_res.0.5", [0, 2, 7], "~ RNA_snn_res.0.5", 3),
        ("n_clusters", [0, 2, 7], "~ n_clusters", 2),
        ("x", [1.0, 2.0, 3.0], "~ x", 3),
        ("x", [1, 2, 3], "~ numeric(x)", 2),
        ("age", [1, 2, 3], "~ age", 2),
        ("age", [1, 2, 3], "~ C(age)", 3),
        ("depth", [1200, 5000, 880], "~ log(depth)", 2),
        ("cell type", ["a", "b", "c"], "~ cell type", 3),
        ("cell type", ["a", "b", "c"], "~ `cell type`", 3),
        ("orig.ident", ["a", "b", "c"], "~ orig.ident", 3),
        ("time (h)", [0.5, 2, 8], "~ time (h)", 2),
    ],
)
def test_groups_and_quantities_are_told_apart(name, values, formula, n_columns):
    cells = read(np.ones((24, 2)), cells=pd.DataFrame({name: values * 8})).cells
    assert len(design.build(formula, cells, "cell", []).columns) == n_columns


@pytest.mark.parametrize(("values", "n_notes"), [(["1.5", "7", "1,300.5"], 1), (list("012"), 0)])
def test_numbers_that_stayed_text_are_pointed_out(values, n_notes):
    notes = []
    design.build(
        "~ x", read(np.ones((24, 2)), cells=pd.DataFrame({"x": values * 8})).cells, "cell", notes
    )
    assert sum("plain numbers" in note for note in notes) == n_notes


def test_a_misspelt_term_or_level_lists_the_known_ones(fitted):
    with pytest.raises(InputError, match=r"no term 'sex'.*'condition'"):
        fitted.de("sex")
    with pytest.raises(InputError, match=r"no level 'treated'.*'ctrl', 'stim'"):
        fitted.de("condition", "treated")


def test_empty_and_duplicate_names_are_handled_and_reported(adata):
    adata.X[3], adata.X[:, 30] = 0, 0
    adata.var_names = ["g1", *adata.var_names[1:]]
    fit = short_fit(adata, top_genes=60)
    assert "'g1'" in fit.notes[0]
    assert "'cell3'" in fit.notes[1]
    assert fit.empty_cells == ["cell3"]
    table = fit.de("condition")
    assert table["status"].value_counts().to_dict() == {
        "tested": 60,
        "filtered": 19,
        "not detected": 1,
    }
    assert {"g1", "g1-1"} <= set(table.index)
    adata.obs_names = ["cell1", *adata.obs_names[1:]]
    with pytest.raises(InputError, match="unique, but 'cell1'"):
        simcd.fit(adata)


def test_filters_keep_what_they_say(adata):
    data, counts = read(adata), adata.to_df()

    def kept(**filters):
        return set(select(data, Filters(**filters)).data.genes.index)

    assert kept(top_genes=7) == set(counts.var().nlargest(7).index)
    assert kept(min_cells=118) == set(counts.columns[(counts > 0).sum() >= 118])
    assert kept(min_cpm=1e4) == set(counts.columns[counts.sum() / counts.sum().sum() >= 0.01])


def test_the_memory_check_follows_what_is_free(adata, monkeypatch):
    monkeypatch.setattr(resources, "available_bytes", lambda: 1000)
    with pytest.raises(InputError, match="and can have"):
        short_fit(adata)


def test_a_mac_with_little_free_memory_gets_a_warning_and_its_fit(adata, monkeypatch):
    whole = resources.psutil.virtual_memory()
    monkeypatch.setattr(resources.psutil, "virtual_memory", lambda: whole._replace(available=1000))
    with pytest.warns(simcd.SimcdWarning, match="GB is free"):
        assert len(simcd.fit(adata).embedding) == 120


def test_too_many_factors_are_cut_with_a_notice(adata):
    fit = short_fit(adata[:6], n_factors=10)
    assert fit.embedding.shape == (6, 3)
    assert "room for 3 factors" in fit.notes[0]


@pytest.mark.parametrize(
    ("line", "limit"),
    [("0::/job/step", "job/memory.max"), ("7:memory:/job", "memory/job/memory.limit_in_bytes")],
)
def test_the_limit_of_the_processs_own_cgroup_counts(tmp_path, monkeypatch, line, limit):
    (tmp_path / "cgroup").write_text(f"3:cpu:/other\n{line}\n")
    (tmp_path / limit).parent.mkdir(parents=True)
    (tmp_path / limit).write_text("1000\n")
    (tmp_path / "memory.max").write_text("max\n")
    monkeypatch.setattr(resources, "OWN_CGROUPS", tmp_path / "cgroup")
    monkeypatch.setattr(resources, "CGROUP_ROOT", tmp_path)
    assert resources.available_bytes() < 1000


@pytest.mark.parametrize(
    "options", [{"warmup": 200}, {"dispersion": "cell"}, {"priors": simcd.Priors(size_shape=1)}]
)
def test_what_only_a_sampler_has_never_switches_the_engine(options):
    with pytest.raises(InputError, match="engine='fast'"):
        choose(**options)
    assert choose(**options, engine="fast").is_sampled


def test_the_empty_droplets_of_a_raw_matrix_are_left_out(adata):
    counts = np.vstack([adata.X, np.random.default_rng(0).poisson(0.05, (2000, 80))])
    with pytest.warns(SimcdWarning, match="No mitochondrial"):
        status = simcd.fit(counts, lazy=True).quality["status"]
    assert list(status) == ["kept"] * 120 + ["near-empty"] * 2000


@settings(max_examples=300)
@given(
    st.lists(
        st.sampled_from(
            [*"~+-*:/()[]{}^|`'\",.= 0129\\%", "age", "sex", "C(", "bs(", "log(", "**", "df="]
        ),
        max_size=12,
    )
)
def test_any_formula_gives_a_design_or_a_message(pieces):
    cells = read(make_adata(24, 10)).cells
    with contextlib.suppress(InputError):
        built = design.build("".join(pieces), cells, "cell", [])
        assert np.linalg.matrix_rank(built.matrix(cells)) == len(built.columns)
