"""The page's figures."""

import numpy as np
import pandas as pd

from simcd.effects.abundance import cell_counts
from simcd.output import picks
from simcd.output.colours import GREY, ORANGE, colours_for, shade
from simcd.output.libraries import Libraries
from simcd.output.report.samples import Comparison
from simcd.output.report.svg import Canvas, room_for, scaled, short, ticks
from simcd.settings import FDR

SIDE = 380  # of a map
LAYERS = 6  # in which a map's groups are drawn in turn, so that none hides another
MOST_LEGEND_ENTRIES = 24
MOST_NAMED_SAMPLES = 60
MOST_SHARE_PANELS = 40
NAMED_GENES = 6  # on each side of a volcano


def cell_map(places: np.ndarray, values: pd.Series, title: str) -> Canvas:
    shown = picks.shown_cells(len(places))
    span = places.min(axis=0), places.max(axis=0)
    x, y = (
        scaled(places[shown, k], (span[0][k], span[1][k]), to)
        for k, to in enumerate([(30, SIDE - 30), (SIDE, 40)])
    )
    if values.dtype.kind in "iuf" and values.nunique() > MOST_LEGEND_ENTRIES:
        values = pd.qcut(values, 6, duplicates="drop", precision=1)
    labels = values.iloc[shown].astype("category").cat.remove_unused_categories().array
    named, listed = (
        picks.name_places(np.column_stack([x, y]), labels),
        labels.categories[:MOST_LEGEND_ENTRIES],
    )
    named = named if room_for(labels.categories) < SIDE / 4 else {}  # Long names would collide.
    canvas = Canvas(SIDE + (0 if named else 20 + room_for(listed)), SIDE + 20, f"Cells by {title}")
    canvas.text(SIDE / 2, 14, title, "middle title")
    colours, diameter = (
        [*colours_for(len(labels.categories)), GREY],
        np.clip(150 / len(x) ** 0.5, 1.5, 6),
    )
    layers = np.arange(len(x)) % (1 if named else LAYERS) * len(colours) + labels.codes % np.int64(
        len(colours)
    )
    for layer in np.unique(layers):
        canvas.cloud(
            x[layers == layer], y[layers == layer], diameter, colours[layer % len(colours)]
        )
    for name, (across, down) in named.items():
        canvas.text(across, down, short(name), "middle outlined")
    if not named:
        canvas.legend(SIDE + 5, 40, listed, colours)
    return canvas


def markers(table: pd.DataFrame, captions: dict[str, str]) -> Canvas:
    best, rows, groups = picks.first_markers(table, 3)
    names, genes = [captions.get(group, group) for group in groups], picks.symbols(best)
    left, bottom = room_for(names), 18 * len(groups) + 10
    canvas = Canvas(
        left + 17 * len(genes) + 10, bottom + room_for(genes), "Markers of each cluster"
    )
    for row, name in enumerate(names):
        canvas.text(left - 6, 18 * row + 12, short(name), "end")
    for column, gene in enumerate(genes):
        canvas.text(left + 17 * column + 8, bottom, short(gene), "end", -90)
    places = zip(best.index.get_indexer(rows.index), groups.get_indexer(rows["group"]), strict=True)
    for (column, row), share, level in zip(places, rows["share_in"], rows["relative"], strict=True):
        if share > 0.01:
            tip = f"{genes[column]}: in {share:.0%} of the cells of {groups[row]}"
            canvas.dot(left + 17 * column + 8, 18 * row + 12, 8 * share**0.5, shade(level), tip)
    return canvas


def shares(libraries: Libraries, groups: pd.Categorical, captions: dict[str, str]) -> list[Canvas]:
    counts, sides, panels = cell_counts(libraries.of_cell, groups), libraries.sides, []
    percents = 100 * counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)
    step = np.clip(130 / len(sides.categories), 14, 65)
    width, colours, pairs = (
        50 + step * len(sides.categories),
        colours_for(len(sides.categories)),
        libraries.pairs(),
    )
    x = 40 + step * (sides.codes + np.random.default_rng(0).uniform(0.3, 0.7, len(sides)))
    is_turned = room_for(sides.categories) > step
    for group, values in zip(groups.categories[:MOST_SHARE_PANELS], percents.T, strict=False):
        name, span = captions.get(group, group), (0, 1.05 * values.max() + 0.1)
        canvas = Canvas(
            width, 140 + (room_for(sides.categories) if is_turned else 20), f"Share of {name}"
        )
        canvas.text(width / 2, 10, short(name), "middle")
        for tick in ticks(*span):
            canvas.line([38, width], [y := float(scaled(tick, span, (130, 25))), y], "#EEEEEE")
            canvas.text(34, y, f"{tick:g}%", "end")
        heights = scaled(values, span, (130, 25))
        for pair in pairs:
            canvas.line(x[pair], heights[pair])
        for *place, side, sample, value in zip(
            x, heights, sides.codes, libraries.names, values, strict=True
        ):
            canvas.dot(place[0], place[1], 3, colours[side], f"{sample}: {value:.1f}%")
        for number, side in enumerate(sides.categories):
            canvas.text(
                40 + step * (number + 0.5),
                142,
                short(side),
                *(("end", -90) if is_turned else ("middle", 0)),
            )
        panels.append(canvas)
    return panels


def sample_map(libraries: Libraries, comparison: Comparison) -> Canvas:
    sides, reach = libraries.sides.categories, 1.1 * np.abs(comparison.components).max() + 1e-9
    canvas = Canvas(SIDE + 90 + room_for(sides), SIDE, "The samples, by their expression")
    x, y = scaled(comparison.components.T, (-reach, reach), (20, SIDE - 20))
    canvas.line([20, 20, SIDE - 20], [20, SIDE - 20, SIDE - 20])
    canvas.text(
        SIDE / 2,
        SIDE - 8,
        f"main difference between samples ({comparison.shares[0]:.0%})",
        "middle",
    )
    canvas.text(8, SIDE / 2, f"second difference ({comparison.shares[1]:.0%})", "middle", -90)
    colours = colours_for(len(sides))
    for number, (name, side) in enumerate(zip(libraries.names, libraries.sides.codes, strict=True)):
        canvas.dot(x[number], y[number], 5, colours[side], name)
        if number in comparison.doubts:
            canvas.text(x[number] + 8, y[number], short(name), "outlined")
    canvas.legend(SIDE + 60, 30, sides[:MOST_LEGEND_ENTRIES], colours)
    return canvas


def sample_columns(libraries: Libraries, depth: np.ndarray, levels: pd.DataFrame) -> Canvas:
    """A column for each sample: its side, cells and depth, then some genes' ``levels`` in it."""
    n, cells = len(libraries.names), np.bincount(libraries.of_cell)
    bars = {
        "cells": cells,
        "counts in a cell": pd.Series(depth).groupby(libraries.of_cell).median().to_numpy(),
    }
    left, width, top = room_for([*bars, *levels.index]), min(900 / n, 22), 48 * len(bars) + 8
    bottom, is_named = top + 14 * len(levels) + 6, n <= MOST_NAMED_SAMPLES
    canvas = Canvas(
        left + n * width + 60,
        bottom + is_named * room_for(libraries.names),
        "The samples side by side",
    )
    colours = np.array(colours_for(len(libraries.sides.categories)))[libraries.sides.codes]
    for row, (label, values) in enumerate(bars.items(), 1):
        canvas.text(left - 6, 48 * row - 20, label, "end")
        canvas.text(left + n * width + 4, 48 * row - 40, f"{values.max():,.0f}")
        for column, (name, value) in enumerate(zip(libraries.names, values, strict=True)):
            height, tip = 40 * value / values.max(), f"{name}: {value:,.0f} {label}"
            canvas.box(
                left + column * width, 48 * row - height, 0.9 * width, height, colours[column], tip
            )
    for row, (gene, values) in enumerate(zip(levels.index, levels.to_numpy(), strict=True)):
        canvas.text(left - 6, top + 14 * row + 7, short(gene), "end")
        relative = (values - values.mean()) / (2 * values.std() + 1e-9)
        for column, name in enumerate(libraries.names):
            canvas.box(
                left + column * width,
                top + 14 * row,
                width,
                14,
                shade(relative[column]),
                f"{gene} in {name}",
            )
    for column, name in enumerate(libraries.names if is_named else []):
        canvas.text(left + (column + 0.5) * width, bottom, short(name), "end", -90)
    return canvas


def volcano(title: str, table: pd.DataFrame) -> Canvas:
    table = table[table["z"].notna()]
    called, change, evidence = table["fdr"] <= FDR, table["log2fc"], table["z"].abs()
    reach, top = max(change.abs().max(), 0.1), 1.05 * max(evidence.max(), 1)
    across, up = ((-reach, reach), (130, 430)), ((0, top), (290, 45))
    canvas = Canvas(540, 335, f"Evidence against fold change, {title}")
    canvas.text(280, 12, title, "middle title")
    canvas.text(280, 28, f"{called.sum():,} genes at an FDR of {FDR:g}", "middle")
    canvas.line([40, 40, 520], [45, 290, 290])
    for tick in ticks(-reach, reach):
        canvas.text(float(scaled(tick, *across)), 302, f"{tick:g}", "middle")
    for tick in ticks(0, top):
        canvas.text(35, float(scaled(tick, *up)), f"{tick:g}", "end")
    canvas.text(280, 322, "log2 fold change", "middle")
    canvas.text(8, 170, "evidence, |z|", "middle", -90)
    for genes, colour in ((~called, GREY), (called, ORANGE)):
        canvas.cloud(scaled(change[genes], *across), scaled(evidence[genes], *up), 3, colour)
    for sign, edge, anchor in ((-1, 120, "end"), (1, 440, "start")):
        named = picks.prominent(table[called & (sign * change > 0)], NAMED_GENES)
        rows = sorted(zip(named["z"].abs(), named["log2fc"], picks.symbols(named), strict=True))
        for rank, (z, log2fc, name) in enumerate(reversed(rows)):
            y = 55 + 16 * rank
            canvas.line([float(scaled(log2fc, *across)), edge], [float(scaled(z, *up)), y])
            canvas.text(edge + 3 * sign, y, short(name), anchor)
    return canvas
