import hashlib
import io
import os
import sys
import threading
from collections import Counter
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import anndata
import numpy as np
import pandas as pd
import pytest
from hypothesis import settings

import simcd

os.environ["MPLBACKEND"] = "Agg"
os.environ["no_proxy"] = "127.0.0.1,localhost"
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")

ROOT = Path(__file__).parents[1]
DATA = ROOT / "tests" / "data"
LONGEST = {"test_conda.py", "test_workflow.py", "test_slurm.py", "test_cli.py", "test_contract.py"}


def pytest_collection_modifyitems(items):
    """The longest files start first, so that no worker is left running alone."""
    items.sort(key=lambda item: item.path.name not in LONGEST)


@pytest.fixture(scope="session")
def original():
    """Reads a stored output of the original R programs."""
    return lambda name: pd.read_csv(DATA / "originals" / f"{name}.csv", index_col=0)


@pytest.fixture(scope="session")
def real_data():
    known = [folder for folder in (ROOT / "data", ROOT.parent / "shared/data") if folder.is_dir()]
    folder = Path(os.environ.get("SIMCD_DATA", known[0] if known else ROOT / "data"))
    if not folder.is_dir():
        pytest.skip("the real data are not here; set SIMCD_DATA to their folder")
    return folder


def rng_of(seed):
    """SIMCD_TEST_SEED moves every simulated study, to show that no test passes by luck."""
    return np.random.default_rng(seed + 1000 * int(os.environ.get("SIMCD_TEST_SEED", 0)))


def make_adata(n_cells=120, n_genes=80, seed=0):
    """Three cell types, six donors in both conditions, and a doubling twice over in ten genes."""
    rng = rng_of(seed)
    position = np.arange(n_cells)
    obs = pd.DataFrame(
        {
            "condition": np.array(["ctrl", "stim"])[position % 2],
            "donor": position // 2 % 6 + 1,
            "label": np.array(["B", "NK", "T"])[position * 3 // n_cells],
            "sex": np.array(["F", "M"])[position // 2 % 2],
            "age": rng.uniform(20, 60, n_cells).round(2),
        },
        index=[f"cell{j}" for j in position],
    )
    log_mean = rng.normal(1.5, 0.7, n_genes) + rng.normal(0, 0.3, (n_cells, 1))
    log_mean += rng.normal(0, 0.7, (3, n_genes))[position * 3 // n_cells]
    log_mean[1::2, :10] += np.log(4) * (-1) ** np.arange(10)
    counts = rng.negative_binomial(8, 8 / (8 + np.exp(log_mean)))
    var = pd.DataFrame({"gc": rng.uniform(0.3, 0.7, n_genes)}, [f"g{g}" for g in range(n_genes)])
    return anndata.AnnData(counts.astype(np.float32), obs=obs, var=var)


@pytest.fixture
def adata():
    return make_adata()


@pytest.fixture(scope="session")
def fitted():
    return simcd.fit(make_adata(), "~ condition", sample=False, n_factors=4)


@pytest.fixture(scope="session", params=["staged", "fast"])
def by_engine(request):
    return simcd.fit(make_adata(), "~ condition", sample=False, n_factors=4, engine=request.param)


def make_study(donors=8, cells=60, n_genes=300, paired=False, shares=None, seed=0):
    """Three types with 15 markers each (g100 on), donors' effects, and no other effect."""
    rng = rng_of(seed)
    library = np.repeat(np.arange(donors * (1 + paired)), np.resize(cells, donors * (1 + paired)))
    treated = library >= donors if paired else library % 2 == 1
    chances = np.array(shares or [[0.5, 0.3, 0.2]] * 2)[treated.astype(int)]
    types = (rng.random((len(library), 1)) > chances.cumsum(axis=1)).sum(axis=1)
    obs = pd.DataFrame(
        {
            "donor": [f"D{d}" for d in library % donors],
            "condition": np.where(treated, "stim", "ctrl"),
            "label": np.array(["T", "B", "NK"])[types],
        },
        index=[f"cell{j}" for j in range(len(library))],
    )
    markers = (np.arange(n_genes) - 100) // 15 == np.arange(3)[:, None]
    log_mean = (
        np.where(markers.any(axis=0), -1.5, rng.normal(0.8, 0.6, n_genes)) + 3 * markers[types]
    )
    log_mean += rng.normal(0, 0.12, (donors, n_genes))[library % donors]
    log_mean += rng.normal(0, 0.05, (library.max() + 1, n_genes))[library]
    mean = np.exp(log_mean + rng.normal(0, 0.3, (len(obs), 1)))
    counts = rng.negative_binomial(6, 6 / (6 + mean)).astype(np.float32)
    return anndata.AnnData(
        counts, obs=obs, var=pd.DataFrame(index=[f"g{g}" for g in range(n_genes)])
    )


def thin(data, cells, genes, kept):
    """Keep this share of the counts of some genes in some cells."""
    block = np.ix_(np.asarray(cells), np.asarray(genes))
    data.X[block] = rng_of(1).binomial(data.X[block].astype(int), kept)


def study_fit(data, design="~ condition", **options):
    return simcd.fit(data, design, **{"sample": "donor", "threads": 1, **options})


def called(table):
    return table[table["fdr"] <= 0.05]


def plainly_called(table):
    """At 5%, ten true calls bring a false one in two studies of five. At this level, in few."""
    return table[table["fdr"] <= 0.002]


def is_quiet(table):
    """One null study in twenty has a call. The spread of z shows a fault more surely."""
    return plainly_called(table).empty and np.mean(table["z"] ** 2) < 1.3


def short_fit(data, design="~ condition", **options):
    return simcd.fit(
        data,
        design,
        **{"engine": "fast", "sample": False, "n_factors": 2, "warmup": 40, "draws": 80, **options},
    )


@pytest.fixture(autouse=True)
def closed_figures():
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")


@pytest.fixture(autouse=True)
def ordinary_floats():
    """scVI flushes subnormal numbers to zero. In the workflow it has a process to itself."""
    yield
    if "torch" in sys.modules:
        sys.modules["torch"].set_flush_denormal(False)


def need(present, what):
    """Skip without a system package, except in CI, which installs them all."""
    if not present:
        (pytest.fail if os.environ.get("SIMCD_FULL_TESTS") else pytest.skip)(f"needs {what}")


class _Files(SimpleHTTPRequestHandler):
    """Serves a folder. A name in the server's ``cuts`` breaks off that many times first, and one
    in ``busy`` gets those statuses first. Only a name that begins with "ranged" can be resumed.
    """

    def do_GET(self):
        name, server = self.path.lstrip("/"), self.server
        if server.busy.get(name):
            self.send_response(server.busy[name].pop(0))
            self.send_header("Retry-After", "7")
            self.end_headers()
        elif name.startswith("ranged") and "Range" in self.headers:
            content, start = (server.folder / name).read_bytes(), int(self.headers["Range"][6:-1])
            self.send_response(206)
            self.send_header("Content-Range", f"bytes {start}-{len(content) - 1}/{len(content)}")
            self.send_header("Content-Length", len(content) - start)
            self.end_headers()
            self.copyfile(io.BytesIO(content[start:]), self.wfile)
        else:
            super().do_GET()

    def copyfile(self, source, destination):
        name, cuts = self.path.lstrip("/"), self.server.cuts
        cuts[name] -= 1
        destination.write(source.read(10 if cuts[name] >= 0 else -1))

    def log_message(self, *_):
        pass


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    """A loopback web server, with its ``folder`` and ``url``."""
    folder = tmp_path_factory.mktemp("served")
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(_Files, directory=folder)) as httpd:
        httpd.folder, httpd.url, httpd.cuts = (
            folder,
            f"http://127.0.0.1:{httpd.server_port}",
            Counter(),
        )
        httpd.busy = {}
        threading.Thread(target=httpd.serve_forever, daemon=True).start()
        yield httpd
        httpd.shutdown()


def checksum(path):
    return "sha256:" + hashlib.sha256(path.read_bytes()).hexdigest()
