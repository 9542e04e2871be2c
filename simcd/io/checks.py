"""Checks on what any reader gives. `values` checks the counts, and `studies` repeated cells."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from simcd.errors import InputError, listing
from simcd.io.account import Entry
from simcd.io.axes import BARCODE
from simcd.io.dataset import Dataset
from simcd.io.numbers import is_number
from simcd.io.symbols import holds_ids

_GENE_EXPRESSION = r"(?i)gene[\s_]expression|gex|rna"
_TYPE_COLUMNS = ["feature_types", "feature_type", "modality", "Type"]
# What a feature's name gives away, once its type has been lost.
_NOT_GENES = {
    "ATAC peaks": r"(?i)(chr[\w.]+|\d{1,2}|[XY]|[GKJ][LIH]\d+\.\d)[:_-]\d{3,}[-_]\d{3,}",
    "antibodies or hashtags": r"(?i).*(total_?-?seq.*|\|pAbO|[-_](adt|prot))|(adt|prot)[-_].+"
    r"|(hto|hashtag|cmo)[-_ ]?\d+.*",
    "control probes": r"(NegControl(Probe|Codeword)|(Unassigned|Deprecated)Codeword|BLANK)_\d+",
}


def only_genes(data: Dataset, notes: list[str]) -> Dataset:
    """Leave out the antibodies, tags, guides and peaks among the features."""
    genes = data.genes
    kinds = pd.Series("", range(len(genes)), object)
    for name in genes.columns.intersection(_TYPE_COLUMNS):
        types = genes[name].astype(str).reset_index(drop=True)
        is_gene = types.str.fullmatch(_GENE_EXPRESSION).to_numpy(bool)
        if is_gene.any():
            kinds = types.mask(is_gene, "")
            if not is_gene.all():
                notes.append(f"Left out the features of type {listing(types[~is_gene].unique())}.")
            break
    else:
        pattern = re.compile(
            "|".join(f"(?:{p.removeprefix('(?i)')})" for p in _NOT_GENES.values()), re.I
        )
        odd = genes.index.str.fullmatch(pattern)
        for kind, own in _NOT_GENES.items() if odd.any() else ():
            is_kind = genes.index.str.fullmatch(own)
            if is_kind.all():
                notes.append(
                    f"The features look like {kind}, and are analysed as if they were genes."
                )
            elif is_kind.any():
                kinds[is_kind] = kind
                notes.append(
                    f"Left out {is_kind.sum():,} features that look like {kind}: "
                    f"{listing(genes.index[is_kind], 3)}. To keep them, give the gene table a "
                    "column feature_types that says 'Gene Expression'."
                )
    entries = [
        Entry(f"{n:,} features of type {kind}", "features", "", "they are not genes")
        for kind, n in kinds[kinds != ""].value_counts().items()
    ]
    data = data.take_genes((kinds == "").to_numpy())
    return replace(data, entries=(*data.entries, *entries))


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
