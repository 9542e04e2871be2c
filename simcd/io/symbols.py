"""Genes' two names: a stable id and a symbol."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from simcd.errors import unknown

GENE_ID = re.compile(r"(ENS[A-Z]*G\d{6,}|FBgn\d{7}|WBGene\d{8}|AT[1-5CM]G\d{5})(\.\d+)?")
_ID_IN_NAME = re.compile(rf"[-_|:; .(]*{GENE_ID.pattern}[-_|:; .)(]*|\)$")
_GENOME = r"^(?i:GRC[hmz]\d+|hg\d\d|mm\d+|rn\d)(?:[.-]\w*?)?[_-]+"
_SYMBOL_COLUMN = re.compile(
    r"(hgnc|mgi|gene|feature|external)*(symbol|name|shortname)s?|genes?|features"
)


def holds_ids(names: Iterable[object]) -> bool:
    """Whether most names are ids. Spike-ins and transgenes need not be."""
    sample = list(names)[:2000]
    return 2 * sum(bool(GENE_ID.search(str(name))) for name in sample) > len(sample)


def without_versions(names: pd.Index) -> pd.Index:
    """ENSG01.7 and ENSG01.8 are one gene, as two releases of the annotation name it."""
    bare = names.str.replace(GENE_ID, r"\1", regex=True) if holds_ids(names) else names
    return bare.where(~bare.duplicated(keep=False), names)


def gene_symbols(genes: pd.DataFrame) -> pd.Series | None:
    """Each gene's symbol, or its name where it has none; None if genes have but one name."""
    names = genes.index.to_series()
    texts = {name: values for name, values in genes.items() if values.dtype.kind not in "biuf"}
    for name in sorted(texts, key=lambda name: "symbol" not in name.lower()):
        values = texts[name].astype(object).map(lambda v: v.strip() if isinstance(v, str) else v)
        if _SYMBOL_COLUMN.fullmatch(re.sub(r"[^a-z]", "", name.lower())) and not holds_ids(values):
            return values.where(values.notna() & (values != ""), names).rename("symbol")
    if holds_ids(names):  # An id and a symbol may be joined, as in ENSG00000111640_GAPDH.
        beside = names.astype(str).str.replace(_ID_IN_NAME, "", regex=True)
        if np.mean(beside != "") > 1 / 2 and 2 * beside.nunique() > len(names):
            return beside.where(beside != "", names).rename("symbol")
    has_ids = not holds_ids(names) and any(map(holds_ids, texts.values()))
    return names.rename("symbol") if has_ids else None


def gene_ids(genes: pd.DataFrame) -> pd.Series | None:
    """Each gene's id, where a column has those and the genes go by other names."""
    for name, values in genes.items():
        if not holds_ids(genes.index) and (holds_ids(values) or name == "gene_ids"):
            return values.astype(object).rename("gene_id")
    return None


def gene_aliases(genes: pd.DataFrame, symbols: pd.Series | None) -> list[pd.Index]:
    """The genes by their names, their symbols and their ids."""
    others = [] if symbols is None else [symbols.loc[genes.index]]
    others += [values for _, values in genes.items() if holds_ids(values)]
    for own in [genes.index, *others]:  # Cell Ranger puts the genome's name before each gene's.
        bare = pd.Index(own, object).astype(str).str.replace(_GENOME, "", regex=True)
        if np.mean(bare != pd.Index(own, object).astype(str)) > 1 / 2:
            others.append(bare)
    return [genes.index, *(pd.Index(own, object) for own in others if not genes.index.equals(own))]


def gene_positions(aliases: list[pd.Index], wanted: Iterable[str]) -> np.ndarray:
    """Where genes are, by any of their names, or an id without its version."""
    places: dict[str, int] = {}
    for names in aliases:
        for place, name in enumerate(map(str, names)):
            places.setdefault(name, place)
            if match := GENE_ID.fullmatch(name):
                places.setdefault(match[1], place)
    for name in (wanted := list(wanted)):
        if name not in places:
            raise unknown("gene", name, places, " with counts in the fit")
    return np.array([places[name] for name in wanted], int)
