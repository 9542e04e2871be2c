"""The page, in a real browser, against the tables."""

import json
import os
import shlex
import shutil
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import pytest
from conftest import make_adata, need
from PIL import Image
from scipy.spatial.distance import cdist
from selenium import webdriver
from selenium.webdriver.support.select import Select
from selenium.webdriver.support.wait import WebDriverWait

import simcd
from simcd.bench.simulate import atlas
from simcd.cli import main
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
    write_example(folder)
    fit = simcd.fit(folder / "runs", "~ condition", sheet=folder / "samples.csv")
    fit.review("condition")
    fit.write(folder / "out")
    return folder / "out"


def table(path, sep="\t"):
    return pd.read_csv(path, sep=sep, index_col=0, dtype={"group": str, "cluster": str})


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
    button = browser.find_element("css selector", selector)
    browser.execute_script("arguments[0].scrollIntoView({block: 'center'})", button)
    button.click()  # A script gets one download only.
    for _ in range(600):
        for path in browser.downloads.glob(name):
            if path.stat().st_size:
                return path.rename(path.with_suffix(".seen"))
        time.sleep(0.05)
    raise AssertionError(f"{name} did not arrive")


def rows_of(browser, name):
    rows = f"document.querySelectorAll('#{name} tbody tr')"
    return browser.execute_script(
        f"return [...{rows}].map(r => [...r.cells].map(c => c.textContent))"
    )


def plot(name):
    return f"document.querySelector('#{name} .plot')"


def look_up(browser, text):
    box = browser.find_element("id", "search")
    box.clear()
    box.send_keys(text)


def test_a_gene_has_its_tests_its_donors_and_its_cells(browser, out):
    open_page(browser, out / "report.html")
    look_up(browser, "isg15")
    until(browser, "document.querySelector('#gene-map figcaption').textContent.includes('ISG15')")
    in_order = browser.execute_script("return labelsOfGroups()")
    by_cluster = table(out / "de_by_cluster.tsv").loc["ISG15"].set_index("group").loc[in_order]
    expected = pd.concat([table(out / "de.tsv").loc[["ISG15"]], by_cluster])
    shown = np.array([row[2:7] for row in rows_of(browser, "gene-tests")], float)
    np.testing.assert_allclose(shown[:, :3], expected[["log2fc", "lower", "upper"]], atol=0.006)
    np.testing.assert_allclose(shown[:, 3:], expected[["fdr", "pvalue"]], rtol=0.08)

    x, y = browser.execute_script(
        f"return [{plot('levels')}.data[1].x, {plot('levels')}.data[1].y]"
    )
    means = pd.Series(x).groupby(np.round(y, 2)).mean().to_numpy()[2:4]  # of the first type
    np.testing.assert_allclose(
        means, by_cluster[["mean_reference", "mean_level"]].iloc[0], rtol=0.1
    )
    data = simcd.load(out).to_anndata()
    levels = np.log1p(1e4 * data[:, "ISG15"].X.toarray()[:, 0] / data.X.sum(axis=1).A1)
    colours = browser.execute_script(
        f"return {plot('gene-map')}.data.flatMap(t => [...t.marker.color])"
    )
    np.testing.assert_allclose(np.sort(colours), np.sort(levels), rtol=1e-3)

    for typed, suggested in {"ISG1": "ISG15", "CD20": "MS4A1"}.items():
        look_up(browser, typed)
        assert (
            f"{typed} was not found. Did you mean {suggested}"
            in browser.find_element("id", "search-note").text
        )
        assert not browser.find_element("id", "gene-view").is_displayed()
    click(browser, "#search-note button.gene")
    until(browser, "byId('gene-name').textContent.includes('MS4A1')")
    assert browser.execute_script("return performance.getEntriesByType('resource').length") == 0
    assert [line for line in browser.get_log("browser") if line["level"] == "SEVERE"] == []


def test_a_types_list_its_pathways_and_the_figures_leave_the_page(browser, out):
    open_page(browser, out / "report.html")
    Select(browser.find_element("id", "group")).select_by_index(2)
    until(browser, "document.body.dataset.ready")
    tested = table(out / "de_by_cluster.tsv").query(
        f"group == {browser.execute_script('return chosen.group')!r}"
    )
    expected = tested.query("fdr <= 0.05")
    listed = pd.read_csv(
        downloaded(browser, "#download", "genes_changed_*treated*.csv"), index_col=0
    )
    assert list(listed["symbol"]) == list(expected.index)
    np.testing.assert_allclose(listed["log2fc"], expected["log2fc"], rtol=2e-3)
    dots = browser.execute_script(f"return {plot('volcano')}.data.map(t => [t.x, t.y])")
    genes = np.column_stack([tested["log2fc"], -np.log10(tested["pvalue"])])
    scale = np.ptp(genes, axis=0)
    gaps = cdist(genes / scale, np.hstack(dots).T / scale).min(axis=1)
    assert gaps.max() < 0.01, "every gene has a dot at its place"
    Select(browser.find_element("id", "order")).select_by_value("size")
    largest = expected["log2fc"].abs().idxmax()
    until(browser, f"document.querySelector('#genes tbody td').textContent === {largest!r}")

    assert "treated" in downloaded(browser, "#volcano .saving button", "volcano_*.svg").read_text()
    with Image.open(downloaded(browser, "#map .saving button + button", "map_*.png")) as image:
        assert len(image.getcolors(10**7)) > len(table(out / "names.tsv"))


def test_renaming_goes_round_and_keeps_the_question(browser, out, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    main(
        ["report", str(out), "--reference", "treated", "--no-single-cells", "--out", "mine"],
        standalone_mode=False,
    )
    open_page(browser, page := tmp_path / "mine/report.html")
    title = browser.title
    for box in browser.find_elements("css selector", "#clusters input")[:2]:
        browser.execute_script("arguments[0].value = '=both'; arguments[0].onchange()", box)
    open_page(browser, page)
    shutil.move(downloaded(browser, "#download-labels", "labels.csv"), "labels.csv")
    assert "'=both" in (tmp_path / "labels.csv").read_text()

    command = shlex.split(browser.find_element("id", "command").text.replace("FOLDER", "mine"))
    subprocess.run([sys.executable, "-m", *command], check=True)
    sizes = table(out / "names.tsv")["cells"][table("labels.csv", sep=",").index].to_numpy()
    shares = table("corrected/abundance.tsv")
    assert sorted(shares["cells"]) == sorted([sizes[:2].sum(), *sizes[2:]])
    assert set(table("corrected/de_by_cluster.tsv")["reference"]) == {"treated"}
    open_page(browser, tmp_path / "corrected/report.html")
    assert (browser.title, browser.execute_script("return DATA.cells")) == (title, None)
    assert sum("=both" in row[0] for row in rows_of(browser, "responses")) == 1

    simcd.fit(make_adata(), "~ condition").write("other")
    refused = subprocess.run(
        [sys.executable, "-m", "simcd", "report", "other", "--labels", "labels.csv", "--out", "no"],
        capture_output=True,
        text=True,
    )
    assert "another study" in refused.stderr


# Pairs of texts that overlap, and texts that leave the page or their box.
MEASURE = """(() => {
  const boxes = [], faults = [];
  const walker = document.createTreeWalker(document.body, NodeFilter.SHOW_TEXT);
  while (walker.nextNode()) {
    const node = walker.currentNode, owner = node.parentElement, range = document.createRange();
    if (!node.data.trim() || owner.closest("script, option, noscript, #js-plotly-tester")) continue;
    if (!owner.checkVisibility({ visibilityProperty: true, opacityProperty: true })) continue;
    range.selectNode(node);
    const frame = (owner.closest("svg") ?? document.documentElement).getBoundingClientRect();
    for (const box of range.getClientRects()) {
      if (box.width < 2 || owner.closest("thead")?.getBoundingClientRect().width < 2) continue;
      if (box.left < frame.left - 1 || box.right > frame.right + 1) faults.push(node.data);
      const inset = 0.25 * Math.min(box.width, box.height);  // A line is taller than its letters.
      boxes.push([node, box.left + inset, box.right - inset, box.top + inset, box.bottom - inset]);
    }
  }
  boxes.forEach((a, i) => boxes.slice(0, i).forEach((b) => {
    const meet = a[1] < b[2] && b[1] < a[2] && a[3] < b[4] && b[3] < a[4];
    if (meet && a[0] !== b[0]) faults.push(`${a[0].data} / ${b[0].data}`);
  }));
  return { faults, measured: boxes.length, width: innerWidth };
})()"""
LAYOUTS = {"screen": 390, "print": 720}


@pytest.mark.parametrize("medium", LAYOUTS)
def test_nothing_overlaps_or_is_cut_in_chromium(browser, out, medium):
    device = {
        "width": LAYOUTS[medium],
        "height": 800,
        "deviceScaleFactor": 1,
        "mobile": medium == "screen",
    }
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", device)
    open_page(browser, out / "report.html")
    browser.execute_cdp_cmd("Emulation.setEmulatedMedia", {"media": medium})
    found = browser.execute_async_script(f"setTimeout(() => arguments[0]({MEASURE}), 300)")
    browser.execute_cdp_cmd("Emulation.setEmulatedMedia", {"media": ""})
    browser.execute_cdp_cmd("Emulation.clearDeviceMetricsOverride", {})
    assert (found["faults"], found["width"]) == ([], LAYOUTS[medium])
    assert found["measured"] > 300


@pytest.mark.parametrize("medium", LAYOUTS)
def test_nothing_overlaps_or_is_cut_in_firefox(out, tmp_path, medium):
    """Debian has no driver for it. So a copy of the page, in a narrow frame, measures itself."""
    need(shutil.which("firefox-esr"), "Firefox")
    page = (out / "report.html").read_text()
    if medium == "print":
        page = page.replace("@media print", "@media all")
    report = f"dump('MEASURED' + JSON.stringify({MEASURE}) + '\\n')"
    page += f"<script>setInterval(() => document.body.dataset.ready && {report}, 500)</script>"
    (tmp_path / "page.html").write_text(page)
    (tmp_path / "frame.html").write_text(
        f'<iframe src="page.html" width="{LAYOUTS[medium]}" height="700">'
    )
    preferences = {"browser.dom.window.dump.enabled": "true", "network.dns.disabled": "true"}
    (tmp_path / "user.js").write_text(
        "".join(f'user_pref("{k}", {v});\n' for k, v in preferences.items())
    )
    options = [
        "--headless",
        "--offline",
        "--no-remote",
        "--profile",
        tmp_path,
        tmp_path / "frame.html",
    ]
    with subprocess.Popen(
        ["timeout", "120", "firefox-esr", *options],
        stdout=subprocess.PIPE,
        text=True,
        env=os.environ | {"HOME": str(tmp_path)},
    ) as firefox:
        line = next(line for line in firefox.stdout if line.startswith("MEASURED"))
        firefox.terminate()
    found = json.loads(line.removeprefix("MEASURED"))
    assert (found["faults"], found["width"]) == ([], LAYOUTS[medium])
    assert found["measured"] > 300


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
    assert "120 cells" in summary
    assert "z<i id=made>$x^$" in summary
    look_up(browser, markup.upper())
    title = "document.querySelector('#levels figcaption').textContent"
    assert markup in until(browser, f"{title}.includes('script') && {title}")
    assert "z<i id=made>$x^$" in browser.execute_script("return byId('levels').textContent")
    assert not browser.find_elements("id", "made")


@pytest.mark.filterwarnings("ignore::simcd.SimcdWarning")
def test_the_report_of_a_large_study_stays_within_its_budget_and_says_so(tmp_path, monkeypatch):
    monkeypatch.setattr("simcd.output.report.page.MOST_BYTES", 10e6)
    fit = simcd.fit(atlas.in_memory(1200, 20_000, 24), "~ group", sample="sample", n_factors=3)
    fit.set_clusters(fit.cluster(20))
    fit.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert len(page.encode()) < 10e6
    assert "have only their changed genes here" in page
    assert "genes are shown in a sample of" in page
