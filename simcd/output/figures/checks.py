"""Figures that show whether a fit can be trusted."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from simcd.analysis import Analysis
from simcd.io.symbols import gene_positions
from simcd.output.colours import BLUE, ORANGE, PALETTE
from simcd.output.drawing import literal, panels
from simcd.sampler.draws import Draws, contrast_draws


def traces(analysis: Analysis, genes: Sequence[str] | None) -> Figure:
    study = analysis.study
    trace = analysis.draws
    index = min(1, len(study.design.columns) - 1)
    if isinstance(trace, Draws):
        paths = contrast_draws(
            trace, np.eye(len(study.design.columns))[index], centred=study.settings.extended
        )
        means = paths.mean(axis=1)
        unsteady = np.ptp(means, axis=0) / (paths.std(axis=1).mean(axis=0) + 1e-9)
        final = means.mean(axis=0)
        series = {"log size (inverse dispersion)": trace.log_size}
    else:
        path = np.asarray(analysis.gene_model.path)
        paths = path.T[None]
        final = path[:, -1]
        unsteady = np.abs(path[:, -1] - path[:, 1])
        rounds = analysis.cell_map.rounds
        series = {"change in the cells' states": rounds.movement[None]} if rounds else {}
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
        ax.plot(chains.T, linewidth=0.6, marker="" if isinstance(trace, Draws) else ".")
        ax.set_xlabel("draw" if isinstance(trace, Draws) else "round")
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
        ax.set_title(literal(title), fontsize=10)
    return figure


def predictive_check(analysis: Analysis) -> Figure:
    figure, axes = panels(2, 5.0, 4.0)
    checks = {"share of zeros": analysis.gene_model.zeros, "variance": analysis.gene_model.variance}
    for ax, (name, (observed, predicted)) in zip(axes, checks.items(), strict=True):
        ax.scatter(predicted, observed, s=5, color=BLUE, alpha=0.5, lw=0, rasterized=True)
        ax.set(xlabel=f"predicted {name}", ylabel=f"observed {name}")
        if name == "variance" and observed.any():
            ax.set(xscale="log", yscale="log")
        ax.axline((0.5, 0.5), (1, 1), color=ORANGE, linewidth=0.8)
    return figure
