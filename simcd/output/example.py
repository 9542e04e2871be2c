"""A small simulated study, in the files that a lab would have."""

import gzip
from itertools import islice, product
from pathlib import Path

import numpy as np
from scipy import sparse
from scipy.io import mmwrite

from simcd.errors import InputError

TYPES = {"T": 0.45, "B": 0.2, "NK": 0.15, "MONO": 0.2}
DONORS, CELLS, GENES, MARKERS, RESPONDERS = 8, 200, 800, 25, 20
ABOUT = """This study is simulated: no gene, cell or donor in it is real.

Four control donors and four treated ones, each with four cell types.
- T1, B1, NK1, MONO1 and so on mark the types.
- ALL1 to ALL20 change threefold in every type, the odd ones up.
- ONLYB1 to ONLYB20 change threefold in B cells alone.
- Treated donors have a quarter as many NK cells.
- GENE1 and so on do not change.
"""


def write_example(folder: Path) -> None:
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"{folder} exists and is not an empty folder. Name a new one.")
    rng = np.random.default_rng(0)
    sets = dict.fromkeys(TYPES, MARKERS) | dict.fromkeys(["ALL", "ONLYB"], RESPONDERS)
    sets["GENE"] = GENES - sum(sets.values())
    names = [f"{kind}{i + 1}" for kind, n in sets.items() for i in range(n)]
    kinds = np.repeat(list(sets), list(sets.values()))
    is_marker = np.isin(kinds, list(TYPES))
    level = np.where(is_marker, -2.5, rng.normal(-0.3, 0.9, GENES))
    by_type = level + np.array([3.0 * (kinds == name) for name in TYPES])
    change = np.log(3) * (-1) ** np.arange(GENES)
    responds = np.array([(kinds == "ALL") | ((kinds == "ONLYB") & (name == "B")) for name in TYPES])
    barcodes = [
        "".join(code).rjust(16, "A") + "-1" for code in islice(product("ACGT", repeat=5), CELLS)
    ]

    sheet = ["donor,condition"]
    for donor in range(DONORS):
        treated = donor >= DONORS // 2
        shares = np.array([s / (4 if treated and name == "NK" else 1) for name, s in TYPES.items()])
        types = rng.choice(len(TYPES), CELLS, p=rng.dirichlet(200 * shares))
        log_mean = (by_type + treated * responds * change)[types] + rng.normal(0, 0.12, GENES)
        mean = np.exp(log_mean + rng.normal(0, 0.3, (CELLS, 1)))
        counts = sparse.coo_matrix(rng.negative_binomial(4, 4 / (4 + mean)).T)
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
