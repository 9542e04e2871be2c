"""Clusters at two levels: broad ones from the map, and fine ones from mapping each again."""

from dataclasses import dataclass
from functools import cached_property, partial
from numbers import Real

import numpy as np
from scipy import sparse

from simcd.blocks import Counts
from simcd.clustering.labels import number_by_size
from simcd.clustering.split import LEAST_CELLS, Pieces
from simcd.errors import InputError, unknown
from simcd.model import order
from simcd.model.batches import Batches
from simcd.model.neighbours import nearest
from simcd.model.staged.submap import submap
from simcd.settings import CLUSTER_METHODS, whole_number
from simcd.workers import SERIAL, Workers, one_blas_thread

WIDE_GAP, NARROW_GAP = 1 / 3, 1.0  # the densities that `gap_evidence` is asked about
RESOLUTION_POWER = 0.25
SUBMAPS = 2  # times that a cell is mapped again, at most
LEAST_MAPPED_CELLS = 100  # ten for each factor of the smallest map

Part = tuple[np.ndarray, float]  # some cells, and the z of the weakest gap that sets them apart


@dataclass(frozen=True)
class Partition:
    labels: np.ndarray  # (cells,), from 0 by decreasing size
    evidence: np.ndarray  # (clusters,): z of the weakest gap; infinite if nothing touches one


@dataclass(eq=False)
class Clusterer:
    """It works on cells in the batches' order, and answers in that of the data."""

    scores: np.ndarray  # (cells, K)
    counts: Counts
    depth: np.ndarray  # (cells,)
    batches: Batches
    workers: Workers = SERIAL

    @cached_property
    def sample(self) -> Batches:
        return self.batches[: order.MOST_CELLS]

    @cached_property
    def stand_ins(self) -> np.ndarray:
        """For each cell, its own place in the sample, or that of its nearest there."""
        found, chosen = np.full(len(self.scores), -1), self.sample.cells
        found[chosen] = np.arange(len(chosen))
        if (rest := found < 0).any():
            found[rest] = nearest(self.scores[rest], self.scores[chosen], 1, self.workers)[0][:, 0]
        return found

    @one_blas_thread()
    def broad(self, seed: int, resolution: float) -> Partition:
        cells = np.arange(len(self.sample.cells))
        if not self.scores.shape[1]:
            return self._partition([(cells, np.inf)])
        pieces = Pieces(self.scores[self.sample.cells], seed, self.workers)
        gap = WIDE_GAP * min(resolution, 1) ** RESOLUTION_POWER
        return self._partition(_parts(cells, *pieces.joined(gap)))

    @one_blas_thread()
    def fine(self, broad: Partition, seed: int, resolution: float) -> Partition:
        labels = broad.labels[self.sample.cells]
        parts = _parts(np.arange(len(labels)), labels, broad.evidence)
        if not self.scores.shape[1]:
            return self._partition(parts)
        counts = self.sample.counts_of(self.counts, self.workers)

        divide = partial(self._divided, counts, seed, resolution**RESOLUTION_POWER)
        waiting = [(part, self.scores[self.sample.cells[part[0]]]) for part in parts]
        parts, maps_left = [], SUBMAPS
        while waiting:
            waiting.sort(key=lambda item: -len(item[1]))  # No thread should end on a large one.
            found = list(self.workers.map(partial(divide, maps_left), waiting, "Dividing clusters"))
            parts += [own[0][0] for own in found if len(own) == 1]
            waiting, maps_left = [x for own in found if len(own) > 1 for x in own], maps_left - 1
        return self._partition(parts)

    def _divided(
        self,
        counts: sparse.csr_matrix,
        seed: int,
        leniency: float,
        maps_left: int,
        placed: tuple[Part, np.ndarray],
    ) -> list[tuple[Part, np.ndarray]]:
        """A part is ``placed`` with its points on the last map. A few cells stay on that one.

        Wide gaps come first: the next map of each side may place a narrow one better.
        """
        (cells, evidence), points = placed
        is_small = len(cells) < LEAST_MAPPED_CELLS
        if len(cells) < 2 * LEAST_CELLS or maps_left + is_small <= 0:
            return [placed]
        if not is_small:
            batches = self.sample[cells]
            points = submap(counts[cells], self.depth[batches.cells], batches, seed, SERIAL)
        pieces = Pieces(points, seed, SERIAL)
        for gap in [NARROW_GAP] if maps_left == 1 or is_small else [WIDE_GAP, NARROW_GAP]:
            labels, gaps = pieces.joined(gap * leniency)
            if len(gaps) > 1:
                return [
                    ((cells[labels == number], min(z, evidence)), points[labels == number])
                    for number, z in enumerate(gaps)
                ]
        return [placed]

    def _partition(self, parts: list[Part]) -> Partition:
        parts = sorted(parts, key=lambda part: (-len(part[0]), part[0][0]))
        labels = np.empty(len(self.sample.cells), int)
        for number, (cells, _) in enumerate(parts):
            labels[cells] = number
        return Partition(labels[self.stand_ins], np.array([evidence for _, evidence in parts]))

    def by_method(self, method: str, n_clusters: int | None, seed: int) -> np.ndarray:
        """k-means or RSEC on the map. RSEC's unassigned cells are -1."""
        points, labels = self.scores[self.batches.cells], np.zeros(len(self.scores), int)
        if points.shape[1] and method == "rsec":
            from simcd.clustering.rsec import rsec  # It loads Numba.

            with one_blas_thread():
                labels[self.batches.cells] = rsec(points, seed, self.workers.threads)
        elif points.shape[1]:
            from sklearn.cluster import KMeans

            with one_blas_thread():
                found = KMeans(n_clusters, n_init=10, random_state=seed).fit_predict(points)
            labels[self.batches.cells] = number_by_size(found)
        return labels


def _parts(cells: np.ndarray, labels: np.ndarray, evidence: np.ndarray) -> list[Part]:
    return [(cells[labels == number], z) for number, z in enumerate(evidence)]


def check_request(
    n_cells: int, n_clusters: int | None, method: str, resolution: float | None, broad: bool = False
) -> None:
    if method not in CLUSTER_METHODS:
        raise unknown("clustering method", method, CLUSTER_METHODS)
    if (method == "kmeans") != (n_clusters is not None):
        raise InputError("kmeans needs a number of clusters; leiden and rsec find their own.")
    if n_clusters is not None and whole_number("n_clusters", n_clusters, 1) > n_cells:
        raise InputError(f"{n_clusters} clusters were asked for, but there are {n_cells} cells.")
    if broad and method != "leiden":
        raise InputError("Only the default clusters have two levels. Leave out broad=True.")
    if resolution is not None and method != "leiden":
        raise InputError("Give a resolution or a number of clusters, not both; rsec takes neither.")
    if resolution is not None and not (
        isinstance(resolution, Real) and 0 < float(resolution) < np.inf
    ):
        raise InputError(f"resolution is {resolution!r}. Give a number above 0, such as 0.5 or 2.")
