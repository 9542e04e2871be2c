"""Checks that a saved fit is as it was written."""

from pathlib import Path

import numpy as np

from simcd.compute import blocks
from simcd.compute.fingerprint import checksum
from simcd.compute.workers import Workers
from simcd.output.results import FitState

# The file ends with this and 8 hexadecimal digits. HDF5 ignores what follows its own end.
SEAL = b"simcd-crc32:"
SEAL_BYTES = len(SEAL) + 8


def seal(path: Path) -> None:
    digits = checksum(path).encode()
    with path.open("ab") as file:
        file.write(SEAL + digits)


def is_sealed(path: Path) -> bool:
    """Whether it has a checksum. That is checked before HDF5, which damage can crash, reads it."""
    n_bytes = max(path.stat().st_size - SEAL_BYTES, 0)
    with path.open("rb") as file:
        file.seek(n_bytes)
        ending = file.read()
    if not ending.startswith(SEAL):
        return False
    require(ending == SEAL + checksum(path, n_bytes).encode(), "its checksum does not match")
    return True


def require(is_sound: object, fault: str) -> None:
    if not is_sound:
        raise ValueError(fault)


def check_structure(state: FitState, workers: Workers, *, is_sealed: bool) -> None:
    """Kernels trust these shapes. Without a checksum, the margins vouch for the counts."""
    study = state.study
    n_cells, n_genes = study.data.counts.shape
    require((len(study.data.cells), len(study.data.genes)) == (n_cells, n_genes), "tables differ")
    require(np.sum(study.selection.gene_status == "fitted") == n_genes, "its genes differ")
    if (margins := study.selection.margins) is not None:
        lengths = [len(values) for values in margins]
        require(lengths == [n_cells] * 2 + [n_genes] * 3, "its margins have the wrong length")
        if not is_sealed and not isinstance(study.data.counts, blocks.LazyCounts):
            found = blocks.margins(study.data.counts, workers)
            require(all(map(np.allclose, found, margins)), "its counts do not add up as they did")
    if (cell_map := state.known_map) is not None:
        for values in (cell_map.scores, cell_map.cell_effects):
            require(len(values) == n_cells and np.all(np.abs(values) < 1e30), "its map is broken")
        require(cell_map.scores.shape[1:] == cell_map.factor_signal.shape, "its map is broken")
    if (draws := state.known_draws) is not None:
        shape = len(study.design.columns), n_genes
        is_sound = draws.effects.shape[2:] == shape and np.isfinite(draws.effects).all()
        require(is_sound, "its draws are broken")
    for clusters in filter(None, (state.found_clusters, state.chosen_clusters)):
        require(len(clusters.labels) == n_cells, "its clusters have the wrong length")
