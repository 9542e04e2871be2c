"""The steps of one fit. Each runs when something first needs it, unless its result was given.

No step's result depends on which others have run.
"""

import platform
import time
import warnings
import weakref
from dataclasses import dataclass, field, fields
from functools import cached_property
from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd

from simcd import __version__
from simcd.biology.gene_sets import GeneSets
from simcd.biology.naming import Namer, by_name
from simcd.clustering.cluster import Clusterer, check_request
from simcd.clustering.groups import as_clusters, as_groups, values_by_cell
from simcd.clustering.labels import UNASSIGNED, Clusters, digests, is_numbered, nests, numbered
from simcd.clustering.layout import layout
from simcd.compute import blocks, memory
from simcd.compute.jit import compile_notice
from simcd.compute.rows import Rows
from simcd.compute.workers import Workers, one_blas_thread
from simcd.design.contrasts import Question, resolve
from simcd.effects.group_tests import Tester
from simcd.effects.questions import Tests
from simcd.embedding import order, run
from simcd.embedding.cell_map import CellMap, regressed_loadings
from simcd.embedding.convergence import Convergence, of_rounds
from simcd.errors import ConvergenceWarning, InputError
from simcd.output.colours import colours_for
from simcd.output.results import FitState, Grouping, MappedCells
from simcd.quality.control import measures
from simcd.sampler.checkpoint import Checkpoint
from simcd.sampler.convergence import of_chains
from simcd.sampler.draws import Draws
from simcd.settings import BROAD_CLUSTERS, FOUND_CLUSTERS, NAMES, RESOLUTION

ACTIVE_FACTOR_SIGNAL = 0.5


def versions() -> dict[str, str]:
    libraries = {name: version(name) for name in ("numpy", "scipy", "numba")}
    return {"simcd": __version__, "python": platform.python_version(), **libraries}


@dataclass(eq=False, kw_only=True)
class Analysis(FitState):
    """The fields hold the steps' results so far, and the properties run the steps."""

    workers: Workers
    checkpoint: Checkpoint = field(default_factory=Checkpoint)

    @classmethod
    def of(cls, state: FitState, workers: Workers) -> "Analysis":
        return cls(**vars(state), workers=workers)

    def __getstate__(self) -> dict[str, Any]:
        """A copy makes a clusterer of its own, since this one calls back to this analysis."""
        return {name: value for name, value in vars(self).items() if name != "clusterer"}

    def state(self) -> FitState:
        """To be saved: with the clusters, and a sampler's draws."""
        _ = self.clusters, self.draws
        return FitState(**{item.name: getattr(self, item.name) for item in fields(FitState)})

    @property
    def cells(self) -> pd.DataFrame:
        return self.study.data.cells

    @property
    def is_large(self) -> bool:
        return (
            isinstance(self.study.data.counts, blocks.LazyCounts)
            or len(self.cells) > order.MOST_CELLS
        )

    # The map

    @property
    def cell_map(self) -> CellMap:
        if self.known_map is not None:
            return self.known_map
        started = time.perf_counter()
        with one_blas_thread(), compile_notice(self.workers.progress):
            self.known_map = self._sampled() if self.study.settings.is_sampled else self._fitted()
        seconds = time.perf_counter() - started
        self.provenance["fitting time"] = f"{seconds:.1f} s on {self.workers.threads} threads"
        if not self.convergence.converged:
            warnings.warn(str(self.convergence), ConvergenceWarning, stacklevel=3)
        return self.known_map

    def _fitted(self) -> CellMap:
        settings = self.study.settings
        inputs = self.study.map_inputs
        if self.study.data.embedding is not None:
            return run.given_map(inputs, self.study.data.embedding, settings.seed, self.workers)
        memory.check(run.needed_bytes(inputs, settings.n_factors, self.workers.threads), "fit")
        return run.fit_map(
            inputs, self.sample_rows, settings.n_factors, settings.seed, self.workers
        )

    @cached_property
    def sample_rows(self) -> Rows:
        """Of the cells that both the map and the clusters are learnt on."""
        cells = self.study.batches.cells[: order.MOST_CELLS]
        return Rows.of(self.study.data.counts, cells, self.workers)

    def _sampled(self) -> CellMap:
        from simcd.sampler import run as sampler  # Most runs need none of its kernels.
        from simcd.sampler.model import Model

        study = self.study
        settings = study.settings
        sampler.check_installed(settings)
        designs = study.design.matrix(self.cells), study.gene_design.matrix(study.data.genes)
        model = Model(study.data.counts, *designs, settings.n_factors or 0, study.priors)
        entries = int(study.margins.cell_detected.sum())
        memory.check(sampler.needed_bytes(model, entries, settings, self.workers.threads), "fit")
        self.checkpoint.open((settings, study.priors), [*study.margins, *designs])
        cell_map, self.known_draws = sampler.sample(model, settings, self.workers, self.checkpoint)
        return cell_map

    def start(self) -> None:
        """Run what `simcd.fit` runs: the map, unless the user's labels make it needless."""
        if self.chosen_clusters is None or self.study.settings.is_sampled:
            _ = self.cell_map
        self.checkpoint.discard()

    @property
    def draws(self) -> Draws | None:
        if self.study.settings.is_sampled:
            _ = self.cell_map
        return self.known_draws

    def needs_draws(self, what: str) -> Draws:
        if self.draws is None:
            raise InputError(f"Only a sampler has {what}. Fit with engine='fast' (--engine fast).")
        return self.draws

    @property
    def embedding(self) -> pd.DataFrame:
        return _by_factor(self.cell_map.scores, self.cells.index.rename("cell"))

    @property
    def loadings(self) -> pd.DataFrame:
        study = self.study
        loadings = self.cell_map.loadings
        if loadings is None:
            given = study.data.counts, study.margins.cell_totals, self.cell_map.scores
            loadings = regressed_loadings(*given, self.workers)
        return _by_factor(loadings, study.data.genes.index.rename("gene"))

    @property
    def n_active_factors(self) -> int:
        return int(np.sum(self.cell_map.factor_signal > ACTIVE_FACTOR_SIGNAL))

    @property
    def settings(self) -> dict[str, Any]:
        fitted = {} if self.known_map is None else {"n_factors": self.known_map.scores.shape[1]}
        return self.study.settings.as_arguments() | fitted

    @property
    def convergence(self) -> Convergence:
        if self.study.data.embedding is not None:
            return Convergence("The map is your own, so none was fitted.")
        if self.known_map is None:
            return Convergence("No map has been fitted, since nothing has needed one.")
        if self.known_map.rounds is not None:
            return of_rounds(self.known_map.rounds)
        if self.known_draws is None:
            return Convergence("The release that made this fit kept no account of its rounds.")
        return self._of_chains

    @cached_property
    def _of_chains(self) -> Convergence:
        return of_chains(self.study.settings, self.needs_draws("chains"))

    @cached_property
    def umap(self) -> np.ndarray:
        """(cells, 2)"""
        return layout(self.cell_map.scores, self.workers)

    # The clusters

    @cached_property
    def clusterer(self) -> Clusterer:
        study = self.study
        owner = weakref.proxy(self)  # A cycle would keep a dropped fit's counts in memory.
        return Clusterer(
            lambda: owner.cell_map.scores,
            lambda: owner.sample_rows,
            study.data.counts,
            study.margins.cell_totals,
            study.batches,
            self.workers,
            may_remap=study.data.embedding is None,
            align=study.settings.align,
        )

    @property
    def clusters(self) -> Clusters:
        """The current ones, which every answer follows."""
        return self.chosen_clusters or self.default_clusters

    @property
    def default_clusters(self) -> Clusters:
        if self.found_clusters is None:
            self.found_clusters = self._by_markers(0, RESOLUTION)
        return self.found_clusters

    def choose_clusters(self, labels: pd.Categorical, origin: str = "user") -> None:
        """They lie in the default's broad clusters if they nest there, unless the fit was given
        labels in place of those.
        """
        if self.study.settings.labels:
            self.chosen_clusters = Clusters(labels, None, origin)
            return
        default = self.default_clusters
        broad = (
            default.broad if default.broad is not None and nests(labels, default.broad) else None
        )
        is_default = np.array_equal(np.asarray(labels, str), np.asarray(default.labels, str))
        self.chosen_clusters = None if is_default else Clusters(labels, broad, origin)

    @property
    def strata(self) -> np.ndarray:
        """Within which all cells are compared: the broad clusters, or the user's own types."""
        clusters = self.clusters
        are_counted = not clusters.are_named or all(map(is_numbered, clusters.labels.categories))
        if clusters.broad is None and are_counted and not self.study.settings.labels:
            clusters = self.default_clusters
        types = clusters.labels if clusters.broad is None else clusters.broad
        return np.unique(types.codes, return_inverse=True)[1]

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
        return source is None or (self.is_word(source) and source == FOUND_CLUSTERS)

    def is_word(self, source: Any) -> bool:
        """Three words stand for the fit's own groups, unless a column has that name."""
        words = FOUND_CLUSTERS, BROAD_CLUSTERS, NAMES
        return isinstance(source, str) and source in words and source not in self.cells

    def values(self, source: Any) -> pd.Series:
        """By cell. None stands for the current clusters."""
        if self.is_current(source):
            return self.by_cell(self.clusters.labels, FOUND_CLUSTERS)
        if not self.is_word(source):
            return values_by_cell(self.cells, source)
        if source == NAMES:
            return self.by_cell(self.types, NAMES)
        broad = self.clusters.broad
        return self.by_cell(self.default_clusters.broad if broad is None else broad, source)

    def groups(self, source: Any) -> pd.Categorical:
        values = self.values(source)
        is_ours = values.name == FOUND_CLUSTERS and not isinstance(source, str)
        if self.is_current(source) or is_ours:
            return as_clusters(values)
        return as_groups(values)

    # What the clusters are

    @cached_property
    def namer(self) -> Namer:
        return Namer(self.study, self.own_names, self.workers)

    @property
    def given_names(self) -> pd.Series:
        """By current cluster: the user's name, or None."""
        return self.namer.own(self.groups(None), are_names=self.clusters.are_named)

    @property
    def shown_names(self) -> pd.Series:
        return self.namer.shown(self.groups(None), are_names=self.clusters.are_named)

    @property
    def types(self) -> pd.Categorical:
        """Each cell's name."""
        return by_name(self.groups(None), self.shown_names)

    def grouping(self, source: Any) -> Grouping:
        """A group with the cells of a cluster, or of a type, has that one's colour. It has that
        one's name too, unless it has another from the user.
        """
        groups = self.groups(source)
        clusters = self.groups(None)
        names = self.shown_names
        colours = pd.Series(colours_for(len(names)), names.index).groupby(names).transform("first")
        families = self.namer.suggestions(clusters)["place"].groupby(names).transform("first")
        captions = names.mask(names.duplicated(keep=False), names + " (" + names.index + ")")
        firsts = ~names.duplicated()
        known = dict(
            zip(digests(clusters), zip(families, captions, colours, strict=True), strict=True)
        )
        of_types = zip(families[firsts], names[firsts], colours[firsts], strict=True)
        known |= zip(digests(by_name(clusters, names)), of_types, strict=True)

        keys = digests(groups)
        labels = list(groups.categories)
        if not all(key in known for key in keys):
            shown = list(zip(range(len(keys)), labels, colours_for(len(keys)), strict=True))
        else:
            shown = [known[key] for key in keys]
            if not self.is_word(source) and not set(labels) <= {*names.index, *names}:
                shown = [(own[0], g, own[2]) for g, own in zip(labels, shown, strict=True)]
        ranked = sorted(zip(labels, shown, strict=True), key=lambda pair: pair[1][0])
        kind = FOUND_CLUSTERS if source is None else str(self.values(source).name or "group")
        return Grouping(
            kind, groups, {g: own[1] for g, own in ranked}, {g: own[2] for g, own in ranked}
        )

    @cached_property
    def measures(self) -> pd.DataFrame:
        """Each cell's counts, genes and mitochondrial share, and perhaps its doublet score."""
        known = self.study.selection.quality
        if known is None:
            return measures(self.study.data, self.workers)
        known = known.loc[self.cells.index].drop(columns=["sample", "status"])
        return (
            known if known["doublet_score"].notna().any() else known.drop(columns="doublet_score")
        )

    def mapped_cells(self, *, with_umap: bool = True) -> MappedCells:
        return MappedCells(
            self.study,
            self.embedding,
            self.umap if with_umap else None,
            self.clusters,
            self.grouping(self.by_cell(self.types, NAMES)),
            self.measures,
            self.settings,
            self.convergence,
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
        return Tests.of_all_cells(self.tester, question, self.strata, sets)


def given_clusters(cells: pd.DataFrame, source: Any) -> pd.Categorical:
    """The user's labels, as clusters."""
    values = values_by_cell(cells, source)
    if (values.dropna().astype(str) == UNASSIGNED).all():
        raise InputError("No cell has a label. Give labels, or leave them out to have them found.")
    return as_clusters(values)


def _by_factor(values: np.ndarray, index: pd.Index) -> pd.DataFrame:
    columns = [f"factor_{k + 1}" for k in range(values.shape[1])]
    return pd.DataFrame(values, index=index, columns=columns, copy=True)
