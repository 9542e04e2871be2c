"""Genes' two names: a stable id and a symbol."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from simcd.errors import unknown

GENE_ID = re.compile(r"(ENS[A-Z]*G\d{6,}|FBgn\d{7}|WBGene\d{8}|AT[1-5CM]G\d{5})(\.\d+)?")
_GENOME = r"^(?i:GRC[hmz]\d+|hg\d\d|mm\d+|rn\d)(?:[.-]\w*?)?[_-]+"
_SYMBOL_COLUMN = re.compile(
    r"(hgnc|mgi|gene|feature|external)*(symbol|name|shortname)s?|genes?|features"
)


def holds_ids(names: Iterable[object]) -> bool:
    """Whether most names are ids. Spike-ins and transgenes need not be."""
    sample = list(names)[:2000]
    return 2 * sum(bool(GENE_ID.search(str(name))) for name in sample) > len(sample)


def gene_symbols(genes: pd.DataFrame) -> pd.Series | None:
    """Each gene's symbol, or its name where it has none; None if genes have but one name."""
    names = genes.index.to_series()
    texts = {name: values for name, values in genes.items() if values.dtype.kind not in "biuf"}
    for name in sorted(texts, key=lambda name: "symbol" not in name.lower()):
        values = texts[name].astype(object).map(lambda v: v.strip() if isinstance(v, str) else v)
        if _SYMBOL_COLUMN.fullmatch(re.sub(r"[^a-z]", "", name.lower())) and not holds_ids(values):
            return values.where(values.notna() & (values != ""), names).rename("symbol")
    has_ids = not holds_ids(names) and any(map(holds_ids, texts.values()))
    return names.rename("symbol") if has_ids else None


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
