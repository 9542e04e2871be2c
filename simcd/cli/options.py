"""The command line's options. The work is in `commands`, which loads only when it is needed."""

import logging
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from simcd import __version__, settings
from simcd.errors import InputError, SimcdWarning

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


_level_and_term = _options(
    option("--test", metavar="TERM", help="The term to test. Default: the design's main one."),
    option("--level", help="The level to test. Default: each one."),
    _repeated("--at", "COLUMN=VALUE", "Test at this value of an interacting covariate."),
    _repeated("--weight", "COEFFICIENT=W", "Test a weighted sum of coefficients."),
)
_contrast = _options(
    _level_and_term,
    option("--reference", help="The level to test against. Default: the fit's."),
)
_joint = option("--joint", is_flag=True, help="One test of all the term's levels together.")
_resolution = option(
    "--resolution", type=float, help="Above 1 for finer clusters, below for coarser."
)
_n_clusters = option(
    "--clusters", type=click.IntRange(1), help="The number of clusters. Default: found."
)
_force = option("--force", "overwrite", is_flag=True, help="Replace earlier results.")
_by = option("--by", metavar="COLUMN", help="The groups of cells. Default: the clusters.")
_within = option(
    "--within",
    metavar="COLUMN",
    help="Test in each group of a column, or of 'cluster', 'broad_cluster' or 'name'.",
)
_gene_sets = option("--gene-sets", help="hallmark (the default), reactome, or a GMT file.")
_genes = _options(
    _joint,
    _within,
    option(
        "--min-log2fc",
        type=click.FloatRange(0),
        help=f"The change behind prob_de. Default: {settings.MIN_LOG2FC}.",
    ),
    option(
        "--compact/--no-compact", default=None, help="Leave untested rows out, as a folder does."
    ),
)
_writing = _options(
    _genes,
    _gene_sets,
    option("--single-cells/--no-single-cells", default=None, help="Whether the report has them."),
    option("--column", "columns", multiple=True, help="Put this column in the report. Repeatable."),
)
_out_folder = option("--out", type=Path, required=True, help="The folder for the results.")
_saved_fit = _options(
    click.argument("saved", metavar="FIT", type=Path),
    option("--counts", type=Path, help="Where counts that stayed on disk are now."),
    _force,
)
_on_saved_fit = _options(
    _saved_fit, option("--out", type=Path, help="The table to write. Default: standard output.")
)
_replicates = _options(
    option("--sample", metavar="COLUMN", help="The donors or animals. Default: found."),
    option("--independent-cells", is_flag=True, help="Each cell is a replicate."),
    option(
        "--reference",
        "references",
        multiple=True,
        metavar="LEVEL",
        help="The control level. Default: the plain one. For several, repeat COLUMN=LEVEL.",
    ),
    option("--batch", metavar="COLUMN", help="Correct the map and the tests for this column."),
    option("--no-batch", is_flag=True, help="Adjust the tests for no batch."),
    option("--align/--no-align", default=None, help="Whether the map lines the samples up."),
)
_study = _options(
    option("--design", default="~ 1", help='A formula such as "~ condition + sex".'),
    _replicates,
    option("--sheet", type=Path, help="A table with a row per sample: CSV, TSV or xlsx."),
    option(
        "--qc/--no-qc",
        default=None,
        help="Remove doublets too, or keep all. Default: unfiltered data lose damaged cells.",
    ),
    option("--labels", metavar="COLUMN", help="Your own cell types, to use as the clusters."),
    option("--embedding", metavar="NAME", help="Your own map: in obsm, a reduction, or a table."),
    _force,
)
_reading = _options(
    option("--sheet-key", metavar="COLUMN", help="The sheet's column of samples, if in doubt."),
    option("--cells", type=Path, help="A table of cells: CSV, TSV or xlsx."),
    option("--genes", type=Path, help="A table of genes."),
    option("--gene-design", default="~ 1", help='A formula on the gene table, such as "~ gc".'),
    option("--layer", help="The AnnData layer, or R assay, that holds the counts."),
    option("--use-raw", is_flag=True, help="Take the counts from AnnData's .raw."),
    option("--orientation", type=click.Choice(settings.ORIENTATIONS), help="If names do not tell."),
    _repeated("--subset", "COLUMN=VALUE", "Keep the cells with this value."),
    option("--min-genes", default=0, help="Keep the cells that detect this many genes."),
    option("--min-cells", default=0, help="Keep the genes detected in this many cells."),
    option("--min-cpm", default=0.0, help="Keep the genes with this many counts per million."),
    option("--top-genes", type=int, help="Keep the genes of largest variance, as the paper does."),
)
_model = _options(
    option("--factors", "n_factors", type=int, help="Their number. Default: from the data."),
    option("--dispersion", type=click.Choice(settings.DISPERSIONS), help="'cell' is the paper's."),
    option(
        "--engine",
        type=click.Choice(settings.ENGINES),
        help="Default: staged. The others sample the paper's model.",
    ),
    option("--warmup", type=int, help=f"A sampler's sweeps to drop. Default: {settings.WARMUP}."),
    option("--draws", type=int, help=f"A sampler's sweeps to keep. Default: {settings.DRAWS}."),
    option("--chains", type=int, help=f"A sampler's chains. Default: {settings.CHAINS}."),
    option("--seed", default=0),
    option("--threads", type=click.IntRange(1), help="Default: the usable cores, up to 16."),
)
# The first option of each section of the help.
_SECTIONS = {"test": "What to test and write", "sheet_key": "Reading", "n_factors": "The model"}


class _InSections(click.Command):
    """Its help has the everyday options first, and the others under headings."""

    def format_options(self, context: click.Context, formatter: click.HelpFormatter) -> None:
        sections: dict[str, list[tuple[str, str]]] = {}
        heading = "Everyday options"
        for parameter in self.get_params(context):
            heading = _SECTIONS.get(str(parameter.name), heading)
            if record := parameter.get_help_record(context):
                sections.setdefault(heading, []).append(record)
        for heading, records in sections.items():
            with formatter.section(heading):
                formatter.write_dl(records)


def _run(name: str, options: dict[str, Any]) -> None:
    from simcd.cli import commands
    from simcd.compute.jit import compile_notice

    logging.basicConfig(format="%(message)s")
    warnings.showwarning = _show_warning
    try:
        with compile_notice(True):
            getattr(commands, name)(**options)
    except BrokenPipeError:  # Click ends quietly when a reader such as `head` has had enough.
        raise
    except (InputError, OSError) as error:
        raise click.ClickException(str(error)) from None
    except MemoryError:
        raise click.ClickException("Out of memory. Use fewer cells or genes.") from None


def _show_warning(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
    click.echo(f"{'Note' if category is SimcdWarning else 'Warning'}: {message}", err=True)


@click.group(context_settings={"help_option_names": ["-h", "--help"], "show_default": True})
@click.version_option(__version__)
def main() -> None:
    """Cluster cells and find differentially expressed genes, from raw counts."""


@main.command(cls=_InSections)
@click.argument("counts", type=Path, nargs=-1)
@_options(_out_folder, _study, _level_and_term, _writing, _resolution, _n_clusters)
@_options(_reading, _model)
def fit(**options: Any) -> None:
    """Fit COUNTS, and write report.html, results.xlsx, the tables and fit.h5.

    COUNTS is a folder of samples, one or more files of counts (.h5ad, 10x, .rds, a table, ...),
    an archive of them, or a sheet with a path column.
    """
    _run("fit", options)


@main.command(cls=_InSections)
@click.argument("counts", type=Path, nargs=-1)
@option("--write-sheet", type=Path, help="Write the samples and their paths, to be edited.")
@_options(_study, _level_and_term, _joint, _reading)
def check(**options: Any) -> None:
    """Say what a fit of COUNTS would read and compare, without fitting."""
    _run("check", options)


@main.command()
@_options(_saved_fit, _out_folder)
@option("--labels", metavar="FILE", help="Names, with a row per cluster or per cell; or a column.")
@option("--split", multiple=True, metavar="CLUSTER[=PARTS]", help="Cut a cluster. Repeatable.")
@_repeated("--name", "CLUSTER=NAME", "Name a cluster. Clusters of one name are merged.")
@_options(_resolution, _n_clusters, _contrast, _writing)
def report(**options: Any) -> None:
    """Correct a saved FIT's clusters, and write every table and the page anew."""
    _run("report", options)


@main.command()
@_options(_saved_fit, _out_folder)
@_repeated("--keep", "COLUMN=VALUE", "Keep these cells, such as name='T cell'.")
@_repeated("--drop", "COLUMN=VALUE", "Leave out these cells, such as donor=D3.")
@option("--design", help="Another formula.")
@_options(_replicates, _level_and_term, _writing)
def refit(**options: Any) -> None:
    """Fit some of a saved FIT's cells again, or fit another design."""
    _run("refit", options)


@main.command()
@_saved_fit
@option("--to", type=Path, required=True, help="An .h5ad file, or a folder that R can read.")
@option("--pseudobulk", metavar="COLUMN", help="Sum by sample and by these groups, such as name.")
def export(**options: Any) -> None:
    """Write a saved FIT's counts, clusters, names and maps for other programs."""
    _run("export", options)


@main.command()
@_options(_on_saved_fit, _contrast, _genes)
def de(**options: Any) -> None:
    """Test genes on a saved FIT (a fit.h5, or its folder)."""
    _run("de", options)


@main.command()
@_options(_on_saved_fit, _contrast, _joint, _by)
def abundance(**options: Any) -> None:
    """Test the shares of cell types on a saved FIT."""
    _run("abundance", options)


@main.command()
@_options(_on_saved_fit, _by)
@option("--group", help="Give only this group's markers.")
@option("--against", multiple=True, help="Compare it with this group alone. Repeatable.")
def markers(**options: Any) -> None:
    """Rank the markers of each group of cells in a saved FIT."""
    _run("markers", options)


@main.command()
@_options(_on_saved_fit, _by)
@option("--markers", type=Path, help="A GMT file of your own types. Default: the package's.")
@option("--reference", type=Path, help="An annotated study, or a saved fit, to take names from.")
@option("--labels", metavar="COLUMN", help="The reference's column of cell types.")
def names(**options: Any) -> None:
    """Suggest a cell type for each group of cells in a saved FIT."""
    _run("names", options)


@main.command()
@_options(_on_saved_fit, _contrast, _joint, _within, _gene_sets)
def pathways(**options: Any) -> None:
    """Test sets of genes on a saved FIT."""
    _run("pathways", options)


@main.command()
@_options(_on_saved_fit, _contrast, _joint, _within)
def responses(**options: Any) -> None:
    """Rank the cell types of a saved FIT by the size of their response."""
    _run("responses", options)


@main.command()
@_options(_on_saved_fit, _contrast, _joint, _within)
@option("--samples", type=int, multiple=True, default=(4, 8, 16), help="A side. Repeatable.")
@option("--cells", type=int, multiple=True, help="In each sample. Default: as now. Repeatable.")
@option("--log2fc", default=1.0, help="The change to be found.")
def power(**options: Any) -> None:
    """Say what a study like a saved FIT would find, with more or fewer samples or cells."""
    _run("power", options)


@main.command()
@_options(_saved_fit, _contrast, _joint, _within, _gene_sets)
@option("--out", type=Path, help="The folder for the results. Default: FIT's own.")
def review(**options: Any) -> None:
    """Check whether a saved FIT's calls survive, and add that to its tables and its report."""
    _run("review", options)


@main.command()
@_options(_saved_fit, _contrast, _within)
@option("--out", type=Path, help="The folder for the figures. Default: figures, in FIT's own.")
@option("--format", "suffix", type=click.Choice(["pdf", "svg", "png"]), default="pdf")
def plot(**options: Any) -> None:
    """Draw a standard set of figures of a saved FIT."""
    _run("plot", options)


@main.command()
@_on_saved_fit
@option("--gene", multiple=True, help="A gene of your own list. Repeatable.")
@option("--set", "sets", multiple=True, help="A set's name, such as S_PHASE. Repeatable.")
def score(**options: Any) -> None:
    """Score each cell of a saved FIT for a list or a named set of genes."""
    _run("score", options)


@main.command("cell-effects")
@_on_saved_fit
@option("--gene", multiple=True, required=True, help="A gene's name, symbol or id. Repeatable.")
@_contrast
def cell_effects(**options: Any) -> None:
    """Estimate each cell's change in some genes on a saved FIT."""
    _run("cell_effects", options)


@main.command()
@click.argument("folder", type=Path)
@option(
    "--blood", is_flag=True, expose_value=False, help="The study is of blood, also without this."
)
def example(**options: Any) -> None:
    """Write a small simulated study to FOLDER, to try SimCD on."""
    _run("example", options)
