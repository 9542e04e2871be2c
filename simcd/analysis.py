"""A finished fit as plain data, with what is derived from it on first use."""

import hashlib
import warnings
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from simcd import blocks
from simcd.biology.gene_sets import Source
from simcd.biology.names import suggest
from simcd.biology.panel import Panel
from simcd.clustering.cluster import Clusterer, Partition, check_request
from simcd.clustering.labels import natural_order, nested_names
from simcd.clustering.layout import layout
from simcd.clustering.markers import marker_statistics
from simcd.design.job import Job
from simcd.design.samples import combinations
from simcd.effects.by_group import Tester
from simcd.effects.convergence import Convergence, assess
from simcd.effects.groups import UNASSIGNED, as_groups, values_by_cell
from simcd.errors import InputError, SimcdWarning, unknown
from simcd.io.dataset import as_label
from simcd.io.symbols import gene_positions
from simcd.model.order import MOST_CELLS
from simcd.model.posterior import GeneModel, Posterior
from simcd.model.staged.genes import gene_model
from simcd.settings import BROAD_CLUSTERS, FOUND_CLUSTERS, RESOLUTION
from simcd.workers import Workers, one_blas_thread

ACTIVE_FACTOR_SIGNAL = 0.5
NO_SAMPLE_NOTE = (
    "Cells are treated as independent. If they come from several donors or animals, the error "
    "rates are far too low: name that column with sample= (--sample)."
)
NO_MARKERS_NOTE = (
    "None of the panel's markers is among the genes, so no group has a name. If the genes have "
    "only ids, give their symbols with genes= (--genes). For another species, give your markers."
)
NEW_CLUSTERS_NOTE = (
    "This fit was saved without its clusters, so they were computed anew and may differ from those "
    "that you saw before. Save it again to keep them."
)


@dataclass(eq=False)
class Analysis:
    """What `Fit` answers from, and what the writers and figures are given."""

    job: Job
    posterior: Posterior
    provenance: dict[str, str]
    workers: Workers = field(default_factory=lambda: Workers.of(None, True))
    # The clusters that the word "cluster" stands for: those of a command's run, else the default.
    chosen_clusters: pd.Series | None = None
    partitions: dict[str, Partition] = field(default_factory=dict)  # the default ones, once found
    own_names: dict[str, str] = field(default_factory=dict)  # by a digest of the group's cells
    is_loaded: bool = False

    @property
    def cells(self) -> pd.DataFrame:
        return self.job.data.cells

    @property
    def embedding(self) -> pd.DataFrame:
        return _by_factor(self.posterior.scores, self.cells.index.rename("cell"))

    @property
    def gene_model(self) -> GeneModel:
        if self.posterior.genes is None:
            with one_blas_thread():
                found = gene_model(self.job.model(), self.posterior, self.workers)
            self.posterior = replace(self.posterior, genes=found)
        assert self.posterior.genes is not None
        return self.posterior.genes

    @property
    def loadings(self) -> pd.DataFrame:
        return _by_factor(self.gene_model.loadings, self.job.data.genes.index.rename("gene"))

    @property
    def is_large(self) -> bool:
        return isinstance(self.job.data.counts, blocks.LazyCounts) or len(self.cells) > MOST_CELLS

    @property
    def settings(self) -> dict[str, Any]:
        return asdict(self.job.settings)

    @property
    def n_active_factors(self) -> int:
        return int(np.sum(self.posterior.factor_signal > ACTIVE_FACTOR_SIGNAL))

    @property
    def notes(self) -> list[str]:
        unreplicated = self.job.settings.sample is None and self.job.design.covariates
        return [*self.job.data.notes, *([NO_SAMPLE_NOTE] if unreplicated else [])]

    @cached_property
    def convergence(self) -> Convergence:
        return assess(self.job, self.posterior)

    @property
    def margins(self) -> blocks.Margins:
        return self.job.margins

    @cached_property
    def umap(self) -> np.ndarray:
        """(cells, 2)"""
        return layout(self.posterior.scores, self.workers)

    @cached_property
    def tester(self) -> Tester:
        return Tester(self.job, self.posterior, self.margins, self.workers)

    @cached_property
    def _clusterer(self) -> Clusterer:
        job = self.job
        depth = job.margins.cell_totals
        return Clusterer(self.posterior.scores, job.data.counts, depth, job.batches, self.workers)

    @property
    def broad(self) -> Partition:
        if "broad" not in self.partitions:
            self.partitions["broad"] = self._clusterer.broad(0, RESOLUTION)
        return self.partitions["broad"]

    @property
    def fine(self) -> Partition:
        if "fine" not in self.partitions:
            if self.is_loaded:
                warnings.warn(NEW_CLUSTERS_NOTE, SimcdWarning, stacklevel=4)
            try:
                self.partitions["fine"] = self._clusterer.fine(self.broad, 0, RESOLUTION)
            except InputError as error:  # The counts have moved.
                warnings.warn(f"These are only the broad clusters. {error}", SimcdWarning, 4)
                return self.broad
        return self.partitions["fine"]

    def cluster(
        self,
        n_clusters: int | None = None,
        method: str | None = None,
        seed: int = 0,
        resolution: float | None = None,
        broad: bool = False,
    ) -> pd.Series:
        is_plain = (n_clusters, method, seed, resolution, broad) == (None, None, 0, None, False)
        if is_plain and self.chosen_clusters is not None:
            return self.chosen_clusters.copy()
        method = method or ("leiden" if n_clusters is None else "kmeans")
        check_request(len(self.cells), n_clusters, method, resolution, broad)
        if method != "leiden":
            return self._labelled(self._clusterer.by_method(method, n_clusters, seed))
        options = seed, resolution or RESOLUTION
        is_default = options == (0, RESOLUTION)
        outer = self.broad if is_default else self._clusterer.broad(*options)
        if broad:
            return self._labelled(outer.labels).rename(BROAD_CLUSTERS)
        inner = self.fine if is_default else self._clusterer.fine(outer, *options)
        names = nested_names(outer.labels, inner.labels)
        labels = self._labelled(inner.labels, names)
        return labels.cat.reorder_categories(sorted(names, key=natural_order))

    def _labelled(self, labels: np.ndarray, names: list[str] | None = None) -> pd.Series:
        names = [*(names or map(str, range(labels.max() + 1))), UNASSIGNED]
        values = pd.Categorical.from_codes(labels % len(names), names).remove_unused_categories()
        return pd.Series(values, index=self.cells.index.rename("cell"), name=FOUND_CLUSTERS)

    def values(self, source: Any) -> pd.Series:
        """By cell. Two words stand for the found clusters, unless a column has that name."""
        is_word = isinstance(source, str) and source in (FOUND_CLUSTERS, BROAD_CLUSTERS)
        if is_word and source not in self.cells:
            return self.cluster(broad=source == BROAD_CLUSTERS)
        return values_by_cell(self.cells, source)

    def groups(self, source: Any) -> pd.Categorical:
        groups = as_groups(values := self.values(source))
        if values.name == FOUND_CLUSTERS and FOUND_CLUSTERS not in self.cells:  # Kin stay together.
            return groups.reorder_categories(sorted(groups.categories, key=natural_order))
        return groups

    def gene_positions(self, names: list[str]) -> np.ndarray:
        return gene_positions(self.job.gene_aliases, names)

    @property
    def gene_labels(self) -> pd.Series:
        """By fitted gene: its symbol if it has one, or else its name."""
        names, symbols = self.job.data.genes.index, self.job.selection.symbols
        return names.to_series() if symbols is None else symbols.loc[names]

    def markers(self, by: Any) -> pd.DataFrame:
        groups, sample = self.groups(by), self.job.settings.sample
        samples = combinations(self.cells, (sample,)) if sample else np.zeros(len(groups), int)
        totals = self.margins.cell_totals, self.margins.gene_totals
        codes = groups.codes.astype(int)
        columns = marker_statistics(self.job.data.counts, codes, samples, totals, self.workers)
        order = np.argsort(-columns["score"], axis=1, kind="stable")
        table = pd.DataFrame(
            {name: np.take_along_axis(v, order, axis=1).ravel() for name, v in columns.items()},
            self.job.data.genes.index[order.ravel()].rename("gene"),
        )
        table.insert(0, "group", np.repeat(groups.categories.to_numpy(object), order.shape[1]))
        if self.job.selection.symbols is not None:
            table["symbol"] = self.gene_labels.to_numpy(object)[order.ravel()]
        return table

    @one_blas_thread()
    def names(self, by: Any, markers: Source | None = None) -> pd.DataFrame:
        groups, job = self.groups(by), self.job
        panel, codes = Panel.of(markers, job.gene_aliases), groups.codes.astype(int)
        cells = job.data.counts, self.margins.cell_totals, self.posterior.scores, codes
        table = suggest(panel, *cells, self.gene_labels.to_numpy(str), self.workers)
        own = pd.Series([self.own_names.get(key) for key in _digests(groups)], dtype=object)
        table.insert(1, "suggestion", table["name"])
        table = table.assign(
            name=own.where(own.notna(), table["name"]), cells=np.bincount(codes[codes >= 0])
        )
        table.attrs["notes"] = [] if panel.markers.nnz else [NO_MARKERS_NOTE]
        return table.set_axis(groups.categories.rename("group"))

    def set_names(self, names: Mapping[Any, str | None], by: Any) -> None:
        groups = self.groups(by)
        keys = dict(zip(groups.categories, _digests(groups), strict=True))
        given = {as_label(group): name for group, name in dict(names).items()}
        for group, name in given.items():
            if group not in keys:
                raise unknown("group", group, keys)
            if name is not None and not (isinstance(name, str) and name.strip()):
                raise InputError(f"The name for {group!r} is {name!r}. Give text, or None.")
        merged = self.own_names | {keys[group]: name for group, name in given.items()}
        self.own_names = {key: name for key, name in merged.items() if name is not None}


def _digests(groups: pd.Categorical) -> list[str]:
    """Of each group's cells. So a name stays with its cells, whatever their group is called."""
    members = (np.packbits(groups.codes == code) for code in range(len(groups.categories)))
    return [hashlib.sha256(bits.tobytes()).hexdigest()[:16] for bits in members]


def _by_factor(values: np.ndarray, index: pd.Index) -> pd.DataFrame:
    columns = [f"factor_{k + 1}" for k in range(values.shape[1])]
    return pd.DataFrame(values, index=index, columns=columns, copy=True)
