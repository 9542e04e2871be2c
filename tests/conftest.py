import hashlib
import os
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
LONGEST = {"test_workflow.py", "test_slurm.py", "test_cli.py", "test_contract.py"}


def pytest_collection_modifyitems(items):
    """The longest files start first, so that no worker is left running alone."""
    items.sort(key=lambda item: item.path.name not in LONGEST)


@pytest.fixture(scope="session")
def original():
    """Reads a stored output of the original R programs."""
    return lambda name: pd.read_csv(DATA / "originals" / f"{name}.csv", index_col=0)


@pytest.fixture(scope="session")
def real_data():
    folder = Path(os.environ.get("SIMCD_DATA", ROOT / "data"))
    if not folder.is_dir():
        pytest.skip("the real data are not here; set SIMCD_DATA to their folder")
    return folder


def make_adata(n_cells=120, n_genes=80, seed=0):
    """Three cell types, six donors in both conditions, and a doubling twice over in ten genes."""
    rng = np.random.default_rng(seed)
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
    return simcd.fit(make_adata(), "~ condition", n_factors=4)


def short_fit(data, design="~ condition", **options):
    return simcd.fit(data, design, **{"n_factors": 2, "warmup": 40, "draws": 80, **options})


def need(present, what):
    """Skip without a system package, except in CI, which installs them all."""
    if not present:
        (pytest.fail if os.environ.get("SIMCD_FULL_TESTS") else pytest.skip)(f"needs {what}")


class _Files(SimpleHTTPRequestHandler):
    """Serves a folder. A name in the server's ``cuts`` breaks off that many times first."""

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
        threading.Thread(target=httpd.serve_forever, daemon=True).start()
        yield httpd
        httpd.shutdown()


def checksum(path):
    return "sha256:" + hashlib.sha256(path.read_bytes()).hexdigest()
