"""Whose genes a study has, and so which of the package's gene sets and markers apply."""

import re
from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

import pandas as pd

# Names that only one kind of organism has. Every annotation has hundreds of them.
_SIGNATURES = {
    "human": r"ENSG\d{11}.*",
    "mouse": r"ENSMUSG\d{11}.*|Gm\d{3,5}|\d{7}[A-Z]\d\dRik",
    "another vertebrate": r"ENS[A-Z]{3}G\d{11}.*|(si|zgc|im|wu):.+|AABR0\d+.*|RGD\d{7}",
    "fly": r"FBgn\d{7}|C[GR]\d{4,5}|lncRNA:.+",
    "worm": r"WBGene\d{8}|[a-z]{3,4}-\d{1,3}",
    "plant": r"AT[1-5CM]G\d{5}.*|(LOC_)?Os\d\dg\d+|Zm0000\d.+",
    "yeast": r"Y[A-P][LR]\d{3}[CW].*",
}
_SIGNATURE = re.compile("|".join(f"({pattern})" for pattern in _SIGNATURES.values()))
_KINDS = [
    kind for kind, pattern in _SIGNATURES.items() for _ in range(1 + re.compile(pattern).groups)
]
LEAST_SHARE = 0.01  # of the genes. A transgene or two are not a species.


class Species(NamedTuple):
    sets: str | None  # "human" or "mouse"; None if neither applies
    notes: tuple[str, ...] = ()


def species_of(aliases: Iterable[pd.Index]) -> Species:
    """By ids and telltale names. Without those, by case: a mouse has Actb, and a human ACTB."""
    sampled = [own[:: 1 + len(own) // 3000] for own in aliases]
    names = [str(name) for own in sampled for name in own]
    matches = filter(None, map(_SIGNATURE.fullmatch, names))
    kinds = Counter(_KINDS[(match.lastindex or 1) - 1] for match in matches)
    kind, n_signs = kinds.most_common(1)[0] if kinds else ("", 0)
    if n_signs <= LEAST_SHARE * len(sampled[0]):
        text = "\n".join(names)
        in_mouse_case = len(re.findall(r"(?m)^[A-Z][a-z]{2,5}\d{0,3}$", text))
        in_human_case = len(re.findall(r"(?m)^[A-Z]{3,6}\d{0,3}$", text))
        return Species("mouse" if in_mouse_case > in_human_case else "human")
    if kind in ("human", "mouse"):
        return Species(kind)
    if kind == "another vertebrate":
        note = (
            "The genes are neither human nor mouse. They were matched to human genes by their "
            "symbols, which are mostly those of orthologs. Check any result that rests on few."
        )
        return Species("human", (note,))
    note = (
        f"The genes look like a {kind}'s, and the package's gene sets and markers are for human "
        "and mouse. Give your own, as a GMT file."
    )
    return Species(None, (note,))
