"""Cell types and their markers, as they lie among a study's genes."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from simcd.biology.gene_sets import DATA, GeneSets, Source, read_sets
from simcd.biology.species import species_of

WHOLE_TRANSCRIPTOME = 10_000  # genes. A list this long seldom lacks a marker that cells have.
ABSENCE = 0.5  # Any list may have been cut, so a marker that it lacks counts for less.
DIVISION = ("MKI67", "TOP2A", "BIRC5", "UBE2C", "CENPF", "CDK1", "NUSAP1", "RRM2", "TYMS", "PCLAF")


@dataclass(frozen=True, eq=False)
class Panel:
    names: pd.Index
    ontology: np.ndarray  # the Cell Ontology's ids
    ontology_names: np.ndarray
    parents: np.ndarray  # (types,): positions, or -1. A parent comes before its children.
    markers: sparse.csr_array  # (types, the study's genes)
    against: sparse.csr_array
    needs: sparse.csr_array  # Where a type has any, one of them must be on.
    has_needs: np.ndarray  # (types,)
    abundance: np.ndarray  # (genes,): its level in its own cells, against an ordinary marker's
    cycle: np.ndarray  # (genes,): whether it marks division
    expected: np.ndarray  # (types,): how many markers one of that type should show
    notes: tuple[str, ...] = ()

    @classmethod
    def of(cls, source: Source | None, aliases: Sequence[pd.Index]) -> "Panel":
        """The package's own, or the user's flat list of types."""
        notes: tuple[str, ...] = ()
        if source is None:
            table = pd.read_csv(DATA / "markers.tsv", sep="\t", index_col=0, keep_default_na=False)
            species = species_of(aliases)
            notes = species.notes
            markers, against, needs = (
                {name: _for_species(genes, species.sets) for name, genes in table[column].items()}
                for column in ("markers", "against", "needs")
            )
        else:
            markers = read_sets(source)
            against = needs = {name: [] for name in markers}
            table = pd.DataFrame("", list(markers), ["ontology", "ontology_name", "parent"])
        found = GeneSets.matched(markers, aliases)
        absent = np.maximum(np.array(list(map(len, markers.values()))) - found.sizes, 0)
        abundant = pd.read_csv(DATA / "abundant.tsv", sep="\t").groupby("fold")["gene"].agg(list)
        kinds = GeneSets.matched(
            abundant.to_dict() | {0: list(DIVISION)}, aliases
        ).members.toarray()
        is_whole = len(aliases[0]) >= WHOLE_TRANSCRIPTOME
        needed = GeneSets.matched(needs, aliases)
        return cls(
            needs=needed.members,
            has_needs=np.array(list(map(bool, needs.values()))) if is_whole else needed.sizes > 0,
            abundance=np.maximum(abundant.index.to_numpy() @ kinds[:-1], 1),
            cycle=kinds[-1] * (source is None) > 0,
            names=table.index,
            ontology=table["ontology"].to_numpy(),
            ontology_names=table["ontology_name"].to_numpy(),
            parents=table.index.get_indexer(table["parent"]),
            markers=found.members,
            against=GeneSets.matched(against, aliases).members,
            expected=found.sizes + ABSENCE * absent,
            notes=notes,
        )

    @property
    def are_subtypes(self) -> np.ndarray:
        """(types,): whether each is a kind of a type that has markers."""
        return (self.parents >= 0) & (self.expected[self.parents] > 0)

    @cached_property
    def places(self) -> np.ndarray:
        """(types,): each one's rank, with every family together."""
        return np.argsort(sorted(range(len(self.names)), key=self.lineage))

    def children(self, parent: int) -> np.ndarray:
        return np.flatnonzero(self.parents == parent)

    def lineage(self, node: int) -> list[int]:
        """From the broadest type down to this one."""
        return [] if node < 0 else [*self.lineage(self.parents[node]), node]


def _for_species(genes: str, species: str | None) -> list[str]:
    if species is None:
        return []
    if species == "mouse":
        return [gene for gene in genes.split() if not gene.endswith("*")]
    return [gene.rstrip("*") for gene in genes.split() if gene.isupper()]
