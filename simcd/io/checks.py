"""Checks on what any reader gives. `values` checks the counts, and `samples` repeated cells."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from simcd.compute import blocks
from simcd.errors import InputError, Remark, listing
from simcd.io.account import Entry
from simcd.io.axes import BARCODE
from simcd.io.dataset import Dataset
from simcd.io.numbers import is_number
from simcd.io.symbols import holds_ids

_GENE_EXPRESSION = re.compile(r"(?i)gene[\s_]expression|gex|m?rna")
_TYPE_COLUMNS = ["feature_types", "feature_type", "modality", "Type"]
# Names that a format or a kit gives only to features that are not genes.
_MARKS = {
    "ATAC peaks": r"(chr[\w.]+|\d{1,2}|[XY]|[GKJ][LIH]\d+\.\d)[:_-]\d{3,}[-_]\d{3,}",
    "antibodies or hashtags": r".*(total_?-?seq.*|\|pAbO)",
    "spike-ins": r"ERCC[-_.]?\d{5}.*|SIRV\d+",
    "control probes": r"(Neg(Control(Probe|Codeword)?|Prb|ative)|(Unassigned|Deprecated)Codeword"
    r"|BLANK|FalseCode|SystemControl|Intergenic_Region)[-_]?\d+",
}
# These only resemble an antibody's or a hashtag's name, as the worm's adt-1 and a plant's CMO1 do.
_LIKE_TAGS = re.compile(r"(?i).*[-_](adt|prot)|(adt|prot)[-_]\D.*|(hto|hashtag|cmo)[-_ ]?\d+.*")
LEAST_TAGS = 2  # A panel has several, each with a background in most cells.


def only_genes(data: Dataset, notes: list[str]) -> Dataset:
    """Leave out the antibodies, tags, guides, peaks and controls among the features."""
    kinds = pd.Series("", range(len(data.genes)), object)
    columns = (
        data.genes[n].astype(str).to_numpy() for n in data.genes.columns.intersection(_TYPE_COLUMNS)
    )
    types = next((own for own in columns if any(map(_GENE_EXPRESSION.fullmatch, set(own)))), None)
    if types is not None:
        kinds[:] = np.where(pd.Index(types).str.fullmatch(_GENE_EXPRESSION), "", types)
    names = data.genes.index
    is_marked = names.str.fullmatch(re.compile("|".join(_MARKS.values()), re.I))
    for kind, pattern in _MARKS.items() if is_marked.any() else ():
        is_kind = names.str.fullmatch(pattern, case=False) & (kinds == "")
        if is_kind.all():
            notes.append(f"The features look like {kind}, and are analysed as if they were genes.")
        elif types is None or kind in ("spike-ins", "control probes"):  # Tools list these as genes.
            kinds[is_kind] = kind
    if types is None:
        kinds[_are_tags(data)] = "antibodies or hashtags"

    entries = []
    for kind, own in names.groupby(kinds.to_numpy()).items():
        if kind:
            entries.append(
                Entry(f"{len(own):,} features of type {kind}", "features", "", "they are not genes")
            )
            notes.append(Remark(f"Left out the features of type {kind!r}: {listing(own, 3)}."))
    data = data.take_genes((kinds == "").to_numpy())
    return replace(data, entries=(*data.entries, *entries))


def _are_tags(data: Dataset) -> np.ndarray:
    """By their names, and by their values."""
    is_like = np.asarray(data.genes.index.str.fullmatch(_LIKE_TAGS))
    if is_like.sum() < LEAST_TAGS or is_like.all():
        return np.zeros(len(is_like), bool)
    detected = blocks.margins(data.counts[:, is_like]).gene_detected
    return is_like & (np.median(detected) > len(data.cells) / 2)


def check_names(cells: pd.Index, genes: pd.Index) -> None:
    """Cells' names must be unique, and genes' names must not be plainly something else."""
    if cells.has_duplicates:
        repeated = listing(cells[cells.duplicated()].unique())
        raise InputError(
            f"Cell names must be unique, but {repeated} repeat. "
            "Prefix each with its sample, or call adata.obs_names_make_unique()."
        )
    if look_swapped(cells, genes):
        raise InputError(
            f"The genes are named like cells ({listing(genes[:2])}), and the cells "
            f"{listing(cells[:2])}. If rows and columns are swapped, transpose the counts, or give "
            "the other orientation (--orientation)."
        )
    first = genes[:2000]
    if 2 * first.nunique() < len(first) and all(map(is_number, first)):
        raise InputError(
            f"The genes are named {listing(first[:5])}, which look like counts. Put the genes' "
            "names in the first column."
        )


def look_swapped(cells: pd.Index, genes: pd.Index) -> bool:
    def are_barcodes(names: pd.Index) -> bool:
        return bool(np.mean([bool(BARCODE.search(name)) for name in names[:200]]) > 1 / 2)

    if are_barcodes(cells) or holds_ids(genes):
        return False
    return are_barcodes(genes) or holds_ids(cells)
