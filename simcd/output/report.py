"""One self-contained HTML page about a fit."""

import base64
import io
import warnings
from collections.abc import Callable
from functools import partial
from importlib.resources import files

import jinja2
import matplotlib.pyplot as plt
import pandas as pd
from matplotlib.figure import Figure

from simcd.analysis import Analysis
from simcd.output import figures as plot

FDR = 0.05
MOST_COVARIATE_PLOTS = 5
_NUMBERS = ["log2fc", "lower", "upper", "fdr", "prob_de", "z", "rhat"]


def render(fit: Analysis, table: pd.DataFrame | None, clusters: pd.Series) -> str:
    job = fit.job
    columns = dict.fromkeys([*(c.column for c in job.design.covariates), job.settings.sample])
    colours = [clusters, *filter(None, columns)][: 1 + MOST_COVARIATE_PLOTS]
    has_genes = table is not None and table["z"].notna().any()
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    template = environment.from_string(
        files("simcd.output").joinpath("report.html").read_text("utf-8")
    )
    return template.render(
        fit=fit,
        shape=job.data.counts.shape,
        n_clusters=clusters.nunique(),
        notes=fit.notes if table is None else table.attrs.get("notes", fit.notes),
        fdr=FDR,
        calls={} if table is None else _calls(table),
        genes=None if table is None else _gene_rows(table),
        cell_plots=[_image(partial(plot.embedding, fit, colour)) for colour in colours],
        gene_plots=[
            _image(partial(draw, table)) for draw in (plot.volcano, plot.effects) if has_genes
        ],
        traces=_image(partial(plot.traces, fit)),
        predictive_check=_image(partial(plot.predictive_check, fit)),
        provenance=fit.provenance,
    )


def _calls(table: pd.DataFrame) -> dict[str, tuple[int, int]]:
    """The numbers of genes called up and down in each comparison that has error rates."""
    keys = [key for key in ("contrast", "group") if key in table]
    calls = {}
    for key, part in table[table["fdr"].notna()].groupby(keys, sort=False):
        changes = part.loc[part["fdr"] <= FDR, "log2fc"]
        calls[", in ".join(key)] = (int((changes > 0).sum()), int((changes < 0).sum()))
    return calls


def _gene_rows(table: pd.DataFrame) -> dict[str, list]:
    labels = [name for name in ("group", "contrast") if name in table and table[name].nunique() > 1]
    shown = table[[*labels, *_NUMBERS, "status"]].reset_index()
    shown[_NUMBERS] = shown[_NUMBERS].map(lambda value: float(f"{value:.3g}"))
    rows = shown.astype(object).where(shown.notna(), None).to_numpy().tolist()
    return {"columns": list(shown.columns), "rows": rows}


def _image(draw: Callable[[], Figure]) -> str:
    buffer = io.BytesIO()
    with plt.ioff(), warnings.catch_warnings():
        # A name in a script that the font lacks is still right in the page's text.
        warnings.filterwarnings("ignore", message="Glyph .* missing from")
        figure = draw()
        figure.savefig(buffer, format="png", dpi=100)
    plt.close(figure)
    return "data:image/png;base64," + base64.b64encode(buffer.getvalue()).decode()
