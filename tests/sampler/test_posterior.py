"""Whole fits against a second engine, the authors' program and the truth."""

import numpy as np
import pandas as pd
import pytest
from conftest import make_adata, rng_of, short_fit
from scipy import sparse

import simcd
from simcd.sampler.kl import symmetric_kl

ENGINES = ["staged", "fast"]


def test_engines_agree_within_monte_carlo_error():
    data = make_adata(n_cells=42, n_genes=30)
    settings = {"gene_design": "~ gc", "n_factors": 2, "sample": False}
    settings |= {"warmup": 300, "draws": 1000, "threads": 1}
    fast, gibbs = (
        [simcd.fit(data, "~ condition", engine=engine, seed=seed, **settings) for seed in range(3)]
        for engine in ("fast", "gibbs")
    )
    a = fast[0].de("condition")
    b = gibbs[0].de("condition").loc[a.index]
    z = (a["log2fc"] - b["log2fc"]) / np.sqrt(a["sd"] ** 2 / a["ess"] + b["sd"] ** 2 / b["ess"])
    assert z.abs().max() < 4
    assert np.median(a["sd"] / b["sd"]) == pytest.approx(1, abs=0.07)
    # The cells' draws are not kept, so the seeds measure each engine's Monte Carlo error.
    for name in ("gc", "log_size"):
        runs = np.array([[fit.cell_parameters[name] for fit in fits] for fits in (fast, gibbs)])
        means, error = runs.mean(axis=1), np.sqrt(runs.var(axis=1, ddof=1).sum(axis=0).mean() / 3)
        assert np.sqrt(np.mean((means[0] - means[1]) ** 2)) < 2.5 * error < means[1].std()


@pytest.fixture(scope="module", params=ENGINES)
def on_original_input(request, original):
    cells = original("input/cells")[["condition"]]
    counts = original("input/counts")
    fit = simcd.fit(
        counts, "~ condition", cells=cells, n_factors=2, sample=False, engine=request.param
    )
    return request.param, fit.de("condition")


def test_effects_agree_with_the_authors_program(on_original_input, original):
    engine, table = on_original_input
    correlation = table["log2fc"].corr(original("SimCD/genes")["Beta_1"])
    assert correlation >= {"fast": 0.99, "staged": 0.9}[engine]
    if engine == "fast":
        assert table["kl"].corr(original("SimCD/genes")["kl"], method="spearman") >= 0.9


def test_edge_genes_give_finite_answers_from_moving_chains(on_original_input):
    table = on_original_input[1]
    assert np.isfinite(table.select_dtypes("number")).all(axis=None)
    edges = table.loc[["g294", "g295", "g296", "g298", "g299", "g300"]]
    if on_original_input[0] == "fast":
        assert edges["ess"].min() > 30
        assert edges["rhat"].max() < 1.1
    assert table.loc["g294", "lower"] > 0 > table.loc["g295", "upper"]
    assert table.loc["g293", ["status", "fdr", "log2fc"]].tolist() == ["not detected", 1, 0]


def test_kl_reproduces_the_authors_program(original):
    stored = original("SimCD/kl_draws")
    first, second = (stored.filter(like=name).to_numpy().T for name in ("cond0", "cond1"))
    np.testing.assert_allclose(symmetric_kl(first, second), stored["kl"], rtol=1e-8)


@pytest.mark.parametrize("engine", ENGINES)
def test_90_percent_intervals_cover(engine):
    # The default's error includes the sides' chance difference in states, which all genes share.
    studies = range(3, 15 if engine == "staged" else 6)
    assert 0.87 <= np.mean([coverage(engine, rng_of(seed)) for seed in studies]) <= 0.93


def coverage(engine, rng):
    n_cells, n_genes = 100, 1500
    treated, effects = np.arange(n_cells) % 2, rng.normal(0, 0.36, n_genes)
    psi = rng.normal(0, 0.25, (n_cells, 3)) @ rng.normal(size=(3, n_genes))
    psi += (
        rng.normal(-0.5, 1, n_genes) + rng.normal(0, 0.3, (n_cells, 1)) + np.outer(treated, effects)
    )
    counts = rng.negative_binomial(rng.gamma(8, 0.4, (n_cells, 1)), 1 / (1 + np.exp(psi)))
    is_seen = counts.any(axis=0)  # A gene without counts has no interval.
    counts, effects = counts[:, is_seen], effects[is_seen]
    fit = simcd.fit(
        sparse.csr_matrix(counts),
        "~ treated",
        cells=pd.DataFrame({"treated": treated}),
        n_factors=3,
        sample=False,
        engine=engine,
    )
    table = fit.de("treated").loc[fit.loadings.index]
    assert fit.convergence.converged
    truth = pd.Series(effects / np.log(2), table.index)
    return truth.between(table["lower"], table["upper"]).mean()


@pytest.mark.parametrize("options", [{}, {"sample": "donor"}])
def test_one_seed_gives_one_result_at_any_thread_count(options):
    data = make_adata(n_cells=240, n_genes=700)
    one, many = (short_fit(data, threads=n, warmup=12, draws=8, **options) for n in (1, 6))
    pd.testing.assert_frame_equal(one.embedding, many.embedding, check_exact=True)
    pd.testing.assert_frame_equal(one.de("condition"), many.de("condition"), check_exact=True)
    assert not one.embedding.equals(
        short_fit(data, seed=1, warmup=12, draws=8, **options).embedding
    )
