"""How much of a change in one group of cells could be RNA that leaked from the other cells."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from simcd.effects.negative_binomial import Layout

# The genes that a group expresses least, against the other cells, up to this share of the other
# cells' counts. SoupX also takes a few strong markers (Young and Behjati 2020).
FOREIGN_SHARE = 0.05
MOST_LEAK = 0.1  # of a cell's counts: the top of the usual range in that paper
# Cells that make these burst easily, and may not be in the data at all.
_HAEMOGLOBIN = r"HB[ABDEGMQZ]\d?|HB[AB]-(?:A\d|X|Y|B[HST12]\d?)"
_IMMUNOGLOBULIN = r"IG[HKL][VDJ]\d.*|IGH[ADEGM]\d?[A-C]?|IGKC|IGLC\d|IGLL5|JCHAIN|IGJ"
_OF_B_CELLS = r"CD79A|MZB1"
RED_CELL_HAEMOGLOBIN = 0.03  # of its counts, from early erythroblasts on
B_CELL_MARKERS = 2e-4


@dataclass(frozen=True)
class Spilt:
    """(genes,): indicators of the RNA that is known to leak."""

    haemoglobins: np.ndarray
    immunoglobulins: np.ndarray
    of_b_cells: np.ndarray

    @classmethod
    def among(cls, symbols: pd.Series) -> "Spilt":
        pattern = re.compile(f"(?i)({_HAEMOGLOBIN})|({_IMMUNOGLOBULIN})|({_OF_B_CELLS})")
        matches = map(pattern.fullmatch, map(str, symbols))
        kinds = np.array([match.lastindex if match else 0 for match in matches])
        return cls(kinds == 1, kinds == 2, kinds == 3)

    def foreign_to(self, counts: np.ndarray) -> np.ndarray:
        """(genes,): those that a group of these counts (units, genes) does not make."""
        shares = counts.sum(axis=0) / counts.sum()
        is_red = shares @ self.haemoglobins > RED_CELL_HAEMOGLOBIN
        may_be_b = shares @ self.of_b_cells > B_CELL_MARKERS or not self.of_b_cells.any()
        return (self.haemoglobins & (not is_red)) | (self.immunoglobulins & (not may_be_b))


def changes(
    own: np.ndarray,
    whole: np.ndarray,
    layout: Layout,
    hypotheses: Sequence[np.ndarray],
    spilt: Spilt,
) -> np.ndarray:
    """(hypotheses, 2, genes): the evidence of a change that a leak explains, and all of it.

    ``own`` and ``whole`` are counts (units, genes), of the group and of all cells. The evidence
    is a chi-squared, so that of several groups adds up.
    """
    depth = own.sum(axis=1)
    others = np.maximum(whole - own, 0)
    rates = own / depth[:, None]
    level = own.sum(axis=0) / depth.sum()
    soup = others / np.maximum(others.sum(axis=1, keepdims=True), 1)
    foreign = _foreign_genes(own.sum(axis=0), depth @ soup)
    # A unit's leak is at most what would give all its counts of those genes.
    share = rates[:, foreign].sum(axis=1) / np.maximum(soup[:, foreign].sum(axis=1), 1e-9)
    # Between similar types that bound says little of the leak that all units have.
    has_soup = others.any(axis=1)
    common = share[has_soup].min(initial=np.inf)
    share = min(common, MOST_LEAK) + np.clip(share - common, 0, MOST_LEAK)
    share *= has_soup
    is_spilt = spilt.foreign_to(own)
    found = []
    for weights in layout.linear_weights(hypotheses, depth):
        seen = weights @ rates
        leaked = (weights * share) @ soup - np.outer(weights @ share, level)
        noise = (weights**2 @ (1 / depth))[:, None] * level + 1e-30
        found.append(np.sum(seen * [np.where(is_spilt, seen, leaked), seen] / noise, axis=1))
    return np.array(found)


def _foreign_genes(counts: np.ndarray, if_all_leaked: np.ndarray) -> np.ndarray:
    ratios = (counts + 1) / np.maximum(if_all_leaked, 1e-9)
    order = np.argsort(ratios)
    reached = np.cumsum(if_all_leaked[order])
    last = order[np.searchsorted(reached, FOREIGN_SHARE * reached[-1])]
    return np.flatnonzero(ratios <= ratios[last])
