"""The result of a fit, and the questions it answers."""

import os
import platform
import sys
import time
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from importlib.metadata import version
from typing import Any

import pandas as pd

from simcd import __version__
from simcd.analysis import Analysis
from simcd.biology.gene_sets import Source
from simcd.design.contrasts import Question
from simcd.design.job import Job
from simcd.effects.convergence import Convergence
from simcd.errors import SimcdWarning
from simcd.model import engines
from simcd.model.checkpoint import Checkpoint
from simcd.output import saved
from simcd.output.annotate import annotate
from simcd.questions import abundance, cell_changes, de, pathways
from simcd.settings import COLLECTIONS, FOUND_CLUSTERS, INTERVAL, MIN_LOG2FC
from simcd.workers import Workers


def run(job: Job, workers: Workers, checkpoint: Checkpoint) -> Analysis:
    started = time.perf_counter()
    posterior = engines.fit(job.model(), job.settings, workers, checkpoint)
    provenance = {
        "simcd": __version__,
        "python": platform.python_version(),
        **{name: version(name) for name in ("numpy", "scipy", "numba")},
        "fitting time": f"{time.perf_counter() - started:.1f} s on {workers.threads} threads",
    }
    settings = replace(job.settings, n_factors=posterior.scores.shape[1])
    return Analysis(replace(job, settings=settings), posterior, provenance, workers)


class Fit:
    """A fitted model, made by `simcd.fit` or `simcd.load`.

    Wherever a grouping of cells is asked for, give a column's name, the word ``"cluster"`` or
    ``"broad_cluster"`` for the found clusters, or a label for each cell.
    """

    def __init__(self, analysis: Analysis) -> None:
        self._analysis = analysis

    @property
    def embedding(self) -> pd.DataFrame:
        """Cells by factors: the map, with the design's and the samples' effects removed."""
        return self._analysis.embedding

    @property
    def loadings(self) -> pd.DataFrame:
        """Fitted genes by factors: the change in log expression per unit of score."""
        return self._analysis.loadings

    @property
    def cell_parameters(self) -> pd.DataFrame:
        """Estimates by cell: ``log_size``, and a coefficient per column of the gene design.

        ``Intercept`` is the log depth. Coefficients are natural logs, per unit of the covariate.
        The staged engine has no size by cell, so its ``log_size`` is 0.
        """
        design, posterior = self._analysis.job.gene_design, self._analysis.posterior
        values = posterior.cell_effects / design.column_scales
        table = pd.DataFrame(values, self.embedding.index, design.column_names)
        return table.assign(log_size=posterior.cell_log_size)

    @property
    def gene_parameters(self) -> pd.DataFrame:
        """Estimates by fitted gene: ``log_size``, and a coefficient per design column."""
        design, genes = self._analysis.job.design, self._analysis.gene_model
        values = genes.coefficients.T / design.column_scales
        table = pd.DataFrame(values, self.loadings.index, design.column_names)
        return table.assign(log_size=genes.gene_log_size)

    @property
    def n_active_factors(self) -> int:
        """How many factors carry signal: more of their variance is known than is uncertain."""
        return self._analysis.n_active_factors

    @property
    def coefficients(self) -> list[str]:
        """The names that a contrast may weight."""
        return self._analysis.job.design.column_names[1:]

    @property
    def empty_cells(self) -> list[str]:
        """The cells that were set aside for having no counts."""
        return list(self._analysis.job.selection.empty_cells)

    @property
    def quality(self) -> pd.DataFrame | None:
        """After ``qc=True``, a row for every cell that came in; otherwise None.

        It has the cell's ``sample``, ``counts``, ``genes``, ``mitochondrial_share`` and
        ``doublet_score``, and a ``status``: "kept", or why it was left out.
        """
        table = self._analysis.job.selection.quality
        return None if table is None else table.rename_axis("cell")

    @property
    def settings(self) -> dict[str, Any]:
        """As fitted. The staged engine does not use ``warmup``, ``draws`` and ``chains``."""
        return self._analysis.settings

    @property
    def notes(self) -> list[str]:
        """What a reader of the results should know."""
        return self._analysis.notes

    @property
    def convergence(self) -> Convergence:
        """Has ``converged``, and prints in plain words."""
        return self._analysis.convergence

    def cluster(
        self,
        n_clusters: int | None = None,
        *,
        method: str | None = None,
        seed: int = 0,
        resolution: float | None = None,
        broad: bool = False,
    ) -> pd.Series:
        """A categorical label for each cell: the finest clusters that have gaps between them.

        Broad clusters are "0", "1", ... by decreasing size. The parts of a broad cluster that
        divides are "1a", "1b", ...

        Args:
            n_clusters: Ask for this many clusters, by k-means.
            method: ``"leiden"`` (the default) finds communities and joins those with no gap
                between them. ``"rsec"`` is the paper's, and labels unstable cells "unassigned".
            seed: Seed of the clustering.
            resolution: For leiden: above 1 for finer clusters, below 1 for coarser ones.
            broad: Give the broad clusters, in which the fine ones nest.

        Example:
            fine, broad = fit.cluster(), fit.cluster(broad=True)
        """
        return self._analysis.cluster(n_clusters, method, seed, resolution, broad)

    def markers(self, by: Any = FOUND_CLUSTERS) -> pd.DataFrame:
        """Each group of cells against all others: a row per fitted gene and group, best first.

        Warning:
            This is a ranking, and has no error rate. Clusters were chosen to differ in these
            same counts, so any test between them would overstate its evidence.

        Returns:
            ``group``, ``log2fc``, the shares of cells with a count (``share_in``, ``share_out``),
            the mean counts per 10,000 (``mean_in``, ``mean_out``), the ``score`` that ranks them,
            and ``symbol`` if genes have one.

        Example:
            best = fit.markers().groupby("group").head(5)
        """
        return self._analysis.markers(by)

    def names(self, by: Any = FOUND_CLUSTERS, *, markers: Source | None = None) -> pd.DataFrame:
        """A suggested cell type for each group of cells, or the name that you gave it.

        A group gets a broader name when no finer one is supported, and "unknown" when none is.

        Args:
            by: The groups.
            markers: Your own types, as ``{"type": ["GENE", ...]}`` or a GMT file. By default, the
                package's model-compiled panel for human and mouse.

        Returns:
            A row per group: its ``name``, which is the ``suggestion`` unless you gave one; that
            suggestion's ``ontology`` id, ``score`` from 0 to 1 and supporting ``markers``; the
            ``runner_up`` and ``runner_up_score``; and its number of ``cells``.

        Example:
            fit.names(markers={"B cell": ["B1", "B2", "B3"], "T cell": ["T1", "T2", "T3"]})
        """
        return self._warning(self._analysis.names(by, markers))

    def set_names(self, names: Mapping[Any, str | None], by: Any = FOUND_CLUSTERS) -> None:
        """Give groups your own names. `names` and the report show them, and `save` keeps them.

        Args:
            names: A name for each of some groups, or None to take one back.
            by: The groups.

        Example:
            fit.set_names({"0": "T cell"})
        """
        self._analysis.set_names(names, by)

    def de(
        self,
        term: str | Mapping[str, float],
        level: object = None,
        reference: object = None,
        *,
        at: Mapping[str, object] | None = None,
        within: Any = None,
        joint: bool = False,
        min_log2fc: float = MIN_LOG2FC,
        interval: float = INTERVAL,
    ) -> pd.DataFrame:
        """Differential expression: a row per input gene and contrast, by decreasing ``prob_de``.

        Warning:
            Testing *between* clusters that were found in the same counts overstates
            significance: use `markers`. Testing a condition *within* clusters is a different
            question, and is what ``within`` is for.

        Args:
            term: A covariate, an interaction such as ``"condition:sex"``, or weights on
                `coefficients` such as ``{"drug[B]": 1, "drug[C]": -1}``.
            level: The level to test. By default each level is tested against the reference.
            reference: The level to test against. By default the first.
            at: Values of covariates that interact with the term. By default their levels are
                averaged, and quantities are at their mean.
            within: Test in each group of cells. A gene that changed in all of them together needs
                less evidence in each.
            joint: One test of all the term's contrasts together, as a spline gets by default.
            min_log2fc: The change that ``prob_de`` asks about; for a quantity, per standard
                deviation.
            interval: The probability between ``lower`` and ``upper``.

        Returns:
            The columns that docs/questions.md lists, from ``log2fc`` and ``fdr`` on. Calling the
            rows with ``fdr <= q`` errs on about a share q of them, within each group and over
            the whole table, with wrong signs included. ``attrs["notes"]`` holds the caveats.

        Example:
            genes = fit.de("condition", "treated", reference="control")
            by_cluster = fit.de("condition", within="cluster").query("fdr <= 0.05")
        """
        question = Question(term, level, reference, at, joint)
        return self._warning(de(self._analysis, question, within, min_log2fc, interval))

    def pathways(
        self,
        term: str | Mapping[str, float],
        level: object = None,
        reference: object = None,
        *,
        at: Mapping[str, object] | None = None,
        within: Any = None,
        joint: bool = False,
        gene_sets: Source = COLLECTIONS[0],
        interval: float = INTERVAL,
    ) -> pd.DataFrame:
        """Which sets of genes moved together: a row per set and contrast, most significant first.

        The other arguments are those of `de`. The error rate comes from the samples, so without
        replicates there is no ``fdr``.

        Args:
            gene_sets: ``"hallmark"``, ``"reactome"``, a GMT file, or ``{"set": ["GENE", ...]}``.

        Returns:
            Each set's ``direction``, its ``log2fc`` against all other genes, its ``fdr``, and the
            ``genes`` that drive it. ``attrs["matched"]`` says how many genes were found.

        Example:
            sets = {"mine": ["ALL1", "ALL3", "ALL5", "ALL7", "ALL9"]}
            fit.pathways("condition", within="cluster", gene_sets=sets)
        """
        question = Question(term, level, reference, at, joint)
        table = pathways(self._analysis, question, within, gene_sets, interval)
        if self._analysis.workers.progress:
            print(table.attrs["matched"], file=sys.stderr)
        return self._warning(table)

    def abundance(
        self,
        term: str | Mapping[str, float],
        level: object = None,
        reference: object = None,
        *,
        at: Mapping[str, object] | None = None,
        by: Any = FOUND_CLUSTERS,
        joint: bool = False,
        interval: float = INTERVAL,
    ) -> pd.DataFrame:
        """Whether the groups' shares of the cells changed: a row per group and contrast.

        The arguments are those of `de`. ``log2fc`` is the change in a group's number of cells
        against the groups that did not change. Without replicates there is no ``fdr``.

        Example:
            shares = fit.abundance("condition")
        """
        question = Question(term, level, reference, at, joint)
        return self._warning(abundance(self._analysis, question, by, interval))

    def cell_effects(
        self,
        term: str | Mapping[str, float],
        level: object = None,
        reference: object = None,
        *,
        genes: str | Sequence[str],
        at: Mapping[str, object] | None = None,
    ) -> pd.DataFrame:
        """Each cell's change in these genes, for one contrast of `de`.

        Returns:
            A row per cell. ``table["log2fc"]`` and ``table["sd"]`` each have a column per gene.

        Example:
            changes = fit.cell_effects("condition", genes=["ONLYB1"])
        """
        return cell_changes(self._analysis, Question(term, level, reference, at), genes)

    def _warning(self, table: pd.DataFrame) -> pd.DataFrame:
        for note in table.attrs["notes"]:
            if note not in self.notes:
                warnings.warn(note, SimcdWarning, stacklevel=3)
        return table

    def annotate(
        self,
        adata: Any,
        key: str = "simcd",
        *,
        clusters: pd.Series | None = None,
        umap: bool = True,
    ) -> None:
        """Write the results into ``adata``, matching by name. Cells not in the fit get NaN.

        Sets ``obsm["X_simcd"]``, ``varm["simcd_loadings"]``, ``obs["simcd_cluster"]`` (from
        ``clusters``, or else `cluster`) and ``uns["simcd"]``. With ``umap`` it also sets
        ``obsm["X_simcd_umap"]``, and ``obsm["X_umap"]`` unless you have your own.

        Example:
            adata = anndata.AnnData(obs=fit.embedding[[]], var=fit.loadings[[]])  # or your own
            fit.annotate(adata)
        """
        labels = self.cluster() if clusters is None else clusters
        annotate(self._analysis, adata, key, labels, umap)

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write an HDF5 file from which `simcd.load` restores the whole fit.

        Example:
            fit.save("fit.h5", overwrite=True)
        """
        saved.write(path, self._analysis, overwrite=overwrite)

    def report(
        self,
        path: str | os.PathLike[str],
        table: pd.DataFrame | None = None,
        *,
        clusters: pd.Series | None = None,
        overwrite: bool = False,
    ) -> None:
        """Write one self-contained HTML page.

        It shows the gene ``table`` from `de` if given. Otherwise the design's main term gets the
        tests that the command would make.

        Example:
            fit.report("report.html", overwrite=True)
        """
        from simcd.output.report.page import write_report

        write_report(path, self._analysis, table, clusters, overwrite=overwrite)

    def __repr__(self) -> str:
        job = self._analysis.job
        n_cells, n_genes = job.data.counts.shape
        references = [f"{c.name} = {c.levels[0]}" for c in job.design.covariates if c.levels]
        lines = [
            f"SimCD fit of {n_cells:,} cells and {n_genes:,} genes, design {job.settings.design}",
            *([f"Reference levels: {', '.join(references)}."] if references else []),
            f"{self.n_active_factors} of {job.settings.n_factors} factors carry signal.",
            str(self.convergence),
            *self.notes,
        ]
        return "\n".join(lines)


def analysis_of(fit: Fit) -> Analysis:
    return fit._analysis
