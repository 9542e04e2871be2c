"""The command line's options. The work is in `commands`, which loads only when it is needed."""

import gc
import logging
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import click

from simcd import __version__, settings
from simcd.errors import InputError

option = click.option


def _pairs(_: click.Context, parameter: click.Parameter, values: tuple[str, ...]) -> list[Any]:
    for value in values:
        if "=" not in value:
            raise click.BadParameter(f"{value!r} should look like {parameter.metavar}.")
    return [tuple(part.strip() for part in value.split("=", 1)) for value in values]


def _repeated(flag: str, metavar: str, text: str) -> Any:
    return option(flag, multiple=True, callback=_pairs, metavar=metavar, help=f"{text} Repeatable.")


def _options(*options: Any) -> Callable[[Callable[..., None]], Callable[..., None]]:
    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        for add in reversed(options):
            command = add(command)
        return command

    return decorate


_contrast = _options(
    option("--test", metavar="TERM", help="The term to test. Default: the design's main one."),
    option("--level", help="The level to test. Default: each one."),
    option("--reference", help="The level to test against. Default: the first."),
    _repeated("--at", "COLUMN=VALUE", "Test at this value of an interacting covariate."),
    _repeated("--weight", "COEFFICIENT=W", "Test a weighted sum of coefficients."),
)
_joint = option("--joint", is_flag=True, help="One test of all the term's levels together.")
_resolution = option(
    "--resolution", type=float, help="Above 1 for finer clusters, below for coarser."
)
_force = option("--force", is_flag=True, help="Replace earlier results.")
_by = option("--by", metavar="COLUMN", default=settings.FOUND_CLUSTERS, help="The groups of cells.")
_within = option(
    "--within",
    metavar="COLUMN",
    help="Test in each group of a column, or each found 'cluster' or 'broad_cluster'.",
)
_gene_sets = option("--gene-sets", help="hallmark (the default), reactome, or a GMT file.")
_genes = _options(
    _contrast,
    _joint,
    _within,
    option(
        "--min-log2fc",
        type=click.FloatRange(0),
        default=settings.MIN_LOG2FC,
        help="The change behind prob_de.",
    ),
    _resolution,
)
_on_saved_fit = _options(
    click.argument("saved", metavar="FIT", type=Path),
    option("--out", type=Path, help="The table to write. Default: standard output."),
    option("--counts", type=Path, help="Where counts that stayed on disk are now."),
    _force,
)


@contextmanager
def _without(*modules: str) -> Iterator[None]:
    """Libraries load these if they can, which takes a tenth of a small study's time."""
    hidden = [name for name in modules if name not in sys.modules]
    sys.modules.update(dict.fromkeys(hidden))  # type: ignore[arg-type]
    try:
        yield
    finally:
        for name in hidden:
            del sys.modules[name]


def _run(name: str, options: dict[str, Any]) -> None:
    gc.disable()  # Nothing that an import makes is garbage.
    with _without("matplotlib"):
        from simcd import commands
        from simcd.jit import compile_notice
    gc.freeze()
    gc.enable()

    logging.basicConfig(format="%(message)s")
    warnings.showwarning = lambda message, *_, **__: click.echo(f"Warning: {message}", err=True)
    try:
        with compile_notice(True), _without("dask", "xarray"):
            getattr(commands, name)(**options)
    except BrokenPipeError:  # Click ends quietly when a reader such as `head` has had enough.
        raise
    except (InputError, OSError) as error:
        raise click.ClickException(str(error)) from None
    except MemoryError:
        raise click.ClickException("Out of memory. Use fewer cells or genes.") from None


@click.group(context_settings={"help_option_names": ["-h", "--help"], "show_default": True})
@click.version_option(__version__)
def main() -> None:
    """Cluster cells and find differentially expressed genes, from raw counts."""


@main.command()
@click.argument("counts", type=Path, nargs=-1, required=True)
@option("--out", type=Path, required=True, help="The folder for the results.")
@option("--design", default="~ 1", help='A formula such as "~ condition + sex".')
@option("--sample", metavar="COLUMN", help="The biological replicates, such as donors.")
@option("--sheet", type=Path, help="A table with a row per sample: CSV, TSV or xlsx.")
@option("--sheet-key", metavar="COLUMN", help="The sheet's column of samples, if in doubt.")
@option("--qc", is_flag=True, help="Leave out damaged cells, near-empty droplets and doublets.")
@_genes
@_gene_sets
@_force
@option("--cells", type=Path, help="A table of cells: CSV, TSV or xlsx.")
@option("--genes", type=Path, help="A table of genes.")
@option("--gene-design", default="~ 1", help='A formula on the gene table, such as "~ gc".')
@option("--layer", help="The AnnData layer, or R assay, that holds the counts.")
@option("--use-raw", is_flag=True, help="Take the counts from AnnData's .raw.")
@option("--orientation", type=click.Choice(settings.ORIENTATIONS), help="If names do not tell.")
@_repeated("--subset", "COLUMN=VALUE", "Keep the cells with this value.")
@option("--min-genes", default=0, help="Keep the cells that detect this many genes.")
@option("--min-cells", default=0, help="Keep the genes detected in this many cells.")
@option("--min-cpm", default=0.0, help="Keep the genes with this many counts per million.")
@option("--top-genes", type=int, help="Keep the genes of largest variance, as the paper does.")
@option("--factors", "n_factors", type=int, help="The number of factors. Default: from the data.")
@option("--clusters", type=click.IntRange(1), help="The number of clusters. Default: found.")
@option("--dispersion", type=click.Choice(settings.DISPERSIONS), help="'cell' is the paper's.")
@option(
    "--engine",
    type=click.Choice(settings.ENGINES),
    help="Default: staged, unless an option needs a sampler.",
)
@option("--warmup", type=int, help=f"A sampler's sweeps to throw away. Default: {settings.WARMUP}.")
@option("--draws", type=int, help=f"A sampler's sweeps to keep. Default: {settings.DRAWS}.")
@option("--chains", type=int, help=f"A sampler's chains. Default: {settings.CHAINS}.")
@option("--seed", default=0)
@option("--threads", type=click.IntRange(1), help="Default: the usable cores, up to 16.")
def fit(**options: Any) -> None:
    """Fit COUNTS, and write report.html, results.xlsx, the tables and fit.h5.

    COUNTS is a folder of samples, one or more files of counts (.h5ad, 10x, .rds, a table, ...),
    or an archive of them. After an interruption the same command resumes.
    """
    _run("fit", options)


@main.command()
@_on_saved_fit
@_genes
def de(**options: Any) -> None:
    """Test genes on a saved FIT (a fit.h5, or its folder)."""
    _run("de", options)


@main.command()
@_on_saved_fit
@_options(_contrast, _joint, _by, _resolution)
def abundance(**options: Any) -> None:
    """Test the shares of cell types on a saved FIT."""
    _run("abundance", options)


@main.command()
@_on_saved_fit
@_options(_by, _resolution)
def markers(**options: Any) -> None:
    """Rank the markers of each group of cells in a saved FIT."""
    _run("markers", options)


@main.command()
@_on_saved_fit
@_options(_by, _resolution)
@option("--markers", type=Path, help="A GMT file of your own types. Default: the package's.")
def names(**options: Any) -> None:
    """Suggest a cell type for each group of cells in a saved FIT."""
    _run("names", options)


@main.command()
@_on_saved_fit
@_options(_contrast, _joint, _within, _gene_sets, _resolution)
def pathways(**options: Any) -> None:
    """Test sets of genes on a saved FIT."""
    _run("pathways", options)


@main.command("cell-effects")
@_on_saved_fit
@option("--gene", multiple=True, required=True, help="A gene's name, symbol or id. Repeatable.")
@_contrast
def cell_effects(**options: Any) -> None:
    """Estimate each cell's change in some genes on a saved FIT."""
    _run("cell_effects", options)


@main.command()
@click.argument("folder", type=Path)
def example(**options: Any) -> None:
    """Write a small simulated study to FOLDER, to try SimCD on."""
    _run("example", options)
