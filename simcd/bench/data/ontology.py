"""Gene Ontology annotation, as a table of (term, gene) with every ancestor filled in."""

from functools import cache
from pathlib import Path

import pandas as pd

from simcd.errors import InputError, unknown
from simcd.io.tables import read_text_table
from simcd.io.text import open_text


def read_annotation(annotation: Path, terms: Path) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The pairs (``go_id``, ``symbol``), and the terms (``term``, ``domain``) by their ids.

    Takes a GAF file with its OBO ontology, or two tables that are already propagated.
    """
    if ".obo" in map(str.lower, terms.suffixes):
        pairs, described = _read_gaf(annotation, terms)
    else:
        pairs = _read_columns(annotation, ["go_id", "symbol"])
        described = _read_columns(terms, ["go_id", "term", "domain"]).set_index("go_id")
    if not pairs["go_id"].isin(described.index).any():
        raise InputError(f"No term in {annotation} is in {terms}. Check that both files are whole.")
    return pairs.drop_duplicates(), described


def _read_columns(path: Path, names: list[str]) -> pd.DataFrame:
    table = read_text_table(path, []).rename(columns=str.lower)
    for name in names:
        if name not in table:
            raise unknown("column", name, table.columns, f" in {path}")
    return table[names]


def _read_gaf(annotation: Path, terms: Path) -> tuple[pd.DataFrame, pd.DataFrame]:
    described, parents = _read_obo(terms)

    @cache
    def lineage(term: str) -> frozenset[str]:
        return frozenset({term}).union(*map(lineage, parents.get(term, ())))

    with open_text(annotation, []) as file:
        rows = [line.split("\t")[2:5] for line in file if line.strip() and not line.startswith("!")]
    pairs = pd.DataFrame(rows, columns=["symbol", "qualifier", "go_id"])
    pairs = pairs[~pairs["qualifier"].str.contains("NOT") & pairs["go_id"].isin(described.index)]
    pairs = pairs[["go_id", "symbol"]].drop_duplicates()
    pairs["go_id"] = [sorted(lineage(term)) for term in pairs["go_id"]]
    return pairs.explode("go_id"), described


def _read_obo(path: Path) -> tuple[pd.DataFrame, dict[str, list[str]]]:
    with open_text(path, []) as file:
        text = "\n".join(map(str.strip, file))
    stanzas = [stanza for stanza in text.split("\n\n") if stanza.startswith("[Term]")]
    described = {}
    parents = {}
    for stanza in stanzas:
        lines = [line.split(": ", 1) for line in stanza.splitlines()[1:]]
        fields = dict(lines)
        if fields.get("is_obsolete") != "true":
            described[fields["id"]] = {"term": fields["name"], "domain": fields["namespace"]}
            parents[fields["id"]] = [
                value.removeprefix("part_of ").split()[0]
                for key, value in lines
                if key == "is_a" or (key == "relationship" and value.startswith("part_of "))
            ]
    return pd.DataFrame.from_dict(described, orient="index"), parents
