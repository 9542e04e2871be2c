"""Gene Ontology annotation, as a table of (term, gene) with every ancestor filled in."""

from functools import cache
from pathlib import Path

import pandas as pd

from simcd.io.text import open_text


def read_annotation(annotation: Path, terms: Path) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The pairs (``go_id``, ``symbol``), and the terms (``term``, ``domain``) by their ids.

    Takes a GAF file with its OBO ontology, or two TSV tables that are already propagated.
    """
    if ".obo" not in terms.suffixes:
        pairs = pd.read_csv(
            annotation, sep="\t", usecols=["go_id", "symbol"], keep_default_na=False
        )
        return pairs.drop_duplicates(), pd.read_csv(terms, sep="\t", index_col="go_id")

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
    return pairs.explode("go_id").drop_duplicates(), described


def _read_obo(path: Path) -> tuple[pd.DataFrame, dict[str, list[str]]]:
    with open_text(path, []) as file:
        stanzas = [stanza for stanza in file.read().split("\n\n") if stanza.startswith("[Term]")]
    described, parents = {}, {}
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
