"""Every public call and command, as a user would make it on one study."""

from collections.abc import Callable
from pathlib import Path

import matplotlib.pyplot as plt
from matplotlib.figure import Figure

import simcd
from simcd import plot
from simcd.bench.contract import GROUP, SAMPLE

DESIGN = f"~ {GROUP}"


def in_python(path: str, out: Path, threads: int) -> dict[str, Callable[[], object]]:
    """Each follows a fit, and the test in each cluster. A plot is saved in ``out``."""
    fit = simcd.fit(path, DESIGN, threads=threads, progress=False)
    table = fit.de(GROUP, within="cluster")
    overall = fit.de(GROUP)
    genes = list(overall.index[:4])
    figures = {
        "embedding": lambda: plot.embedding(fit),
        "markers": lambda: plot.markers(fit),
        "gene": lambda: plot.gene(fit, genes[0]),
        "violin": lambda: plot.violin(fit, genes),
        "heatmap": lambda: plot.heatmap(fit, genes),
        "shares": lambda: plot.shares(fit),
        "abundance": lambda: plot.abundance(fit),
        "volcano": lambda: plot.volcano(overall),
        "effects": lambda: plot.effects(table, genes),
    }
    return {
        "fit(qc=True)": lambda: simcd.fit(path, DESIGN, qc=True, threads=threads, progress=False),
        "markers": fit.markers,
        "names": fit.names,
        "de": lambda: fit.de(GROUP),
        "pathways": lambda: fit.pathways(
            GROUP, within="cluster", gene_sets={"first": list(overall.index[:50])}
        ),
        "abundance": lambda: fit.abundance(GROUP),
        "responses": lambda: fit.responses(GROUP),
        "power": lambda: fit.power(GROUP),
        "score": lambda: fit.score(genes),
        "cell_effects": lambda: fit.cell_effects(GROUP, genes=genes),
        "pseudobulk": fit.pseudobulk,
        "to_anndata": fit.to_anndata,
        "save": lambda: fit.save(out / "fit.h5", overwrite=True),
        "load": lambda: simcd.load(out / "fit.h5"),
        "report": lambda: fit.report(out / "report.html", overwrite=True),
        "write": lambda: fit.write(out / "folder", overwrite=True),
        "review": lambda: fit.review(GROUP),
        "refit": lambda: fit.refit(drop={SAMPLE: fit.samples.index[0]}),
        **{f"plot.{name}": lambda draw=draw: _save(draw(), out) for name, draw in figures.items()},
        "split": lambda: fit.split("0"),
    }


def _save(figure: Figure, out: Path) -> None:
    figure.savefig(out / "figure.png")
    plt.close(figure)


def as_commands(path: Path, out: Path) -> dict[str, list[object]]:
    """The arguments of each, in an order in which they can run."""
    fitted, exported = out / "fitted", out / "exported"
    asked = ["--design", DESIGN]
    table = ["--force", "--out", out / "table.tsv"]
    return {
        "fit": ["fit", path, *asked, "--out", fitted],
        "fit --qc": ["fit", path, *asked, "--qc", "--out", out / "checked"],
        "report": ["report", fitted, "--out", out / "again"],
        "refit": ["refit", fitted, "--drop", "cluster=0", "--out", out / "refitted"],
        "de --within cluster": ["de", fitted, "--within", "cluster", *table],
        **{
            name: [name, fitted, *table]
            for name in ("markers", "names", "abundance", "responses", "power")
        },
        "export, to .h5ad": ["export", fitted, "--to", out / "exported.h5ad"],
        "export, to .mtx": ["export", fitted, "--to", exported],
        "check, of that .mtx": ["check", exported, "--cells", exported / "cells.tsv", *asked],
        "plot": ["plot", fitted],
        "review": ["review", fitted],
    }
