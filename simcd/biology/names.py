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
CYCLING = ", cycling"
HALF_ON = 0.5  # counts per 10,000, at which an ordinary marker is half way to being fully on
LEAST_COUNT = 0.1  # in a cell, likewise. A list of genes that was cut inflates counts per 10,000.
STRAY = 0.5  # of the highest group's level. Leaked RNA and doublets stay well below it.
AGAINST = 3  # times `HALF_ON`, at which a gene speaks against a type
MOST_STRENGTH = 5.0  # in natural logs above `HALF_ON`
LEAST_SCORE = 1 / 3
LEAST_SUBTYPE_SCORE = 1 / 2
LEAST_MARKERS = 3  # Two can be on for other reasons.
SHOWN = 0.5  # the evidence at which a marker counts as one of them
CLEAR_MARGIN = 1.3  # over the runner-up's score
LEAST_PURITY = 0.75  # of a group's cells
LEAST_CARRIERS = 0.45  # Markers also vary together within a type, which lowers the estimate.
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
    used = ((panel.markers + panel.against + panel.needs).count_nonzero(axis=0) > 0) | panel.cycle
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
    half_on = max(HALF_ON, PER * LEAST_COUNT / depth.mean()) * panel.abundance[used]
    is_sizable = pooled @ sizes >= min(CELLS_PER_PIECE, np.median(pooled @ sizes))
    scorer = _Scorer(panel, used, half_on, levels[is_sizable].max(axis=0))
    conditions = design_groups(study.batches.design)[np.argsort(study.batches.cells)]
    shares = _carrier_shares(counts, depth, groups, conditions, scorer.markers)
    is_minority = shares < LEAST_CARRIERS
    verdicts = [panel.lineage(list(scorer.descent(own))[-1].node) for own in piece_levels]
    is_shown = np.array([scorer.by_type(own)[0] for own in piece_levels]) >= LEAST_SCORE
    cycle = panel.cycle[used]
    inside = groups >= 0
    divides = counts[:, cycle].count_nonzero(axis=1)[inside] >= LEAST_MARKERS - 1
    is_dividing = np.bincount(groups[inside], divides) > np.bincount(groups[inside]) / 2
    is_on = levels[: len(is_dividing), cycle] > AGAINST * half_on[cycle]
    is_dividing &= is_on.sum(axis=1) > cycle.sum() / 2

    rows = []
    for group, is_random in enumerate(_are_random(points, groups)):
        path = list(scorer.descent(levels[group], is_minority[group]))
        own = np.flatnonzero(owners == group)
        choice = path[0]
        for step in [] if is_random else path[1:]:
            # A piece objects if it clearly took another turn at this level or above.
            lineage = panel.lineage(step.node)
            objects = [any(a != b for a, b in zip(lineage, verdicts[p], strict=False)) for p in own]
            shares_of_cells = sizes[own] / sizes[own].sum()
            if (
                shares_of_cells @ objects > 1 - LEAST_PURITY
                or shares_of_cells @ is_shown[own, step.node] < 1 / 2
            ):
                break
            choice = step
        row = _row(panel, choice, scorer.markers * scorer.evidence(levels[group]), labels[used])
        rows.append(row | {"is_dividing": is_dividing[group]})
    return _with_cycling(pd.DataFrame(rows), panel)


def _with_cycling(table: pd.DataFrame, panel: Panel) -> pd.DataFrame:
    """A group in division is named so if its kind is also there at rest."""
    lineages = [set(panel.lineage(node)) for node in panel.names.get_indexer(table["suggestion"])]
    resting = [
        own for own, divides in zip(lineages, table["is_dividing"], strict=True) if not divides
    ]
    has_kin = [
        any(own and other and (own <= other or other <= own) for other in resting)
        for own in lineages
    ]
    table.loc[table.pop("is_dividing") & np.array(has_kin), "suggestion"] += CYCLING
    return table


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
    """A group is judged by its own levels, so its name holds whatever else the study has. Other
    groups only serve to discount what may have leaked from them.
    """

    def __init__(
        self, panel: Panel, used: np.ndarray, half_on: np.ndarray, highest: np.ndarray
    ) -> None:
        """``half_on`` and ``highest`` are levels of the ``used`` genes."""
        self._panel = panel
        self._half_on = half_on
        self._stray = STRAY * highest + 1e-9
        self.markers = markers = panel.markers[:, used].toarray()
        self._against = panel.against[:, used]
        self._needs = panel.needs[:, used]
        self._children = {node: panel.children(node).tolist() for node in range(-1, len(markers))}
        # (lineages, types): the lineage from a type down to each subtype pools their markers.
        lineages = [panel.lineage(node) for node in range(len(markers))]
        self._lineages = [lineage[start:] for lineage in lineages for start in range(len(lineage))]
        self._pooling = np.zeros((len(self._lineages), len(markers)))
        for row, lineage in zip(self._pooling, self._lineages, strict=True):
            row[lineage] = 1
        self._tops = np.array([lineage[0] for lineage in self._lineages])
        self._expected = np.maximum(self._pooling @ panel.expected, 1)

    def evidence(self, levels: np.ndarray, needed: float = 1) -> np.ndarray:
        """(genes,): from 0 to 1, that each is the group's own."""
        is_on = levels**2 / (levels**2 + (needed * self._half_on) ** 2)
        return is_on * np.minimum(levels / self._stray, 1)

    def _scores(
        self, levels: np.ndarray, is_minority: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The share of its markers that each lineage shows, and that times their strength."""
        evidence = self.evidence(levels)
        doubts = -np.expm1(self._against @ np.log1p(-self.evidence(levels, AGAINST) / 2))
        is_barred = self._panel.has_needs & (self._needs @ (evidence > SHOWN) == 0)
        is_barred |= False if is_minority is None else is_minority
        scores = self._pooling @ (self.markers @ evidence) / self._expected
        scores *= np.exp(self._pooling @ np.log1p(-doubts)) * (self._pooling @ is_barred == 0)
        n_shown = self._pooling @ (self.markers @ (evidence > SHOWN))
        scores *= n_shown >= np.minimum(LEAST_MARKERS, self._expected / 2)
        # Stray RNA can turn a lineage's markers on, but never as far as the group's own.
        strength = evidence * np.minimum(np.log1p(levels / self._half_on), MOST_STRENGTH)
        totals = (self._pooling @ (self.markers @ own) for own in (strength, evidence + 1e-9))
        return scores, scores * next(totals) / (next(totals) + 1e-9)

    def by_type(
        self, levels: np.ndarray, is_minority: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each type's score and merit, which are those of its best lineage; and all lineages'."""
        shares, by_lineage = self._scores(levels, is_minority)
        scores, merits = np.zeros((2, len(self.markers)))
        np.maximum.at(scores, self._tops, shares)
        np.maximum.at(merits, self._tops, by_lineage)
        return scores, merits, by_lineage

    def descent(
        self, levels: np.ndarray, is_minority: np.ndarray | None = None
    ) -> Iterator[Choice]:
        """No name, and then each finer one for as long as it clearly leads its siblings."""
        scores, merits, by_lineage = self.by_type(levels, is_minority)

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
