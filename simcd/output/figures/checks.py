"""Figures that show whether a sampler's fit can be trusted."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from simcd.design.study import Study
from simcd.io.symbols import gene_positions
from simcd.output.colours import BLUE, ORANGE, PALETTE
from simcd.output.figures.style import literal, panels
from simcd.sampler.draws import Draws


def traces(study: Study, draws: Draws, genes: Sequence[str] | None) -> Figure:
    index = min(1, len(study.design.columns) - 1)
    paths = draws.effects[:, :, index]
    means = paths.mean(axis=1)
    unsteady = np.ptp(means, axis=0) / (paths.std(axis=1).mean(axis=0) + 1e-9)
    final = means.mean(axis=0)
    series = {"log size (inverse dispersion)": draws.log_size}
    chosen = (
        [final.argmax(), final.argmin(), unsteady.argmax()]
        if genes is None
        else gene_positions(study.gene_aliases, genes)
    )
    for gene in chosen:
        title = f"{study.gene_labels.iloc[gene]}, {study.design.column_names[index]}"
        series[title] = paths[..., gene] / np.log(2)
    figure, axes = panels(len(series), 5.0, 2.0, columns=2)
    for ax, (title, chains) in zip(axes, series.items(), strict=True):
        ax.set_prop_cycle(color=PALETTE)
        ax.plot(chains.T, linewidth=0.6)
        ax.set_xlabel("draw")
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
        ax.set_title(literal(title), fontsize=10)
    return figure


def predictive_check(draws: Draws) -> Figure:
    figure, axes = panels(2, 5.0, 4.0)
    checks = {"share of zeros": draws.zeros, "variance": draws.variance}
    for ax, (name, (observed, predicted)) in zip(axes, checks.items(), strict=True):
        ax.scatter(predicted, observed, s=5, color=BLUE, alpha=0.5, lw=0, rasterized=True)
        ax.set(xlabel=f"predicted {name}", ylabel=f"observed {name}")
        if name == "variance" and observed.any():
            ax.set(xscale="log", yscale="log")
        ax.axline((0.5, 0.5), (1, 1), color=ORANGE, linewidth=0.8)
    return figure
