"""The result of a fit, and the questions it answers."""

import os
import platform
import time
import warnings
from collections.abc import Mapping
from dataclasses import asdict
from functools import cached_property
from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd

from simcd import __version__
from simcd.analysis import Analysis
from simcd.clustering.cluster import cluster
from simcd.design.contrasts import Question, resolve
from simcd.design.job import Job
from simcd.effects.convergence import Convergence, assess
from simcd.effects.table import INDEPENDENT_CELLS, effect_table
from simcd.effects.within import UNASSIGNED, tables_by_group
from simcd.errors import ConvergenceWarning, InputError, SimcdWarning
from simcd.model import resources
from simcd.model.sampler.posterior import Posterior
from simcd.model.sampler.run import Checkpoint, sample
from simcd.output.annotate import annotate
from simcd.settings import INTERVAL, MIN_LOG2FC

ACTIVE_FACTOR_SIGNAL = 0.5
NO_SAMPLE_NOTE = (
    "Cells are treated as independent. If they come from several donors or animals, the error "
    "rates are far too low: name that column with sample= (--sample)."
)


def run(
    job: Job, *, threads: int | None, progress: bool, checkpoint: Checkpoint | None = None
) -> "Fit":
    threads = resources.thread_count(threads)
    model = job.model()
    resources.check_memory(model, job.settings, threads)
    started = time.perf_counter()
    posterior = sample(
        model, job.settings, threads=threads, progress=progress, checkpoint=checkpoint
    )
    provenance = {
        "simcd": __version__,
        "python": platform.python_version(),
        **{name: version(name) for name in ("numpy", "scipy", "numba")},
        "sampling time": f"{time.perf_counter() - started:.1f} s on {threads} threads",
    }
    return Fit(job, posterior, provenance, threads=threads, progress=progress)


class Fit:
    """A fitted model, made by `simcd.fit` or `simcd.load`."""

    def __init__(
        self,
        job: Job,
        posterior: Posterior,
        provenance: dict[str, str],
        *,
        threads: int | None = None,
        progress: bool = True,
    ) -> None:
        self._job, self._posterior, self._provenance = job, posterior, provenance
        self._threads, self._progress = threads, progress

    @property
    def embedding(self) -> pd.DataFrame:
        """Cells by factors: posterior mean scores, free of the design's and samples' effects."""
        return _by_factor(self._posterior.scores, self._job.data.cells.index.rename("cell"))

    @property
    def loadings(self) -> pd.DataFrame:
        """Fitted genes by factors: the change in log expression per unit of score."""
        return _by_factor(self._posterior.loadings, self._job.data.genes.index.rename("gene"))

    @property
    def cell_parameters(self) -> pd.DataFrame:
        """Posterior means by cell: ``log_size``, and a coefficient per column of the gene design.

        ``Intercept`` is the log depth. Coefficients are natural logs, per unit of the covariate.
        """
        design, posterior = self._job.gene_design, self._posterior
        values = posterior.cell_effects / design.column_scales
        table = pd.DataFrame(values, self.embedding.index, design.column_names)
        return table.assign(log_size=posterior.cell_log_size)

    @property
    def gene_parameters(self) -> pd.DataFrame:
        """Posterior means by fitted gene: ``log_size``, and a coefficient per design column."""
        design, posterior = self._job.design, self._posterior
        values = posterior.effects.mean(axis=(0, 1), dtype=float).T / design.column_scales
        table = pd.DataFrame(values, self.loadings.index, design.column_names)
        return table.assign(log_size=posterior.gene_log_size)

    @property
    def n_active_factors(self) -> int:
        """How many factors carry signal: more of their variance is known than is uncertain."""
        return int(np.sum(self._posterior.factor_signal > ACTIVE_FACTOR_SIGNAL))

    @property
    def coefficients(self) -> list[str]:
        """The names that a contrast may weight."""
        return self._job.design.column_names[1:]

    @property
    def empty_cells(self) -> list[str]:
        """The cells that were set aside for having no counts."""
        return list(self._job.selection.empty_cells)

    @property
    def settings(self) -> dict[str, Any]:
        return asdict(self._job.settings)

    @property
    def notes(self) -> list[str]:
        """What a reader of the results should know."""
        unreplicated = self._job.settings.sample is None and self.coefficients
        return [*self._job.data.notes, *([NO_SAMPLE_NOTE] if unreplicated else [])]

    @cached_property
    def convergence(self) -> Convergence:
        """Has ``converged``, and prints in plain words."""
        return assess(self._job, self._posterior)

    @cached_property
    def _analysis(self) -> Analysis:
        return Analysis(
            self._job,
            self._posterior,
            self._provenance,
            self.embedding,
            self.loadings,
            self.settings,
            self.notes,
            self.n_active_factors,
            self.convergence,
        )

    def cluster(
        self, n_clusters: int | None = None, *, method: str | None = None, seed: int = 0
    ) -> pd.Series:
        """A categorical label for each cell: "0", "1", ... by decreasing size.

        Args:
            n_clusters: Ask for this many clusters, by k-means.
            method: ``"leiden"`` (the default) finds communities and joins those with no gap
                between them. ``"rsec"`` is the paper's, and labels unstable cells "unassigned".
            seed: Seed of the clustering.
        """
        threads = resources.thread_count(self._threads)
        labels = cluster(self._posterior.scores, n_clusters, method, seed, threads)
        names = [*map(str, range(labels.max() + 1)), UNASSIGNED]
        values = pd.Categorical.from_codes(labels % len(names), names).remove_unused_categories()
        return pd.Series(values, index=self.embedding.index, name="cluster")

    def de(
        self,
        term: str | Mapping[str, float],
        level: object = None,
        reference: object = None,
        *,
        at: Mapping[str, object] | None = None,
        within: Any = None,
        min_log2fc: float = MIN_LOG2FC,
        interval: float = INTERVAL,
    ) -> pd.DataFrame:
        """Differential expression: a row per input gene and contrast, by decreasing ``prob_de``.

        Warning:
            Testing *between* clusters that were found in the same counts overstates
            significance: the clusters were chosen to differ. Testing a condition *within*
            clusters is a different question, and is what ``within`` is for.

        Args:
            term: A covariate, an interaction such as ``"condition:sex"``, or weights on
                `coefficients` such as ``{"drug[B]": 1, "drug[C]": -1}``.
            level: The level to test. By default each level is tested against the reference.
            reference: The level to test against. By default the first.
            at: Values of covariates that interact with the term. By default their levels are
                averaged, and quantities are at their mean.
            within: Test in each group of cells: a column's name, or labels such as `cluster`
                gives. Each group is fitted anew, which takes about as long as the first fit.
            min_log2fc: The change that ``prob_de`` asks about; for a quantity, per standard
                deviation.
            interval: The posterior probability between ``lower`` and ``upper``.

        Returns:
            ``log2fc``, ``sd``, ``lower``, ``upper``, ``fdr``, ``prob_de``, ``z``, ``kl``, ``ess``,
            ``rhat``, ``status``, ``contrast``, ``reference``, ``replicates`` and, with
            ``within``, ``group``. Calling the genes with ``fdr <= q`` errs on about a share q of
            them, wrong signs included. ``attrs["notes"]`` holds the caveats.
        """
        if not min_log2fc >= 0 or not 0 < interval < 1:
            raise InputError("min_log2fc must be at least 0, and interval between 0 and 1.")
        question = Question(term, level, reference, at)
        notes: list[str] = []

        def analyse(part: Job, group: str) -> pd.DataFrame:
            fit = run(part, threads=self._threads, progress=self._progress)
            notes.extend(f"Group {group!r}: {note}" for note in part.data.notes)
            if not fit.convergence.converged:
                warnings.warn(
                    f"Group {group!r}: {fit.convergence}", ConvergenceWarning, stacklevel=4
                )
            return fit._tables(question, min_log2fc, interval)

        if within is None:
            table = self._tables(question, min_log2fc, interval)
        else:
            table = tables_by_group(self._job, within, question, analyse)
        notes += self._caveats(table)
        for note in notes:
            warnings.warn(note, SimcdWarning, stacklevel=2)
        table.attrs["notes"] = [*self.notes, *notes]
        return table

    def _tables(self, question: Question, min_log2fc: float, interval: float) -> pd.DataFrame:
        return pd.concat(
            effect_table(self._job, self._posterior, contrast, min_log2fc, interval)
            for contrast in resolve(self._job.design, question)
        )

    def _caveats(self, table: pd.DataFrame) -> list[str]:
        caveats = []
        if (table["status"] == "no replicates").any():
            caveats.append(
                "No samples are left to measure the variation between them, so there is no fdr "
                "where the status says so. Add replicates, or leave out sample= to rank genes."
            )
        if self._job.replication and np.any(table.get("replicates") == INDEPENDENT_CELLS):
            caveats.append(
                "This quantity varies within samples, so its test treats cells as independent."
            )
        skipped = table[table["status"].str.startswith("not tested")].drop_duplicates()
        return caveats + [
            f"Group {row['group']!r} was {row['status']}" for _, row in skipped.iterrows()
        ]

    def annotate(
        self, adata: Any, key: str = "simcd", *, clusters: pd.Series | None = None
    ) -> None:
        """Write the results into ``adata``, matching by name. Cells not in the fit get NaN.

        Sets ``obsm["X_simcd"]``, ``varm["simcd_loadings"]``, ``obs["simcd_cluster"]`` (from
        ``clusters``, or else `cluster`) and ``uns["simcd"]``.
        """
        annotate(self._analysis, adata, key, self.cluster() if clusters is None else clusters)

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write an HDF5 file from which `simcd.load` restores the whole fit."""
        from simcd.output.saved import write

        write(path, self._job, self._posterior, self._provenance, overwrite=overwrite)

    def report(
        self,
        path: str | os.PathLike[str],
        table: pd.DataFrame | None = None,
        *,
        clusters: pd.Series | None = None,
        overwrite: bool = False,
    ) -> None:
        """Write one self-contained HTML page, with the gene ``table`` from `de` if given."""
        from simcd.atomic import atomic
        from simcd.output.report import render

        with atomic(path, overwrite=overwrite) as partial:
            labels = self.cluster() if clusters is None else clusters
            partial.write_text(render(self._analysis, table, labels), encoding="utf-8")

    def __repr__(self) -> str:
        n_cells, n_genes = self._job.data.counts.shape
        settings = self._job.settings
        references = [f"{c.name} = {c.levels[0]}" for c in self._job.design.covariates if c.levels]
        lines = [
            f"SimCD fit of {n_cells:,} cells and {n_genes:,} genes, design {settings.design}",
            *([f"Reference levels: {', '.join(references)}."] if references else []),
            f"{self.n_active_factors} of {settings.n_factors} factors carry signal.",
            str(self.convergence),
            *self.notes,
        ]
        return "\n".join(lines)


def analysis_of(fit: Fit) -> Analysis:
    return fit._analysis


def _by_factor(values: np.ndarray, index: pd.Index) -> pd.DataFrame:
    columns = [f"factor_{k + 1}" for k in range(values.shape[1])]
    return pd.DataFrame(values, index=index, columns=columns, copy=True)
