"""Named sets of genes: the collections that the package carries, a GMT file, or a mapping."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cache
from itertools import chain
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse

from simcd.biology.species import species_of
from simcd.errors import InputError, listing
from simcd.io.tables import existing, naming_damage
from simcd.io.text import open_text
from simcd.settings import COLLECTIONS

DATA = Path(__file__).parent / "data"
LEAST_GENES = 5  # of a set, for it to be tested

Source = str | os.PathLike[str] | Mapping[str, Iterable[str]]


@dataclass(frozen=True, eq=False)
class GeneSets:
    """Some sets, as they lie among a study's genes."""

    names: pd.Index
    members: sparse.csr_array  # (sets, the study's genes): indicators
    n_listed: int  # distinct genes in the sets, matched or not
    title: str = "your gene sets"
    notes: tuple[str, ...] = ()

    @classmethod
    def of(cls, source: Source, *aliases: pd.Index) -> "GeneSets":
        """``aliases`` are the study's genes under each of their names."""
        if not (isinstance(source, str) and source.lower() in COLLECTIONS):
            return cls.matched(read_sets(source), aliases)
        species = species_of(aliases)
        if species.sets is None:
            raise InputError(species.notes[0])
        found = cls.matched(read_sets(DATA / f"{source.lower()}_{species.sets}.gmt.gz"), aliases)
        title = f"MSigDB 7.5.1 {source.capitalize()}, {species.sets}"
        return replace(found, title=title, notes=species.notes)

    @classmethod
    def matched(cls, sets: Mapping[str, list[str]], aliases: Iterable[pd.Index]) -> "GeneSets":
        """Case and the versions of ids do not count, and an old symbol matches the current one."""
        codes, listed = pd.factorize(np.array(list(map(key, chain(*sets.values()))), object))
        rows = np.repeat(np.arange(len(sets)), list(map(len, sets.values())))
        places = np.array([_places(pd.Index(listed), own) for own in aliases])
        _, genes = np.nonzero(places >= 0)
        by_key = _indicators(places[places >= 0], genes, (len(listed), places.shape[1]))
        members = _indicators(rows, codes, (len(sets), len(listed))) @ by_key
        return cls(pd.Index(list(sets), name="gene_set"), members.sign(), len(listed))

    @property
    def sizes(self) -> np.ndarray:
        return np.diff(self.members.indptr)

    @property
    def match(self) -> str:
        n_matched = np.count_nonzero(self.members.count_nonzero(axis=0))
        return f"{self.title}: {n_matched:,} of the {self.n_listed:,} genes are in the data."

    def over_representation(self, is_listed: np.ndarray) -> pd.DataFrame:
        """By set: a one-sided hypergeometric test, among the genes that are in any set.

        It takes genes as independent, so its p-values are far too small between donors.
        """
        from scipy.stats import hypergeom  # It is slow to import.

        is_tested = self.members.count_nonzero(axis=0) > 0
        is_listed = is_listed & is_tested
        tested, listed = (self.members @ np.column_stack([is_tested, is_listed])).astype(int).T
        pvalue = hypergeom.sf(listed - 1, is_tested.sum(), tested, is_listed.sum())
        return pd.DataFrame({"tested": tested, "listed": listed, "pvalue": pvalue}, self.names)


def _places(listed: pd.Index, names: pd.Index) -> np.ndarray:
    """Where each of a study's genes is among the ``listed`` ones, or -1.

    A synonym stands in only for a gene that the study lacks under its listed name.
    """
    keys = list(map(key, names))
    places = listed.get_indexer(keys)
    synonyms = current_symbols()
    is_lacking = np.bincount(places[places >= 0], minlength=len(listed)) == 0
    lacking = {
        synonyms.get(listed[place], listed[place]): place for place in np.flatnonzero(is_lacking)
    }
    for gene in np.flatnonzero(places < 0):
        places[gene] = lacking.pop(synonyms.get(keys[gene], keys[gene]), -1)
    return places


@cache
def current_symbols() -> dict[str, str]:
    """By former symbol. data/README.md says where they are from."""
    table = pd.read_csv(DATA / "synonyms.tsv.gz", sep="\t", keep_default_na=False)
    return dict(zip(table["synonym"], table["symbol"], strict=True))


def protein_names() -> dict[str, str]:
    """The symbols of proteins that people know by another name, such as CD20."""
    table = pd.read_csv(DATA / "proteins.tsv", sep="\t")
    return dict(zip(table["protein"], table["symbol"], strict=True))


def _indicators(rows: np.ndarray, columns: np.ndarray, shape: tuple[int, int]) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(rows), np.float32), (rows, columns)), shape)


def key(name: object) -> str:
    text = str(name).strip().upper()
    return text.partition(".")[0] if text.startswith("ENS") else text


def read_sets(source: Source) -> dict[str, list[str]]:
    """A GMT file has a line for each set: its name, a description and its genes, parted by tabs."""
    if isinstance(source, Mapping):
        sets = {str(k): [v] if isinstance(v, str) else list(map(str, v)) for k, v in source.items()}
        if not sets or not all(sets.values()):
            raise InputError("Give at least one set, and at least one gene in each.")
        return sets
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"Give {listing(COLLECTIONS)}, a GMT file, or a dict of lists of genes.")
    if not Path(source).expanduser().exists() and not Path(source).suffix:
        raise InputError(f"{str(source)!r} is no file, nor one of {listing(COLLECTIONS)}.")
    path = existing(source)
    sets = {}
    with naming_damage(path), open_text(path, []) as file:
        for line, text in enumerate(file, 1):
            name, *rest = (field.strip().strip('"\ufeff').strip() for field in text.split("\t"))
            genes = [gene for gene in rest[1:] if gene]
            if name.startswith("#") or not any([name, *rest]) or sets.get(name) == genes:
                continue
            fault = "has no genes" * (not genes) or "has no name" * (not name)
            if fault := fault or f"repeats the name {name!r}" * (name in sets):
                raise InputError(
                    f"{path}, line {line}, {fault}. A GMT file has a line for each set, with its "
                    "own name, a description and then its genes, all parted by tabs."
                )
            sets[name] = [gene.partition(",")[0] for gene in genes]  # Enrichr adds weights.
    if not sets:
        raise InputError(f"{path} has no gene sets. Check that it is whole.")
    return sets
