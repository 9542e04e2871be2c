"""Finds the clusters.

1. Leiden cuts the map's graph into communities.
2. Linked ones are joined while neither has a marker against the other. So are the two halves of
   a type that its conditions have parted.
3. Each result is mapped again by itself, and cut. Its parts stay if each has a marker.
4. For the broad clusters, those of step 2 are joined while many links run between them.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from numbers import Real

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse import csgraph

from simcd.clustering.distinction import LEAST_PART_CELLS, GroupSums, joined
from simcd.clustering.graph import Graph
from simcd.clustering.halves import halves_joined, may_be_parted, seldom_meet
from simcd.compute.blocks import Counts, rows_of
from simcd.compute.kmeans import number_by_size
from simcd.compute.neighbours import nearest
from simcd.compute.rows import Rows
from simcd.compute.workers import SERIAL, Workers, one_blas_thread
from simcd.embedding import order
from simcd.embedding.batches import Batches, design_groups
from simcd.embedding.factors import INFORMATIVE_GENES
from simcd.embedding.informative import informative_genes
from simcd.embedding.submap import submap
from simcd.errors import InputError, unknown
from simcd.settings import CLUSTER_METHODS, whole_number

MAP_RESOLUTION = 0.5  # Leiden's, on the map of all cells
PART_RESOLUTION = 1.0  # and on that of one cluster
LEAST_MAPPED_CELLS = 100  # ten for each factor of the smallest map
LEAST_SPLIT_CELLS = 4  # that `split` makes, on average
LANDMARKS = 3000  # cells of the sample, by which the other cells are labelled
LEAST_LANDMARKS = 30  # of each cluster
BROAD_LINKS = 0.02  # of the smaller cluster's weight


@dataclass(eq=False)
class Clusterer:
    """It works on a sample of the cells in the batches' order, and answers in that of the data."""

    get_scores: Callable[[], np.ndarray]  # The markers of given groups need no map.
    get_rows: Callable[[], Rows]  # of the sample; only the first call may read a file
    counts: Counts
    depth: np.ndarray  # (cells,)
    batches: Batches
    workers: Workers = SERIAL
    may_remap: bool = True  # False for the user's own map, whose corrections ours would lack
    align: bool = True

    @cached_property
    def scores(self) -> np.ndarray:
        """(cells, K)"""
        return self.get_scores()

    @cached_property
    def sample(self) -> Batches:
        return self.batches[: order.MOST_CELLS]

    @cached_property
    def marker_genes(self) -> np.ndarray:
        """The map's genes, among which markers are sought."""
        depth = self.depth[self.sample.cells]
        return informative_genes(
            self.get_rows(), depth / depth.mean(), INFORMATIVE_GENES, self.workers
        )

    @cached_property
    def _marker_counts(self) -> sparse.csr_array:
        return self.get_rows().of_genes(self.marker_genes)

    @cached_property
    def _conditions(self) -> np.ndarray:
        return design_groups(self.sample.design)

    def sums(self, labels: np.ndarray, cells: np.ndarray | slice = slice(None)) -> GroupSums:
        """Of some of the sample's ``cells``, which have these ``labels``."""
        depth = self.depth[self.sample.cells]
        counts = rows_of(self._marker_counts, cells)
        samples = self.sample.samples
        is_replicated = samples is not None and samples.max() > self._conditions.max()
        given = self._conditions[cells], labels, samples[cells] if is_replicated else None  # type: ignore[index]
        return GroupSums.of(counts, depth[cells], np.median(depth), *given)

    @one_blas_thread()
    def by_markers(self, seed: int, resolution: float) -> tuple[np.ndarray, np.ndarray]:
        """Each cell's cluster and broad cluster, numbered by decreasing size."""
        if not self.scores.shape[1]:
            return np.zeros(len(self.scores), int), np.zeros(len(self.scores), int)
        graph = Graph(self.scores[self.sample.cells], self.workers)
        communities = graph.communities(MAP_RESOLUTION, seed)
        links = graph.links(communities)
        sums = self.sums(communities)
        may_join = (links > 0) | may_be_parted(communities, sums, self._conditions)
        clusters = joined(sums, may_join, GroupSums.either_has_markers)
        clusters = halves_joined(clusters[communities], sums.pooled(clusters), self.sample)[
            clusters
        ]
        labels = clusters[communities]
        broad = _continuous(links, clusters)[communities]
        broad = _joined_by_links(graph.links(broad))[broad]

        # A marker's strength is a t, so the root puts the resolution on the scale of cells.
        least = 1 / np.sqrt(resolution)
        labels = self._divided(labels, seed, min(least, 1))
        if least > 1:
            parents = broad[np.unique(labels, return_index=True)[1]]
            is_linked = (graph.links(labels) > 0) & (parents[:, None] == parents)
            rule = GroupSums.either_has_markers
            labels = joined(self.sums(labels), is_linked, rule, least)[labels]
        nearest_in_sample = self._spread(self.sample.cells, labels, self.batches.cells)
        places = np.argsort(self.batches.cells)
        fine, broad = (number_by_size(own[nearest_in_sample])[places] for own in (labels, broad))
        return fine, broad

    def _divided(self, labels: np.ndarray, seed: int, least: float) -> np.ndarray:
        by_size = np.argsort(-np.bincount(labels), kind="stable")  # No thread ends on a large one.
        members = [np.flatnonzero(labels == label) for label in by_size]
        divide = partial(self._parts, seed, least)
        divided = np.empty_like(labels)
        n_parts = 0
        found = self.workers.map(divide, members, "Dividing clusters", uneven=True)
        for cells, parts in zip(members, found, strict=True):
            divided[cells] = n_parts + parts
            n_parts += parts.max() + 1
        return divided

    def _parts(self, seed: int, least: float, cells: np.ndarray) -> np.ndarray:
        if len(cells) < 2 * LEAST_PART_CELLS:
            return np.zeros(len(cells), int)
        points = self._own_map(self.sample[cells], self.get_rows()[cells], seed, SERIAL)
        graph = Graph(points, SERIAL)
        pieces = graph.communities(PART_RESOLUTION, seed)
        # A response can part the conditions on this map, and leave no link between them.
        may_join = (graph.links(pieces) > 0) | seldom_meet(pieces, self._conditions[cells])
        return joined(self.sums(pieces, cells), may_join, GroupSums.each_has_markers, least)[pieces]

    def _own_map(self, batches: Batches, rows: Rows, seed: int, workers: Workers) -> np.ndarray:
        """A few cells keep their places on the map of all."""
        if not self.may_remap or len(batches.cells) < LEAST_MAPPED_CELLS:
            return self.scores[batches.cells]
        lined_up = batches if self.align else None
        return submap(rows, self.depth[batches.cells], lined_up, seed, workers)

    @one_blas_thread()
    def split(self, inside: np.ndarray, n_parts: int | None, seed: int) -> tuple[np.ndarray, bool]:
        """The parts of the cells ``inside``, and whether each part has a marker.

        Without ``n_parts``, there are as many as have markers against each other, and at least 2.
        """
        members = self.batches[inside[self.batches.cells]]
        fewest = n_parts or 2
        if len(members.cells) < LEAST_SPLIT_CELLS * fewest:
            raise InputError(
                f"The cluster has {len(members.cells)} cells, too few for {fewest} parts."
            )
        batches = members[: order.MOST_CELLS]
        rows = Rows.of(self.counts, batches.cells, self.workers)
        points = self._own_map(batches, rows, seed, self.workers)
        if not points.shape[1]:
            raise InputError("The fit has no factors to split by. Fit it without n_factors=0.")
        graph = Graph(points, self.workers)
        resolution = PART_RESOLUTION
        while (pieces := graph.communities(resolution, seed)).max() + 1 < fewest:
            resolution *= 2

        depth = self.depth[batches.cells]
        counts = rows.of_genes(informative_genes(rows, depth / depth.mean(), INFORMATIVE_GENES))
        sums = partial(GroupSums.of, counts, depth, np.median(depth), design_groups(batches.design))
        rule = GroupSums.each_has_markers
        parts = joined(sums(pieces), graph.links(pieces) > 0, rule)[pieces]
        wanted = n_parts or max(parts.max() + 1, fewest)
        if n_parts or parts.max() + 1 < wanted:
            parts = _joined_to(wanted, graph.links(pieces))[pieces]
        all_pairs = np.ones((parts.max() + 1,) * 2, bool)
        have_markers = joined(sums(parts), all_pairs, rule).max() == parts.max()
        labels = parts[self._spread(batches.cells, parts, members.cells)]
        return number_by_size(labels)[np.argsort(members.cells)], bool(have_markers)

    def _spread(self, sample: np.ndarray, labels: np.ndarray, cells: np.ndarray) -> np.ndarray:
        """The place in the ``sample`` of the cell whose label each of the ``cells`` gets.

        They begin with the sample. The rest go by the nearest of its first cells and of each
        cluster's.
        """
        own = np.arange(len(sample))
        ranks = pd.Series(labels).groupby(labels).cumcount().to_numpy()
        marks = np.flatnonzero((own < LANDMARKS) | (ranks < LEAST_LANDMARKS))
        rest = self.scores[cells[len(sample) :]]
        found = nearest(rest, self.scores[sample[marks]], 1, self.workers)[0][:, 0]
        return np.concatenate([own, marks[found]])

    @one_blas_thread()
    def by_method(self, method: str, n_clusters: int | None, seed: int) -> np.ndarray:
        """k-means or RSEC on the map. RSEC's unassigned cells are -1."""
        points = self.scores[self.batches.cells]
        labels = np.zeros(len(self.scores), int)
        if points.shape[1] and method == "rsec":
            from simcd.sampler.rsec import rsec  # Most runs need none of its kernels.

            labels[self.batches.cells] = rsec(points, seed, self.workers.threads)
        elif points.shape[1]:
            from sklearn.cluster import KMeans  # Its import is slow.

            with one_blas_thread():  # The import brings threads of its own.
                found = KMeans(n_clusters, n_init=10, random_state=seed).fit_predict(points)
            labels[self.batches.cells] = number_by_size(found)
        return labels


def _joined_to(n_groups: int, links: np.ndarray) -> np.ndarray:
    """A label for each piece, once so many groups are left. Each join costs the least modularity.

    So the groups are the map's main divisions, and not a few odd cells against the rest.
    """
    labels = np.arange(len(links))
    while labels.max() >= n_groups:
        members = np.eye(labels.max() + 1)[labels]
        between = members.T @ links @ members
        weights = between.sum(axis=1)
        gains = between - np.outer(weights, weights) / weights.sum()
        np.fill_diagonal(gains, -np.inf)
        kept, absorbed = divmod(int(gains.argmax()), len(gains))
        labels = np.unique(np.where(labels == absorbed, kept, labels), return_inverse=True)[1]
    return labels


def _continuous(links: np.ndarray, clusters: np.ndarray) -> np.ndarray:
    """A label for each community, shared with its cluster and with those that it runs into.

    The links across a gradient do not grow with its length, so they are weighed against the two
    communities that they join, and not against whole clusters.
    """
    weights = links.sum(axis=1)
    runs_into = links > BROAD_LINKS * np.add.outer(weights, weights) / 2
    return csgraph.connected_components(runs_into | (clusters[:, None] == clusters))[1]


def _joined_by_links(links: np.ndarray) -> np.ndarray:
    """A new label for each group, once the most strongly linked are joined, pair by pair."""
    labels = np.arange(len(links))
    while True:
        weights = links.sum(axis=1) + 1e-12
        shares = np.triu(links / np.minimum.outer(weights, weights), 1)
        kept, absorbed = divmod(int(shares.argmax()), len(links))
        if shares[kept, absorbed] <= BROAD_LINKS:
            return np.unique(labels, return_inverse=True)[1]
        labels[labels == absorbed] = kept
        links[kept] += links[absorbed]
        links[:, kept] += links[:, absorbed]
        links[absorbed] = links[:, absorbed] = 0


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
