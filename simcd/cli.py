"""The command line's options. The work is in `commands`, which loads only when it is needed."""

import logging
import warnings
from collections.abc import Callable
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


def _test_options(command: Callable[..., None]) -> Callable[..., None]:
    options = [
        option("--test", metavar="TERM", help="The term to test. Default: the design's only one."),
        option("--level", help="The level to test. Default: each one."),
        option("--reference", help="The level to test against. Default: the first."),
        _repeated("--at", "COLUMN=VALUE", "Test at this value of an interacting covariate."),
        _repeated("--weight", "COEFFICIENT=W", "Test a weighted sum of coefficients."),
        option("--within", metavar="COLUMN", help="Test in each group, or each found 'cluster'."),
        option("--min-log2fc", default=settings.MIN_LOG2FC, help="The change behind prob_de."),
        option("--force", is_flag=True, help="Replace earlier results."),
    ]
    for decorate in reversed(options):
        command = decorate(command)
    return command


def _run(name: str, options: dict[str, Any]) -> None:
    from simcd import commands

    logging.basicConfig(format="%(message)s")
    warnings.showwarning = lambda message, *_, **__: click.echo(f"Warning: {message}", err=True)
    try:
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
    """Cluster cells and find differentially expressed genes with one Bayesian model."""


@main.command()
@click.argument("counts", type=Path)
@option("--out", type=Path, required=True, help="The folder for the results.")
@option("--design", default="~ 1", help='A formula such as "~ condition + sex".')
@option("--sample", metavar="COLUMN", help="The biological replicates, such as donors.")
@_test_options
@option("--cells", type=Path, help="A table of cells: CSV, TSV or xlsx.")
@option("--genes", type=Path, help="A table of genes.")
@option("--gene-design", default="~ 1", help='A formula on the gene table, such as "~ gc".')
@option("--layer", help="The AnnData layer that holds the counts.")
@option("--use-raw", is_flag=True, help="Take the counts from AnnData's .raw.")
@option("--orientation", type=click.Choice(settings.ORIENTATIONS), help="If names do not tell.")
@_repeated("--subset", "COLUMN=VALUE", "Keep the cells with this value.")
@option("--min-genes", default=0, help="Keep the cells that detect this many genes.")
@option("--min-cells", default=0, help="Keep the genes detected in this many cells.")
@option("--min-cpm", default=0.0, help="Keep the genes with this many counts per million.")
@option("--top-genes", type=int, help="Keep this many genes of the largest variance.")
@option("--factors", "n_factors", default=settings.N_FACTORS, help="The most factors to use.")
@option("--clusters", type=click.IntRange(1), help="The number of clusters. Default: found.")
@option("--dispersion", type=click.Choice(settings.DISPERSIONS), help="'cell' is the paper's.")
@option("--engine", type=click.Choice(settings.ENGINES), default="fast")
@option("--warmup", default=settings.WARMUP, help="Sweeps of each chain to throw away.")
@option("--draws", default=settings.DRAWS, help="Sweeps of each chain to keep.")
@option("--chains", default=settings.CHAINS)
@option("--seed", default=0)
@option("--threads", type=click.IntRange(1), help="Default: the usable cores, up to 16.")
def fit(**options: Any) -> None:
    """Fit COUNTS and write de.tsv, cells.tsv, fit.h5 and report.html.

    COUNTS is an .h5ad, a 10x folder or .h5, a Matrix Market file, or a CSV or TSV file.
    After an interruption the same command resumes.
    """
    _run("fit", options)


@main.command()
@click.argument("saved", metavar="FIT", type=Path)
@option("--out", type=Path, help="The table to write. Default: standard output.")
@_test_options
def de(**options: Any) -> None:
    """Test a contrast on a saved FIT (a fit.h5, or its folder)."""
    _run("de", options)
