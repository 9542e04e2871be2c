"""Cell types and their markers, as they lie among a study's genes."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from simcd.biology.gene_sets import DATA, GeneSets, Source, read_sets, species_of

WHOLE_TRANSCRIPTOME = 10_000  # genes. A list this long lacks a marker only if no cell has it.
LEAST_ABSENCE = 0.5  # A shorter one may have been cut, so a marker that it lacks counts for less.


@dataclass(frozen=True, eq=False)
class Panel:
    names: pd.Index
    ontology: np.ndarray
    parents: np.ndarray  # (types,): positions, or -1. A parent comes before its children.
    markers: sparse.csr_matrix  # (types, the study's genes)
    against: sparse.csr_matrix
    expected: np.ndarray  # (types,): how many markers one of that type should show

    @classmethod
    def of(cls, source: Source | None, aliases: Sequence[pd.Index]) -> "Panel":
        """The package's own, or the user's flat list of types."""
        if source is None:
            table = pd.read_csv(DATA / "markers.tsv", sep="\t", index_col=0, keep_default_na=False)
            species = species_of(aliases)
            markers, against = (
                {name: _for_species(genes, species) for name, genes in table[column].items()}
                for column in ("markers", "against")
            )
        else:
            markers = read_sets(source)
            table = pd.DataFrame({"ontology": "", "parent": ""}, list(markers))
            against = {name: [] for name in markers}
        found, unwanted = (
            GeneSets.matched({k: "/".join(v).split("/") for k, v in sets.items()}, aliases)
            for sets in (markers, against)
        )
        absent = np.maximum(np.array(list(map(len, markers.values()))) - found.sizes, 0)
        absence = np.clip(len(aliases[0]) / WHOLE_TRANSCRIPTOME, LEAST_ABSENCE, 1)
        parents = table.index.get_indexer(table["parent"])
        expected = found.sizes + absence * absent
        ontology = table["ontology"].to_numpy()
        return cls(table.index, ontology, parents, found.members, unwanted.members, expected)

    def children(self, parent: int) -> np.ndarray:
        return np.flatnonzero(self.parents == parent)

    def lineage(self, node: int) -> list[int]:
        """From the broadest type down to this one."""
        return [] if node < 0 else [*self.lineage(self.parents[node]), node]


def _for_species(genes: str, species: str) -> list[str]:
    if species == "mouse":
        return [gene for gene in genes.split() if not gene.endswith("*")]
    return [gene.rstrip("*") for gene in genes.split() if gene.isupper()]
