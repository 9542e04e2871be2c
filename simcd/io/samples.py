"""Several samples' counts as one data set."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy import sparse

from simcd.compute.blocks import with_narrow_indices
from simcd.errors import InputError, Remark, listing
from simcd.io.account import OUTRIGHT
from simcd.io.dataset import IN_EVERY_SAMPLE, Dataset, uneven_genes_note
from simcd.io.symbols import without_versions
from simcd.io.tables import plain_columns, unique_names

SAMPLE = "sample"
LEAST_SHARED_GENES = 0.2  # of the shortest list
TELLING_GENES = 20  # Two cells with counts in fewer genes can be equal by chance.
COMPARED_CELLS = 100


def join_samples(samples: Mapping[str, Dataset], notes: list[str]) -> Dataset:
    """Genes are matched by id where all samples have ids, and otherwise by name."""
    tables = [s.genes.set_axis(unique_names(s.genes.index)) for s in samples.values()]
    has_ids = all("gene_ids" in table and table["gene_ids"].is_unique for table in tables)
    keys = [pd.Index(table["gene_ids"].astype(str)) if has_ids else table.index for table in tables]
    keys = list(map(without_versions, keys))
    listed = keys[0].append(keys[1:])
    is_first = ~listed.duplicated()
    genes = pd.concat(tables)[is_first]
    everywhere = listed.value_counts()[listed[is_first]].to_numpy() == len(keys)
    if everywhere.sum() < LEAST_SHARED_GENES * min(map(len, keys)):
        examples = "; ".join(
            f"{name}: {listing(k[:2])}" for name, k in list(zip(samples, keys, strict=True))[:6]
        )
        raise InputError(
            f"The samples share only {everywhere.sum():,} genes ({examples}). "
            "Count them against one reference, or name their genes alike."
        )
    genes.index = unique_names(genes.index)
    if not everywhere.all():
        genes[IN_EVERY_SAMPLE] = everywhere.astype(float)
        notes.append(uneven_genes_note(genes))

    parts = []
    for sample, key in zip(samples.values(), keys, strict=True):
        own = sample.in_memory().counts
        places = listed[is_first].get_indexer(key).astype(np.int32)
        parts.append(
            sparse.csr_array(
                (own.data, places[own.indices], own.indptr), (own.shape[0], len(genes))
            )
        )
    counts = sparse.vstack(parts, format="csr")
    counts = with_narrow_indices(counts)
    counts.sort_indices()

    cells = pd.concat([sample.cells for sample in samples.values()])
    origin = np.repeat(
        np.array(list(samples), object), [len(sample.cells) for sample in samples.values()]
    )
    _check_repeats(counts, everywhere, origin)
    _check_barcodes(counts, cells.index, origin)
    column = unique_names(pd.Index([*cells, "file" if SAMPLE in cells else SAMPLE]))[-1]
    cells = cells.assign(**{column: origin})
    renamed = ""
    if len(cells) == len(samples):  # A file for each cell
        cells.index = pd.Index(origin, dtype=object)
    if cells.index.has_duplicates:
        cells.index = pd.Index(origin + "_" + cells.index.to_numpy(object), dtype=object)
        renamed = " Barcodes repeat between them, so each cell's name begins with its sample's."
    notes.append(
        Remark(
            f"Read {len(samples)} samples into the column {column!r}: {listing(samples)}.{renamed}"
        )
    )
    entries = dict.fromkeys(entry for sample in samples.values() for entry in sample.entries)
    return Dataset(
        counts,
        plain_columns(cells),
        plain_columns(genes),
        entries=tuple(entries),
        sample_columns=(column,),
    )


def _check_repeats(counts: sparse.csr_array, is_shared: np.ndarray, origin: np.ndarray) -> None:
    """Cells are known by their counts, since combining samples often renames them."""
    digests = counts @ (
        np.random.default_rng(0).integers(2**20, size=len(is_shared)) * 1.0 * is_shared
    )
    cells = pd.DataFrame({"digest": digests, "total": counts @ (1.0 * is_shared), "sample": origin})
    cells = cells[np.diff(counts.indptr) >= TELLING_GENES]
    cells["first"] = cells.groupby(["digest", "total"])["sample"].transform("first")
    pairs = cells[cells["first"] != cells["sample"]].groupby(["first", "sample"]).size()
    sizes = cells["sample"].value_counts()
    for (first, second), n in pairs.items():
        if 10 * n > min(sizes[first], sizes[second]):
            raise InputError(
                f"The samples {first!r} and {second!r} hold {n:,} of the same cells, "
                "which would be read twice. If one combines the others, "
                f"name it alone, or list only the others. {OUTRIGHT}"
            )


def _check_barcodes(counts: sparse.csr_array, barcodes: pd.Index, origin: np.ndarray) -> None:
    """Two countings of one library differ a little, but a barcode is far more like itself than
    like another cell. Plates and simulations share their barcodes without that.
    """
    cells = pd.DataFrame({"barcode": barcodes, "sample": origin, "row": np.arange(len(origin))})
    cells = cells[np.diff(counts.indptr) >= TELLING_GENES]
    sizes = cells["sample"].value_counts()
    earlier = cells.groupby("barcode")[["sample", "row"]].shift().dropna().add_prefix("earlier_")
    pairs = cells.join(earlier, how="inner")
    for (first, second), shared in pairs.groupby(["earlier_sample", "sample"]):
        if 2 * len(shared) < min(sizes[first], sizes[second]) or len(shared) < TELLING_GENES:
            continue
        own, other = (
            _as_shares(counts[shared[name].to_numpy(int)[:COMPARED_CELLS]])
            for name in ("row", "earlier_row")
        )
        to_itself = abs(own - other).sum()
        to_another = abs(own - other[np.roll(np.arange(other.shape[0]), 1)]).sum(axis=1)
        if to_itself / own.shape[0] < np.quantile(to_another, 0.1) / 2:
            raise InputError(
                f"The samples {first!r} and {second!r} share {len(shared):,} barcodes with nearly "
                f"the same counts, so the same cells would be read twice. {OUTRIGHT}"
            )


def _as_shares(counts: sparse.csr_array) -> sparse.csr_array:
    return sparse.diags_array(1 / counts.sum(axis=1)) @ counts
