"""The page, in a real browser, against the tables."""

import os
import shutil
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import pytest
from conftest import make_adata, need
from PIL import Image
from selenium import webdriver
from selenium.webdriver.support.select import Select
from selenium.webdriver.support.wait import WebDriverWait

import simcd
from simcd.bench.simulate import atlas
from simcd.output.example import write_example


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    need(shutil.which("chromium") and shutil.which("chromedriver"), "Chromium and its driver")
    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium")
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking"
    flags += " disable-component-update disable-sync window-size=1200,900"
    for flag in (flags + " no-sandbox" * (os.geteuid() == 0)).split():
        options.add_argument(f"--{flag}")
    downloads = tmp_path_factory.mktemp("downloads")
    options.add_experimental_option("prefs", {"download.default_directory": str(downloads)})
    with webdriver.Chrome(options, webdriver.ChromeService(shutil.which("chromedriver"))) as driver:
        driver.downloads = downloads
        yield driver


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    folder = tmp_path_factory.mktemp("blood")
    write_example(folder, blood=True)
    with pytest.warns(simcd.SimcdWarning, match="Read 8 samples"):
        fit = simcd.fit(
            folder / "runs", "~ condition", sheet=folder / "samples.csv", sample="donor"
        )
    fit.write(folder / "out")
    return folder / "out"


def table(path):
    return pd.read_csv(path, sep="\t", index_col=0, dtype={"group": str, "cluster": str})


def until(browser, script):
    return WebDriverWait(browser, 60, 0.05).until(
        lambda _: browser.execute_script(f"return {script}")
    )


def open_page(browser, path):
    browser.get(path.as_uri())
    until(browser, "document.body.dataset.ready")


def click(browser, selector):
    browser.execute_script("document.querySelector(arguments[0]).click()", selector)


def downloaded(browser, selector, name):
    browser.find_element("css selector", selector).click()  # A script gets one download only.
    path = browser.downloads / name
    for _ in range(600):
        if path.exists() and path.stat().st_size:
            return path
        time.sleep(0.05)
    raise AssertionError(f"{name} did not arrive")


def rows_of(browser, name):
    rows = f"document.querySelectorAll('#{name} tbody tr')"
    return browser.execute_script(
        f"return [...{rows}].map(r => [...r.cells].map(c => c.textContent))"
    )


def plot(name):
    return f"document.querySelector('#{name} div')"


def look_up(browser, text):
    box = browser.find_element("id", "search")
    box.clear()
    box.send_keys(text)


def test_a_gene_has_its_tests_its_donors_and_its_cells(browser, out):
    open_page(browser, out / "report.html")
    look_up(browser, "isg15")
    until(browser, f"{plot('gene-map')}.layout.title.text.startsWith('ISG15,')")
    by_cluster = table(out / "de_by_cluster.tsv").loc["ISG15"]
    expected = pd.concat([table(out / "de.tsv").loc[["ISG15"]], by_cluster])
    shown = np.array([row[2:7] for row in rows_of(browser, "gene-tests")], float)
    np.testing.assert_allclose(shown[:, :3], expected[["log2fc", "lower", "upper"]], atol=0.006)
    np.testing.assert_allclose(shown[:, 3:], expected[["fdr", "pvalue"]], rtol=0.08)

    dots = browser.execute_script(f"return {plot('levels')}.data.map(trace => [trace.x, trace.y])")
    for (x, y), column in zip(dots, ("mean_reference", "mean_level"), strict=True):
        means = pd.Series(y).groupby(np.rint(x)).mean()
        assert means.iloc[1] == pytest.approx(by_cluster[column].iloc[0], rel=0.1)
    data = simcd.load(out).to_anndata()
    levels = np.log1p(1e4 * data[:, "ISG15"].X.toarray()[:, 0] / data.X.sum(axis=1))
    colours = browser.execute_script(f"return {plot('gene-map')}.data[0].marker.color")
    np.testing.assert_allclose(colours, np.sort(levels), rtol=1e-4)

    look_up(browser, "ISG51x")
    assert "No gene is named" in browser.find_element("id", "search-note").text
    assert browser.execute_script("return performance.getEntriesByType('resource').length") == 0
    assert [line for line in browser.get_log("browser") if line["level"] == "SEVERE"] == []


def test_a_types_list_its_pathways_and_the_figures_leave_the_page(browser, out):
    open_page(browser, out / "report.html")
    Select(browser.find_element("id", "group")).select_by_index(2)
    until(browser, f"{plot('volcano')}.layout.title.text.startsWith('1 ')")
    expected = table(out / "de_by_cluster.tsv").query("group == '1' and fdr <= 0.05")
    listed = pd.read_csv(downloaded(browser, "#download", "genes.csv"), index_col=0)
    assert list(listed.index) == list(expected.index)
    np.testing.assert_allclose(listed["log2fc"], expected["log2fc"], rtol=1e-3)
    click(browser, "#genes th button")
    until(browser, "document.querySelector('#genes th[aria-sort]')")
    assert rows_of(browser, "genes")[0][0] == expected["log2fc"].idxmax()
    sets = table(out / "pathways_by_cluster.tsv").query("group == '1'")
    assert rows_of(browser, "pathways")[0][3] in set(sets["genes"])

    assert (
        "condition: treated vs control"
        in downloaded(browser, "#volcano .saving button", "volcano.svg").read_text()
    )
    with Image.open(downloaded(browser, "#map .saving button + button", "map.png")) as image:
        assert (0, 114, 178) in {colour[:3] for _, colour in image.getcolors(10**7)}


def test_every_type_is_named_under_its_shares(browser, out):
    open_page(browser, out / "report.html")
    ticks = f"[...{plot('share-chart')}.querySelectorAll('.xtick text')]"
    widths = until(
        browser, f"{ticks}.length && {ticks}.map(t => t.checkVisibility() && t.getBBox().width)"
    )
    assert len(widths) == len(table(out / "names.tsv"))
    assert all(widths)


def test_clusters_merged_in_the_page_are_tested_as_one(browser, out, tmp_path):
    open_page(browser, out / "report.html")
    for box in browser.find_elements("css selector", "#clusters input")[:2]:
        browser.execute_script("arguments[0].value = '=both'; arguments[0].onchange()", box)
    labels = downloaded(browser, "#download-labels", "labels.csv")
    assert '"\'=both"' in labels.read_text()
    command = ["report", out, "--labels", labels, "--out", tmp_path]
    subprocess.run([sys.executable, "-m", "simcd", *command], check=True)
    sizes = table(out / "names.tsv")["cells"]
    assert table(tmp_path / "abundance.tsv").loc["'=both", "cells"] == sizes[:2].sum()
    assert "'=both" in set(table(tmp_path / "de_by_cluster.tsv")["group"])


def test_names_stay_text_and_the_page_fits_a_phone(browser, tmp_path):
    markup = "</script><b id=made>$\\frac$"
    data = make_adata()
    data.var_names = [markup, *data.var_names[1:]]
    data.obs["condition"] = data.obs["condition"].replace("stim", "z<i id=made>$x^$")
    fit = simcd.fit(data, "~ condition", sample="donor")
    fit.report(tmp_path / "report.html")
    phone = {"width": 390, "height": 800, "deviceScaleFactor": 1, "mobile": True}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", phone)
    open_page(browser, tmp_path / "report.html")
    assert browser.execute_script("return document.documentElement.scrollWidth") <= 390
    browser.execute_cdp_cmd("Emulation.clearDeviceMetricsOverride", {})

    first = list(fit.de("condition").index[:10])
    assert [row[0] for row in rows_of(browser, "genes")[:10]] == first
    summary = browser.find_element("id", "summary").text
    assert "120 cells of 6 samples (donor) form 3 clusters" in summary
    assert "higher in z<i id=made>$x^$ than in ctrl" in summary
    look_up(browser, "SCRIPT")
    title = "document.querySelector('#levels .gtitle')?.textContent"
    assert markup in until(browser, f"{title}.includes('script') && {title}")
    assert "z<i id=made>$x^$" in browser.execute_script("return byId('levels').textContent")
    assert not browser.find_elements("id", "made")


def test_single_cells_can_be_left_out(browser, out, tmp_path):
    simcd.load(out).report(tmp_path / "report.html", single_cells=False)
    open_page(browser, tmp_path / "report.html")
    assert browser.execute_script("return DATA.cells") is None
    assert len(rows_of(browser, "gene-tests")) > 4


@pytest.mark.filterwarnings("ignore::simcd.SimcdWarning")
def test_the_report_of_a_large_study_stays_within_its_budget_and_says_so(tmp_path, monkeypatch):
    monkeypatch.setattr("simcd.output.report.page.MOST_BYTES", 10e6)
    fit = simcd.fit(atlas.in_memory(1200, 20_000, 24), "~ group", sample="sample", n_factors=3)
    fit.report(tmp_path / "report.html", clusters=fit.cluster(20))
    page = (tmp_path / "report.html").read_text()
    assert len(page.encode()) < 10e6
    assert "have only their changed genes here" in page
    assert "genes are shown in a sample of" in page
