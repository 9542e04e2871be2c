"""The steps of one fit. Each runs when something first needs it, unless its result was given."""

import platform
import time
import warnings
from dataclasses import dataclass, field, replace
from functools import cached_property
from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd

from simcd import __version__
from simcd.biology.gene_sets import GeneSets
from simcd.biology.names import UNKNOWN
from simcd.biology.naming import Namer, OwnNames
from simcd.clustering import profile
from simcd.clustering.cluster import Clusterer, check_request
from simcd.clustering.groups import as_clusters, as_groups, values_by_cell
from simcd.clustering.labels import UNASSIGNED, Clusters, numbered
from simcd.clustering.layout import layout
from simcd.compute import blocks, memory
from simcd.compute.checkpoint import Checkpoint
from simcd.compute.jit import compile_notice
from simcd.compute.workers import Workers, one_blas_thread
from simcd.design.contrasts import Question, resolve
from simcd.design.study import Study
from simcd.effects.by_group import Tester
from simcd.effects.tests import Tests
from simcd.embedding import convergence, run
from simcd.embedding.cell_map import CellMap, GeneModel
from simcd.embedding.genes import gene_model
from simcd.embedding.order import MOST_CELLS
from simcd.errors import ConvergenceWarning, InputError, SimcdWarning
from simcd.quality.control import measures
from simcd.sampler.convergence import of_chains
from simcd.sampler.draws import Draws
from simcd.settings import BROAD_CLUSTERS, FOUND_CLUSTERS, NAMES, RESOLUTION

ACTIVE_FACTOR_SIGNAL = 0.5
NEW_CLUSTERS_NOTE = (
    "This fit was saved without its clusters, so they were computed anew and may differ from those "
    "that you saw before. Save it again to keep them."
)


def versions() -> dict[str, str]:
    libraries = {name: version(name) for name in ("numpy", "scipy", "numba")}
    return {"simcd": __version__, "python": platform.python_version(), **libraries}


@dataclass(eq=False)
class Analysis:
    """The fields hold the steps' results so far, and the properties run the steps."""

    study: Study
    workers: Workers
    checkpoint: Checkpoint = field(default_factory=Checkpoint)
    provenance: dict[str, str] = field(default_factory=versions)
    known_map: CellMap | None = None
    known_draws: Draws | None = None
    found_clusters: Clusters | None = None  # the default ones
    chosen_clusters: Clusters | None = None  # any that take their place
    own_names: OwnNames = field(default_factory=OwnNames)
    lacked_clusters: bool = False  # It was saved by a release that did not keep them.

    @property
    def cells(self) -> pd.DataFrame:
        return self.study.data.cells

    @property
    def is_large(self) -> bool:
        return isinstance(self.study.data.counts, blocks.LazyCounts) or len(self.cells) > MOST_CELLS

    # The map

    @property
    def cell_map(self) -> CellMap:
        if self.known_map is not None:
            return self.known_map
        started = time.perf_counter()
        with one_blas_thread(), compile_notice(self.workers.progress):
            self.known_map = self._fit()
        seconds = time.perf_counter() - started
        self.provenance["fitting time"] = f"{seconds:.1f} s on {self.workers.threads} threads"
        if not self.convergence.converged:
            warnings.warn(str(self.convergence), ConvergenceWarning, stacklevel=3)
        return self.known_map

    def _fit(self) -> CellMap:
        settings = self.study.settings
        inputs = self.study.map_inputs
        threads = self.workers.threads
        if self.study.data.embedding is not None:
            return run.given_map(inputs, self.study.data.embedding, settings.seed, self.workers)
        self.checkpoint.open((settings, self.study.priors), inputs.arrays())
        if settings.engine == "staged":
            memory.check(run.needed_bytes(inputs, settings.n_factors, threads), "fit")
            with self.checkpoint.written_if_interrupted():
                return run.fit_map(
                    inputs, settings.n_factors, settings.seed, self.workers, self.checkpoint
                )
        from simcd.sampler import run as sampler  # Most runs need none of its kernels.
        from simcd.sampler.model import Model

        sampler.check_installed(settings)
        model = Model.of(self.study)
        memory.check(sampler.needed_bytes(model, settings, threads), "fit")
        cell_map, self.known_draws = sampler.sample(model, settings, self.workers, self.checkpoint)
        return cell_map

    def start(self) -> None:
        """Run what `simcd.fit` runs: the map, unless the user's labels make it needless."""
        if self.chosen_clusters is None or self.study.settings.engine != "staged":
            _ = self.cell_map
        self.checkpoint.discard()

    @property
    def draws(self) -> Draws | None:
        if self.study.settings.engine != "staged":
            _ = self.cell_map
        return self.known_draws

    @property
    def gene_model(self) -> GeneModel:
        genes = self.cell_map.genes
        if genes is None:
            with one_blas_thread():
                genes = gene_model(self.study.map_inputs, self.cell_map, self.workers)
            self.known_map = replace(self.cell_map, genes=genes)
        return genes

    @property
    def embedding(self) -> pd.DataFrame:
        return _by_factor(self.cell_map.scores, self.cells.index.rename("cell"))

    @property
    def loadings(self) -> pd.DataFrame:
        return _by_factor(self.gene_model.loadings, self.study.data.genes.index.rename("gene"))

    @property
    def n_active_factors(self) -> int:
        return int(np.sum(self.cell_map.factor_signal > ACTIVE_FACTOR_SIGNAL))

    @property
    def settings(self) -> dict[str, Any]:
        fitted = {} if self.known_map is None else {"n_factors": self.known_map.scores.shape[1]}
        return self.study.settings.as_used() | fitted

    @property
    def convergence(self) -> convergence.Convergence:
        if self.study.data.embedding is not None:
            return convergence.not_judged("The map is your own, so none was fitted.")
        if self.known_map is None:
            return convergence.not_judged("No map has been fitted, since nothing has needed one.")
        if self.known_map.rounds is not None:
            return convergence.of_rounds(self.known_map.rounds)
        return self._of_chains

    @cached_property
    def _of_chains(self) -> Any:
        assert self.known_draws is not None
        return of_chains(self.study.settings, self.known_draws)

    @cached_property
    def umap(self) -> np.ndarray:
        """(cells, 2)"""
        return layout(self.cell_map.scores, self.workers)

    # The clusters

    @cached_property
    def clusterer(self) -> Clusterer:
        study = self.study
        return Clusterer(
            lambda: self.cell_map.scores,
            study.data.counts,
            study.margins.cell_totals,
            study.batches,
            self.workers,
            may_remap=study.data.embedding is None,
        )

    @property
    def clusters(self) -> Clusters:
        """The current ones, which every answer follows."""
        if self.lacked_clusters and not self.chosen_clusters:
            self.lacked_clusters = False
            warnings.warn(NEW_CLUSTERS_NOTE, SimcdWarning, stacklevel=4)
        return self.chosen_clusters or self.default_clusters

    @property
    def default_clusters(self) -> Clusters:
        if self.found_clusters is None:
            self.found_clusters = self._by_markers(0, RESOLUTION)
        return self.found_clusters

    @property
    def types(self) -> pd.Categorical:
        """Within which all cells are compared: the broad clusters, or the user's own labels."""
        chosen = self.chosen_clusters
        if chosen and chosen.broad is not None:
            return chosen.broad
        if chosen and chosen.origin == "user":
            return chosen.labels
        assert self.default_clusters.broad is not None
        return self.default_clusters.broad

    def find_clusters(
        self, n_clusters: int | None, method: str, seed: int, resolution: float | None
    ) -> Clusters:
        check_request(len(self.cells), n_clusters, method, resolution)
        if method != "leiden":
            labels = self.clusterer.by_method(method, n_clusters, seed)
            return Clusters(numbered(labels), None, method)
        if (seed, resolution or RESOLUTION) == (0, RESOLUTION):
            return self.default_clusters
        return self._by_markers(seed, resolution or RESOLUTION)

    def _by_markers(self, seed: int, resolution: float) -> Clusters:
        labels, broad = self.clusterer.by_markers(seed, resolution)
        return Clusters(numbered(labels), numbered(broad), "markers")

    def by_cell(self, labels: Any, name: str) -> pd.Series:
        return pd.Series(labels, self.cells.index.rename("cell"), name=name, copy=True)

    def is_current(self, source: Any) -> bool:
        """Whether a grouping stands for the current clusters."""
        return source is None or (self._is_word(source) and source == FOUND_CLUSTERS)

    def _is_word(self, source: Any) -> bool:
        """Three words stand for the fit's own groups, unless a column has that name."""
        words = FOUND_CLUSTERS, BROAD_CLUSTERS, NAMES
        return isinstance(source, str) and source in words and source not in self.cells

    def values(self, source: Any) -> pd.Series:
        """By cell. None stands for the current clusters."""
        if self.is_current(source):
            return self.by_cell(self.clusters.labels, FOUND_CLUSTERS)
        if not self._is_word(source):
            return values_by_cell(self.cells, source)
        if source == NAMES:
            return self.by_cell(self.namer.merged(self.groups(None)), NAMES)
        broad = self.clusters.broad
        return self.by_cell(self.default_clusters.broad if broad is None else broad, source)

    def groups(self, source: Any) -> pd.Categorical:
        values = self.values(source)
        is_ours = values.name == FOUND_CLUSTERS and not isinstance(source, str)
        if self.is_current(source) or is_ours:
            return as_clusters(values)
        return as_groups(values)

    def cluster_named(self, label: str) -> str:
        """The label of a current cluster, from it or from its lettered form."""
        labels = self.clusters.labels.categories
        return label if label in labels else self.clusters.lettered().get(label, label)

    # What the clusters are

    @cached_property
    def namer(self) -> Namer:
        return Namer(self.study, self.own_names, self.workers)

    def captions(self, source: Any) -> dict[str, str]:
        """By group: its label, and after a cluster's number its name."""
        groups = self.groups(source)
        if not self.is_current(source):
            return {label: label for label in groups.categories}
        captions = {}
        for label, name in self.namer.shown(groups).items():
            is_bare = name in (label, f"{UNKNOWN} {label}")
            captions[label] = label if is_bare else f"{label} {name}"
        return captions

    @cached_property
    def measures(self) -> pd.DataFrame:
        """Each cell's counts, genes and mitochondrial share."""
        known = self.study.selection.quality
        if known is None:
            return measures(self.study.data, self.workers)
        return known.loc[self.cells.index, ["counts", "genes", "mitochondrial_share"]]

    @one_blas_thread()
    def distinction(self, groups: pd.Categorical) -> pd.DataFrame:
        """Each group's most similar one, their deciding markers, and whether a condition is."""
        table = profile.distinction(self.study, groups, self.clusterer)
        return table.assign(
            one_condition=profile.one_condition(self.study, groups, table["similar"])
        )

    # What changed

    @property
    def tester(self) -> Tester:
        has_biases = len(self.study.gene_design.columns) > 1
        biases = self.cell_map.cell_effects[:, 1:] if has_biases else None
        return Tester(self.study, self.workers, biases)

    def test(self, question: Question, within: Any = None, sets: GeneSets | None = None) -> Tests:
        """In each group; or without ``within``, of all cells within their broad clusters."""
        resolve(self.study.design, question)  # A typing error should cost no other step.
        if within is not None:
            return Tests.by_group(self.tester, question, self.groups(within), sets)
        codes = np.unique(self.types.codes, return_inverse=True)[1]
        return Tests.of_all_cells(self.tester, question, codes, sets)


def given_clusters(cells: pd.DataFrame, source: Any) -> pd.Categorical:
    """The user's labels, as clusters."""
    values = values_by_cell(cells, source)
    if (values.dropna().astype(str) == UNASSIGNED).all():
        raise InputError("No cell has a label. Give labels, or leave them out to have them found.")
    return as_clusters(values)


def _by_factor(values: np.ndarray, index: pd.Index) -> pd.DataFrame:
    columns = [f"factor_{k + 1}" for k in range(values.shape[1])]
    return pd.DataFrame(values, index=index, columns=columns, copy=True)
