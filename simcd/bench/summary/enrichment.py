"""Gene Ontology enrichment of each method's gene list, as in the paper's case study."""

import textwrap
from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from simcd.bench.plan.catalog import Method
from simcd.bench.summary import canvas
from simcd.bench.summary.tables import markdown
from simcd.biology.gene_sets import GeneSets

MIN_INFORMATION = 2.0
MAX_PVALUE = 5e-5
TOP_TERMS = 10
FIGURE_TERMS = 5
TOP_GENES = 10


def gene_list(table: pd.DataFrame, rule: Mapping[str, float]) -> pd.Index:
    """The genes with a score ``above`` a value, or the ``top`` ones, of a sorted table."""
    scored = table["score"].dropna()
    return (
        scored.index[scored > rule["above"]]
        if "above" in rule
        else scored.index[: int(rule["top"])]
    )


def enrich(
    genes: pd.Index, universe: pd.Index, pairs: pd.DataFrame, terms: pd.DataFrame
) -> pd.DataFrame:
    """One-sided hypergeometric tests among the tested genes that have any annotation.

    A term's information content is -ln of its share of its domain's genes, in the whole genome.
    """
    pairs = pairs.join(terms["domain"], on="go_id", how="inner")
    table = terms[["domain", "term"]].join(
        pairs.groupby("go_id").size().rename("genome"), how="inner"
    )
    root = table["domain"].map(pairs.groupby("domain")["symbol"].nunique())
    table["information"] = np.log(root / table.pop("genome"))

    members = pairs.groupby("go_id")["symbol"].agg(list).to_dict()
    found = GeneSets.matched(members, [universe]).over_representation(universe.isin(genes))
    table = table.join(found).query("listed > 0")
    return table.rename_axis("go_id").sort_values(["pvalue", "go_id"]).reset_index()


def case_study_page(
    title: str,
    caveat: str,
    lists: Mapping[str, pd.Index],
    enriched: Mapping[str, pd.DataFrame],
    methods: Mapping[str, Method],
) -> str:
    def shown(table: pd.DataFrame) -> str:
        formats = {"pvalue": "{:.1e}", "information": "{:.1f}"}
        text = {name: table[name].map(form.format) for name, form in formats.items()}
        return markdown(table.assign(**text)) if len(table) else "None.\n"

    parts = [f"# {title}\n", *([f"Data: {caveat}.\n"] if caveat else [])]
    for name, genes in lists.items():
        table = enriched[name]
        specific = table[(table["information"] > MIN_INFORMATION) & (table["pvalue"] < MAX_PVALUE)]
        first = ", ".join(genes[:TOP_GENES]) or "none"
        parts += [
            f"## {methods[name].label}\n",
            f"{len(genes):,} genes are listed. The first: {first}.\n",
            f"### The top {TOP_TERMS} terms\n\n{shown(table.head(TOP_TERMS))}",
            f"### Terms with information above {MIN_INFORMATION:g} and p below {MAX_PVALUE:g}\n",
            shown(specific),
        ]
    return "\n".join(parts)


def enrichment_figure(
    enriched: Mapping[str, pd.DataFrame], methods: Mapping[str, Method]
) -> Figure:
    figure, axes = canvas.panels(1, 1, 7.5, 1 + 0.4 * len(_top_terms(enriched)))
    draw_terms(axes[0, 0], enriched, methods)
    figure.legend(loc="outside right center", frameon=False, fontsize=9)
    return figure


def draw_terms(
    ax: Axes, enriched: Mapping[str, pd.DataFrame], methods: Mapping[str, Method]
) -> None:
    """Every method's p-value for the union of their top terms."""
    top = _top_terms(enriched)
    height = 0.8 / len(enriched)
    for place, (name, table) in enumerate(enriched.items()):
        pvalues = table.set_index("go_id")["pvalue"].reindex(top["go_id"], fill_value=1.0)
        rows = np.arange(len(top)) + (place + 0.5) * height - 0.4
        method = methods[name]
        ax.barh(rows, -np.log10(pvalues), height, color=method.colour, label=method.label)
    labels = [textwrap.shorten(term, 55, placeholder="...") for term in top["term"]]
    ax.set_yticks(range(len(top)), labels, fontsize=7)
    ax.set_xlabel("-log10 p")
    ax.invert_yaxis()


def _top_terms(enriched: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    firsts = pd.concat([table.head(FIGURE_TERMS) for table in enriched.values()])
    return firsts.drop_duplicates("go_id")
