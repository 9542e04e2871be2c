from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from sklearn.metrics import average_precision_score, roc_auc_score

from simcd.bench.plan.catalog import Method
from simcd.bench.summary import (
    claims,
    enrichment,
    figures,
    metrics,
    paper,
    planes,
    published,
    tables,
)

METHODS = {n: Method(name=n, module=n, label=n.upper(), tasks=["de"], paper_name=n) for n in "ab"}
CLAIM = {"text": "t", "study": "s", "metric": "auc_roc", "winner": "a", "over": ["b"]}
REPORTED = pd.DataFrame({"scenario": ["x", "x", "y"], "method": list("aba"), "mean": 0.9}).assign(
    study="s", metric="auc_roc", sd=0.1
)
HIGH, LOW = [0.61, 0.71, 0.91], [0.6, 0.7, 0.899]


def scores(a, b):
    rows = [
        {
            "method": method,
            "replicate": number,
            "value": value,
            "status": "failed: x" if np.isnan(value) else "ok",
        }
        for method, values in (("a", a), ("b", b))
        for number, value in enumerate(values)
    ]
    return pd.DataFrame(rows).assign(
        study="s", scenario="x", metric="auc_roc", note="", data="", cases="x"
    )


def test_gene_metrics_by_hand():
    genes = pd.DataFrame(
        {"score": [3, 2, 2, np.nan], "fdr": [0.01, 0.01, 0.01, np.nan], "log2fc": [1, 1, 1, 0]}
    )
    truth = pd.DataFrame({"de": [1, 1, 0, 0], "log2fc": [1, -1, 0, 0]})
    found = metrics.gene_metrics(genes, truth, exact_nulls=True)
    expected = {"auc_roc": 3.5 / 4, "average_precision": 5 / 6, "observed_fdr": 2 / 3, "power": 0.5}
    expected |= {"calls": 3, "wrong_calls": 2, "any_call": 1, "unscored_genes": 1}
    # The three calls share one fdr, so no list of them has few enough wrong ones.
    assert found == pytest.approx(expected | {"matched_power": 0})


def test_a_failed_run_shows_in_the_table_and_the_figure():
    table = scores([0.8, 0.9, np.nan], [np.nan] * 3)
    page = tables.study_page("Title", table, METHODS)
    assert "| x | 0.850 ± 0.071 (2) **1 failed** | **3 failed** |" in page
    assert "B, in 3 of its runs: failed: x" in page
    assert [t.get_text() for t in figures.study_figure(table, METHODS).axes[0].texts] == [
        "failed"
    ] * 2


def test_accuracy_and_time_are_means_over_the_same_scenarios_for_every_method():
    hard = scores([0.5], [0.6]).assign(scenario="hard")
    only_hard = hard[:1].assign(method="c", value=0.7)
    accuracy = pd.concat([scores([0.9], [0.8]), hard, only_hard])
    unscored = scores([900], [900]).assign(scenario="null", metric="cpu_seconds")
    table = pd.concat([accuracy, accuracy.assign(metric="cpu_seconds", value=2.0), unscored])
    methods = METHODS | {"c": Method(name="c", module="c", label="C", tasks=["de"])}
    (ax,) = figures.accuracy_against_time(table, {"s": "S"}, methods).axes
    assert [line.get_label() for line in ax.lines] == ["A", "B"]
    np.testing.assert_allclose([line.get_xydata()[0] for line in ax.lines], [[2, 0.7]] * 2)


def test_a_difference_in_the_fourth_digit_does_not_fill_a_panel():
    (ax,) = figures.study_figure(scores([1, 1], [0.9995, 1]), METHODS).axes
    left, right = ax.get_xlim()
    assert left < 0.96 < 1 < right < 1.01


@pytest.mark.parametrize(("others", "warned"), [(5, True), (40, False)])
def test_a_recall_that_shuffled_cells_reach_is_flagged(others, warned):
    labels = np.repeat(["common", "other"], [100, others])
    shuffled = np.random.default_rng(0).normal(size=(len(labels), 3))
    recall = metrics.embedding_metrics(shuffled, labels)["label_recall"]
    table = scores([recall], []).assign(method="shuffled", metric="label_recall")
    assert any("says nothing" in line for line in tables.caveats(table, {})) == warned


@pytest.mark.parametrize(
    ("a", "b", "verdict"),
    [
        ([0.61, 0.71, 0.91], [0.6, 0.7, 0.899], "holds"),
        ([0.6, 0.7, 0.899], [0.61, 0.71, 0.91], "does not hold"),
        ([0.7, 0.6, 0.9], [0.6, 0.7, 0.8], "undecided"),
        ([0.9], [0.5], "undecided"),
        ([0.9, 0.9], [np.nan, np.nan], "not testable"),
    ],
)
def test_claims_are_judged_on_paired_replicates(a, b, verdict):
    assert claims.judge(CLAIM, scores(a, b), METHODS).verdict == verdict


def test_a_claim_is_judged_fitted_and_calibrated_and_the_pages_show_both():
    fitted = scores(HIGH, LOW).assign(study="s_fitted", data="after seeing SimCD")
    table = pd.concat([scores(LOW, HIGH), fitted], ignore_index=True)
    studies = claims.Studies(fitted={"s": "s_fitted"})
    judged = claims.Judged.of(CLAIM, table, METHODS, studies)
    beside = published.beside_reported(table, REPORTED, METHODS, studies.fitted)
    run = {"titles": {}, "headline": ["s"], "exhibits": []}
    page = paper.first_page([judged], beside, METHODS, studies, run, [])
    assert "| holds | does not hold | Fitted, its least lead is over B (x: 0.743 against" in page
    assert "calibrated, it trails B (x: 0.733 against 0.743)." in page
    assert "Data: after seeing SimCD." in paper.tables_section(
        beside, METHODS, studies, run, [], {}
    )


def test_a_claim_must_hold_against_each_form_of_a_rival():
    methods = METHODS | {"c": replace(METHODS["b"], name="c", label="B as its authors ran it")}
    stronger = scores([0.7, 0.8, 0.999], []).assign(method="c")
    found = claims.judge(CLAIM, pd.concat([scores(HIGH, LOW), stronger]), methods)
    assert (found.verdict, "as its authors" in found.plainly) == ("does not hold", True)


def test_a_row_of_two_tables_counts_once_and_unconverged_fits_are_counted():
    methods = {"a": replace(METHODS["a"], paper_name="simcd"), "b": METHODS["b"]}
    table = scores(HIGH, LOW)
    table.loc[0, "note"] = "did not converge"
    reported = REPORTED.replace({"method": {"a": "simcd"}})
    table, reported = (
        pd.concat([t, t.assign(study="t")], ignore_index=True) for t in (table, reported)
    )
    found = published.Standing.of(published.beside_reported(table, reported, methods), methods)
    assert (found.n_first, found.n_rows, found.n_unconverged, found.n_fits) == (1, 1, 1, 3)


def test_a_row_says_the_ratio_that_it_was_made_at():
    assert published.with_true_ratio("zeros=20;ratio=5", 5.0) == "20% zeros, ratio 5"
    assert published.with_true_ratio("ratio=5", 0.75) == "spread times 5 (a ratio of 0.75)"


def test_two_labels_that_a_map_mixes_have_a_recall_of_a_half():
    labels = np.repeat(list("abc"), 300)
    points = np.random.default_rng(0).normal(size=(900, 2)) + 9 * (labels == "c")[:, None]
    recalls = [
        metrics.embedding_metrics(points, labels, list(p))["pair_recall"] for p in ("ab", "ac")
    ]
    assert recalls == pytest.approx([0.5, 1], abs=0.08)


def test_a_claim_is_not_tested_on_another_studys_cells():
    studies = claims.Studies(real=["s"], of_other_cells=["s"])
    judged = claims.Judged.of(CLAIM, scores(HIGH, LOW), METHODS, studies)
    assert judged.main.verdict == "not tested"


@pytest.mark.parametrize(("width", "verdict"), [(0.2, "not tested"), (0.5, "does not hold")])
def test_a_claim_is_not_tested_where_the_true_scores_have_no_clusters(width, verdict):
    truth = scores([width] * 3, []).assign(method="true-scores")
    table = pd.concat([scores(LOW, HIGH), truth], ignore_index=True).assign(metric="asw")
    assert claims.judge(CLAIM | {"metric": "asw"}, table, METHODS).verdict == verdict


def test_the_plane_has_each_gap_in_its_square_and_reads_real_cells_off_it():
    rows = [
        (
            "s",
            f"level_sd={level};factor_sd={factor}",
            method,
            "auc_roc",
            0.7 + gain * (factor - level),
        )
        for level in (1, 2)
        for factor in (0.5, 2.5)
        for method, gain in (("a", 0.1), ("b", 0))
    ]
    table = pd.DataFrame(rows, columns=["study", "scenario", "method", "metric", "value"])
    methods = {n: replace(METHODS[n], paper_name=p) for n, p in (("a", "simcd"), ("b", "deseq2"))}
    methods["simcd"] = methods["a"]
    found = planes.gaps(table, {"s": "hgnb"}, methods)
    np.testing.assert_allclose(found["hgnb", "simcd"], [[-0.05, 0.15], [-0.15, 0.05]])
    real = pd.DataFrame(
        {"data": ["x"], "genes": 9, "simulator": "hgnb", "level_sd": 1.5, "factor_sd": 2}
    )
    assert "2 of 4 squares, and at the places of 1 of the 1" in (
        text := planes.section(found, real, methods)
    )
    assert "| 1.50, 2.00 | +0.050 |" in text
    assert planes.figure(found, real, methods).axes[0].texts[-1].get_position() == (2, 1.5)


@given(st.integers(0, 99))
def test_auc_and_average_precision_are_scikit_learns(seed):
    rng = np.random.default_rng(seed)
    score = pd.Series(rng.integers(9, size=200), dtype=float).mask(rng.random(200) < 0.1)
    truth = pd.DataFrame({"de": 1.0 * (rng.random(200) < (1 + score.fillna(0)) / 15)})
    found, ranks = metrics.gene_metrics(score.to_frame("score"), truth, False), score.fillna(-1)
    assert found["auc_roc"] == pytest.approx(roc_auc_score(truth["de"], ranks))
    assert found["average_precision"] == pytest.approx(average_precision_score(truth["de"], ranks))


def test_error_rates_in_a_few_scenarios_do_not_displace_the_auc_of_all():
    table = pd.concat([scores(HIGH, LOW), scores(HIGH, LOW).assign(scenario="y")])
    rates = scores(HIGH, LOW).assign(metric="observed_fdr")
    assert tables.headline_metrics(pd.concat([table, rates])) == ["auc_roc"]
    assert tables.headline_metrics(pd.concat([scores(HIGH, LOW), rates])) == ["observed_fdr"]


def test_our_figures_stand_beside_the_papers_with_their_n_and_failures():
    table = scores([0.8, 0.9], [np.nan] * 2)
    page = published.figures_table(published.beside_reported(table, REPORTED, METHODS), "", METHODS)
    assert "| x | 0.850 ± 0.071 (2) [0.900] | **2 failed** [0.900] |" in page
    assert "| y | not run [0.900] |" in page


def test_a_gzipped_table_has_the_same_bytes_whenever_and_wherever_it_is_written(tmp_path):
    table, paths = pd.DataFrame({"gene": ["é"], "x": [0.5]}), ["a.tsv.gz", "b.tsv.gz"]
    for path in paths:
        tables.write_tsv(table, tmp_path / path)
    assert len({(tmp_path / path).read_bytes() for path in paths}) == 1
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / paths[0], sep="\t"), table)


def test_enrichment_is_fishers_exact_test():
    genes = pd.Index([f"g{n}" for n in range(100)])
    pairs = pd.DataFrame({"go_id": ["root"] * 100 + ["leaf"] * 10, "symbol": [*genes, *genes[:10]]})
    terms = pd.DataFrame({"term": ["r", "l"], "domain": "bp"}, index=["root", "leaf"])
    best = enrichment.enrich(genes[4:16], genes[:80], pairs, terms).iloc[0]
    assert best["pvalue"] == pytest.approx(stats.fisher_exact([[6, 6], [4, 64]], "greater").pvalue)
    assert best["information"] == pytest.approx(np.log(10))
