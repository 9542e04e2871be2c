"""The staged engine against an optimiser, the sampler and itself."""

import anndata
import dask.array
import numpy as np
import pandas as pd
import pytest
from conftest import called, make_study, rng_of, short_fit, study_fit, thin
from distributed import Client
from scipy import optimize, sparse, stats

import simcd
from simcd.bench.simulate import atlas
from simcd.compute.rows import Rows
from simcd.compute.workers import SERIAL
from simcd.effects import negative_binomial
from simcd.embedding import factors, newton
from simcd.embedding.cell_map import Rounds
from simcd.embedding.convergence import of_rounds
from simcd.embedding.informative import informative_genes


def best_fit(counts, design, offset, size, precision):
    def loss(coefficients):
        mean = np.exp(np.clip(design @ coefficients + offset, -25, 25))
        return (
            precision @ coefficients**2 / 2
            - stats.nbinom.logpmf(counts, size, size / (size + mean)).sum()
        )

    return optimize.minimize(loss, np.zeros(design.shape[1]), tol=1e-9)


@pytest.mark.parametrize("binned", [False, True])
def test_newtons_steps_reach_the_mode(binned):
    rng = np.random.default_rng(0)
    design = np.column_stack([np.ones(400), np.sort(rng.normal(size=400)), rng.normal(size=400)])
    counts = rng.negative_binomial(
        2, 2 / (2 + np.exp([[1, 0.5, 0], [-4, 3, 1], [5, -1, 0]] @ design.T))
    )
    regressors = newton.Regressors.of(design, bins=np.arange(400) // 40 if binned else None)
    found, logit = np.zeros((3, 3)), np.full(counts.shape, -np.log(2), np.float32)
    sizes = np.full(3, 2, np.float32), np.ones(400, np.float32)
    newton.newton_steps(counts.astype("f"), sizes, logit, regressors, found, np.full(3, 0.5), 25)
    expected = [best_fit(row, design, 0, 2, np.full(3, 0.5)).x for row in counts]
    np.testing.assert_allclose(found, expected, atol=2e-3)


@pytest.mark.parametrize("n_blocks", [4, 40])
@pytest.mark.parametrize("tested", [1, 3], ids=["a column", "a block"])
def test_sums_in_blocks_have_the_mode_the_curvature_and_the_ratio_of_the_full_design(
    n_blocks, tested
):
    rng, n = np.random.default_rng(0), 2 * n_blocks
    design = np.column_stack([np.ones(n), np.arange(n) % 2]).astype("f")
    blocks = np.repeat(np.eye(n_blocks, dtype="f"), 2, axis=1)
    whole, precision = np.hstack([design, blocks.T]), np.array([0.01, 0.25, *[1] * n_blocks])
    counts = (rng.poisson(30, (n, 1)) * (1 + design[:, 1:] + whole[:, 3:4])).astype("f")
    layout = negative_binomial.Layout(design, blocks, precision[:, None], np.arange(len(precision)))
    origin = negative_binomial.start(counts, rng.uniform(10, 50, (n, 1)).astype("f"), layout)
    dispersion, contrast = np.full(1, 0.1, "f"), np.eye(len(precision))[[tested]]
    free, null = (
        negative_binomial.newton_steps(counts, dispersion, layout, origin, 50, c, 1e-8)
        for c in (None, contrast)
    )

    offset, rest = np.log(origin.mean[:, 0], dtype=float), contrast[0] == 0
    expected = best_fit(counts[:, 0], whole, offset, 10, precision)
    np.testing.assert_allclose(free.coefficients[:, 0], expected.x, atol=2e-3)
    losses = [
        negative_binomial.deviance(counts, s.mean, dispersion, layout.spread)
        + precision @ s.coefficients**2
        for s in (null, free)
    ]
    ratio = best_fit(counts[:, 0], whole[:, rest], offset, 10, precision[rest]).fun - expected.fun
    np.testing.assert_allclose(losses[0] - losses[1], 2 * ratio, rtol=1e-3, atol=1e-3)
    at = negative_binomial.Curvature.at(layout, weights := free.mean / (1 + dispersion * free.mean))
    covariance = np.linalg.inv(whole.T @ (weights * whole) + np.diag(precision))
    variances, leverages = at.variances_and_leverages()
    np.testing.assert_allclose(at.solve(contrast.T)[:, 0], covariance[tested], atol=1e-4)
    np.testing.assert_allclose(variances[:, 0], np.diag(covariance), rtol=1e-2)
    np.testing.assert_allclose(
        leverages, weights * np.diag(whole @ covariance @ whole.T)[:, None], rtol=1e-2
    )


@pytest.mark.filterwarnings("ignore:No samples are left")
@pytest.mark.parametrize("sample", [None, "batch"])
def test_a_screen_has_the_answers_of_its_design_written_out(sample, monkeypatch):
    data = make_study(cells=90, n_genes=150)
    data.obs["target"] = [f"t{n % 12:02}" for n in range(data.n_obs)]
    data.obs["batch"] = [f"b{n // 12 % 3}" for n in range(data.n_obs)]
    thin(data, data.obs["target"] == "t05", range(5), 0.05)
    fit = study_fit(data, "~ target", sample=sample)

    def tables():
        genes, shares = fit.de("target").reset_index(), fit.abundance("target").reset_index()
        return genes.sort_values(["contrast", "gene"]), shares.sort_values(["contrast", "group"])

    absorbed = tables()
    monkeypatch.setattr("simcd.effects.regressors.SWEPT_UP_TO", 100)
    for ours, plain in zip(absorbed, tables(), strict=True):
        np.testing.assert_allclose(ours["log2fc"], plain["log2fc"], atol=0.01)
        np.testing.assert_allclose(ours["z"], plain["z"], atol=0.15)
    assert set(called(absorbed[0]).query("contrast == 'target: t05 vs t00'")["gene"]) >= set(
        data.var_names[:4]
    )


def test_loadings_are_the_maps_own_and_the_rest_belongs_to_the_samplers(tmp_path):
    data = make_study()
    fit = study_fit(data)
    fit.save(tmp_path / "fit.h5")
    pd.testing.assert_frame_equal(simcd.load(tmp_path / "fit.h5").loadings, fit.loadings)
    assert list(fit.loadings.index) == list(data.var_names)
    marker = np.log1p(data.X[:, 100])
    assert np.corrcoef(fit.embedding @ fit.loadings.loc["g100"], marker)[0, 1] > 0.8
    for ask in (simcd.plot.traces, simcd.plot.predictive_check, lambda fit: fit.gene_parameters):
        with pytest.raises(simcd.InputError, match="Only a sampler"):
            ask(fit)


@pytest.mark.parametrize(("sample", "paired"), [(False, True), ("donor", False), ("donor", True)])
def test_it_agrees_with_the_sampler_and_its_intervals_cover(sample, paired):
    genes = np.arange(7000)
    data = make_study(cells=20 if paired else 40, n_genes=len(genes), paired=paired)
    if not sample:  # Cells count as independent, so libraries must not follow the condition.
        data.obs["condition"] = np.resize(["ctrl", "stim"], data.n_obs)
    effects = np.random.default_rng(2).normal(0, 0.8, len(genes)) * (genes % 3 == 0)
    for level, sign in (("ctrl", 1), ("stim", -1)):
        thin(data, data.obs["condition"] == level, genes, 2 ** -np.maximum(sign * effects, 0))
    staged = study_fit(data, sample=sample).de("condition").loc[data.var_names]
    if not sample:  # With samples, a sampler has this same test.
        few = data[:, :700].copy()  # The sampler is slow, and a correlation needs fewer genes.
        sampled = short_fit(few, n_factors=5, warmup=100, draws=200).de("condition")
        assert staged["z"].corr(sampled["z"]) >= 0.95
    assert 0.87 <= np.mean((staged["lower"] < effects) & (effects < staged["upper"])) <= 0.93


@pytest.mark.parametrize(
    "study",
    [
        {"donors": 4},
        {"donors": 40, "cells": 12},
        {"donors": 100, "cells": 6, "paired": True},
        {"cells": [3, 200, 10, 60]},
    ],
)
def test_default_settings_converge(study):
    fit = study_fit(make_study(**study))
    table = fit.de("condition")
    assert fit.convergence.converged
    assert not {"kl", "ess", "rhat", "log2fc_alone"} & set(table)
    assert table["z"].std() == pytest.approx(0.95, abs=0.2)


def test_the_data_choose_the_number_of_factors():
    rng = np.random.default_rng(0)
    counts = rng.poisson(np.exp(1 + rng.normal(size=(600, 16)) @ rng.normal(0, 0.2, (16, 400))))
    assert simcd.fit(counts).n_active_factors == 16
    assert simcd.fit(make_study()).embedding.shape[1] == 10
    assert simcd.fit(counts, n_factors=3).embedding.shape[1] == 3


@pytest.mark.parametrize("shape", [(4, 2), (5, 40), (40, 3), (12, 12)])
def test_tiny_inputs_give_finite_answers(shape):
    counts = np.random.default_rng(0).poisson(5, shape) + 1
    fit = simcd.fit(
        counts, "~ x", sample=False, cells=pd.DataFrame({"x": np.resize(["a", "b"], shape[0])})
    )
    assert np.isfinite(fit.de("x").select_dtypes("number")).all(axis=None)
    assert len(fit.cluster()) == shape[0]


@pytest.fixture
def large(monkeypatch):
    """A study with more cells than the genes are fitted on, and some to filter out."""
    monkeypatch.setattr("simcd.embedding.order.MOST_CELLS", 500)
    data = make_study(cells=100)
    thin(data, data.obs["condition"] == "stim", range(10), 0.4)
    data.X[:, -1] = 0
    data.X = sparse.csr_matrix(data.X)
    return data


def answers(fit):
    return [
        fit.embedding,
        fit.de("condition"),
        fit.de("condition", within="cluster"),
        fit.markers(),
    ]


def assert_alike(first, second):
    for ours, theirs in zip(answers(first), answers(second), strict=True):
        ours, theirs = (
            t.reset_index().sort_values(
                [*t.columns.intersection(["group"]), t.index.name], ignore_index=True
            )
            for t in (ours, theirs)
        )
        pd.testing.assert_frame_equal(ours, theirs, atol=2e-3, rtol=2e-3)


def test_one_seed_gives_one_result_at_any_thread_count(large):
    for one, many in zip(*(answers(study_fit(large, threads=n)) for n in (1, 5)), strict=True):
        pd.testing.assert_frame_equal(one, many, check_exact=True)


@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::DeprecationWarning")
def test_a_dask_cluster_gives_the_same_tables(large, tmp_path, monkeypatch):
    monkeypatch.delenv("LD_LIBRARY_PATH", raising=False)  # R sets it, if a test has started R.
    lazy = anndata.AnnData(
        dask.array.from_array(large.X, chunks=(130, -1), asarray=False), large.obs, large.var
    )
    with Client(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as client:
        fit = study_fit(lazy)
        assert_alike(fit, study_fit(large))
        fit.save(tmp_path / "fit.h5")
        assert all(client.run(lambda dask_worker: dask_worker.state.executed_count).values())
    assert_alike(simcd.load(tmp_path / "fit.h5"), study_fit(large))


@pytest.mark.parametrize("training", [500, 5000])
def test_counts_on_disk_give_the_same_tables_and_their_loss_is_named(
    large, tmp_path, monkeypatch, training
):
    monkeypatch.setattr("simcd.embedding.order.MOST_CELLS", training)
    monkeypatch.setattr("simcd.io.stored.MOST_ENTRIES_IN_MEMORY", 1000)
    large.write_h5ad(path := tmp_path / "counts.h5ad")
    filters = {"subset": {"label": ["T", "B"]}}
    study_fit(path, **filters).save(tmp_path / "fit.h5")
    assert_alike(simcd.load(tmp_path / "fit.h5"), study_fit(large, **filters))

    moved = path.rename(tmp_path / "moved.h5ad")
    fit = simcd.load(tmp_path / "fit.h5")
    assert fit.cluster().nunique() == 2
    with pytest.raises(simcd.InputError, match=r"counts\.h5ad, which is no longer there.*counts="):
        fit.de("condition")
    assert simcd.load(tmp_path / "fit.h5", counts=moved).de("condition")["fdr"].min() < 0.01
    large.X.data[5] += 1
    large.write_h5ad(path)
    with pytest.raises(simcd.InputError, match="has changed"):
        fit.markers()


def test_a_fit_that_stops_just_at_the_limit_has_converged():
    assert of_rounds(Rounds(np.ones(2), np.arange(120) >= 6)).converged
    assert not of_rounds(Rounds(np.ones(2), np.arange(120) >= 7)).converged


def test_a_cells_step_on_binned_genes_ends_near_the_exact_step():
    counts = atlas.in_memory(600, 6000, 4).X
    depth = counts.sum(axis=1) / counts.sum(axis=1).mean()
    rows = Rows.all(counts)
    counts = rows.of_genes(informative_genes(rows, depth, factors.INFORMATIVE_GENES))
    intercept = np.ones((counts.shape[1], 1))
    state = factors.start(counts, depth, intercept, None, rng_of(0), SERIAL)
    tiles = factors.Tiles.of(counts, state.cells[:, 1:], SERIAL)
    state = factors.improve(state, tiles, depth, 1, factors.FIRST_GENE_STEPS, SERIAL)
    binned, exact = state.as_regressors(), newton.Regressors.of(state.genes, state.gene_variance)
    assert len(binned.bins)
    guide = factors.linear_guide(state, counts, depth)
    near, right = (factors.project(state, own, counts, depth, guide) for own in (binned, exact))
    errors = np.sqrt(np.mean((near - right) ** 2 / state.cell_variance, axis=1))
    assert np.quantile(errors, 0.95) < factors.SETTLED_STEP / 2
