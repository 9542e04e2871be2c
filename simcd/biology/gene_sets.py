"""Named sets of genes: the collections that the package carries, a GMT file, or a mapping."""

import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse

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
    members: sparse.csr_matrix  # (sets, the study's genes): indicators
    n_listed: int  # distinct genes in the sets, matched or not
    title: str = "your gene sets"

    @classmethod
    def of(cls, source: Source, *aliases: pd.Index) -> "GeneSets":
        """``aliases`` are the study's genes under each of their names."""
        if not (isinstance(source, str) and source.lower() in COLLECTIONS):
            return cls.matched(read_sets(source), aliases)
        species = species_of(aliases)
        found = cls.matched(read_sets(DATA / f"{source.lower()}_{species}.gmt.gz"), aliases)
        return replace(found, title=f"MSigDB 7.5.1 {source.capitalize()}, {species}")

    @classmethod
    def matched(cls, sets: Mapping[str, list[str]], aliases: Iterable[pd.Index]) -> "GeneSets":
        """Case and the versions of ids do not count."""
        codes, listed = pd.factorize(np.array(list(map(key, chain(*sets.values()))), object))
        rows = np.repeat(np.arange(len(sets)), list(map(len, sets.values())))
        places = np.array([pd.Index(listed).get_indexer(list(map(key, own))) for own in aliases])
        _, genes = np.nonzero(places >= 0)
        by_key = _indicators(places[places >= 0], genes, (len(listed), places.shape[1]))
        members = _indicators(rows, codes, (len(sets), len(listed))) @ by_key
        return cls(pd.Index(list(sets), name="gene_set"), members.sign(), len(listed))

    @property
    def sizes(self) -> np.ndarray:
        return self.members.getnnz(axis=1)

    @property
    def match(self) -> str:
        n_matched = np.count_nonzero(self.members.getnnz(axis=0))
        return f"{self.title}: {n_matched:,} of the {self.n_listed:,} genes are in the data."

    def over_representation(self, is_listed: np.ndarray) -> pd.DataFrame:
        """By set: a one-sided hypergeometric test, among the genes that are in any set.

        It takes genes as independent, so its p-values are far too small between donors.
        """
        from scipy.stats import hypergeom  # It is slow to import.

        is_tested = self.members.getnnz(axis=0) > 0
        is_listed = is_listed & is_tested
        tested, listed = (self.members @ np.column_stack([is_tested, is_listed])).astype(int).T
        pvalue = hypergeom.sf(listed - 1, is_tested.sum(), tested, is_listed.sum())
        return pd.DataFrame({"tested": tested, "listed": listed, "pvalue": pvalue}, self.names)


def _indicators(rows: np.ndarray, columns: np.ndarray, shape: tuple[int, int]) -> sparse.csr_matrix:
    return sparse.csr_matrix((np.ones(len(rows), np.float32), (rows, columns)), shape)


def key(name: object) -> str:
    text = str(name).strip().upper()
    return text.partition(".")[0] if text.startswith("ENS") else text


def species_of(aliases: Iterable[pd.Index]) -> str:
    """Mouse symbols are written Actb, and human ones ACTB."""
    names = "\n".join(str(name) for own in aliases for name in own[:: 1 + len(own) // 1000])
    mouse, human = (
        len(re.findall(f"(?m)^[A-Z][{case}]{{2,5}}\\d{{0,3}}$", names)) for case in ("a-z", "A-Z")
    )
    return "mouse" if mouse > human else "human"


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
    path, sets = existing(source), {}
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
