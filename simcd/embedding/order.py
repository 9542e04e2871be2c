"""An order of the cells that follows from their counts, so the file's order decides nothing."""

from contextlib import suppress
from functools import partial

import numpy as np
import pandas as pd
from scipy import sparse

from simcd.compute.blocks import Counts, Margins, map_blocks, with_values
from simcd.compute.workers import SERIAL
from simcd.errors import InputError

MOST_CELLS = 20_000  # Clusters are learnt on this many.


def canonical_order(counts: Counts, margins: Margins, names: pd.Index) -> np.ndarray:
    """Names only break ties. Beyond `MOST_CELLS` they save a pass over the counts."""
    keys = [pd.util.hash_array(names.to_numpy(object))]
    if len(names) <= MOST_CELLS:
        by_gene = pd.util.hash_array(margins.gene_detected.astype(np.int64)) >> np.uint64(8)
        with suppress(InputError):  # A saved fit has its map even if its counts have moved.
            digests = map_blocks(partial(_digest, by_gene), counts, workers=SERIAL)
            keys.append(np.concatenate(list(digests)))
    return np.lexsort(keys)


def _digest(by_gene: np.ndarray, block: sparse.csr_array) -> np.ndarray:
    """Sums of whole numbers, which are the same in any order of the genes."""
    return pd.util.hash_array(with_values(block, np.ceil(block.data).astype(np.uint64)) @ by_gene)
