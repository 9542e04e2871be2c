"""`simcd.fit` and `simcd.load`."""

import os
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal

from simcd import writing
from simcd.analysis import Analysis, given_clusters, versions
from simcd.clustering.labels import Clusters
from simcd.compute.jit import compile_notice
from simcd.compute.workers import Workers
from simcd.design import overview
from simcd.design.covariates import as_reference
from simcd.design.study import named_columns, prepare
from simcd.errors import Remark, warn_of
from simcd.io.dataset import Filters
from simcd.io.read import read
from simcd.io.tables import TableSource
from simcd.result import Fit
from simcd.sampler.checkpoint import Checkpoint
from simcd.settings import GIVEN, Priors, choose


def fit(
    data: Any,
    design: str = "~ 1",
    *,
    sample: str | Literal[False] | None = None,
    reference: object = None,
    batch: str | Literal[False] | None = None,
    align: bool = True,
    labels: Any = None,
    embedding: Any = None,
    gene_design: str = "~ 1",
    n_factors: int | None = None,
    dispersion: str | None = None,
    priors: Priors | None = None,
    engine: str | None = None,
    warmup: int | None = None,
    draws: int | None = None,
    chains: int | None = None,
    seed: int = 0,
    threads: int | None = None,
    cells: TableSource | None = None,
    genes: TableSource | None = None,
    sheet: TableSource | None = None,
    sheet_key: str | None = None,
    layer: str | None = None,
    use_raw: bool = False,
    orientation: str | None = None,
    subset: Mapping[str, object] | None = None,
    qc: bool | None = None,
    min_genes: int = 0,
    min_cells: int = 0,
    min_cpm: float = 0.0,
    top_genes: int | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    lazy: bool = False,
    progress: bool = True,
) -> Fit:
    """Read and check raw counts, and map the cells. The caller's data are not changed.

    Args:
        data: AnnData, a DataFrame, an array (cells by genes), a file of counts, a folder with a
            sample or with many, a list of paths, or a sheet with a ``path`` column.
            docs/input.md lists the formats.
        design: A formula on the cell table's columns, such as ``"~ condition + sex"``.
        sample: The column of biological replicates (donors, animals). By default it is found: a
            column of individuals, or else the samples that were read. Where there is none, genes
            are ranked and have no ``fdr``. False says that cells are the replicates.
        reference: The control level, for every test, notice and report of this fit. A mapping
            such as ``{"condition": "healthy", "time": "day0"}`` gives several. By default it is
            the level that is plainly the control, or the earliest, unless you ordered the levels.
        batch: A column to correct the map for. Where a batch goes with the condition, named here
            or not, the tests adjust for it. False turns that off.
        align: False leaves the map as it is, without lining up the samples and conditions.
        labels: Your own clusters: a column's name, or a label for each cell. No map is then
            fitted until something asks for one.
        embedding: Your own map: a key of ``obsm``, a reduction of an R object, an array with a
            row for each cell, or a table of cells.
        gene_design: A formula on the gene table's columns, such as ``"~ gc"``.
        n_factors: The number of latent factors. By default the data choose, from 10 to 40; a
            sampler has 10.
        dispersion: ``"gene"`` for the default engine, and ``"cell"`` for a sampler. It follows
            the engine, and another value is an error.
        priors: The tests' priors, and a sampler's.
        engine: ``"staged"``, the default; or a sampler of the paper's model: ``"fast"``, or
            ``"gibbs"`` for the paper's algorithm.
        warmup: Sweeps of each chain that tune it and are thrown away. Default 200.
        draws: Sweeps of each chain that are kept. Default 500.
        chains: The number of a sampler's chains. Default 2.
        seed: One seed gives one result at any number of threads.
        threads: By default, the usable cores, up to 16.
        cells: A table of cells (DataFrame, CSV, TSV or xlsx), joined by name.
        genes: A table of genes, likewise.
        sheet: A table with a row per sample, joined on whichever column matches.
        sheet_key: That column, where it is in doubt; or ``"ITS_COLUMN=CELLS_COLUMN"``.
        layer: The AnnData layer, or the R object's assay, that holds the counts.
        use_raw: Take the counts from AnnData's ``.raw``.
        orientation: ``"genes-by-cells"`` or ``"cells-by-genes"``, where names do not settle it.
        subset: Keep the cells with these values, such as ``{"label": ["B", "NK"]}``.
        qc: By default, data that look unfiltered lose their damaged cells and near-empty droplets.
            True always looks for those, and for doublets. False keeps all. See `Fit.quality`.
        min_genes: Keep the cells that detect this many genes.
        min_cells: Keep the genes detected in this many cells.
        min_cpm: Keep the genes with this many counts per million, over all cells together.
        top_genes: Keep this many genes, those whose counts have the largest variance, as the
            paper does. It can drop well-known markers, and no fit needs it.
        checkpoint: A folder for a sampler's checkpoints, from which the same call resumes.
        lazy: Only read and check. Each step then runs when it is first needed.
        progress: Print what was read, and show a progress bar on steps that take a while.

    Raises:
        InputError: Before any fitting, if the input cannot be used or will not fit in memory.

    Example:
        fit = simcd.fit("study/runs", "~ condition", sheet="study/samples.csv")
    """
    settings = choose(
        priors,
        design=design,
        gene_design=gene_design,
        sample=sample,
        n_factors=n_factors,
        dispersion=dispersion,
        engine=engine,
        warmup=warmup,
        draws=draws,
        chains=chains,
        seed=seed,
        batch=batch,
        align=bool(align),
        reference=as_reference(reference),
        labels=_source_of(labels),
        embedding=_source_of(embedding),
    )
    filters = Filters(
        subset=subset,
        qc=qc,
        min_genes=min_genes,
        min_cells=min_cells,
        min_cpm=min_cpm,
        top_genes=top_genes,
    )
    workers = Workers.of(threads, progress)
    with compile_notice(progress), workers.waiting("Reading"):
        dataset = read(
            data,
            cells=cells,
            genes=genes,
            sheet=sheet,
            sheet_key=sheet_key,
            subset=filters.subset,
            wanted=named_columns(settings),
            workers=workers,
            layer=layer,
            use_raw=use_raw,
            orientation=orientation,
            embedding=embedding,
            labels=labels,
        )
        study = prepare(dataset, filters, settings, priors or Priors(), workers)
    analysis = Analysis(study, versions(), workers=workers, checkpoint=Checkpoint(checkpoint))
    if labels is not None:
        source = labels if isinstance(labels, str) else dataset.labels
        analysis.chosen_clusters = Clusters(given_clusters(study.data.cells, source), None, "user")
    if progress:
        print(overview.text(study), file=sys.stderr)
    warn_of(study.data.notes, says_remarks=progress)
    warn_of(map(Remark, study.notes[len(study.data.notes) :]), says_remarks=progress)
    if not lazy:
        analysis.start()
    return Fit(analysis)


def _source_of(given: Any) -> str | None:
    """How the settings record the user's labels or map."""
    if isinstance(given, str | os.PathLike):
        return Path(given).name if Path(given).expanduser().is_file() else str(given)
    return None if given is None else GIVEN


def load(
    path: str | os.PathLike[str],
    *,
    counts: str | os.PathLike[str] | None = None,
    threads: int | None = None,
) -> Fit:
    """Open a fit that `Fit.save` or ``simcd fit`` wrote.

    Args:
        path: The file, or the command's folder.
        counts: Where the counts' file is now, if it was too large to copy and has since moved.
        threads: By default, the usable cores, up to 16.

    Example:
        fit.save("mine.h5")
        again = simcd.load("mine.h5")
    """
    return Fit(writing.load(path, counts, Workers.of(threads, progress=True)))
