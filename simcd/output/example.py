"""A small simulated study, in the files that a lab would have."""

import gzip
from itertools import chain, islice, product
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.io import mmwrite

from simcd.biology.gene_sets import DATA, read_sets
from simcd.errors import InputError

DONORS = 8
CELLS = 200
TYPES = {
    "CD4 T cell": 0.3,
    "CD8 T cell": 0.15,
    "natural killer cell": 0.12,
    "B cell": 0.15,
    "classical monocyte": 0.2,
    "non-classical monocyte": 0.08,
}
GENES = 2000
ABOUT = """This study is simulated: its genes have real symbols, but no count in it is real.

Four control donors and four treated ones, each with six types of blood cell.
- Each type expresses the markers of SimCD's own panel, so naming them proves nothing.
- Treated donors express the Hallmark genes of the interferon alpha response more: about threefold,
  and in monocytes about sixfold.
- Treated donors have a quarter as many natural killer cells.
"""


class Recipe(NamedTuple):
    genes: list[str]
    levels: np.ndarray  # (types, genes): log means
    changes: np.ndarray  # the same shape: what treatment adds to them
    shares: np.ndarray  # (2, types): in control donors, and in treated ones


def _blood(rng: np.random.Generator) -> Recipe:
    hallmark = read_sets(DATA / "hallmark_human.gmt.gz")
    panel = pd.read_csv(DATA / "markers.tsv", sep="\t", index_col=0, keep_default_na=False)
    listed = {name: text.replace("*", "").split() for name, text in panel["markers"].items()}

    def markers_of(name: str) -> list[str]:
        own = [gene for gene in listed[name] if gene.isupper()]
        parent = panel.loc[name, "parent"]
        return own + markers_of(parent) if parent else own

    markers = [markers_of(name) for name in TYPES]
    response = hallmark["HALLMARK_INTERFERON_ALPHA_RESPONSE"]
    others = sorted(set(chain(*hallmark.values())) - set(chain(*listed.values())))
    named = [*chain(*markers), *response, *rng.permutation(others).tolist()]
    genes = list(dict.fromkeys(named))[:GENES]

    is_marker = np.array([np.isin(genes, own) for own in markers])
    level = rng.normal(-0.8, 1, len(genes)) + rng.normal(0, 0.3, is_marker.shape)
    levels = np.where(is_marker.any(axis=0), np.where(is_marker, 1.2, -4.5), level)
    folds = np.array([6 if "monocyte" in name else 3 for name in TYPES])
    changes = np.outer(np.log(folds), np.isin(genes, response) * rng.uniform(0.5, 1.5, len(genes)))
    return Recipe(genes, levels, changes, _shares(TYPES, "natural killer cell"))


def _shares(types: dict[str, float], depleted: str) -> np.ndarray:
    treated = types | {depleted: types[depleted] / 4}
    return np.array([list(types.values()), list(treated.values())])


def write_example(folder: Path) -> None:
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"{folder} exists and is not an empty folder. Name a new one.")
    rng = np.random.default_rng(0)
    recipe = _blood(rng)
    names = recipe.genes
    codes = islice(product("ACGT", repeat=5), CELLS)
    barcodes = ["".join(code).rjust(16, "A") + "-1" for code in codes]

    sheet = ["donor,condition"]
    for donor in range(DONORS):
        treated = donor >= DONORS // 2
        shares = rng.dirichlet(200 * recipe.shares[int(treated)])
        types = rng.choice(len(shares), CELLS, p=shares)
        log_mean = (recipe.levels + treated * recipe.changes)[types]
        log_mean += rng.normal(0, 0.12, len(names))
        mean = np.exp(log_mean + rng.normal(0, 0.3, (CELLS, 1)))
        counts = sparse.coo_array(rng.negative_binomial(4, 4 / (4 + mean)).T)
        place = folder / "runs" / f"donor{donor + 1}" / "outs" / "filtered_feature_bc_matrix"
        place.mkdir(parents=True)
        with gzip.open(place / "matrix.mtx.gz", "wb", compresslevel=1) as file:
            mmwrite(file, counts, comment="simulated by simcd example")
        features = (f"SIMULATED{i}\t{name}\tGene Expression" for i, name in enumerate(names))
        for name, lines in (("features", features), ("barcodes", barcodes)):
            (place / f"{name}.tsv.gz").write_bytes(gzip.compress("\n".join([*lines, ""]).encode()))
        sheet.append(f"donor{donor + 1},{'treated' if treated else 'control'}")
    (folder / "samples.csv").write_text("\n".join([*sheet, ""]))
    (folder / "README.txt").write_text(ABOUT)
