"""Suggests a name for each group of cells. docs/names-and-pathways.md has the method."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse, special

from simcd.biology.panel import Panel
from simcd.compute import blocks, kmeans
from simcd.compute.blocks import indicators
from simcd.compute.pca import principal_components
from simcd.compute.workers import SERIAL, Workers
from simcd.design.study import Study
from simcd.embedding.batches import combined, design_groups
from simcd.embedding.factors import FEWEST_FACTORS
from simcd.embedding.order import MOST_CELLS
from simcd.settings import PER

UNKNOWN = "unknown"
HALF_ON = 0.5  # counts per 10,000, at which a marker is half way to being fully expressed
LEAST_COUNT = 0.1  # in a cell, likewise. A list of genes that was cut inflates counts per 10,000.
NEAR_HIGHEST = 2 / 3  # of the highest group's level. Leaked RNA and doublets stay well below it.
BACKGROUND = 0.4  # the doubt about a marker that all groups have, as they have leaked RNA
LEAST_SCORE = 1 / 3
LEAST_SUBTYPE_SCORE = 1 / 2
LEAST_MARKERS = 3  # Two can be on for other reasons.
SHOWN = 0.5  # the evidence at which a marker counts as one of them
CLEAR_MARGIN = 1.4  # over the runner-up's score
LEAST_PURITY = 0.75  # of a group's cells
MOST_PIECES = 8
CELLS_PER_PIECE = 30
RANDOM_LEVEL = 1e-4


class Choice(NamedTuple):
    node: int  # in the panel, or -1
    score: float
    rival: int
    rival_score: float


def suggest(panel: Panel, study: Study, groups: np.ndarray, workers: Workers) -> pd.DataFrame:
    """A row for each of the ``groups``, numbered from 0.

    Each group is cut into pieces, to see whether its cells agree.
    """
    used = (panel.markers + panel.against).count_nonzero(axis=0) > 0
    counts = blocks.load(study.data.counts[:, used], workers)
    depth = study.margins.cell_totals
    labels = study.gene_labels.to_numpy(str)
    points = _marker_map(counts, depth, study.batches.cells)
    pieces, owners = _pieces(points, groups)
    by_piece = (indicators(pieces).T @ counts).toarray()
    sizes = np.bincount(pieces)
    depths = np.bincount(pieces, depth)[:, None]
    pooled = indicators(owners).T
    levels = PER * (pooled @ by_piece) / (pooled @ depths)
    piece_levels = PER * by_piece / depths
    highest = np.maximum(levels.max(axis=0), 1e-9)
    half_on = max(HALF_ON, PER * LEAST_COUNT / depth.mean())
    is_sizable = pooled @ sizes >= min(CELLS_PER_PIECE, np.median(pooled @ sizes))
    lowest = levels[is_sizable].min(axis=0) * (is_sizable.sum() > 1)

    def evidence_of(x: np.ndarray) -> np.ndarray:
        is_on = x**2 / (x**2 + half_on**2)
        is_near = np.minimum(x / (NEAR_HIGHEST * highest), 1)
        return is_on * is_near * (1 - BACKGROUND * np.minimum(lowest / (x + 1e-9), 1))

    evidence = evidence_of(levels)
    piece_evidence = evidence_of(piece_levels)
    markers = panel.markers[:, used].toarray()
    against = panel.against[:, used].toarray()
    conditions = design_groups(study.batches.design)[np.argsort(study.batches.cells)]
    shares = _carrier_shares(counts, depth, groups, conditions, markers)
    is_minority = shares < np.where(panel.are_subtypes, LEAST_PURITY, 1 / 2)
    scorer = _Scorer(panel, markers, against, evidence)
    verdicts = [panel.lineage(list(scorer.descent(own))[-1].node) for own in piece_evidence]

    rows = []
    for group, is_random in enumerate(_are_random(points, groups)):
        path = list(scorer.descent(evidence[group], is_minority[group]))
        own = np.flatnonzero(owners == group)
        choice = path[0]
        for step in [] if is_random else path[1:]:
            # A piece objects if it clearly took another turn at this level or above.
            lineage = panel.lineage(step.node)
            objects = [any(a != b for a, b in zip(lineage, verdicts[p], strict=False)) for p in own]
            if sizes[own] @ objects > (1 - LEAST_PURITY) * sizes[own].sum():
                break
            choice = step
        rows.append(_row(panel, choice, markers * evidence[group], labels[used]))
    return pd.DataFrame(rows)


def _carrier_shares(
    counts: sparse.csr_array,
    depth: np.ndarray,
    groups: np.ndarray,
    conditions: np.ndarray,
    markers: np.ndarray,
) -> np.ndarray:
    """(groups, types): about what share of a group's cells carry a type's markers.

    If a share p carries them all, two different ones meet in a cell 1 / p times as often as they
    would by chance within their condition. One meeting is added to each side.
    """
    inside = groups >= 0
    counts = counts[inside]
    depth = depth[inside]
    strata = combined([groups[inside], conditions[inside]])
    members = indicators(strata).T
    by_type = sparse.csr_array(markers.T.astype(float))
    meetings = members @ ((counts @ by_type).power(2) - counts.power(2) @ by_type)
    rates = (members @ counts).toarray() / (members @ depth)[:, None]
    by_chance = ((rates @ by_type) ** 2 - rates**2 @ by_type) * (members @ depth**2)[:, None]
    pooled = indicators(groups[inside][np.unique(strata, return_index=True)[1]]).T
    return (pooled @ by_chance + 1) / (pooled @ meetings.toarray() + 1)


def _row(panel: Panel, choice: Choice, evidence: np.ndarray, labels: np.ndarray) -> dict:
    """``evidence`` is (types, genes). A type with no markers of its own shows its children's."""
    lineage = panel.lineage(choice.node)[::-1]
    lineage += list(panel.children(choice.node)) if lineage and not evidence[lineage].any() else []
    shown = [
        labels[g] for n in lineage for g in np.argsort(-evidence[n])[: np.sum(evidence[n] > SHOWN)]
    ]
    return {
        "suggestion": panel.names[choice.node] if lineage else UNKNOWN,
        "ontology": panel.ontology[choice.node] if lineage else "",
        "score": choice.score,
        "markers": ", ".join(dict.fromkeys(shown)),
        "runner_up": panel.names[choice.rival] if choice.rival_score > 0 else "",
        "runner_up_score": choice.rival_score,
        "ontology_name": panel.ontology_names[choice.node] if lineage else "",
        "place": panel.places[choice.node] if lineage else len(panel.names),
    }


class _Scorer:
    def __init__(
        self, panel: Panel, markers: np.ndarray, against: np.ndarray, groups: np.ndarray
    ) -> None:
        """``groups`` is the evidence (groups, genes) of all groups."""
        self._panel = panel
        self._markers = markers
        self._against = against / np.maximum(against.sum(axis=1, keepdims=True), 1)
        self._children = {node: panel.children(node).tolist() for node in range(-1, len(markers))}
        # (types, types): the lineage from a type down to each of its subtypes pools their markers.
        lineages = [panel.lineage(node) for node in range(len(markers))]
        self._lineages = [lineage[start:] for lineage in lineages for start in range(len(lineage))]
        self._pooling = np.zeros((len(self._lineages), len(markers)))
        for row, lineage in zip(self._pooling, self._lineages, strict=True):
            row[lineage] = 1
        self._tops = np.array([lineage[0] for lineage in self._lineages])
        self._expected = self._pooling @ panel.expected
        scores = np.array([self._scores(own)[1] for own in groups])
        self._highest = scores.max(axis=0) + 1e-9
        # What a lineage typically shows in the groups of other lineages has leaked.
        leaders = np.argmax(scores * (panel.parents < 0), axis=1)
        self._leaked = np.zeros(len(markers))
        for node in self._children[-1]:
            elsewhere = scores[leaders != node, node]
            self._leaked[node] = np.median(elsewhere) if len(elsewhere) else 0

    def _scores(
        self, evidence: np.ndarray, is_minority: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The share of its markers that each lineage shows, and each type's best lineage."""
        shown = self._pooling @ (self._markers @ evidence)
        doubt = np.max(self._pooling * (self._against @ evidence), axis=1)
        by_lineage = shown / np.maximum(self._expected, 1) * (1 - doubt)
        n_shown = self._pooling @ (self._markers @ (evidence > SHOWN))
        by_lineage *= n_shown >= np.minimum(LEAST_MARKERS, self._expected / 2)
        if is_minority is not None:
            by_lineage *= self._pooling @ is_minority == 0
        scores = np.zeros(len(self._markers))
        np.maximum.at(scores, self._tops, by_lineage)
        return by_lineage, scores

    def descent(
        self, evidence: np.ndarray, is_minority: np.ndarray | None = None
    ) -> Iterator[Choice]:
        """No name, and then each finer one for as long as it clearly leads its siblings."""
        by_lineage, scores = self._scores(evidence, is_minority)
        scores = np.maximum(scores - self._leaked, 0)
        # A lineage that another group shows far better is likelier to be a contamination here.
        merits = scores * np.minimum(scores / self._highest, 1) ** (self._panel.parents < 0)

        def finest(node: int) -> int:
            lineages = np.flatnonzero(self._tops == node)
            return self._lineages[lineages[by_lineage[lineages].argmax()]][-1]

        def ranked(node: int) -> list[int]:
            return sorted(self._children[node], key=lambda child: -merits[child])

        best = ranked(-1)[0]
        choice = Choice(-1, 0.0, finest(best), scores[best])
        yield choice
        while candidates := ranked(choice.node):
            best, *others = candidates
            rival = (finest(others[0]), scores[others[0]]) if others else (-1, 0.0)
            is_subtype = self._panel.are_subtypes[best]
            is_clear = merits[best] >= CLEAR_MARGIN * merits[others].max(initial=0)
            if not is_clear or scores[best] < (LEAST_SUBTYPE_SCORE if is_subtype else LEAST_SCORE):
                return
            if choice.node >= 0 and not rival[1]:
                rival = choice.rival, choice.rival_score
            yield (choice := Choice(best, scores[best], *rival))


def _marker_map(counts: sparse.csr_array, depth: np.ndarray, order: np.ndarray) -> np.ndarray:
    """(cells, K): principal components of the panel's genes, so that names need no fitted map."""
    if not counts.shape[1]:
        return np.zeros((len(depth), 0))
    logs = blocks.with_values(
        counts, np.log1p(counts.data * blocks.by_entry(counts, np.median(depth) / depth))
    )
    sample = order[:MOST_CELLS]
    rng = np.random.default_rng(0)
    left, strength = principal_components(
        counts[sample], depth[sample], FEWEST_FACTORS, rng, SERIAL, standardise=False
    )
    axes = logs[sample].T @ left / strength
    return logs @ axes[:, strength > 1e-3 * strength[0]]


def _pieces(points: np.ndarray, groups: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each cell's piece, and each piece's group. Cells in no group make one more."""
    pieces = np.zeros(len(groups), int)
    owners = list[int]()
    for group in np.unique(codes := np.where(groups < 0, groups.max() + 1, groups)):
        own = np.flatnonzero(codes == group)
        own = own[np.argsort(points[own].sum(axis=1), kind="stable")]  # The file's order is gone.
        n = int(np.clip(len(own) // CELLS_PER_PIECE, 1, MOST_PIECES))
        pieces[own] = len(owners) + kmeans.neighbourhoods(points[own], n, np.random.default_rng(0))
        owners += [group] * (pieces.max() + 1 - len(owners))
    return pieces, np.array(owners)


def _are_random(points: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Whether each group's mean is where that of so many cells drawn at random could be."""
    sizes = np.bincount(groups[groups >= 0])
    if sizes[0] == len(groups) or not points.shape[1]:
        return np.zeros(len(sizes), bool)
    standard = (points - points.mean(axis=0)) / (points.std(axis=0) + 1e-12)
    means = kmeans.means(standard[groups >= 0], groups[groups >= 0])
    statistic = np.vecdot(means, means) * sizes / (1 - sizes / len(groups))
    return special.chdtrc(points.shape[1], statistic) > RANDOM_LEVEL
