"""The fit that users hold. Each method hands its question to one step."""

import os
import sys
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal

import pandas as pd

from simcd import corrections, findings, writing
from simcd.analysis import Analysis
from simcd.biology.gene_sets import Source
from simcd.biology.scores import cell_scores
from simcd.cluster_table import cluster_table
from simcd.clustering.cluster import check_request
from simcd.clustering.markers import marker_table
from simcd.compute.atomic import atomic
from simcd.design import overview
from simcd.design.contrasts import Question
from simcd.effects.cell_changes import cell_table
from simcd.effects.power import check_plans, power_table
from simcd.effects.questions import check_thresholds
from simcd.embedding.convergence import Convergence
from simcd.errors import warn_of
from simcd.output import exports, saved
from simcd.output.results import Review
from simcd.review import review
from simcd.settings import BROAD_CLUSTERS, COLLECTIONS, FOUND_CLUSTERS, INTERVAL, MIN_LOG2FC

Term = str | Mapping[str, float]


class Fit:
    """An analysed study, made by `simcd.fit` or `simcd.load`.

    A fit has one current set of clusters, with names, which every answer follows. Wherever a
    grouping of cells is asked for, give a column's name or a label for each cell, or one of three
    words: ``"cluster"``, ``"broad_cluster"``, or ``"name"`` for the clusters by their names. A
    column of your own that has such a name goes first.
    """

    def __init__(self, analysis: Analysis) -> None:
        self._analysis = analysis

    @property
    def embedding(self) -> pd.DataFrame:
        """Cells by factors: the map, with the design's and the samples' effects removed."""
        return self._analysis.embedding

    @property
    def loadings(self) -> pd.DataFrame:
        """Fitted genes by factors: the change in log expression per unit of score.

        A gene that the map does not use has 0.
        """
        return self._analysis.loadings

    @property
    def cell_parameters(self) -> pd.DataFrame:
        """A sampler's estimates by cell: ``log_size``, and the gene design's coefficients.

        ``Intercept`` is the log depth. Coefficients are natural logs, per unit of the covariate.
        """
        design = self._analysis.study.gene_design
        draws = self._analysis.needs_draws("parameters by cell")
        values = self._analysis.cell_map.cell_effects / design.column_scales
        table = pd.DataFrame(values, self.embedding.index, design.column_names)
        return table.assign(log_size=draws.cell_log_size)

    @property
    def gene_parameters(self) -> pd.DataFrame:
        """A sampler's estimates by fitted gene: a coefficient per design column."""
        design = self._analysis.study.design
        means = self._analysis.needs_draws("parameters by gene").effects.mean((0, 1), dtype=float)
        return pd.DataFrame(
            means.T / design.column_scales, self.loadings.index, design.column_names
        )

    @property
    def n_active_factors(self) -> int:
        """How many factors carry signal: more of their variance is known than is uncertain."""
        return self._analysis.n_active_factors

    @property
    def coefficients(self) -> list[str]:
        """The names that a contrast may weight."""
        return self._analysis.study.design.column_names[1:]

    @property
    def empty_cells(self) -> list[str]:
        """The cells that were set aside for having no counts."""
        return list(self._analysis.study.selection.empty_cells)

    @property
    def inputs(self) -> pd.DataFrame:
        """What became of each file, column and kind of feature that was given.

        A row has the ``item``, its ``kind``, the ``sample`` that it was read for, and the
        ``reason`` why it was left out, which is empty if it was used.
        """
        return overview.inputs(self._analysis.study)

    @property
    def quality(self) -> pd.DataFrame | None:
        """After quality control, a row for every cell that came in; otherwise None.

        It has the cell's ``sample``, ``counts``, ``genes``, ``mitochondrial_share`` and
        ``doublet_score``, and a ``status``: "kept", or why it was left out.
        """
        table = self._analysis.study.selection.quality
        return None if table is None else table.rename_axis("cell")

    @property
    def samples(self) -> pd.DataFrame:
        """A row for each replicate: its ``cells`` and ``counts``, and its ``sex``.

        That is "female", "male" or "unclear", from its counts of ``xist`` and of the ``y_genes``.
        ``stated_sex`` is the sheet's, if it has a column of sexes.
        """
        return self._analysis.study.samples.copy()

    @property
    def settings(self) -> dict[str, Any]:
        """As fitted. What the engine does not have, such as ``draws``, is None."""
        return self._analysis.settings

    @property
    def notes(self) -> list[str]:
        """What a reader of the results should know."""
        return self._analysis.study.notes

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
        """A categorical label for each cell: "0", "1", ... by decreasing size.

        With no argument, these are the fit's current clusters. Any others become the current
        ones only through `set_clusters`.

        Args:
            n_clusters: Ask for this many clusters, by k-means.
            method: ``"leiden"`` (the default) keeps communities apart if they have marker genes
                against each other. ``"rsec"`` is the paper's, and labels unstable cells
                "unassigned".
            seed: Seed of the clustering.
            resolution: For leiden: above 1 for finer clusters, below 1 for coarser ones.
            broad: Give the broad clusters, in which the fine ones nest.

        Example:
            fine, broad = fit.cluster(), fit.cluster(broad=True)
        """
        analysis = self._analysis
        is_current = (n_clusters, method, seed, resolution) == (None, None, 0, None)
        method = method or ("leiden" if n_clusters is None else "kmeans")
        check_request(len(analysis.cells), n_clusters, method, resolution, broad)
        if is_current:
            clusters = analysis.clusters
        else:
            clusters = analysis.find_clusters(n_clusters, method, seed, resolution)
        if broad:
            labels = analysis.default_clusters.broad if clusters.broad is None else clusters.broad
            return analysis.by_cell(labels, BROAD_CLUSTERS)
        return corrections.with_origin(analysis.by_cell(clusters.labels, FOUND_CLUSTERS), clusters)

    def set_clusters(self, labels: Any) -> None:
        """Make these the current clusters. A cluster with the same cells as before keeps its name.

        Args:
            labels: A result of `cluster`, or any other grouping of the cells.

        Example:
            fit.set_clusters(fit.cluster(resolution=1))
        """
        corrections.set_clusters(self._analysis, labels)

    def split(self, cluster: object, n_parts: int | None = None, *, seed: int = 0) -> list[str]:
        """Map one cluster again by itself, and cut it. The others keep their numbers and names.

        Args:
            cluster: Its label.
            n_parts: By default, as many as have markers against each other, and at least two.
            seed: Seed of the clustering.

        Returns:
            The parts' labels, by decreasing size. The largest part keeps the cluster's number.

        Example:
            parts = fit.split("1", 2)
        """
        return corrections.split(self._analysis, cluster, n_parts, seed)

    def set_names(self, names: Mapping[Any, str | None], by: Any = None) -> None:
        """Give clusters your own names. To merge some, give them one name and group by "name".

        Args:
            names: A name for each of some groups, or None to take one back.
            by: The groups. By default, the current clusters.

        Example:
            fit.set_names({"0": "T cell"})
        """
        corrections.set_names(self._analysis, names, by)

    def refit(
        self,
        keep: Mapping[str, object] | None = None,
        drop: Mapping[str, object] | None = None,
        design: str | None = None,
        *,
        sample: str | Literal[False] | None = None,
        batch: str | Literal[False] | None = None,
        align: bool | None = None,
        reference: object = None,
    ) -> "Fit":
        """A new fit of some of these cells, or with another design. It needs no files.

        The cells keep their quality table, and gain the columns ``earlier_cluster`` and
        ``earlier_name``. Your own types and names stay, unless you zoom in on one.

        Args:
            keep: The cells to keep, by the values of columns, of "cluster", "name" or "cell".
            drop: The cells to leave out, likewise.
            design: Another formula.
            sample: As in `simcd.fit`. By default it stays, as do ``batch`` and ``reference``.
            batch: As in `simcd.fit`.
            align: As in `simcd.fit`.
            reference: As in `simcd.fit`.

        Example:
            b_cells = fit.refit(keep={"name": "B cell"}, drop={"donor": "donor3"})
        """
        given = {"design": design, "sample": sample, "batch": batch, "reference": reference}
        return Fit(corrections.refit(self._analysis, keep, drop, given | {"align": align}))

    def markers(self, by: Any = None, *, group: object = None, against: Any = None) -> pd.DataFrame:
        """Each group of cells against all others: a row per fitted gene and group, best first.

        Warning:
            This is a ranking, and has no error rate. Clusters were chosen to differ in these
            same counts, so any test between them would overstate its evidence.

        Args:
            by: The groups. By default, the current clusters. Cells without a label take no part.
            group: Give only this group's markers.
            against: Compare it with this group, or with a list of groups, alone.

        Returns:
            ``group``, ``log2fc``, the shares of cells with a count (``share_in``, ``share_out``),
            the mean counts per 10,000 (``mean_in``, ``mean_out``), the ``score`` that ranks them,
            and ``symbol`` if genes have one.

        Example:
            best = fit.markers().groupby("group").head(5)
            apart = fit.markers(group="0", against="1")
        """
        analysis = self._analysis
        if group is None and against is None:
            return marker_table(analysis.study, analysis.groups(by), analysis.workers)
        sides = corrections.two_sides(analysis, by, group, against)
        table = marker_table(analysis.study, sides, analysis.workers)
        return table[table["group"] == sides.categories[0]]

    def names(
        self,
        by: Any = None,
        *,
        markers: Source | None = None,
        reference: Any = None,
        labels: str | None = None,
    ) -> pd.DataFrame:
        """The table of clusters: each one's name, its quality, and what sets it apart.

        A cluster gets a broader name when no finer one is supported, and "unknown" when none is.
        To keep the names from ``markers`` or a ``reference``, give them to `set_names`.

        Args:
            by: The groups. By default, the current clusters.
            markers: Your own types, as ``{"type": ["GENE", ...]}`` or a GMT file. By default, the
                package's panel for human and mouse, which a language model wrote.
            reference: An annotated study to take the names from: a fit, an AnnData, or a file.
            labels: The reference's column of types. For a fit, by default its names.

        Returns:
            A row per group: its ``name``, which is the ``suggestion`` unless you gave one; that
            suggestion's ``ontology`` id, ``score`` from 0 to 1 and supporting ``markers``; the
            ``runner_up``; and the other columns that docs/clusters.md lists.

        Example:
            fit.names(markers={"B": ["MS4A1", "CD79A", "CD79B"], "T": ["CD3D", "CD3E", "CD2"]})
        """
        source = reference._analysis if isinstance(reference, Fit) else reference
        return self._warning(cluster_table(self._analysis, by, markers, source, labels))

    def de(
        self,
        term: Term,
        level: object = None,
        reference: object = None,
        *,
        at: Mapping[str, object] | None = None,
        within: Any = None,
        joint: bool = False,
        min_log2fc: float = MIN_LOG2FC,
        interval: float = INTERVAL,
    ) -> pd.DataFrame:
        """Differential expression: a row per input gene and contrast, large and sure changes first.

        Warning:
            Testing *between* clusters that were found in the same counts overstates
            significance: use `markers`. Testing a condition *within* clusters is a different
            question, and is what ``within`` is for.

        Args:
            term: A covariate, an interaction such as ``"condition:sex"``, or weights on
                `coefficients` such as ``{"drug[B]": 1, "drug[C]": -1}``.
            level: The level to test. By default each level is tested against the reference.
            reference: The level to test against. By default the fit's, or else the first.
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
            the whole table. ``attrs["notes"]`` holds the caveats.

        Example:
            genes = fit.de("condition", "treated", reference="control")
            by_cluster = fit.de("condition", within="cluster").query("fdr <= 0.05")
        """
        check_thresholds(interval, min_log2fc)
        question = Question(term, level, reference, at, joint)
        tests = self._analysis.test(question, within)
        return self._warning(tests.gene_table(self._analysis.draws, min_log2fc, interval))

    def pathways(
        self,
        term: Term,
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
            sets = {"mine": ["ISG15", "IFI44", "MX1", "IRF7", "OAS1"]}
            fit.pathways("condition", within="cluster", gene_sets=sets)
        """
        check_thresholds(interval)
        question = Question(term, level, reference, at, joint)
        sets = findings.testable_sets(self._analysis.study, gene_sets)
        table = self._analysis.test(question, within, sets).set_table(interval)
        if self._analysis.workers.progress:
            print(table.attrs["matched"], file=sys.stderr)
        if within is not None:
            findings.captioned(table, self._analysis.grouping(within))
        return self._warning(table)

    def abundance(
        self,
        term: Term,
        level: object = None,
        reference: object = None,
        *,
        at: Mapping[str, object] | None = None,
        by: Any = None,
        joint: bool = False,
        interval: float = INTERVAL,
    ) -> pd.DataFrame:
        """Whether the groups' shares of the cells changed: a row per group and contrast.

        The arguments are those of `de`. ``log2fc`` is the change in a group's number of cells
        against the groups that did not change. Without replicates there is no ``fdr``.

        Example:
            shares = fit.abundance("condition")
        """
        check_thresholds(interval)
        question = Question(term, level, reference, at, joint)
        return self._warning(findings.shares(self._analysis, question, by, interval))

    def responses(
        self,
        term: Term,
        level: object = None,
        reference: object = None,
        *,
        at: Mapping[str, object] | None = None,
        within: Any = None,
        joint: bool = False,
        interval: float = INTERVAL,
    ) -> pd.DataFrame:
        """Which type responds most: a row per type and contrast, the largest clear response first.

        The arguments are those of `de`. By default the types are the current clusters, with those
        that you merged together. It needs replicates.

        Returns:
            The ``size``: the typical log2 change of the type's well-counted genes, less what noise
            alone would give. So it does not grow with the number of cells, as the number of calls
            does. It comes with ``lower``, ``upper`` and ``fdr``.

        Example:
            ranking = fit.responses("condition")
        """
        check_thresholds(interval)
        analysis = self._analysis
        question = Question(term, level, reference, at, joint)
        groups = findings.tested_groups(analysis, within)
        tests = findings.replicated_tests(analysis, question, groups, "The size of a response")
        return findings.responses(tests, analysis.grouping(groups), interval)

    def power(
        self,
        term: Term,
        level: object = None,
        reference: object = None,
        *,
        samples: int | Sequence[int] = (4, 8, 16),
        cells: int | Sequence[int] | None = None,
        log2fc: float = 1.0,
        at: Mapping[str, object] | None = None,
        within: Any = None,
        joint: bool = False,
    ) -> pd.DataFrame:
        """What a study like this one would find, with more or fewer samples or cells.

        The other arguments are those of `de`. It needs replicates.

        Args:
            samples: The numbers of samples in each condition to try.
            cells: The numbers of cells in each sample to try. By default, this study's mean.
            log2fc: The change to be found.

        Returns:
            A row for each of those, and with ``within`` for each group. ``power`` is the share of
            such changes that `de` would call, if a tenth of the genes changed. ``least_log2fc`` is
            the change of a well-counted gene that would be called four times in five.

        Example:
            plans = fit.power("condition", samples=[4, 8, 16], cells=[200, 1000], log2fc=1)
        """
        plans = check_plans(samples, cells, log2fc)
        question = Question(term, level, reference, at, joint)
        tests = findings.replicated_tests(self._analysis, question, within, "Power")
        table = power_table(tests.parts, *plans, log2fc)
        return (
            table if within is None else findings.captioned(table, self._analysis.grouping(within))
        )

    def review(
        self,
        term: Term | None = None,
        level: object = None,
        reference: object = None,
        *,
        at: Mapping[str, object] | None = None,
        within: Any = None,
        joint: bool = False,
        gene_sets: Source | None = None,
    ) -> Review:
        """Whether the calls survive a lost sample and a shuffle, and the clusters a loss of cells.

        The arguments are those of `write`. It needs replicates. The fit keeps its last review, and
        the report shows it for as long as the question and the clusters stay.

        Example:
            review = fit.review("condition")
            fragile = review.genes.query("hinges_on != ''")
        """
        analysis = self._analysis
        asked = Question(term or "", level, reference, at, joint)
        request = findings.requested(analysis, asked, within=within, gene_sets=gene_sets)[0]
        sets = findings.sets_for(analysis.study, request.gene_sets)
        analysis.review = review(analysis, request.question or asked, request.within, sets)
        return analysis.review

    def score(self, genes: str | Iterable[str]) -> pd.Series:
        """Each cell's mean log level of some genes, less that of other genes of like level.

        Args:
            genes: A list, or a set's name: ``"S_PHASE"``, ``"G2M_PHASE"``, or one of the Hallmark
                or Reactome sets. Genes that the fit lacks take no part.

        Example:
            interferon = fit.score("HALLMARK_INTERFERON_ALPHA_RESPONSE")
            simcd.plot.embedding(fit, interferon)
        """
        return cell_scores(self._analysis.study, genes, self._analysis.workers)

    def cell_effects(
        self,
        term: Term,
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
            changes = fit.cell_effects("condition", genes=["ISG15"])
        """
        names = [genes] if isinstance(genes, str) else list(genes)
        question = Question(term, level, reference, at)
        return cell_table(self._analysis.tester, self._analysis.cell_map, question, names)

    def _warning(self, table: pd.DataFrame) -> pd.DataFrame:
        said = self.notes
        warn_of(
            (n for n in table.attrs["notes"] if n not in said), says_remarks=False, stacklevel=4
        )
        return table

    def annotate(
        self,
        adata: Any,
        key: str = "simcd",
        *,
        umap: bool = True,
    ) -> None:
        """Write the results into ``adata``, matching by name. Cells not in the fit get NaN.

        Sets ``obsm["X_simcd"]``, ``varm["simcd_loadings"]``, ``uns["simcd"]``, and in ``obs``
        ``simcd_cluster``, ``simcd_broad_cluster`` and ``simcd_name``.
        With ``umap`` it also sets ``obsm["X_simcd_umap"]``, and
        ``obsm["X_umap"]`` unless you have your own.

        Example:
            adata = anndata.AnnData(obs=fit.embedding[[]], var=fit.loadings[[]])  # or your own
            fit.annotate(adata)
        """
        mapped = self._analysis.mapped_cells(with_umap=umap)
        exports.annotate(mapped, self.loadings, self.n_active_factors, adata, key)

    def to_anndata(self) -> Any:
        """The fitted counts with their tables, the cells' quality, and all that `annotate` writes.

        Example:
            fit.to_anndata().write_h5ad("study.h5ad")
        """
        adata = exports.with_counts(self._analysis.mapped_cells(), self._analysis.workers)
        self.annotate(adata)
        return adata

    def pseudobulk(self, by: Any = None) -> Any:
        """An AnnData of raw counts, summed for each sample and group, for edgeR or DESeq2.

        A sample that has several conditions gets a row for each. ``obs`` has the ``group``, the
        number of ``cells``, and every column that is constant within the rows.

        Args:
            by: The groups. By default, the current clusters.

        Example:
            sums = fit.pseudobulk("name")
        """
        analysis = self._analysis
        return exports.pseudobulk(analysis.study, analysis.groups(by), analysis.workers)

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write an HDF5 file from which `simcd.load` restores the whole fit.

        Example:
            fit.save("fit.h5", overwrite=True)
        """
        saved.write(path, self._analysis.state(), self._analysis.workers, overwrite=overwrite)

    def report(
        self,
        path: str | os.PathLike[str],
        *,
        single_cells: bool | None = None,
        columns: Sequence[str] | None = None,
        overwrite: bool = False,
    ) -> None:
        """Write one self-contained HTML page, in which any gene can be looked up.

        It is the page of `write`, which also takes the comparison to show.

        Args:
            path: The file.
            single_cells: The page holds counts of single cells. False leaves all single cells out.
            columns: Of the cells, to colour the map by. The page has only these and those that the
                analysis used.
            overwrite: Replace the file if it exists.

        Example:
            fit.report("report.html", overwrite=True)
        """
        from simcd.output.report.page import render  # Its imports are slow.

        analysis = self._analysis
        given = {"single_cells": single_cells, "columns": columns}
        request = findings.requested(analysis, Question(""), **given)[0]
        with atomic(path, overwrite=overwrite) as partial:
            page = render(findings.find(analysis, request), analysis.workers)
            partial.write_text(page, encoding="utf-8")

    def write(
        self,
        out: str | os.PathLike[str],
        term: Term | None = None,
        level: object = None,
        reference: object = None,
        *,
        at: Mapping[str, object] | None = None,
        within: Any = None,
        joint: bool = False,
        min_log2fc: float | None = None,
        gene_sets: Source | None = None,
        compact: bool | None = None,
        single_cells: bool | None = None,
        columns: Sequence[str] | None = None,
        overwrite: bool = False,
    ) -> None:
        """Write the folder of results that ``simcd fit`` writes: report, tables and saved fit.

        The other arguments are those of `de`, `pathways` and `report`. By default the design's
        main term is tested, in all cells and in each cluster. The folder's fit remembers these
        arguments, and they are its defaults when it is loaded and written again.

        Args:
            out: The folder. Only files that an earlier run wrote there are ever replaced.
            compact: By default the table by cluster has only the rows that were tested, and each
                cluster has its first 500 markers. False writes every row.

        Example:
            fit.write("results", overwrite=True)
        """
        request, notes = findings.requested(
            self._analysis,
            Question(term or "", level, reference, at, joint),
            within=within,
            min_log2fc=min_log2fc,
            gene_sets=gene_sets,
            compact=compact,
            single_cells=single_cells,
            columns=columns,
        )
        warn_of(notes, says_remarks=self._analysis.workers.progress)
        writing.write(Path(out).expanduser(), self._analysis, request, overwrite=overwrite)

    def __repr__(self) -> str:
        study = self._analysis.study
        n_cells, n_genes = study.data.counts.shape
        design = study.settings.design
        lines = [f"SimCD fit of {n_cells:,} cells and {n_genes:,} genes, design {design}"]
        terms = [c for c in study.design.covariates if c.levels and not c.is_batch]
        if references := [f"{c.name} = {c.levels[0]}" for c in terms]:
            lines.append(f"Reference levels: {', '.join(references)}.")
        if study.settings.is_sampled or not self.convergence.converged:
            lines.append(str(self.convergence))
        return "\n".join([*lines, *self.notes])


def analysis_of(fit: Fit) -> Analysis:
    """For `simcd.plot`."""
    return fit._analysis
